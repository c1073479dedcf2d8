//! Phase-type regression.

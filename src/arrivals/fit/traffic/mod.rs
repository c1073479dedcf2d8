//! Fitting a process that queues as a trace does.

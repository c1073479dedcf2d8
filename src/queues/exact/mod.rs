//! The exact steady state of queues with Markovian arrivals.
//!
//! A *level* is a number of customers present. [`reduction`] eliminates the levels one by one, either with the phases
//! of the servers in the state ([`phased`]) or, for one server, seen only at the [`departures`]. [`workload`] solves
//! one server without a capacity and needs no levels. [`periodic`] follows a queue through a schedule. [`inversion`]
//! evaluates the law of a wait with very many phases, from the transform that [`acyclic`] gives.

pub mod acyclic;
pub mod departures;
pub mod inversion;
pub mod model;
pub mod periodic;
pub mod phased;
pub mod reduction;
pub mod solution;
pub mod workload;

//! What a model must share with its trace: measures of the wait before exponential servers, at many loads.

use super::batch::{Lanes, WIDTH};

/// They lie closer where the wait rises faster.
pub const LOADS: [f64; 16] =
    [0.02, 0.06, 0.12, 0.2, 0.28, 0.36, 0.44, 0.51, 0.58, 0.64, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95];
/// A tail is the chance that the wait exceeds a random threshold, an Erlang time of this many stages. Unlike a
/// fixed threshold it costs one inverse, and has a gradient even where the model's waits are far too short.
pub const THRESHOLD_STAGES: usize = 24;

/// All but `Pooled` are for one server.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    Mean,
    /// The mean wait before a pool of servers, which ignores short bursts and feels the rate over a service time.
    Pooled,
    /// The third moment of the wait, over 3!. It forbids bursts far beyond any in the trace.
    Cube,
    /// The share of the arrivals that wait.
    Delayed,
    /// The share that waits beyond a threshold, which is placed so that the trace has `share`.
    Tail {
        share: f64,
    },
}

/// Measures, each with the error in its logarithm that is too small to matter. The first is always the mean.
type Set = &'static [(Measure, f64)];

/// The queues that are solved together.
pub struct Group {
    /// Places in `LOADS`.
    pub places: [usize; WIDTH],
    /// The size of the pool.
    pub servers: usize,
    pub measures: Set,
}

impl Group {
    pub fn loads(&self) -> Lanes {
        self.places.map(|place| LOADS[place])
    }
}

const EVEN: Set = &[
    (Measure::Mean, 0.025),
    (Measure::Pooled, 0.06),
    (Measure::Tail { share: 0.1 }, 0.06),
    (Measure::Tail { share: 0.001 }, 0.06),
    (Measure::Cube, 0.1),
];
const ODD: Set = &[
    (Measure::Mean, 0.025),
    (Measure::Pooled, 0.025),
    (Measure::Delayed, 0.08),
    (Measure::Tail { share: 0.01 }, 0.03),
];

/// Measures are smooth in the load, so two sets that take turns tell nearly as much as all measures at all loads,
/// for half the work.
pub const GROUPS: [Group; 4] = [
    Group { places: [0, 2, 4, 6], servers: 32, measures: EVEN },
    Group { places: [1, 3, 5, 7], servers: 6, measures: ODD },
    Group { places: [8, 10, 12, 14], servers: 32, measures: EVEN },
    Group { places: [9, 11, 13, 15], servers: 6, measures: ODD },
];

//! What a model must share with its trace: measures of the wait before exponential servers, at many loads.

use super::batch::WIDTH;

/// They lie closer where the wait rises faster.
pub const LOADS: [f64; 16] =
    [0.02, 0.06, 0.12, 0.2, 0.28, 0.36, 0.44, 0.51, 0.58, 0.64, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95];
/// The sizes of the pools of servers. A large pool ignores short bursts, and feels the rate over a service time.
pub const SERVERS: [usize; 3] = [1, 6, 32];
/// A tail is the chance that the wait exceeds a random threshold, an Erlang time of this many stages. Unlike a
/// fixed threshold it costs one inverse, and has a gradient even where the model's waits are far too short.
pub const THRESHOLD_STAGES: usize = 24;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    /// The mean wait before `SERVERS[pool]` servers.
    Mean { pool: usize },
    /// The third moment of the wait for one server, over 3!. It forbids bursts far beyond any in the trace.
    Cube,
    /// The share of the arrivals that wait for one server.
    Delayed,
    /// The share that waits for one server beyond a threshold, which is placed so that the trace has `share`.
    Tail { share: f64 },
}

impl Measure {
    pub fn pool(self) -> usize {
        if let Self::Mean { pool } = self { pool } else { 0 }
    }
}

/// Measures, each with the error in its logarithm that is too small to matter. The first is the same in every set.
type Set = &'static [(Measure, f64)];

const EVEN: Set = &[
    (Measure::Mean { pool: 0 }, 0.025),
    (Measure::Mean { pool: 2 }, 0.06),
    (Measure::Tail { share: 0.1 }, 0.1),
    (Measure::Tail { share: 0.001 }, 0.1),
    (Measure::Cube, 0.1),
];
const ODD: Set = &[
    (Measure::Mean { pool: 0 }, 0.025),
    (Measure::Mean { pool: 1 }, 0.025),
    (Measure::Delayed, 0.08),
    (Measure::Tail { share: 0.01 }, 0.05),
];

/// The places in `LOADS` that are solved together, and their measures. Measures are smooth in the load, so two sets
/// that take turns tell nearly as much as all measures at all loads, for half the work.
pub const GROUPS: [([usize; WIDTH], Set); 4] =
    [([0, 2, 4, 6], EVEN), ([1, 3, 5, 7], ODD), ([8, 10, 12, 14], EVEN), ([9, 11, 13, 15], ODD)];

//! The arrival process and the service time, in the form that the exact solvers take.

use ndarray::Axis;

use crate::numeric::dense::{Matrix, Vector};

/// A MAP with `D1 = exit * entry`. Each arrival has a *mark*, on which alone the next phase depends.
///
/// A renewal stream has one mark, and an MMPP one for each state.
#[derive(Clone)]
pub struct Arrivals {
    /// The rates between phases without an arrival. The diagonal is ignored.
    pub jumps: Matrix,
    /// The rate of arrivals from each phase with each mark.
    pub exit: Matrix,
    /// The probability of going on from each mark to each phase. A row adds up to `1 - repeat`.
    pub entry: Matrix,
    /// The probability of a gap of zero: another arrival with the same mark at once.
    pub repeat: f64,
}

/// A phase-type service time.
#[derive(Clone)]
pub struct Service {
    /// The first phase of a service that takes time. It adds up to one.
    pub alpha: Vector,
    /// The rates between phases. The diagonal is ignored.
    pub jumps: Matrix,
    pub exit: Vector,
    /// The probability of a service time of zero.
    pub instant: f64,
}

impl Arrivals {
    pub fn phases(&self) -> usize {
        self.exit.nrows()
    }

    pub fn marks(&self) -> usize {
        self.exit.ncols()
    }

    /// The rates between phases, with or without an arrival. The diagonal means nothing.
    pub fn switches(&self) -> Matrix {
        self.thinned(1.0).jumps
    }

    /// The stream that is left when each arrival is dropped with probability `dropped`.
    pub fn thinned(&self, dropped: f64) -> Self {
        let redraws = 1.0 / (1.0 - self.repeat * dropped);
        let kept = (1.0 - dropped) * redraws;
        Self {
            jumps: &self.jumps + self.exit.dot(&self.entry) * (dropped * redraws),
            exit: &self.exit * kept,
            entry: &self.entry * redraws,
            repeat: self.repeat * kept,
        }
    }

    /// The total rate out of each phase.
    pub fn rates(&self) -> Vector {
        let mut jumps = self.jumps.clone();
        jumps.diag_mut().fill(0.0);
        jumps.sum_axis(Axis(1)) + self.exit.sum_axis(Axis(1))
    }
}

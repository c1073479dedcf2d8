//! The part of a call's progress bar that one step of a fit covers.

use crate::Control;

#[derive(Debug, Clone, Copy)]
pub struct Span {
    start: f64,
    end: f64,
}

impl Span {
    pub const WHOLE: Self = Self { start: 0.0, end: 1.0 };
    /// For a fit inside a longer call, which reports its own progress.
    pub const NONE: Self = Self { start: 0.0, end: 0.0 };

    /// The span between two fractions of this one.
    pub fn part(self, from: f64, to: f64) -> Self {
        Self { start: self.at(from), end: self.at(to) }
    }

    pub fn report(self, fraction: f64, control: &Control) {
        control.report(self.at(fraction));
    }

    /// Reports the `done` steps of a loop of unknown length, which is usually half way after `halfway` of them.
    pub fn report_steps(self, done: usize, halfway: usize, control: &Control) {
        self.report(done as f64 / (done + halfway) as f64, control);
    }

    fn at(self, fraction: f64) -> f64 {
        self.start + fraction * (self.end - self.start)
    }
}

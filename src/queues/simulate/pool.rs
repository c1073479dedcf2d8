//! Interchangeable servers or places, and the time at which each falls free.

use super::tree::Tree;

/// Up to this size a sorted row is quicker than a [`Tree`], although its work grows with the size.
const LARGEST_ROW: usize = 64;
/// The time of a member that is free, and whose last customer's departure has been reported.
const IDLE: f64 = -1.0;

pub trait Pool {
    /// The first time from `now` on at which a member is free. One that falls free within `tie` is free now.
    fn earliest(&mut self, now: f64, tie: f64) -> f64;
    /// Keeps the earliest member busy until `end`. Returns its last departure, unless that has been reported.
    fn occupy(&mut self, end: f64) -> Option<f64>;
    /// Makes `now` the zero of the clock, and reports the departures up to then in no order.
    fn rewind(&mut self, now: f64, report: impl FnMut(f64));
    /// The number of members that have been needed so far.
    fn size(&self) -> usize;
}

pub enum AnyPool {
    Row(Row),
    Tree(Tree),
}

impl AnyPool {
    pub fn new(size: usize) -> Self {
        if size <= LARGEST_ROW { Self::Row(Row::new(size)) } else { Self::Tree(Tree::new(size)) }
    }
}

/// The times in rising order, as Kiefer and Wolfowitz keep them. The first half of them lies in one lane and the second
/// half in the other, so that all move up by one place without a branch or a shuffle.
pub struct Row(Vec<[f64; 2]>);

impl Row {
    fn new(size: usize) -> Self {
        let half = size.div_ceil(2);
        Self((0..half).map(|place| [IDLE, if half + place < size { IDLE } else { f64::INFINITY }]).collect())
    }
}

impl Pool for Row {
    #[inline(always)]
    fn earliest(&mut self, now: f64, tie: f64) -> f64 {
        let first = self.0[0][0];
        // A mask, since a choice between floats becomes a branch, and this one cannot be predicted.
        let unless_free = f64::from_bits(first.to_bits() & u64::from(first > now + tie).wrapping_neg());
        if unless_free > now { unless_free } else { now }
    }

    #[inline(always)]
    fn occupy(&mut self, end: f64) -> Option<f64> {
        let merged = |own: f64, next: f64| {
            let later = if own > end { own } else { end };
            if later < next { later } else { next }
        };
        let [before, middle] = self.0[0];
        let mut next = [middle, f64::INFINITY];
        for pair in self.0.iter_mut().rev() {
            next = std::mem::replace(pair, [merged(pair[0], next[0]), merged(pair[1], next[1])]);
            // A pair is one vector already. This keeps the compiler from shuffling several into others.
            std::hint::black_box(());
        }
        (before >= 0.0).then_some(before)
    }

    fn rewind(&mut self, now: f64, mut report: impl FnMut(f64)) {
        for time in self.0.as_flattened_mut() {
            if (0.0..=now).contains(time) {
                report(*time);
            }
            *time = if *time > now { *time - now } else { IDLE };
        }
    }

    fn size(&self) -> usize {
        2 * self.0.len()
    }
}

//! The simulation of a first-come, first-served queue, and the replay of a log.
//!
//! In that order of service, a customer's fate is settled when it arrives, so there is no calendar of events: `run`
//! takes the customers one by one, and asks the servers when each could start. The servers are a `pool` of constant
//! size or a `roster`. The times come from a `source`, and a `tally` keeps only sums and histograms.

mod pool;
mod replay;
mod roster;
mod run;
mod source;
mod tally;
mod tree;

pub use replay::replay;
pub use roster::Cycle;
pub use source::Source;
pub use tally::{BINS, Sums, Tally, upper_edge};

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{Control, Result, ensure};
use pool::AnyPool;
use roster::Roster;
use run::Run;

pub struct Queue<'a> {
    /// Where the cycle has rates, these are gaps at a rate of one.
    pub gaps: Source<'a>,
    pub service: Source<'a>,
    pub patience: Option<Source<'a>>,
    pub staff: Staff,
    pub capacity: Option<usize>,
    /// A typical service time. The histograms and the precision of the clock are relative to it.
    pub unit: f64,
}

pub enum Staff {
    Constant(usize),
    Cycle(Cycle),
}

/// A stretch of a run.
#[derive(Clone, Copy)]
pub enum Span {
    Arrivals(u64),
    Periods(u64),
}

pub struct Options {
    /// Each run starts empty, has random streams of its own, and is the same whatever the staff.
    pub runs: usize,
    pub seed: u64,
    pub warm_up: Span,
    /// The batches, each cut into parts that have sums of their own. They are dealt to the runs in their order.
    pub batches: Vec<Vec<Span>>,
    /// Services that start within this time are counted.
    pub wait: f64,
    /// Services that end within this time are counted.
    pub response: f64,
    /// Whether to keep the histograms and to follow the number present.
    pub distributions: bool,
}

/// The tallies of all the batches, run after run.
pub fn simulate(queue: &Queue, options: &Options, control: &Control) -> Result<Vec<Tally>> {
    ensure!(queue.capacity != Some(0), "capacity is 0; it must be at least 1");
    ensure!(!matches!(queue.staff, Staff::Constant(0)), "servers is 0; it must be at least 1");
    let batches_done = AtomicUsize::new(0);
    let report =
        || control.report((batches_done.fetch_add(1, Relaxed) + 1) as f64 / options.batches.len() as f64);
    let runs = options.batches.chunks(options.batches.len().div_ceil(options.runs.max(1)).max(1));
    let tallies = control.map(runs.enumerate(), |(index, batches)| match &queue.staff {
        Staff::Constant(servers) => match AnyPool::new(*servers) {
            AnyPool::Row(pool) => Run::new(queue, options, pool, index).measure(batches, &report, control),
            AnyPool::Tree(pool) => Run::new(queue, options, pool, index).measure(batches, &report, control),
        },
        Staff::Cycle(cycle) => {
            Run::new(queue, options, Roster::new(cycle), index).measure(batches, &report, control)
        }
    })?;
    Ok(tallies.into_iter().flatten().collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replayed(queue: &Queue, arrivals: u64) -> Tally {
        let options = Options {
            runs: 1,
            seed: 0,
            warm_up: Span::Arrivals(0),
            batches: vec![vec![Span::Arrivals(arrivals)]],
            wait: 0.0,
            response: f64::INFINITY,
            distributions: true,
        };
        simulate(queue, &options, &Control::serial()).unwrap().remove(0)
    }

    fn recorded<'a>(gaps: &'a [f64], services: &'a [f64], staff: Staff) -> Queue<'a> {
        let (gaps, service) = (Source::Recorded(gaps), Source::Recorded(services));
        Queue { gaps, service, patience: None, staff, capacity: None, unit: 1.0 }
    }

    #[test]
    fn two_servers_and_one_place_to_wait_by_hand() {
        let queue = recorded(&[1.0, 1.0, 1.0, 0.5, 0.5], &[5.0, 2.0, 4.0, 9.0, 1.0], Staff::Constant(2));
        let tally = replayed(&Queue { capacity: Some(3), ..queue }, 5);
        let sums = tally.parts[0];
        assert_eq!((sums.accepted, sums.lost, sums.wait, sums.started_in_time), (4.0, 1.0, 3.0, 2.0));
        assert_eq!(tally.lengths[..4], [1.0; 4]);
    }

    #[test]
    fn a_customer_who_gives_up_delays_nobody() {
        let queue = recorded(&[0.0, 1.0, 2.0, 7.0], &[4.0, 50.0, 1.0, 1.0], Staff::Constant(1));
        let tally = replayed(&Queue { patience: Some(Source::Fixed(1.5)), ..queue }, 4);
        let sums = tally.parts[0];
        assert_eq!((sums.abandoned, sums.wait, sums.service), (1.0, 2.5, 6.0));
        assert_eq!(tally.lengths[..3], [5.0, 2.5, 2.5]);
    }

    #[test]
    fn work_waits_through_closed_hours_and_a_leaving_server_finishes() {
        let cycle = Cycle::new(&[0.0, 2.0, 10.0], None, vec![1, 0]).unwrap();
        let tally = replayed(&recorded(&[1.0, 0.5, 9.0], &[3.0, 1.0, 1.0], Staff::Cycle(cycle)), 3);
        // They start at 1, 10 and 11.
        assert_eq!((tally.intervals[0].accepted, tally.intervals[0].wait), (3.0, 9.0));
        assert_eq!(tally.lengths[..3], [1.0, 7.0, 2.5]);
    }

    #[test]
    fn a_vast_gap_does_not_cost_the_clock_its_digits() {
        let queue = recorded(&[1e18, 0.25, 0.25], &[1.0; 3], Staff::Constant(1));
        assert_eq!(replayed(&queue, 3).parts[0].wait, 2.25);
    }
}

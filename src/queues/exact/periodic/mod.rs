//! The M(t)/M/c(t)+M queue, whose arrival rate and staff follow a schedule, once its cycle repeats.
//!
//! Time is measured in mean service times. A customer belongs to the interval in which it arrives.

mod transient;

use std::cell::Cell;
use std::f64::consts::FRAC_PI_2;

use crate::{Control, Result, ensure};
use transient::{Dynamics, Law, Subject};

/// The cycle repeats once the law at an edge is this close to that of one period before.
const REPEATED: f64 = 1e-10;
/// Waiting customers are followed until no more than this is left of them.
const ALL_GONE: f64 = 1e-15;
/// The first period may run ahead of an even use of the work by this share, so that a hopeless case ends early.
const HEAD_START: f64 = 0.2;
/// The positive nodes of the Gauss-Legendre rule of eight points on `[-1, 1]`, with their weights.
const GAUSS: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
];

pub struct Schedule {
    /// From zero to the period.
    pub edges: Vec<f64>,
    pub rates: Vec<f64>,
    pub staff: Vec<usize>,
    /// The rate at which a waiting customer gives up.
    pub impatience: f64,
    pub capacity: usize,
    /// The updates of a state that one computation may take.
    pub max_work: f64,
}

/// The queue during one interval.
struct Interval {
    /// The law at the start, and at times that lie ever closer to the end.
    checkpoints: Vec<(f64, Law)>,
    /// The time spent in each state.
    occupation: Law,
}

pub struct Periodic {
    schedule: Schedule,
    intervals: Vec<Interval>,
}

impl Schedule {
    fn dynamics(&self) -> Dynamics {
        Dynamics { impatience: self.impatience, capacity: self.capacity, work_left: Cell::new(self.max_work) }
    }

    fn duration(&self, interval: usize) -> f64 {
        self.edges[interval + 1] - self.edges[interval]
    }
}

impl Periodic {
    /// Runs from an empty queue through period after period, until the law at an edge repeats.
    pub fn new(schedule: Schedule, control: &Control) -> Result<Self> {
        let (count, dynamics) = (schedule.rates.len(), schedule.dynamics());
        ensure!(
            count > 0 && schedule.staff.len() == count && schedule.edges.len() == count + 1,
            "a schedule needs one rate and one staff for each interval"
        );
        let mut intervals: Vec<Interval> = Vec::with_capacity(count);
        let mut law = Law::of(0, [(0, 0, 1.0)].into_iter())?;
        for index in (0..count).cycle() {
            law = Law::of(schedule.staff[index], law.states())?;
            if index < intervals.len() && law.distance(&intervals[index].checkpoints[0].1)? < REPEATED {
                break;
            }
            let (duration, mut checkpoints) = (schedule.duration(index), vec![(0.0, law.clone())]);
            let mut keep = |time: f64, law: &Law| {
                let last = checkpoints[checkpoints.len() - 1].0;
                if time < duration && duration - time <= 0.5 * (duration - last) {
                    checkpoints.push((time, law.clone()));
                }
            };
            let subject = Subject::Queue(schedule.rates[index]);
            let occupation = dynamics.advance(&mut law, subject, duration, &mut keep, control)?;
            let interval = Interval { checkpoints, occupation };
            if index < intervals.len() {
                intervals[index] = interval;
                continue;
            }
            intervals.push(interval);
            let spent = 1.0 - dynamics.work_left.get() / schedule.max_work;
            ensure!(
                spent < HEAD_START + schedule.edges[index + 1] / schedule.edges[count],
                "following this schedule exactly takes more than the limit of work"
            );
        }
        Ok(Self { schedule, intervals })
    }

    /// The time spent with each number of customers present.
    pub fn lengths(&self) -> Vec<f64> {
        let mut times = Vec::new();
        for (busy, waiting, time) in self.intervals.iter().flat_map(|interval| interval.occupation.states()) {
            times.resize(times.len().max(busy + waiting + 1), 0.0);
            times[busy + waiting] += time;
        }
        times
    }

    /// For each interval: the arrivals that are lost, and the total wait of the rest.
    ///
    /// That wait is the time waited within the interval, plus what those in line at its end have still to wait, less
    /// the same at its start.
    pub fn totals(&self, control: &Control) -> Result<Vec<[f64; 2]>> {
        let (schedule, dynamics) = (&self.schedule, self.schedule.dynamics());
        let mut backlogs = Vec::new();
        for (index, interval) in self.intervals.iter().enumerate() {
            let line = interval.checkpoints[0].1.places()?;
            backlogs.push(self.follow(&dynamics, line, index, 0.0, f64::INFINITY, control)?.0);
        }
        let totals = self.intervals.iter().enumerate().map(|(index, Interval { occupation, .. })| {
            let full = occupation.expect(|busy, waiting| f64::from(busy + waiting >= schedule.capacity));
            let carried = backlogs[(index + 1) % backlogs.len()] - backlogs[index];
            let waited = (occupation.expect(|_, waiting| waiting as f64) + carried).max(0.0);
            let rate = schedule.rates[index];
            [rate * full, if rate > 0.0 { waited } else { 0.0 }]
        });
        Ok(totals.collect())
    }

    /// For each interval, the share of its arrivals that start within `limit`. It is one where nobody arrives.
    pub fn service_levels(&self, limit: f64, control: &Control) -> Result<Vec<f64>> {
        let Schedule { edges, staff, .. } = &self.schedule;
        let count = staff.len();
        let changes: Vec<f64> =
            (0..count).filter(|&i| staff[i] != staff[(i + count - 1) % count]).map(|i| edges[i]).collect();
        // The arrivals whose limit ends just as the staff changes.
        let mut breaks: Vec<f64> =
            changes.iter().map(|change| (change - limit).rem_euclid(edges[count])).collect();
        breaks.sort_by(f64::total_cmp);
        let dynamics = self.schedule.dynamics();
        let level = |index: usize| {
            let (start, end) = (edges[index], edges[index + 1]);
            if self.schedule.rates[index] == 0.0 {
                return Ok(1.0);
            }
            let later = changes.get(changes.partition_point(|&change| change < end)).copied();
            let next_change = later.or(changes.first().map(|first| first + edges[count]));
            let calm_until = next_change.map_or(end, |change| (change - limit).clamp(start, end));
            let within = breaks.partition_point(|&time| time <= calm_until)
                ..breaks.partition_point(|&time| time < end);
            let cuts = [&[calm_until], breaks.get(within).unwrap_or(&[]), &[end]].concat();
            let cuts: Vec<f64> = cuts.iter().map(|cut| cut - start).collect();
            Ok((self.in_time(&dynamics, index, &cuts, limit, control)? / (end - start)).clamp(0.0, 1.0))
        };
        (0..count).map(level).collect()
    }

    /// The integral over an interval of the chance that an arrival starts within `limit`.
    ///
    /// Those who arrive before the first of `cuts` meet no change of staff, and are followed all together. Later the
    /// chance depends on the time of arrival, smoothly between two cuts, and is integrated by quadrature.
    fn in_time(
        &self,
        dynamics: &Dynamics,
        index: usize,
        cuts: &[f64],
        limit: f64,
        control: &Control,
    ) -> Result<f64> {
        let Interval { checkpoints, occupation } = &self.intervals[index];
        let (rate, duration) = (self.schedule.rates[index], self.schedule.duration(index));
        let (mut calm, mut in_time) = (occupation.clone(), 0.0);
        if cuts[0] < duration {
            let (mut now, mut law) =
                checkpoints[checkpoints.partition_point(|point| point.0 <= cuts[0]) - 1].clone();
            let mut advance = |law: &mut Law, until: f64| {
                let span = until - std::mem::replace(&mut now, until);
                dynamics.advance(law, Subject::Queue(rate), span, &mut |_, _| (), control)
            };
            advance(&mut law, cuts[0])?;
            let outflow = |(busy, waiting, _)| busy as f64 + waiting as f64 * self.schedule.impatience;
            let fastest = occupation.states().map(outflow).fold(0.0, f64::max) + rate;
            let fastest = fastest.max(self.schedule.staff[(index + 1) % self.intervals.len()] as f64);
            for (time, weight) in cuts.windows(2).flat_map(|piece| nodes(piece[0], piece[1], fastest)) {
                calm.add(-1.0, &advance(&mut law, time)?)?;
                in_time += weight * self.started(dynamics, &law, index, time, limit, control)?;
            }
            calm.add(-1.0, &advance(&mut law, duration)?)?;
        }
        if cuts[0] > 0.0 {
            let mut average = Law::zero(calm.staff);
            average.add(1.0 / duration, &calm)?;
            in_time += duration * self.started(dynamics, &average, index, 0.0, limit, control)?;
        }
        Ok(in_time)
    }

    /// The chance that a customer who finds `law`, at `offset` in an interval, starts within `limit`.
    fn started(
        &self,
        dynamics: &Dynamics,
        law: &Law,
        index: usize,
        offset: f64,
        limit: f64,
        control: &Control,
    ) -> Result<f64> {
        let accepted = law.states().filter(|(busy, waiting, _)| busy + waiting < self.schedule.capacity);
        let accepted = Law::of(law.staff, accepted)?;
        let total = accepted.total();
        let (waited, left) =
            self.follow(dynamics, accepted.without_free_servers(), index, offset, limit, control)?;
        Ok(total - left - self.schedule.impatience * waited)
    }

    /// Follows waiting customers for `limit`: the time that they wait in all, and how many still wait then.
    fn follow(
        &self,
        dynamics: &Dynamics,
        mut line: Law,
        mut index: usize,
        mut offset: f64,
        mut limit: f64,
        control: &Control,
    ) -> Result<(f64, f64)> {
        let mut waited = 0.0;
        while limit > 0.0 && line.total() > ALL_GONE {
            if line.staff != self.schedule.staff[index] {
                line = Law::of(self.schedule.staff[index], line.states())?.without_free_servers();
            }
            let span = limit.min(self.schedule.duration(index) - offset);
            waited += dynamics.advance(&mut line, Subject::Customer, span, &mut |_, _| (), control)?.total();
            (index, offset, limit) = ((index + 1) % self.intervals.len(), 0.0, limit - span);
        }
        Ok((waited, line.total()))
    }
}

/// A rising quadrature rule for the law of a chain with this fastest rate.
///
/// After `k` events such a law varies over about `sqrt(k)` of them, so the panels are finest at both ends.
fn nodes(start: f64, end: f64, fastest: f64) -> impl Iterator<Item = (f64, f64)> {
    let panels = (0.5 * (fastest * (end - start)).sqrt()).ceil().max(1.0);
    let edge = move |panel: usize| start + (end - start) * (FRAC_PI_2 * panel as f64 / panels).sin().powi(2);
    (0..panels as usize).flat_map(move |panel| {
        let (middle, half) = (edge(panel).midpoint(edge(panel + 1)), (edge(panel + 1) - edge(panel)) / 2.0);
        let left = GAUSS.into_iter().rev().map(|(place, weight)| (-place, weight));
        left.chain(GAUSS).map(move |(place, weight)| (middle + half * place, half * weight))
    })
}

//! The choice of the number of states: which orders are tried, and how far each of them climbs.

use std::ops::Range;

use super::ascent::{Ascents, Rough};
use super::search::{HOPE, Search};
use super::starts::simple;
use super::{FitInfo, FitOptions};
use crate::arrivals::likelihood::exact::Exact;
use crate::arrivals::process::Process;
use crate::optimize::{Criterion, Selection};
use crate::{Control, Result};

/// An automatic choice of the order ends after this many orders in a row that do no better.
const PATIENCE: usize = 2;
/// While orders are compared, a climb rests once an iteration gains less than this share of its distance from the
/// best order so far. It is resumed if the share `DOUBT` of that distance would make it the best in the end.
const DECIDED: f64 = 1.0 / 600.0;
const DOUBT: f64 = 0.1;
/// The share of the progress bar for trying the orders. The rest is for the winner's last ascent.
const GROWING: f64 = 0.75;

/// A MAP has more rates than the square of its order, but no more degrees of freedom.
pub fn value(fit: &FitInfo, options: &FitOptions) -> f64 {
    criterion(options).value(fit.loglik, fit.process.order().pow(2))
}

fn criterion(options: &FitOptions) -> Criterion {
    Criterion { penalty: 2.0 * options.penalty }
}

/// The orders that must be tried next, whatever the first of them brings.
fn untried<T>(selection: &Selection<T>, ascents: &Ascents) -> Range<usize> {
    let (orders, patience) =
        (&ascents.options.orders, if ascents.data.has_large_counts() { 1 } else { PATIENCE });
    match selection.fits().last_key_value() {
        None => *orders.start()..orders.start() + 1,
        Some((last, _)) => last + 1..*orders.end().min(&(selection.best() + patience)) + 1,
    }
}

/// The share of the work that the orders up to this one take. That of an order grows about as its cube.
fn share_until(order: usize, options: &FitOptions) -> f64 {
    (order as f64 / *options.orders.end() as f64).powi(4)
}

/// Each order from one start.
pub fn in_turn(
    ascents: &Ascents,
    given: Option<&Process>,
    climb: impl Fn(&Ascents, Process) -> Result<FitInfo>,
) -> Result<Vec<FitInfo>> {
    let (options, mut selection, mut done) =
        (ascents.options, Selection::new(criterion(ascents.options)), 0.0);
    while let Some(order) = untried(&selection, ascents).next() {
        ascents.control.report_order(order);
        let progress = std::mem::replace(&mut done, share_until(order, options))..done;
        let start = given.cloned().unwrap_or_else(|| simple(ascents.data, order, options.family));
        let fit = climb(&Ascents { progress, ..ascents.clone() }, start)?;
        selection.offer(order, fit.loglik, order * order, fit);
    }
    Ok(selection.into_fits().into_values().collect())
}

/// Each order from the best start of a search. Only those that might be chosen climb all the way.
pub fn searched(ascents: &Ascents) -> Result<Vec<FitInfo>> {
    let Ascents { data, options, control, .. } = *ascents;
    let (search, selection) = (Search::new(data, options, control), Selection::new(criterion(options)));
    let mut contest = Contest { ascents, search, selection };
    let last = Ascents { progress: GROWING..1.0, ..ascents.clone() };
    if options.orders.start() == options.orders.end() {
        return Ok(vec![last.finish(&mut Rough::new(contest.start(*options.orders.end())?, data))?]);
    }
    let mut shrunk = 0;
    while !untried(&contest.selection, ascents).is_empty() {
        contest.try_from_below()?;
        // The best order, and the next if it came close, may do better from above than they did from below.
        let best = contest.selection.best();
        for order in [best + 1, best].into_iter().filter(|order| *order > shrunk.max(2)) {
            contest.try_from_above(order)?;
        }
        shrunk = best + 1;
    }

    let mut least = contest.least();
    let mut candidates: Vec<Candidate> = contest.selection.into_fits().into_values().collect();
    candidates.sort_by(|a, b| value(&a.fit, options).total_cmp(&value(&b.fit, options)));
    for Candidate { rough, fit, doubt } in &mut candidates {
        if value(fit, options) - *doubt <= least {
            control.report_order(fit.process.order());
            *fit = last.finish(rough)?;
            least = least.min(value(fit, options));
        }
    }
    Ok(candidates.into_iter().map(|candidate| candidate.fit).collect())
}

/// The orders that have been tried, and the search that gives the next ones.
struct Contest<'a> {
    ascents: &'a Ascents<'a>,
    search: Search<'a>,
    selection: Selection<Candidate>,
}

impl Contest<'_> {
    /// The best value of the criterion so far.
    fn least(&self) -> f64 {
        let best = self.selection.fits().get(&self.selection.best());
        best.map_or(f64::INFINITY, |best| value(&best.fit, self.ascents.options))
    }

    fn start(&mut self, order: usize) -> Result<Process> {
        let Ascents { options, control, .. } = *self.ascents;
        self.search.start(order, &|growing| {
            control.report(GROWING * share_until(growing - 1, options));
            control.report_order(growing.min(*options.orders.end()));
        })
    }

    fn offer(&mut self, candidate: Candidate) {
        let order = candidate.fit.process.order();
        self.selection.offer(order, candidate.fit.loglik, order * order, candidate);
    }

    /// Adds states until they stop paying.
    fn try_from_below(&mut self) -> Result<()> {
        // One E-step of a long trace keeps the workers busy. Those of a short one cannot, so its orders go side by side.
        let (ascents, serial) = (self.ascents, Control::serial());
        let across = if Exact::is_parallel(ascents.data) { &serial } else { ascents.control };
        while !untried(&self.selection, ascents).is_empty() {
            let (orders, least) = (untried(&self.selection, ascents), self.least());
            let starts: Vec<Process> = orders.map(|order| self.start(order)).collect::<Result<_>>()?;
            for candidate in across.map(starts, |start| Candidate::new(start, least, ascents))? {
                if !self.search.sees_all() {
                    self.search.adopt(&candidate.fit.process);
                }
                self.offer(candidate);
            }
        }
        Ok(())
    }

    /// If this order is near the best, tries the next larger model without one of its states.
    fn try_from_above(&mut self, order: usize) -> Result<()> {
        let Ascents { data, options, control, .. } = *self.ascents;
        let fit_of = |order| self.selection.fits().get(&order).map(|candidate| candidate.fit.clone());
        let (Some(holder), larger) = (fit_of(order), fit_of(order + 1)) else { return Ok(()) };
        let price = criterion(options).value(0.0, 2 * order - 1);
        if data.has_large_counts() || value(&holder, options) - self.least() > (1.0 - HOPE) * price {
            return Ok(());
        }
        let larger = match larger {
            Some(larger) => larger.process,
            None if self.search.sees_all() => self.start(order + 1)?,
            None => return Ok(()),
        };
        control.report_order(order);
        if let Some(start) = self.search.shrunk(&larger, &holder.process)? {
            let rival = Candidate::new(start, self.least(), self.ascents)?;
            if rival.fit.loglik > holder.loglik {
                self.offer(rival);
            }
        }
        Ok(())
    }
}

/// An order under comparison.
struct Candidate {
    rough: Rough,
    fit: FitInfo,
    /// How much its value of the criterion might still fall.
    doubt: f64,
}

impl Candidate {
    /// Climbs until it is clear on which side of the `least` value so far this one will end.
    fn new(start: Process, least: f64, ascents: &Ascents) -> Result<Self> {
        let (criterion, count) = (criterion(ascents.options), start.order().pow(2));
        let distance =
            |loglik| if least.is_finite() { (criterion.value(loglik, count) - least).abs() } else { 0.0 };
        let (mut rough, quiet) =
            (Rough::new(start, ascents.data), Ascents { progress: 0.0..0.0, ..ascents.clone() });
        quiet.advance(&mut rough, |loglik| DECIDED * distance(loglik))?;
        let fit = quiet.scored(&rough)?;
        Ok(Self { doubt: DOUBT * distance(fit.loglik), rough, fit })
    }
}

//! The MAP/PH/c queue, with or without a capacity, and with or without an exponential patience.

mod level;
mod servers;
mod waiting;

use ndarray::{Axis, s};

use super::model::{Arrivals, Service};
use super::reduction::{
    self, Eliminated, Extent, LEAST_CHANCE, Reduction, Top, back_substitute, has_settled,
};
use super::solution::{Solution, Tail};
use crate::markov::elimination::{stationary_of, visits};
use crate::numeric::dense::{Matrix, add_product, normalize_rows, product, row_times};
use crate::{Control, Result};
use level::{ARRIVALS, FirstPassage, Level, TIME, WAITING};
use servers::Servers;
pub use waiting::BusyPeriod;
use waiting::LineAhead;

/// The elimination of the levels of a MAP/PH/c queue, as far as it has come.
pub struct Phased<'a> {
    arrivals: &'a Arrivals,
    service: &'a Service,
    /// The arrivals that take up a free server.
    lasting: Arrivals,
    /// The rate at which a waiting customer gives up.
    impatience: f64,
    free_servers: usize,
    waiting: usize,
    busy: Servers,
    /// From a departure to the highest eliminated level, the law of the next arrival that goes above it.
    rise: Matrix,
    all_busy: Option<Level>,
    capped: Option<FirstPassage>,
    settled: bool,
}

impl<'a> Phased<'a> {
    pub fn new(arrivals: &'a Arrivals, service: &'a Service, servers: usize, impatience: f64) -> Self {
        Self {
            arrivals,
            service,
            lasting: arrivals.thinned(service.instant),
            impatience,
            free_servers: servers,
            waiting: 0,
            busy: Servers::idle(),
            rise: Matrix::zeros((0, arrivals.marks())),
            all_busy: None,
            capped: None,
            settled: false,
        }
    }

    fn busy_level(&self, waiting: usize, control: &Control) -> Result<Level> {
        Level::all_busy(self.arrivals, self.service, &self.busy, self.impatience, waiting, control)
    }

    /// The next level to eliminate, once those with a free server are done. Without impatience, it repeats.
    fn level(&self) -> &Level {
        self.all_busy.as_ref().expect("every server is busy")
    }

    /// The next level once it is eliminated, and the rise from it.
    fn reduce(&self, level: &Level, served: f64, control: &Control) -> Result<(Eliminated, Matrix)> {
        let bounce = level.from_below.after(self.rise.view(), control)?;
        let mut escape = bounce.up().to_owned();
        for mut row in escape.rows_mut().into_iter().filter(|row| row.sum() < LEAST_CHANCE) {
            row.fill(LEAST_CHANCE);
        }
        let returns = visits(bounce.down(), escape.sum_axis(Axis(1)).view(), control)?;
        let descent = product(level.from_above.down(), returns.view(), control)?;
        let time = descent.dot(&bounce.rewards().column(TIME)) + level.from_above.rewards().column(TIME);
        let mut rise = level.from_above.up().to_owned();
        add_product(rise.view_mut(), descent.view(), escape.view(), control)?;
        normalize_rows(rise.view_mut());
        Ok((Eliminated { descent, time, served }, rise))
    }

    fn eliminate_next(&mut self, count: usize, control: &Control) -> Result<Vec<Eliminated>> {
        Ok(reduction::eliminate(self, Extent::exactly(count), control)?.0)
    }

    /// Joins the eliminated levels to the passage through everything above them.
    fn close(&self, above: &FirstPassage, control: &Control) -> Result<Top> {
        let phase = stationary_of(product(self.rise.view(), above.down(), control)?, control)?;
        let rewards = row_times(row_times(phase.view(), self.rise.view()).view(), above.rewards());
        Ok(Top { phase, time: rewards[TIME], lost: rewards[ARRIVALS] })
    }

    /// The steady state of the queue without a capacity.
    pub fn unbounded(mut self, control: &Control) -> Result<(Solution, BusyPeriod)> {
        let servers = self.free_servers;
        let levels = self.eliminate_next(servers, control)?;
        let above = self.level().unbounded(control)?;
        let top = self.close(&above, control)?;
        let profile = back_substitute(&levels, servers, &top, 0..0, control)?;
        let opening = row_times(top.phase.view(), self.rise.view());
        let start = &opening * profile.top_rate;
        let rewards = row_times(start.view(), above.rewards());

        // The upward crossings out of each level are those into it times `ratio` (Neuts's R, on the crossings).
        let Level { from_below, from_above } = self.level();
        let bounce = from_above.after(above.down(), control)?;
        let crossings = visits(bounce.up(), bounce.down().sum_axis(Axis(1)).view(), control)?;
        let ratio = product(from_below.up(), crossings.view(), control)?;
        let weights = ratio.dot(&bounce.rewards().column(TIME)) + from_below.rewards().column(TIME);

        let solution = Solution {
            tail: Some(Tail { start, ratio, weights }),
            waiting: rewards[WAITING],
            delayed: rewards[ARRIVALS],
            ..Solution::of_levels(profile, servers)
        };
        let (arrivals, service) = (self.arrivals.clone(), self.service.clone());
        Ok((solution, BusyPeriod { arrivals, service, busy: self.busy, opening, above }))
    }

    /// What the delayed arrivals of a queue with a capacity find, for fewer than `depth` waiting ahead.
    pub fn line_ahead(mut self, capacity: usize, depth: usize, control: &Control) -> Result<LineAhead> {
        let servers = self.free_servers;
        let mut levels = self.eliminate_next(servers, control)?;
        let first_rise = self.rise.clone();
        levels.extend(self.eliminate_next(capacity - servers, control)?);
        let top = self.top(control)?;
        let flows = back_substitute(&levels, capacity, &top, servers - 1..servers + depth, control)?.flows;

        let mut level = self.busy_level(0, control)?;
        let mut found = Matrix::zeros((depth, self.busy.states()));
        let mut rising = row_times(flows[0].view(), first_rise.view());
        for (waiting, (mut row, falling)) in found.rows_mut().into_iter().zip(&flows[1..]).enumerate() {
            control.check()?;
            if self.impatience > 0.0 && waiting > 0 {
                level = self.busy_level(waiting, control)?;
            }
            let Level { from_below, from_above } = &level;
            rising = row_times(rising.view(), from_below.up()) + row_times(falling.view(), from_above.up());
            for mark in 0..self.arrivals.marks() {
                row += &rising.slice(s![mark * self.busy.states()..(mark + 1) * self.busy.states()]);
            }
        }
        Ok(LineAhead::new(found, &self.busy))
    }
}

impl Reduction for Phased<'_> {
    fn eliminate(&mut self, control: &Control) -> Result<Option<Eliminated>> {
        if self.settled {
            return Ok(None);
        }
        if let Some(level) = &self.all_busy {
            let (eliminated, rise) = self.reduce(level, 1.0, control)?;
            if self.impatience > 0.0 {
                self.waiting += 1;
                (self.all_busy, self.capped) = (Some(self.busy_level(self.waiting, control)?), None);
            } else {
                self.settled = has_settled(&self.rise, &rise);
            }
            self.rise = rise;
            return Ok(Some(eliminated));
        }
        let level = Level::partly_busy(&self.lasting, &self.busy, control)?;
        let (eliminated, rise) = self.reduce(&level, 1.0 / (1.0 - self.service.instant), control)?;
        self.busy = self.busy.one_more(self.service);
        self.rise = self.busy.start(rise.view());
        self.free_servers -= 1;
        if self.free_servers == 0 {
            self.all_busy = Some(self.busy_level(0, control)?);
        }
        Ok(Some(eliminated))
    }

    fn top(&mut self, control: &Control) -> Result<Top> {
        let capped = self.capped.take().map_or_else(|| self.level().capped(control), Ok)?;
        let top = self.close(&capped, control);
        self.capped = Some(capped);
        top
    }
}

//! The MAP/PH/c queue, with or without a capacity.

use ndarray::{Axis, s};

use super::ladder::{Ladder, Rung, Top, climb, descend};
use super::linear::{
    LEAST_CHANCE, Matrix, add_product, advance, has_settled, normalize_rows, product, stationary, visits,
};
use super::model::{Arrivals, Service};
use super::servers::Servers;
use super::slab::{ARRIVALS, Passage, Slab, TIME, WAITING};
use super::solution::{Solution, Tail};
use super::waiting::{Countdown, Wait};
use crate::{Control, Result};

/// The elimination of the levels of a MAP/PH/c queue, as far as it has come.
pub struct Phased<'a> {
    arrivals: &'a Arrivals,
    service: &'a Service,
    /// The arrivals that take up a free server.
    lasting: Arrivals,
    free_servers: usize,
    busy: Servers,
    /// From a departure to the highest rung, the law of the next arrival that goes above it.
    rise: Matrix,
    all_busy: Option<Slab>,
    capped: Option<Passage>,
    settled: bool,
}

impl<'a> Phased<'a> {
    pub fn new(arrivals: &'a Arrivals, service: &'a Service, servers: usize) -> Self {
        Self {
            arrivals,
            service,
            lasting: arrivals.thinned(service.instant),
            free_servers: servers,
            busy: Servers::idle(),
            rise: Matrix::zeros((0, arrivals.gates())),
            all_busy: None,
            capped: None,
            settled: false,
        }
    }

    /// The level that repeats. It exists once the rungs with a free server are climbed.
    fn level(&self) -> &Slab {
        self.all_busy.as_ref().expect("every server is busy")
    }

    /// The next rung, and the rise from it.
    fn eliminate(&self, level: &Slab, served: f64, control: &Control) -> Result<(Rung, Matrix)> {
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
        Ok((Rung { descent, time, served }, rise))
    }

    /// Joins the rungs to the passage through everything above them.
    fn close(&self, above: &Passage, control: &Control) -> Result<Top> {
        let phase = stationary(product(self.rise.view(), above.down(), control)?, control)?;
        let rewards = advance(advance(phase.view(), self.rise.view()).view(), above.rewards());
        Ok(Top { phase, time: rewards[TIME], lost: rewards[ARRIVALS] })
    }

    /// The steady state and the wait of the queue without a capacity.
    pub fn unbounded(mut self, control: &Control) -> Result<(Solution, Wait)> {
        let servers = self.free_servers;
        let rungs = climb(&mut self, servers, control)?;
        let above = self.level().unbounded(control)?;
        let top = self.close(&above, control)?;
        let profile = descend(&rungs, servers, &top, 0..0, control)?;
        let opening = advance(top.phase.view(), self.rise.view());
        let start = &opening * profile.top_rate;
        let rewards = advance(start.view(), above.rewards());

        // The upward crossings out of each level are those into it times `ratio` (Neuts's R, on the crossings).
        let Slab { from_below, from_above } = self.level();
        let bounce = from_above.after(above.down(), control)?;
        let crossings = visits(bounce.up(), bounce.down().sum_axis(Axis(1)).view(), control)?;
        let ratio = product(from_below.up(), crossings.view(), control)?;
        let weights = ratio.dot(&bounce.rewards().column(TIME)) + from_below.rewards().column(TIME);

        let solution = Solution {
            tail: Some(Tail { start, ratio, weights }),
            waiting: rewards[WAITING],
            delayed: rewards[ARRIVALS],
            ..Solution::of_rungs(profile, servers)
        };
        let wait = Wait::of_age(self.arrivals, self.service, &self.busy, &opening, &above, control)?;
        Ok((solution, wait))
    }

    /// What the delayed arrivals of a queue with a capacity find, for fewer than `depth` waiting ahead.
    pub fn countdown(mut self, capacity: usize, depth: usize, control: &Control) -> Result<Countdown> {
        let servers = self.free_servers;
        let mut rungs = climb(&mut self, servers, control)?;
        let first_rise = self.rise.clone();
        rungs.extend(climb(&mut self, capacity - servers, control)?);
        let top = self.top(control)?;
        let flows = descend(&rungs, capacity, &top, servers - 1..servers + depth, control)?.flows;

        let Slab { from_below, from_above } = self.level();
        let mut found = Matrix::zeros((depth, self.busy.states()));
        let mut rising = advance(flows[0].view(), first_rise.view());
        for (mut row, falling) in found.rows_mut().into_iter().zip(&flows[1..]) {
            control.check()?;
            rising = advance(rising.view(), from_below.up()) + advance(falling.view(), from_above.up());
            for gate in 0..self.arrivals.gates() {
                row += &rising.slice(s![gate * self.busy.states()..(gate + 1) * self.busy.states()]);
            }
        }
        Ok(Countdown::new(found, &self.busy))
    }
}

impl Ladder for Phased<'_> {
    fn climb(&mut self, control: &Control) -> Result<Option<Rung>> {
        if self.settled {
            return Ok(None);
        }
        if let Some(level) = &self.all_busy {
            let (rung, rise) = self.eliminate(level, 1.0, control)?;
            self.settled = has_settled(&self.rise, &rise);
            self.rise = rise;
            return Ok(Some(rung));
        }
        let level = Slab::partly_busy(&self.lasting, &self.busy, control)?;
        let (rung, rise) = self.eliminate(&level, 1.0 / (1.0 - self.service.instant), control)?;
        self.busy = self.busy.one_more(self.service);
        self.rise = self.busy.start(rise.view());
        self.free_servers -= 1;
        if self.free_servers == 0 {
            self.all_busy = Some(Slab::all_busy(self.arrivals, &self.busy, self.service.instant, control)?);
        }
        Ok(Some(rung))
    }

    fn top(&mut self, control: &Control) -> Result<Top> {
        let capped = self.capped.take().map_or_else(|| self.level().capped(control), Ok)?;
        let top = self.close(&capped, control);
        self.capped = Some(capped);
        top
    }
}

//! One server, through the chain at its departures. The service time matters only by the arrivals that fall in it.
//!
//! It is an acyclic law of any order, or `None` for a fixed time of one unit.

mod counts;
mod phases;

use ndarray::{Axis, s};

use super::acyclic::AcyclicLaw;
use super::model::Arrivals;
use super::reduction::{
    self, Eliminated, Extent, LEAST_CHANCE, Reduction, Top, back_substitute, has_settled,
};
use super::solution::{Solution, Tail};
use crate::markov::elimination::{stationary_of, visits};
use crate::numeric::dense::{Matrix, Vector, add_product, product, row_times};
use crate::{Control, Result, ensure};
use counts::{Counts, FOUND, TIME, batch_reach};

/// The elimination of the levels of a MAP/G/1 queue, as far as it has come.
pub struct Departures {
    /// The arrivals during one service.
    service: Counts,
    /// From a departure to the highest eliminated level until the next one to it or above, by the customers above it.
    row: Counts,
    started: bool,
    settled: bool,
}

impl Departures {
    /// Prepares for capacities up to `most`, leaving out bursts less likely than `negligible`.
    pub fn new(
        arrivals: &Arrivals,
        service: Option<&AcyclicLaw>,
        most: usize,
        negligible: f64,
        control: &Control,
    ) -> Result<Self> {
        let most = most.max(2);
        let service = match service {
            Some(law) => Counts::in_phases(arrivals, law, most, negligible, control)?,
            None => Counts::in_unit_time(arrivals, most, negligible, control)?,
        };
        let reach = service.len().saturating_add(batch_reach(arrivals, 1, negligible));
        let service = service.padded(reach.min(most) + 1)?;

        let idle = visits(arrivals.jumps.view(), arrivals.exit.sum_axis(Axis(1)).view(), control)?;
        let first_mark = product(idle.view(), arrivals.exit.view(), control)?;
        let mut row = service.after_arrival(arrivals, 1.0, control)?.mixed(first_mark.view(), control)?;
        row.table.column_mut(arrivals.phases() + TIME).assign(&idle.sum_axis(Axis(1)));
        Ok(Self { service, row, started: false, settled: false })
    }

    fn phases(&self) -> usize {
        self.row.table.nrows()
    }

    fn level(&self, descent: Matrix) -> Eliminated {
        Eliminated { descent, time: self.row.table.column(self.phases() + TIME).to_owned(), served: 1.0 }
    }

    /// The steady state without a capacity. Where the levels have settled, the lengths are geometric.
    pub fn unbounded(mut self, extent: Extent, control: &Control) -> Result<Solution> {
        let (levels, is_complete) = reduction::eliminate(&mut self, extent, control)?;
        if is_complete {
            let top = Top { lost: 0.0, ..self.top(control)? };
            return Ok(Solution::of_full_top(
                back_substitute(&levels, levels.len(), &top, 0..0, control)?,
                &top,
                1,
            ));
        }
        let last = &levels[levels.len() - 1];
        let phase = dominant(&last.descent, control)?;
        let decay = phase.sum() / row_times(phase.view(), last.descent.view()).sum();
        ensure!(decay < 1.0, "the load is too close to 1 to solve; give the queue a capacity");
        let (time, beyond) = (phase.dot(&last.time), decay / (1.0 - decay));
        let top = Top { phase, time: time * beyond, lost: 0.0 };
        let profile = back_substitute(&levels, levels.len(), &top, 0..0, control)?;

        let rate = profile.top_rate;
        let mut solution = Solution::of_levels(profile, 1);
        solution.delayed += rate * beyond;
        solution.waiting += rate * top.time * ((levels.len() - 1) as f64 + beyond);
        solution.tail = Some(Tail {
            start: Vector::from_elem(1, rate * decay),
            ratio: Matrix::from_elem((1, 1), decay),
            weights: Vector::from_elem(1, time),
        });
        Ok(solution)
    }
}

impl Reduction for Departures {
    fn eliminate(&mut self, control: &Control) -> Result<Option<Eliminated>> {
        if self.settled {
            return Ok(None);
        }
        if !std::mem::replace(&mut self.started, true) {
            return Ok(Some(self.level(Matrix::zeros((self.phases(), 0)))));
        }
        let mut old = self.row.clone();
        let mut escape = old.chance_from(2);
        for (phase, chance) in escape.indexed_iter_mut().filter(|(_, chance)| **chance < LEAST_CHANCE) {
            old.ends_mut(2)[[phase, phase]] += LEAST_CHANCE;
            *chance += LEAST_CHANCE;
        }
        let returns = visits(old.ends(1), escape.view(), control)?;
        let descent = product(self.service.ends(0), returns.view(), control)?;
        let mut row = self.service.clone();
        add_product(row.blocks_mut(0, old.len() - 1), descent.view(), old.blocks(1, old.len()), control)?;
        row.ends_mut(0).fill(0.0);
        row.normalize(1);
        self.settled = has_settled(&self.row.table, &row.table);
        self.row = row;
        Ok(Some(self.level(descent)))
    }

    fn top(&mut self, control: &Control) -> Result<Top> {
        let (full, phases) = (self.row.sum_from(1), self.phases());
        let phase = stationary_of(full.slice(s![.., ..phases]).to_owned(), control)?;
        let (time, lost) = (phase.dot(&full.column(phases + TIME)), phase.dot(&full.column(phases + FOUND)));
        Ok(Top { phase, time, lost })
    }
}

/// The left Perron vector of a non-negative matrix, by repeated squaring.
fn dominant(matrix: &Matrix, control: &Control) -> Result<Vector> {
    let mut power = matrix / matrix.sum();
    for _ in 0..64 {
        power = product(power.view(), power.view(), control)?;
        power /= power.sum();
    }
    Ok(power.sum_axis(Axis(0)))
}

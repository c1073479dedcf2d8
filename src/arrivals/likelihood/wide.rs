//! Steps of gaps in numbers that cannot underflow, for the models that defeat plain scaling.

use crate::arrivals::likelihood::gaps::exponential::{series_length, ticks_per_unit};
use crate::arrivals::process::Process;
use crate::markov::real::{Real, Wide};
use crate::{Control, Result};

/// `out = vector · matrix`, or with `back`, `out = matrix · vector`. The matrix is row-major.
#[inline]
pub fn multiply(matrix: &[Wide], vector: &[Wide], back: bool, out: &mut [Wide]) {
    let (along, across) = if back { (1, vector.len()) } else { (vector.len(), 1) };
    for (j, out) in out.iter_mut().enumerate() {
        *out =
            Wide::dot(vector.iter().enumerate().map(|(i, value)| (*value, matrix[i * along + j * across])));
    }
}

/// `exp(D0 t) D1` applied to a vector, for any number of states and any range of magnitudes.
pub struct WideSteps {
    order: usize,
    per_unit: f64,
    /// The largest outflow times a tick, and `D0` times a tick with that added to its diagonal.
    decay: f64,
    shifted: Vec<Wide>,
    arriving: Vec<Wide>,
    /// `exp(D0 t)` for 1, 2, 4, ... ticks, and one minus the row sums of the last.
    squares: Vec<Vec<Wide>>,
    leak: Vec<Wide>,
}

impl WideSteps {
    pub fn new(process: &Process, control: &Control) -> Result<Self> {
        let (order, rate) = (process.order(), process.largest_outflow());
        let per_unit = ticks_per_unit(rate);
        let shifted = |index: usize| process.shifted(rate, index / order, index % order) / per_unit;
        let mut steps = Self {
            order,
            per_unit,
            decay: rate / per_unit,
            shifted: (0..order * order).map(shifted).map(Wide::of).collect(),
            arriving: process.rates[order * order..].iter().copied().map(Wide::of).collect(),
            squares: Vec::new(),
            leak: Vec::new(),
        };
        let mut base = vec![Wide::ZERO; order * order];
        for (i, row) in base.chunks_mut(order).enumerate() {
            row[i] = Wide::ONE;
            steps.within_tick(row, 1.0, false, control)?;
        }
        steps.squares.push(base);
        // Uniformization with an absorbing state for the arrival, whose column is the leak.
        let exit = |i| Wide::of(process.arrival_rate(i) / per_unit);
        let (mut term, mut moved, mut absorbed) = (vec![Wide::ZERO; order], vec![Wide::ZERO; order], 1.0);
        steps.leak = term.clone();
        for k in 1..series_length(order) + 2 {
            multiply(&steps.shifted, &term, true, &mut moved);
            let (share, direct) =
                (Wide::of(1.0 / k as f64), Wide::of(absorbed / k as f64 * (-steps.decay).exp()));
            for i in 0..order {
                term[i] = moved[i] * share + exit(i) * direct;
                steps.leak[i] = steps.leak[i] + term[i];
            }
            absorbed *= steps.decay / k as f64;
        }
        Ok(steps)
    }

    /// Multiplies the vector by the step of `gap`, whose length in ticks must be finite.
    pub fn carry(&mut self, gap: f64, vector: &mut [Wide], back: bool, control: &Control) -> Result<()> {
        let mut before = vector.to_vec();
        let mut apply = |matrix: &[Wide], vector: &mut [Wide]| {
            before.copy_from_slice(vector);
            multiply(matrix, &before, back, vector);
        };
        if back {
            apply(&self.arriving, vector);
        }
        let (mut ticks, mut level) = (gap * self.per_unit, 0);
        self.within_tick(vector, ticks.fract(), back, control)?;
        while ticks >= 1.0 {
            if level == self.squares.len() {
                self.square(control)?;
            }
            if ticks % 2.0 >= 1.0 {
                apply(&self.squares[level], vector);
            }
            (ticks, level) = (ticks / 2.0, level + 1);
        }
        if !back {
            apply(&self.arriving, vector);
        }
        Ok(())
    }

    /// The series for `part` of a tick. It ends when no entry gains from a term, or is newly reached by it.
    fn within_tick(&self, vector: &mut [Wide], part: f64, back: bool, control: &Control) -> Result<()> {
        control.check()?;
        let decay = Wide::of((-self.decay * part).exp());
        vector.iter_mut().for_each(|value| *value = *value * decay);
        let (mut term, mut moved) = (vector.to_vec(), vector.to_vec());
        for k in 1..series_length(self.order) + 2 {
            multiply(&self.shifted, &term, back, &mut moved);
            let (share, mut has_changed) = (Wide::of(part / k as f64), false);
            for ((term, moved), sum) in term.iter_mut().zip(&moved).zip(vector.iter_mut()) {
                *term = *moved * share;
                let before = std::mem::replace(sum, *sum + *term);
                has_changed |= before != *sum;
            }
            if !has_changed {
                break;
            }
        }
        Ok(())
    }

    /// Adds the next square. Rows that have leaked little get their exact sums back, as in `powers`.
    fn square(&mut self, control: &Control) -> Result<()> {
        let root = &self.squares[self.squares.len() - 1];
        let (mut square, mut leaked) = (root.clone(), self.leak.clone());
        multiply(root, &self.leak, true, &mut leaked);
        for (i, row) in square.chunks_mut(self.order).enumerate() {
            control.check()?;
            multiply(root, &root[i * self.order..][..self.order], false, row);
            self.leak[i] = self.leak[i] + leaked[i];
            if self.leak[i] < Wide::of(0.5) {
                let repair = Wide::of((1.0 - self.leak[i].value()) / Wide::sum(row).value());
                row.iter_mut().for_each(|entry| *entry = *entry * repair);
            }
        }
        self.squares.push(square);
        Ok(())
    }
}

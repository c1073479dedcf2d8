//! Random draws, by walking the chain, or by inversion where the walks would take many jumps.

use rand::RngExt;
use rand_distr::{Exp1, Open01};

use super::PhaseType;
use crate::random::{Stream, stream};
use crate::{Control, Result};

const DRAWS_PER_JOB: usize = 1 << 13;
/// Inversion without a table costs about as much as this many jumps.
const MAX_MEAN_JUMPS: f64 = 100.0;
const JUMPS_BETWEEN_CHECKS: u32 = 1 << 20;

/// Walker's alias method: column `i` gives `own` below its threshold, and `other` above it.
#[derive(Clone, Copy)]
struct Column {
    threshold: f64,
    own: usize,
    other: usize,
}

fn alias_table(outcomes: impl Iterator<Item = (usize, f64)>) -> Vec<Column> {
    let column = |(own, threshold)| Column { threshold, own, other: own };
    let mut columns: Vec<Column> = outcomes.filter(|(_, weight)| *weight > 0.0).map(column).collect();
    let (count, total) = (columns.len() as f64, columns.iter().map(|column| column.threshold).sum::<f64>());
    columns.iter_mut().for_each(|column| column.threshold = column.threshold / total * count);
    let (mut short, mut tall): (Vec<usize>, Vec<usize>) =
        (0..columns.len()).partition(|&i| columns[i].threshold < 1.0);
    while let (Some(low), Some(&high)) = (short.pop(), tall.last()) {
        columns[low].other = columns[high].own;
        columns[high].threshold -= 1.0 - columns[low].threshold;
        if columns[high].threshold < 1.0 {
            short.extend(tall.pop());
        }
    }
    columns
}

#[inline(always)]
fn choose(columns: &[Column], random: &mut Stream) -> usize {
    if let [only] = columns {
        return only.own;
    }
    let place = random.random::<f64>() * columns.len() as f64;
    let index = (place as usize).min(columns.len() - 1);
    let column = &columns[index];
    std::hint::select_unpredictable(place - (index as f64) < column.threshold, column.own, column.other)
}

impl PhaseType {
    /// Fills `out` with draws that depend on `seed` alone. `occupation` is the expected time in each phase.
    pub fn sample(&self, seed: u64, occupation: &[f64], out: &mut [f64], control: &Control) -> Result<()> {
        let (route, generator) = (&self.route, &self.route.generator);
        let jumps: f64 = occupation.iter().zip(&generator.totals).map(|(time, rate)| time * rate).sum();
        // In jumps: a draw from a table of quantiles costs two, and the table some thousands for each entry of T.
        let table_pays = (jumps - 2.0) * out.len() as f64 > 5e5 + 3e3 * (generator.order() as f64).powi(2);
        let jobs = out.chunks_mut(DRAWS_PER_JOB).enumerate();
        // A model that only plain uniformization can evaluate is cheaper to walk, however long the walk.
        if (jumps > MAX_MEAN_JUMPS || table_pays) && route.reaches_far() {
            control.map(jobs, |(job, out)| {
                let mut random = stream(seed, job as u64);
                out.fill_with(|| random.sample(Open01));
                Ok(())
            })?;
            return self.invert(out, true, occupation.iter().sum(), control);
        }
        let absorbed = generator.order();
        let starts = alias_table(route.alpha.iter().copied().chain([route.atom]).enumerate());
        let phase = |i: usize| {
            (1.0 / generator.totals[i], alias_table(generator.row(i).chain([(absorbed, generator.exits[i])])))
        };
        let phases: Vec<(f64, Vec<Column>)> = (0..absorbed).map(phase).collect();
        control.map(jobs, |(job, out)| {
            let (mut random, mut jumps) = (stream(seed, job as u64), 0u32);
            for draw in out {
                let (mut state, mut time) = (choose(&starts, &mut random), 0.0);
                while let Some((mean, onward)) = phases.get(state) {
                    time += mean * random.sample::<f64, _>(Exp1);
                    state = choose(onward, &mut random);
                    jumps = jumps.wrapping_add(1);
                    if jumps % JUMPS_BETWEEN_CHECKS == 0 {
                        control.check()?;
                    }
                }
                *draw = time;
            }
            Ok(())
        })?;
        Ok(())
    }
}

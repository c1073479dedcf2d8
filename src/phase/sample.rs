//! Random draws, by walking the chain, or by inversion where the walks would take many jumps.

use rand::RngExt;
use rand_distr::{Exp1, Open01};

use super::PhaseType;
use crate::numeric::categorical::Categorical;
use crate::random::stream;
use crate::{Control, Result};

const DRAWS_PER_JOB: usize = 1 << 13;
/// Inversion without a table costs about as much as this many jumps.
const MAX_MEAN_JUMPS: f64 = 100.0;
const JUMPS_BETWEEN_CHECKS: u32 = 1 << 20;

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
        let starts = Categorical::new(route.alpha.iter().copied().chain([route.atom]).enumerate());
        let phase = |i: usize| {
            (
                1.0 / generator.totals[i],
                Categorical::new(generator.row(i).chain([(absorbed, generator.exits[i])])),
            )
        };
        let phases: Vec<(f64, Categorical)> = (0..absorbed).map(phase).collect();
        control.map(jobs, |(job, out)| {
            let (mut random, mut jumps) = (stream(seed, job as u64), 0u32);
            for draw in out {
                let (mut state, mut time) = (starts.draw(&mut random), 0.0);
                while let Some((mean, onward)) = phases.get(state) {
                    time += mean * random.sample::<f64, _>(Exp1);
                    state = onward.draw(&mut random);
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

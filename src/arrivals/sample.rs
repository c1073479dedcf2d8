//! Successive gaps of an arrival process, by simulating its chain.

use rand::RngExt;
use rand_distr::Exp1;

use crate::arrivals::process::{Origin, Process};
use crate::random::{Stream, stream};
use crate::{Control, Result};

/// Fills `gaps`, starting in the state `from` or just after an arrival in steady state. Returns the last state.
pub fn sample(
    process: &Process,
    from: Option<usize>,
    seed: u64,
    gaps: &mut [f64],
    control: &Control,
) -> Result<usize> {
    let order = process.order();
    let row = |i| {
        (0..order).map(move |j| process.hidden(i, j)).chain((0..order).map(move |j| process.arriving(i, j)))
    };
    let moves: Vec<Choice> = (0..order).map(|i| Choice::new(row(i))).collect();
    let mut rng = stream(seed, 0);
    let mut state = match from {
        Some(state) => state,
        None => Choice::new(process.start(Origin::AfterArrival)?.law.into_iter()).draw(&mut rng),
    };
    let mut jumps = 0u16;
    for gap in gaps {
        *gap = 0.0;
        let mut arrived = false;
        while !arrived {
            jumps = jumps.wrapping_add(1);
            if jumps == 0 {
                control.check()?;
            }
            *gap += rng.sample::<f64, _>(Exp1) / moves[state].total;
            let chosen = moves[state].draw(&mut rng);
            arrived = chosen >= order;
            state = if arrived { chosen - order } else { chosen };
        }
    }
    Ok(state)
}

/// The outcomes that have a positive weight, each with the weight up to and including it.
struct Choice {
    outcomes: Vec<(f64, usize)>,
    total: f64,
}

impl Choice {
    fn new(weights: impl Iterator<Item = f64>) -> Self {
        let mut choice = Self { outcomes: Vec::new(), total: 0.0 };
        for (outcome, weight) in weights.enumerate().filter(|(_, weight)| *weight > 0.0) {
            choice.total += weight;
            choice.outcomes.push((choice.total, outcome));
        }
        choice
    }

    fn draw(&self, rng: &mut Stream) -> usize {
        let point = rng.random::<f64>() * self.total;
        self.outcomes[self.outcomes.partition_point(|(upto, _)| *upto < point)].1
    }
}

//! Successive gaps of an arrival process, by simulating its chain.

use rand::RngExt;
use rand_distr::Exp1;

use super::process::{Origin, Process};
use crate::numeric::categorical::Categorical;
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
    let (sampler, mut random) = (Sampler::new(process)?, stream(seed, 0));
    let state = from.unwrap_or_else(|| sampler.first_state(&mut random));
    sampler.fill(state, &mut random, gaps, control)
}

/// The arrivals that keep the state are a Poisson process for as long as the stay lasts, and cost one draw each.
pub struct Sampler {
    start: Categorical,
    states: Vec<State>,
}

struct State {
    /// The mean times to an arrival that keeps the state, and to any other event. Either may be infinite.
    mean_gap: f64,
    mean_stay: f64,
    /// The next state, plus the order if the move brings an arrival.
    moves: Categorical,
}

impl Sampler {
    pub fn new(process: &Process) -> Result<Self> {
        let order = process.order();
        let state = |from| {
            let others = (0..order).filter(move |&to| to != from);
            let moves = others.flat_map(move |to| {
                [(to, process.hidden(from, to)), (order + to, process.arriving(from, to))]
            });
            State {
                mean_gap: process.arriving(from, from).abs().recip(),
                mean_stay: moves.clone().map(|(_, rate)| rate).sum::<f64>().abs().recip(),
                moves: Categorical::new(moves),
            }
        };
        let start = Categorical::new(process.start(Origin::AfterArrival)?.law.into_iter().enumerate());
        Ok(Self { start, states: (0..order).map(state).collect() })
    }

    /// The state just after an arrival in steady state.
    pub fn first_state(&self, random: &mut Stream) -> usize {
        self.start.draw(random)
    }

    /// Fills `gaps`, starting in the state `index`. Returns the state after the last arrival.
    pub fn fill(
        &self,
        mut index: usize,
        random: &mut Stream,
        gaps: &mut [f64],
        control: &Control,
    ) -> Result<usize> {
        let (mut filled, mut elapsed, mut moves) = (0, 0.0, 0u16);
        while filled < gaps.len() {
            let state = &self.states[index];
            let mut stay = exponential(state.mean_stay, random);
            loop {
                let gap = exponential(state.mean_gap, random);
                if gap >= stay && stay.is_finite() {
                    break;
                }
                (gaps[filled], elapsed, stay) = (elapsed + gap, 0.0, stay - gap);
                filled += 1;
                if filled == gaps.len() {
                    return Ok(index);
                }
            }
            elapsed += stay;
            index = state.moves.draw(random);
            if let Some(next) = index.checked_sub(self.states.len()) {
                (gaps[filled], elapsed, index) = (elapsed, 0.0, next);
                filled += 1;
            }
            moves = moves.wrapping_add(1);
            if moves == 0 {
                control.check()?;
            }
        }
        Ok(index)
    }
}

#[inline(always)]
fn exponential(mean: f64, random: &mut Stream) -> f64 {
    if mean.is_finite() { mean * random.sample::<f64, _>(Exp1) } else { mean }
}

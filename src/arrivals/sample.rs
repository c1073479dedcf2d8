//! Successive gaps of an arrival process, by simulating its chain.

use rand::Rng;
use rand_distr::{Distribution, Exp1};

use super::process::{Origin, Process};
use crate::numeric::categorical::Categorical;
use crate::random::{Stream, stream};
use crate::{Control, Result};

const SLOTS: usize = 512;
const EMPTY: u32 = u32::MAX;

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

pub struct Sampler {
    start: Categorical,
    states: Vec<State>,
}

/// An event is twice the next state, plus one if it brings an arrival. It is drawn by the table method of Marsaglia,
/// Tsang and Wang, "Fast generation of discrete random variables": each fills as many whole slots as its chance allows.
struct State {
    slots: [u32; SLOTS],
    /// What is left of the chances, for the slots that stay [`EMPTY`].
    rest: Categorical,
    mean_time: f64,
}

impl State {
    fn new(process: &Process, from: usize) -> Self {
        let rates = (0..process.order()).flat_map(|to| {
            [if to == from { 0.0 } else { process.hidden(from, to) }, process.arriving(from, to)]
        });
        let total: f64 = rates.clone().sum();
        let (mut slots, mut filled, mut rest) = ([EMPTY; SLOTS], 0, Vec::new());
        for (event, rate) in rates.enumerate() {
            let share = rate / total * SLOTS as f64;
            let whole = (share as usize).min(SLOTS - filled);
            slots[filled..filled + whole].fill(event as u32);
            filled += whole;
            rest.push((event, share - whole as f64));
        }
        Self { slots, rest: Categorical::new(rest), mean_time: total.recip() }
    }
}

impl Sampler {
    pub fn new(process: &Process) -> Result<Self> {
        let start = Categorical::new(process.start(Origin::AfterArrival)?.law.into_iter().enumerate());
        Ok(Self { start, states: (0..process.order()).map(|from| State::new(process, from)).collect() })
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
        let (mut filled, mut elapsed, mut events) = (0, 0.0, 0u16);
        while let Some(gap) = gaps.get_mut(filled) {
            let state = &self.states[index];
            *gap = elapsed + state.mean_time * Distribution::<f64>::sample(&Exp1, random);
            let event = match state.slots[random.next_u64() as usize % SLOTS] {
                EMPTY => state.rest.draw(random),
                event => event as usize,
            };
            // Whether it is an arrival cannot be predicted, so nothing branches on that.
            elapsed = f64::from_bits(gap.to_bits() & (event as u64 % 2).wrapping_sub(1));
            (index, filled, events) = (event / 2, filled + event % 2, events.wrapping_add(1));
            if events == 0 {
                control.check()?;
            }
        }
        Ok(index)
    }
}

//! The steady state of a queue whose length falls by one at a time, by eliminating its levels from the bottom.
//!
//! This is the linear level reduction of Gaver, Jacobs and Latouche, "Finite birth-and-death models in
//! randomly changing environments". Nothing below a level depends on the capacity, so one climb serves all.

use super::linear::{Matrix, Vector, advance};
use crate::{Control, Result};

/// The queue between the departures that leave `k` customers behind, by the phase just after them.
pub struct Rung {
    /// The departures that leave `k - 1` behind, for each one that leaves `k`.
    pub descent: Matrix,
    /// The time spent with `k` customers, for each such departure.
    pub time: Vector,
    /// The customers served for each: above one where those who need no time pass a free server unseen.
    pub served: f64,
}

/// What lies above the highest rung, for each departure to it.
#[derive(Clone)]
pub struct Top {
    /// The law of the phase just after such a departure.
    pub phase: Vector,
    pub time: f64,
    pub lost: f64,
}

pub trait Ladder {
    /// The next rung, or `None` from where all rungs equal the last one to within rounding.
    fn climb(&mut self, control: &Control) -> Result<Option<Rung>>;

    /// The top of a queue whose capacity is the number of rungs climbed.
    fn top(&mut self, control: &Control) -> Result<Top>;
}

/// The steady state on the rungs.
pub struct Profile {
    /// The probability of each length.
    pub length: Vec<f64>,
    /// The rate of the departures that leave each length behind.
    pub served: Vec<f64>,
    /// The rate of the departures to the highest rung, which turns the measures of a [`Top`] into rates.
    pub top_rate: f64,
    /// The rates of departures by phase, for the lengths that were asked for.
    pub flows: Vec<Vector>,
}

/// The distinct rungs among the first `height`.
pub fn climb(ladder: &mut impl Ladder, height: usize, control: &Control) -> Result<Vec<Rung>> {
    let mut rungs = Vec::new();
    while rungs.len() < height {
        control.check()?;
        let Some(rung) = ladder.climb(control)? else { break };
        rungs.push(rung);
    }
    Ok(rungs)
}

/// Walks down from the top of `height` rungs, the last of `rungs` standing for those that are missing.
pub fn descend(
    rungs: &[Rung],
    height: usize,
    top: &Top,
    wanted: std::ops::Range<usize>,
    control: &Control,
) -> Result<Profile> {
    let (mut length, mut served, mut scales) = (vec![0.0; height], vec![0.0; height], vec![0; height]);
    let mut flows = Vec::new();
    let (mut flow, mut scale) = (top.phase.clone(), 0);
    for level in (0..height).rev() {
        control.check()?;
        let rung = &rungs[level.min(rungs.len() - 1)];
        (length[level], served[level], scales[level]) =
            (flow.dot(&rung.time), flow.sum() * rung.served, scale);
        let below = advance(flow.view(), rung.descent.view());
        if wanted.contains(&level) {
            flows.push(flow);
        }
        flow = below;
        scale += rescale(&mut flow);
    }
    flows.reverse();

    let largest = scales.iter().copied().max().unwrap_or(0);
    let on_rungs: f64 = length.iter().zip(&scales).map(|(&time, &scale)| shift(time, scale - largest)).sum();
    let total = on_rungs + shift(top.time, -largest);
    let in_steady_state = |value: f64, scale: i64| shift(value / total, scale - largest);
    for (level, &scale) in scales.iter().enumerate() {
        length[level] = in_steady_state(length[level], scale);
        served[level] = in_steady_state(served[level], scale);
    }
    for (flow, level) in flows.iter_mut().zip(wanted) {
        flow.mapv_inplace(|rate| in_steady_state(rate, scales[level]));
    }
    Ok(Profile { length, served, top_rate: in_steady_state(1.0, 0), flows })
}

/// The customers served on all the rungs so far, for each departure to the highest: `count * 2^scale`.
#[derive(Default)]
pub struct Served {
    count: Vector,
    pub scale: i64,
}

impl Served {
    pub fn add(&mut self, rung: &Rung) {
        self.count = rung.descent.dot(&self.count) + shift(rung.served, -self.scale);
        self.scale += rescale(&mut self.count);
    }
}

/// The loss probabilities of the capacities from `least` to `most`, up to the first that meets `target`.
pub fn losses(
    ladder: &mut impl Ladder,
    least: usize,
    most: usize,
    target: f64,
    control: &Control,
) -> Result<Vec<f64>> {
    let mut losses = Vec::new();
    let mut served = Served::default();
    let (mut last, mut top) = (None, None);
    for capacity in 1..=most {
        control.check()?;
        if let Some(rung) = ladder.climb(control)? {
            last = Some(rung);
            top = if capacity >= least { Some(ladder.top(control)?) } else { None };
        }
        last.iter().for_each(|rung| served.add(rung));
        if let Some(top) = &top {
            let lost = shift(top.lost, -served.scale);
            let loss = lost / (lost + top.phase.dot(&served.count));
            losses.push(loss);
            if loss <= target {
                break;
            }
        }
    }
    Ok(losses)
}

/// Divides by the power of two that brings the sum near one, and returns its exponent.
fn rescale(vector: &mut Vector) -> i64 {
    let total = vector.sum();
    if total == 0.0 {
        return 0;
    }
    let exponent = (total.to_bits() >> 52) as i64 - 1023;
    *vector *= shift(1.0, -exponent);
    exponent
}

/// `value * 2^exponent`, in two steps so that the factor itself stays in range.
fn shift(value: f64, exponent: i64) -> f64 {
    let power = |exponent: i64| f64::from_bits(((exponent + 1023) as u64) << 52);
    let exponent = exponent.clamp(-2044, 2044);
    value * power(exponent / 2) * power(exponent - exponent / 2)
}

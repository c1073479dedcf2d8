//! The steady state of a queue whose length falls by one at a time, by eliminating its levels from the bottom.
//!
//! This is the linear level reduction of Gaver, Jacobs and Latouche, "Finite birth-and-death models in
//! randomly changing environments". Nothing below a level depends on the capacity, so one pass serves all.
//! A *departure* is any step down, so it includes a customer who gives up.

use std::ops::Range;

use crate::numeric::dense::{Matrix, Vector, row_times};
use crate::numeric::scaling::{rescale, shift};
use crate::{Control, Result, ensure};

/// A chance of leaving a level that is smaller than this is raised to it, so that its inverse stays finite.
pub const LEAST_CHANCE: f64 = 1e-270;
/// The relative change below which an iteration has reached its limit, as far as rounding lets it.
const SETTLED: f64 = 1e-14;

/// Level `k` once it is eliminated: the queue between the departures that leave `k` behind, by the phase after them.
pub struct Eliminated {
    /// The departures that leave `k - 1` behind, for each one that leaves `k`.
    pub descent: Matrix,
    /// The time spent with `k` customers, for each such departure.
    pub time: Vector,
    /// The customers who leave for each: above one where those who need no time pass a free server unseen.
    pub served: f64,
}

/// What lies above the eliminated levels, for each departure to the highest of them.
#[derive(Clone)]
pub struct Top {
    /// The law of the phase just after such a departure.
    pub phase: Vector,
    pub time: f64,
    pub lost: f64,
}

pub trait Reduction {
    /// Eliminates the next level, or gives `None` from where all equal the last one to within rounding.
    fn eliminate(&mut self, control: &Control) -> Result<Option<Eliminated>>;

    /// The top of a queue whose capacity is the number of levels eliminated.
    fn top(&mut self, control: &Control) -> Result<Top>;
}

/// The steady state on the eliminated levels.
pub struct Profile {
    /// The probability of each length.
    pub length: Vec<f64>,
    /// The rate of the departures that leave each length behind.
    pub served: Vec<f64>,
    /// The rate of the departures to the highest level, which turns the measures of a [`Top`] into rates.
    pub top_rate: f64,
    /// The rates of departures by phase, for the lengths that were asked for.
    pub flows: Vec<Vector>,
}

/// Where the elimination ends.
#[derive(Clone, Copy)]
pub struct Extent {
    pub servers: usize,
    pub capacity: usize,
    /// It ends before the capacity at a level that is 2 to this power rarer than those below it.
    pub rarest: i64,
    /// It fails past this many distinct levels.
    pub max_levels: usize,
}

impl Extent {
    pub fn exactly(levels: usize) -> Self {
        Self { servers: 0, capacity: levels, rarest: i64::MAX, max_levels: usize::MAX }
    }
}

/// The distinct levels, and whether they end because all higher ones are too rare to matter.
pub fn eliminate(
    queue: &mut dyn Reduction,
    extent: Extent,
    control: &Control,
) -> Result<(Vec<Eliminated>, bool)> {
    let (mut levels, mut served) = (Vec::new(), Served::default());
    while levels.len() < extent.capacity {
        control.check()?;
        if levels.len() > extent.servers && served.scale > extent.rarest {
            return Ok((levels, true));
        }
        let Some(level) = queue.eliminate(control)? else { break };
        ensure!(
            levels.len() < extent.max_levels,
            "solving this queue exactly takes more than the limit of {} lengths",
            extent.max_levels
        );
        if extent.rarest < i64::MAX {
            served.add(&level);
        }
        levels.push(level);
    }
    Ok((levels, false))
}

/// Walks down from the top of `height` levels, the last of `levels` standing for those that are missing.
pub fn back_substitute(
    levels: &[Eliminated],
    height: usize,
    top: &Top,
    wanted: Range<usize>,
    control: &Control,
) -> Result<Profile> {
    let (mut length, mut served, mut scales) = (vec![0.0; height], vec![0.0; height], vec![0; height]);
    let mut flows = Vec::new();
    let (mut flow, mut scale) = (top.phase.clone(), 0);
    for k in (0..height).rev() {
        control.check()?;
        let level = &levels[k.min(levels.len() - 1)];
        (length[k], served[k], scales[k]) = (flow.dot(&level.time), flow.sum() * level.served, scale);
        let below = row_times(flow.view(), level.descent.view());
        if wanted.contains(&k) {
            flows.push(flow);
        }
        flow = below;
        let total = flow.sum();
        scale += rescale(&mut flow, total);
    }
    flows.reverse();

    let largest = scales.iter().copied().max().unwrap_or(0);
    let below_top: f64 = length.iter().zip(&scales).map(|(&time, &scale)| shift(time, scale - largest)).sum();
    let total = below_top + shift(top.time, -largest);
    let in_steady_state = |value: f64, scale: i64| shift(value / total, scale - largest);
    for (k, &scale) in scales.iter().enumerate() {
        length[k] = in_steady_state(length[k], scale);
        served[k] = in_steady_state(served[k], scale);
    }
    for (flow, k) in flows.iter_mut().zip(wanted) {
        flow.mapv_inplace(|rate| in_steady_state(rate, scales[k]));
    }
    Ok(Profile { length, served, top_rate: in_steady_state(1.0, 0), flows })
}

/// The customers who leave on all the levels so far, for each departure to the highest: `count * 2^scale`.
#[derive(Default)]
struct Served {
    count: Vector,
    scale: i64,
}

impl Served {
    fn add(&mut self, level: &Eliminated) {
        self.count = level.descent.dot(&self.count) + shift(level.served, -self.scale);
        let total = self.count.sum();
        self.scale += rescale(&mut self.count, total);
    }
}

/// The loss probabilities of the capacities from `least` to `most`, up to the first that meets `target`.
pub fn losses(
    queue: &mut dyn Reduction,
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
        if let Some(level) = queue.eliminate(control)? {
            last = Some(level);
            top = if capacity >= least { Some(queue.top(control)?) } else { None };
        }
        last.iter().for_each(|level| served.add(level));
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

/// Whether every entry, however small, has stopped changing.
pub fn has_settled(old: &Matrix, new: &Matrix) -> bool {
    let is_close = |(old, new): (&f64, &f64)| (old - new).abs() <= SETTLED * new + 1e-300;
    old.dim() == new.dim() && old.iter().zip(new).all(is_close)
}

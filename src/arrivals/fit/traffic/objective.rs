//! How far a model's waits are from the trace's: weighted errors in their logarithms, and the Jacobian of those.

use std::array::from_fn;

use ndarray::{Array1, Array2};

use super::batch::WIDTH;
use super::measures::{GROUPS, Group, LOADS, Measure};
use super::model::Model;
use super::queue::Queues;
use super::replay::Waits;

/// A mean wait below this share of a service time is as good as none.
const NEGLIGIBLE_WAIT: f64 = 2e-4;
/// So is the wait of this many customers of the trace, and a tail that holds fewer is not fitted.
const FEW_CUSTOMERS: f64 = 8.0;
/// A Poisson queue forgets its empty start after some `1 / (1 - load)^2` arrivals. A load counts half if the trace
/// is this many times as long.
const SETTLING: f64 = 12.0;
/// The noise of one replay counts in the weights as if this many were averaged, even where more were.
const TRUSTED_REPLAYS: usize = 16;
/// Beyond these, an error counts by its logarithm. The tail of a trace ends abruptly, as no model's does, and
/// the means must not pay for that.
const LARGE_MEAN_ERROR: f64 = 1.0;
const LARGE_TAIL_ERROR: f64 = 0.5;
/// The same near a load of one, where a steady wait has no bound and that of a trace has.
const LARGE_HEAVY_ERROR: f64 = 0.1;
const HEAVY_LOAD: f64 = 0.87;
const LIGHT_LOAD: f64 = 0.15;

/// One measure of the trace at one load.
#[derive(Debug, Clone, Default)]
struct Target {
    value: f64,
    /// Added to both values before their ratio is taken.
    floor: f64,
    /// The mean threshold of a tail.
    threshold: f64,
    /// How fast the logarithm of a tail falls with that of its threshold. It turns an error into one of the quantile.
    steepness: f64,
    large_error: f64,
    /// Zero for a measure that the trace cannot tell.
    weight: f64,
    /// One over the error that chance would give a model that is right.
    precision: f64,
}

impl Target {
    fn new(
        waits: &Waits,
        events: f64,
        load: usize,
        servers: usize,
        (measure, tolerance): (Measure, f64),
    ) -> Self {
        let (rho, pool) = (LOADS[load], usize::from(measure == Measure::Pooled));
        let servers = if measure == Measure::Pooled { servers } else { 1 };
        let mean = waits.mean[pool][load];
        let floor = rho * (NEGLIGIBLE_WAIT * servers as f64).max(FEW_CUSTOMERS / events);
        let mut noise = waits.noise[pool][load] / (mean + floor);
        let unweighted =
            Self { threshold: 1.0, steepness: 1.0, large_error: LARGE_MEAN_ERROR, ..Self::default() };
        let target = match measure {
            Measure::Mean | Measure::Pooled => Self { value: mean, floor, ..unweighted },
            Measure::Cube => {
                noise *= 1.5;
                Self {
                    value: waits.moment(load, 3) / 6.0,
                    floor: floor * rho * rho,
                    steepness: 3.0,
                    ..unweighted
                }
            }
            Measure::Delayed => Self {
                value: waits.moment(load, 0),
                floor: NEGLIGIBLE_WAIT.max(FEW_CUSTOMERS / events),
                ..unweighted
            },
            Measure::Tail { share } => {
                if share * events < FEW_CUSTOMERS || 2.0 * share > waits.moment(load, 0) {
                    return Self { floor: 1.0, ..unweighted };
                }
                let threshold = waits.threshold(load, share);
                let value = waits.tail(load, threshold);
                let steepness = (value / waits.tail(load, 1.01 * threshold)).ln() / 1.01f64.ln();
                noise *= -0.4 * share.ln();
                let steepness = steepness.clamp(1.0, -share.ln());
                Self {
                    value,
                    floor: 1e-3 * share,
                    threshold,
                    steepness,
                    large_error: LARGE_TAIL_ERROR,
                    ..unweighted
                }
            }
        };
        // Few plan for the loads at either end, and near one a steady state cannot follow a trace that ends.
        let tolerance = tolerance * (0.15 / rho).sqrt().max(1.0) * (0.15 / (1.0 - rho)).powf(1.5).max(1.0);
        let length = events * (1.0 - rho).powi(2);
        let settled = length / (length + SETTLING);
        let replays = waits.replays.min(TRUSTED_REPLAYS) as f64;
        Self {
            weight: settled / tolerance.hypot(noise / replays.sqrt()),
            large_error: if rho > HEAVY_LOAD { LARGE_HEAVY_ERROR } else { target.large_error },
            precision: settled / tolerance.hypot(noise),
            ..target
        }
    }

    /// The error of a model's value, and its derivative by that value.
    fn error(&self, value: f64) -> (f64, f64) {
        let ratio = (value + self.floor) / (self.value + self.floor);
        let scaled = ratio.ln() / (self.steepness * self.large_error);
        (self.large_error * scaled.asinh(), 1.0 / (scaled.hypot(1.0) * self.steepness * (value + self.floor)))
    }
}

/// Where a target stands among the solved queues.
#[derive(Debug, Clone, Copy)]
struct Place {
    group: usize,
    measure: usize,
    lane: usize,
}

pub struct Objective {
    pub waits: Waits,
    pub events: f64,
    /// By group, measure and lane.
    targets: Vec<Vec<[Target; WIDTH]>>,
    /// The targets that have a weight, in the order of the residuals.
    active: Vec<Place>,
}

/// A model with its queues solved.
pub struct Scored {
    pub model: Model,
    queues: Vec<Queues>,
    pub residuals: Array1<f64>,
    /// The mean square of the residuals: about one where each error is just too small to matter.
    pub cost: f64,
}

impl Scored {
    fn value(&self, place: Place) -> f64 {
        self.queues[place.group].value(place.measure)[place.lane]
    }

    /// The mean wait for one server at each load.
    pub fn mean_waits(&self) -> [f64; LOADS.len()] {
        let mut waits = [0.0; LOADS.len()];
        for (group, queues) in GROUPS.iter().zip(&self.queues) {
            group.places.iter().zip(queues.value(0)).for_each(|(&load, wait)| waits[load] = wait);
        }
        waits
    }
}

impl Objective {
    pub fn new(waits: Waits, events: usize) -> Self {
        let (events, mut targets, mut active) = (events as f64, Vec::new(), Vec::new());
        for (group, Group { places, servers, measures }) in GROUPS.iter().enumerate() {
            let rows: Vec<_> = measures
                .iter()
                .map(|&measure| places.map(|load| Target::new(&waits, events, load, *servers, measure)))
                .collect();
            for (measure, row) in rows.iter().enumerate() {
                active.extend((0..WIDTH).filter(|&lane| row[lane].weight > 0.0).map(|lane| Place {
                    group,
                    measure,
                    lane,
                }));
            }
            targets.push(rows);
        }
        Self { waits, events, targets, active }
    }

    fn target(&self, place: Place) -> &Target {
        &self.targets[place.group][place.measure][place.lane]
    }

    fn error(&self, scored: &Scored, place: Place) -> f64 {
        self.target(place).error(scored.value(place)).0
    }

    pub fn score(&self, model: Model) -> Scored {
        let solve = |group: usize| {
            let Group { servers, measures, .. } = GROUPS[group];
            let thresholds = self.targets[group].iter().map(|row| from_fn(|lane| row[lane].threshold));
            Queues::solve(
                &model,
                GROUPS[group].loads(),
                servers,
                measures.iter().map(|pair| pair.0).zip(thresholds),
            )
        };
        let queues = (0..GROUPS.len()).map(solve).collect();
        let mut scored = Scored { model, queues, residuals: Array1::zeros(0), cost: 0.0 };
        scored.residuals =
            self.active.iter().map(|&at| self.target(at).weight * self.error(&scored, at)).collect();
        let cost = scored.residuals.dot(&scored.residuals) / self.active.len() as f64;
        scored.cost = if cost.is_nan() { f64::INFINITY } else { cost };
        scored
    }

    /// The mean square of the errors in units of what chance would give. Near one, the trace could be the model's.
    pub fn surprise(&self, scored: &Scored) -> f64 {
        let squares =
            self.active.iter().map(|&at| (self.target(at).precision * self.error(scored, at)).powi(2));
        squares.sum::<f64>() / self.active.len() as f64
    }

    /// The root mean square of the errors in the mean wait for one server, at the loads that one plans for.
    pub fn planning_error(&self, scored: &Scored) -> f64 {
        let is_planned = |at: &&Place| {
            at.measure == 0 && (LIGHT_LOAD..HEAVY_LOAD).contains(&GROUPS[at.group].loads()[at.lane])
        };
        let squares: Vec<f64> =
            self.active.iter().filter(is_planned).map(|&at| self.error(scored, at).powi(2)).collect();
        (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
    }

    /// The derivatives of the residuals by the logarithms of the rates at `free`, with time rescaled to keep the rate.
    pub fn jacobian(&self, scored: &Scored, free: &[usize]) -> Array2<f64> {
        let model = &scored.model;
        let (order, rate_gradient) = (model.order, model.rate_gradient(free));
        let transitions: Vec<_> =
            free.iter().map(|&index| (model.transition(index), model.rates[index])).collect();
        let gradients: Vec<_> = scored.queues.iter().map(Queues::gradients).collect();
        let mut jacobian = Array2::zeros((self.active.len(), free.len()));
        for (mut row, &place) in jacobian.rows_mut().into_iter().zip(&self.active) {
            let (gradient, target) = (&gradients[place.group][place.measure], self.target(place));
            let factor = target.weight * target.error(scored.value(place)).1;
            for (slope, &((from, to, arrives), rate)) in row.iter_mut().zip(&transitions) {
                let matrix = if arrives { &gradient.arriving } else { &gradient.hidden };
                let staying = gradient.hidden.entries[from * (order + 1)][place.lane];
                *slope = factor * rate * (matrix.entries[to * order + from][place.lane] - staying);
            }
            let by_speed = row.sum();
            row.iter_mut().zip(&rate_gradient).for_each(|(slope, by_rate)| *slope -= by_speed * by_rate);
        }
        jacobian
    }
}

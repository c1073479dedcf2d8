//! The E-step of a mixture of gamma laws: stages side by side whose sizes are real numbers.
//!
//! It is the search's quick copy of `estep::hyper_erlang`. Only densities are evaluated, a branch at a time over all
//! points, so that the loops are vectorized. The probabilities between the nodes of censored data are Gauss-Legendre
//! sums of those densities. With `y = speed * t`, the density of `ln t` in a branch of size `k` is
//! `exp(log_peak(k) + k (1 + ln y - y))`.

use pulp::Arch;

use crate::fitting::data::sample::{CDF, DENSITY, PerNode, SURVIVAL, Sample};
use crate::fitting::data::terms::Scorer;
use crate::fitting::estep::likelihood::{set_rate, set_start};
use crate::fitting::stages::Staged;
use crate::numeric::dot;
use crate::optimize::Expectation;
use crate::{Control, Result};

/// The widest piece of log time under one rule, in standard deviations of the sharpest branch.
const PIECE: f64 = 1.6;
/// A piece up to this share of the widest takes the shorter rule.
const SHORT_PIECE: f64 = 0.4;
/// The places and the weights of two Gauss-Legendre rules on `[0, 1]`.
const SHORT_RULE: [(f64, f64); 2] = [(0.211_324_865_405_187_1, 0.5), (0.788_675_134_594_812_9, 0.5)];
const LONG_RULE: [(f64, f64); 3] =
    [(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)];
/// A branch whose log density is this far below another's counts as zero there.
const NEGLIGIBLE_LOG: f64 = -60.0;
/// A model that gives a node a smaller probability is not scored.
const LEAST_PROBABILITY: f64 = 1e-280;
/// The relative step of a central difference in a size.
const DIFFERENCE: f64 = 1e-4;

/// The points at which the density is evaluated: the exact times, and then those between the other nodes.
pub struct Quadrature {
    times: Vec<f64>,
    log_times: Vec<f64>,
    /// The weight of each point in its integral over log time.
    widths: Vec<f64>,
    /// For each kind and node, the first of the points between it and the next node.
    firsts: [Vec<usize>; 3],
}

#[derive(Default)]
pub struct Buffers {
    /// For each branch and point, its weighted density over the largest one there.
    shares: Vec<f64>,
    /// For each point, the log of that largest density, and later what turns a share into a probability.
    scales: Vec<f64>,
    sums: Vec<f64>,
    /// What turns a share into an expected number of rows; the same times `t`; and the same times `ln t`.
    factors: [Vec<f64>; 3],
    values: PerNode,
    logs: PerNode,
    by_log: PerNode,
}

/// The data beside a model.
pub struct Residuals {
    /// Log times, and the expected number of rows at each. It is negative for the lives that late entry hid.
    pub observed: Vec<(f64, f64)>,
    /// The model, with weights that are expected numbers of rows.
    branches: Vec<Branch>,
}

impl Residuals {
    /// The model's rows per unit of log time.
    pub fn expected(&self, times: &[f64]) -> Vec<f64> {
        let (mut rows, logs) =
            (vec![0.0; times.len()], times.iter().map(|time| time.ln()).collect::<Vec<_>>());
        for &Branch { weight, speed, size } in &self.branches {
            let (peak, log_speed) = (weight * log_time_density(size, 1.0), speed.ln());
            for ((rows, time), log) in rows.iter_mut().zip(times).zip(&logs) {
                *rows += peak * exp_or_zero(size * (1.0 + log + log_speed - time * speed));
            }
        }
        rows
    }
}

impl Quadrature {
    pub fn new(sample: &Sample, largest_size: usize) -> Self {
        let widest = PIECE / (largest_size as f64).sqrt().max(4.0 * PIECE);
        let mut log_times: Vec<f64> = sample.times[DENSITY].iter().map(|time| time.ln()).collect();
        let (mut widths, mut firsts) = (vec![1.0; log_times.len()], <[Vec<usize>; 3]>::default());
        for kind in [SURVIVAL, CDF] {
            for pair in sample.times[kind].windows(2) {
                firsts[kind].push(log_times.len());
                let gap = ((pair[1] - pair[0]) / pair[0]).ln_1p();
                let pieces = (gap / widest).ceil();
                let rule: &[(f64, f64)] = if gap < SHORT_PIECE * widest { &SHORT_RULE } else { &LONG_RULE };
                for piece in 0..pieces as usize {
                    log_times
                        .extend(rule.iter().map(|(at, _)| pair[0].ln() + (piece as f64 + at) * gap / pieces));
                    widths.extend(rule.iter().map(|(_, weight)| weight * gap / pieces));
                }
            }
            firsts[kind].push(log_times.len());
        }
        Self { times: log_times.iter().map(|log| log.exp()).collect(), log_times, widths, firsts }
    }

    /// Fills in the sums of the weights and the speeds, and gives the slope of the log-likelihood in each size.
    pub fn expect(
        &self,
        stages: Staged<&[f64]>,
        sample: &Sample,
        buffers: &mut Buffers,
        out: &mut Expectation,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let branches = Branch::all(stages, 1.0);
        let (count, mut slopes) = (branches.len(), vec![0.0; branches.len()]);
        out.loglik = f64::NEG_INFINITY;
        Arch::new().dispatch(
            #[inline(always)]
            || self.fill_shares(&branches, buffers),
        );
        let ends = [(SURVIVAL, sample.times[SURVIVAL].last()), (CDF, sample.times[CDF].first())];
        let tails = ends.map(|(kind, end)| {
            end.map_or(Vec::new(), |&end| branches.iter().map(|branch| branch.tail(kind, end)).collect())
        });
        if !self.fill_logs(
            sample,
            tails.each_ref().map(|tails| tails.iter().map(|tail| tail.mass).sum()),
            buffers,
        ) {
            return Ok(slopes);
        }
        let score = sample.terms.score(&buffers.logs, &mut buffers.by_log, control)?;
        let by_tails = self.fill_factors(buffers);
        let mut by_speeds = Vec::with_capacity(count);
        for (i, (branch, shares)) in
            branches.iter().zip(buffers.shares.chunks(self.times.len().max(1))).enumerate()
        {
            let shares = &shares[..self.times.len()];
            let [mut rows, times, logs] = buffers.factors.each_ref().map(|factors| dot(factors, shares));
            let Branch { weight, speed, size } = *branch;
            let mut by_speed = size * (rows - speed * times);
            slopes[i] = (slope_at(size, log_peak) + 1.0 + speed.ln()) * rows + logs - speed * times;
            for (tail, by_tail) in
                tails.iter().zip(by_tails).filter_map(|(tails, by)| Some((tails.get(i)?, by)))
            {
                rows += by_tail * tail.mass;
                by_speed += by_tail * tail.by_log_speed;
                slopes[i] += by_tail * tail.by_size;
            }
            out.gain[i] = if weight > 0.0 { rows / weight } else { 0.0 };
            by_speeds.push(by_speed);
        }
        out.loglik = score.loglik;
        set_start(stages.weights, score.cohort, out);
        for (i, branch) in branches.iter().enumerate() {
            let visits = branch.size * stages.weights[i] * out.gain[i];
            set_rate(Staged::speed_index(i, count), branch.speed, visits, by_speeds[i], out);
        }
        Ok(slopes)
    }

    /// None for a model that cannot be scored.
    pub fn residuals(
        &self,
        stages: Staged<&[f64]>,
        sample: &Sample,
        control: &Control,
    ) -> Result<Option<Residuals>> {
        let (mut buffers, zeros) = (Buffers::default(), vec![0.0; 3 * stages.sizes.len()]);
        let mut out = Expectation { loglik: 0.0, gain: zeros.clone(), exposure: zeros };
        self.expect(stages, sample, &mut buffers, &mut out, control)?;
        let masses = buffers.factors[0].iter().zip(&buffers.sums).map(|(factor, sum)| factor * sum);
        let observed: Vec<(f64, f64)> = self.log_times.iter().copied().zip(masses).collect();
        let branches = Branch::all(stages, buffers.by_log.iter().flatten().sum::<f64>().max(0.0));
        Ok((out.loglik.is_finite() && !observed.is_empty()).then_some(Residuals { observed, branches }))
    }

    #[inline(always)]
    fn fill_shares(&self, branches: &[Branch], buffers: &mut Buffers) {
        let (Buffers { shares, scales, sums, .. }, points) = (buffers, self.times.len());
        shares.resize(branches.len() * points.max(1), 0.0);
        for (buffer, value) in [(&mut *scales, f64::MIN), (&mut *sums, 0.0)] {
            buffer.clear();
            buffer.resize(points, value);
        }
        for (&Branch { weight, speed, size }, logs) in branches.iter().zip(shares.chunks_mut(points.max(1))) {
            let (constant, rate) = (weight.ln() + log_peak(size) + size * (1.0 + speed.ln()), size * speed);
            let points = self.times.iter().zip(&self.log_times);
            for ((log, largest), (time, log_time)) in logs.iter_mut().zip(scales.iter_mut()).zip(points) {
                *log = constant + size * log_time - rate * time;
                *largest = if *log > *largest { *log } else { *largest };
            }
        }
        for shares in shares.chunks_mut(points.max(1)) {
            for ((share, sum), largest) in shares.iter_mut().zip(sums.iter_mut()).zip(scales.iter()) {
                *share = exp_or_zero(*share - largest);
                *sum += *share;
            }
        }
    }

    /// The log of the value at each node, given the mass after the last survival node and before the first of the
    /// cdf. False if one is out of range.
    fn fill_logs(&self, sample: &Sample, [after, before]: [f64; 2], buffers: &mut Buffers) -> bool {
        let (Buffers { scales, sums, values, logs, .. }, exact) = (buffers, sample.times[DENSITY].len());
        logs.iter_mut().chain(values.iter_mut()).for_each(Vec::clear);
        logs[DENSITY].extend((0..exact).map(|i| scales[i] + sums[i].ln() - self.log_times[i]));
        scales
            .iter_mut()
            .zip(&self.widths)
            .skip(exact)
            .for_each(|(scale, width)| *scale = scale.exp() * width);
        let between = |ends: &[usize]| (ends[0]..ends[1]).map(|i| scales[i] * sums[i]).sum::<f64>();
        let add = |sum: &mut f64, mass: f64| {
            *sum += mass;
            Some(*sum)
        };
        let gaps = |kind: usize| self.firsts[kind].windows(2).map(between);
        values[SURVIVAL].extend([after].into_iter().chain(gaps(SURVIVAL).rev()).scan(0.0, add));
        values[SURVIVAL].reverse();
        values[CDF].extend([before].into_iter().chain(gaps(CDF)).scan(0.0, add));
        for kind in [SURVIVAL, CDF] {
            values[kind].truncate(sample.times[kind].len());
            logs[kind].extend(values[kind].iter().map(|value| value.ln()));
        }
        values.iter().flatten().all(|&value| value > LEAST_PROBABILITY)
    }

    /// The adjoint of [`Self::fill_logs`]. It gives the derivatives by the two masses at the ends.
    fn fill_factors(&self, buffers: &mut Buffers) -> [f64; 2] {
        let Buffers { scales, sums, factors: [factors, with_time, with_log], values, by_log, .. } = buffers;
        factors.clear();
        factors.extend(by_log[DENSITY].iter().zip(sums.iter()).map(|(by, sum)| by / sum));
        factors.resize(self.times.len(), 0.0);
        let by_tails = [SURVIVAL, CDF].map(|kind| {
            let (nodes, mut by_mass) = (values[kind].len(), 0.0);
            for step in 0..nodes {
                // The mass of a gap counts at the survival nodes before it, and at the nodes of the cdf after it.
                let node = if kind == SURVIVAL { step } else { nodes - 1 - step };
                by_mass += by_log[kind][node] / values[kind][node];
                if step + 1 < nodes {
                    let gap = if kind == SURVIVAL { node } else { node - 1 };
                    (self.firsts[kind][gap]..self.firsts[kind][gap + 1])
                        .for_each(|i| factors[i] = by_mass * scales[i]);
                }
            }
            by_mass
        });
        for (products, of) in [(with_time, &self.times), (with_log, &self.log_times)] {
            products.clear();
            products.extend(factors.iter().zip(of).map(|(factor, value)| factor * value));
        }
        by_tails
    }
}

#[derive(Clone, Copy)]
struct Branch {
    weight: f64,
    speed: f64,
    size: f64,
}

/// A branch's weighted probability on one side of a time, and its derivatives.
struct Tail {
    mass: f64,
    by_log_speed: f64,
    by_size: f64,
}

impl Branch {
    /// With weights that sum to `total`.
    fn all(Staged { weights, speeds, sizes }: Staged<&[f64]>, total: f64) -> Vec<Self> {
        let scale = total / weights.iter().sum::<f64>();
        (0..sizes.len())
            .map(|i| Self { weight: scale * weights[i], speed: speeds[i], size: sizes[i] })
            .collect()
    }

    fn tail(&self, kind: usize, time: f64) -> Tail {
        let (Self { weight, speed, size }, sign) = (*self, if kind == CDF { 1.0 } else { -1.0 });
        let mass = |size: f64| weight * gamma_tails(size, speed * time)[usize::from(kind == SURVIVAL)];
        let by_log_speed = sign * weight * log_time_density(size, speed * time);
        Tail { mass: mass(size), by_log_speed, by_size: slope_at(size, mass) }
    }
}

fn slope_at(size: f64, function: impl Fn(f64) -> f64) -> f64 {
    (function(size * (1.0 + DIFFERENCE)) - function(size * (1.0 - DIFFERENCE))) / (2.0 * DIFFERENCE * size)
}

#[inline]
fn log_peak(size: f64) -> f64 {
    size * size.ln() - size - libm::lgamma(size)
}

/// The density of the log of a gamma time, at `y` times its mean.
pub fn log_time_density(size: f64, y: f64) -> f64 {
    (log_peak(size) + size * (1.0 + y.ln() - y)).exp()
}

/// The probabilities below and above `y` times the mean of a gamma law. The smaller comes from the power series or
/// from Legendre's continued fraction, by the method of Lentz.
fn gamma_tails(size: f64, y: f64) -> [f64; 2] {
    const PRECISION: f64 = 1e-14;
    let (x, front) = (size * y, log_time_density(size, y));
    if x < size + 1.0 {
        let (mut term, mut sum, mut n) = (1.0 / size, 1.0 / size, 1.0);
        while front * term > PRECISION * front * sum {
            term *= x / (size + n);
            (sum, n) = (sum + term, n + 1.0);
        }
        return [front * sum, 1.0 - front * sum];
    }
    let mut b = x + 1.0 - size;
    let (mut c, mut d, mut fraction, mut n) = (f64::INFINITY, 1.0 / b, 1.0 / b, 1.0);
    while front * (c * d - 1.0).abs() > PRECISION * front {
        let a = n * (size - n);
        b += 2.0;
        (c, d) = (b + a / c, 1.0 / (b + a * d));
        (fraction, n) = (fraction * c * d, n + 1.0);
    }
    [1.0 - front * fraction, front * fraction]
}

/// `exp(x)` to eleven digits for `x <= 0`, without a branch or a call, so that a loop of it is vectorized.
#[inline(always)]
fn exp_or_zero(x: f64) -> f64 {
    // Adding this leaves the nearest whole number, and the bias of an exponent, in the last bits of a float.
    const SHIFT: f64 = (3u64 << 51) as f64 + 1023.0;
    const INVERSE_FACTORIALS: [f64; 10] = [
        1.0,
        1.0,
        0.5,
        1.0 / 6.0,
        1.0 / 24.0,
        1.0 / 120.0,
        1.0 / 720.0,
        1.0 / 5040.0,
        1.0 / 40320.0,
        1.0 / 362_880.0,
    ];
    let shifted = x * std::f64::consts::LOG2_E + SHIFT;
    let rest = x - (shifted - SHIFT) * std::f64::consts::LN_2;
    let series = INVERSE_FACTORIALS.iter().rev().fold(0.0, |sum, coefficient| sum * rest + coefficient);
    if x > NEGLIGIBLE_LOG { series * f64::from_bits(shifted.to_bits() << 52) } else { 0.0 }
}

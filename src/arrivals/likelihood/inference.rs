//! What a given process says of a trace: its likelihood, the law of each hidden state, and the likeliest path.
//!
//! A given model may be absurd for the data, so these recursions run in numbers that cannot underflow.

use std::f64::consts::LN_2;
use std::sync::Arc;

use crate::arrivals::likelihood::counts::{Counts, tolerated_error};
use crate::arrivals::likelihood::gaps::exponential::{Exponential, ticks_per_unit};
use crate::arrivals::likelihood::gaps::powers::Powers;
use crate::arrivals::likelihood::gaps::spectral::Spectral;
use crate::arrivals::likelihood::matrix::{MAX_ORDER, Matrix, padded, total, with_size};
use crate::arrivals::likelihood::simd::{Simd, vectorized};
use crate::arrivals::process::Process;
use crate::arrivals::trace::{Coded, Observations, code_bins, traces};
use crate::markov::exponential::{Side, Squares};
use crate::markov::generator::SubGenerator;
use crate::numeric::scaling::normalizer;
use crate::numeric::{Real, Wide};
use crate::{Control, Error, Result, ensure};

/// Below this share of a step's total, an entry may have lost digits to underflow.
const TRUSTED: f64 = 1e-150;
/// From this many gaps on, the fast E-step is tried first, and taken if it is this accurate in nats for each gap.
const LEAST_SPECTRAL: usize = 2000;
const ACCURACY: f64 = 1e-11;

/// The log-likelihood, which is minus infinity for data that the process cannot produce.
pub fn loglik(process: &Process, data: &Observations, control: &Control) -> Result<f64> {
    if data.counts.is_none() && process.order() <= MAX_ORDER {
        if data.len() >= LEAST_SPECTRAL {
            let (trace, start) = (data.exact(1), process.start(data.origin())?.law);
            let spectral = Spectral::new(
                &trace,
                process.order(),
                ACCURACY * data.len() as f64,
                Spectral::groups_for(data.len()),
            );
            if let Some(score) = spectral.score(&trace, process, &start, control)? {
                return Ok(score.loglik);
            }
        }
        if let Some(loglik) = with_size!(process.order(), plain_loglik(process, data, control))? {
            return Ok(loglik);
        }
    }
    Walk::new(process, data, control)?.loglik()
}

/// The forward recursion over gaps in plain numbers. None if a state that an arrival can lead to nearly underflows.
fn plain_loglik<const N: usize>(
    process: &Process,
    data: &Observations,
    control: &Control,
) -> Result<Option<f64>> {
    let (order, start) = (process.order(), process.start(data.origin())?.law);
    let Some(powers) = Powers::new(Exponential::<N>::new(process).tick(), data.longest(), data.len()) else {
        return Ok(None);
    };
    let least: [f64; N] =
        padded(order, |to| TRUSTED * f64::from((0..order).any(|from| process.arriving(from, to) > 0.0)));
    let mut loglik = 0.0;
    for rows in traces(&data.ends) {
        let mut past = padded(order, |i| start[i]);
        for gaps in data.times[rows].chunks(1024) {
            control.check()?;
            let (mut part, mut is_trusted) = (0.0, true);
            vectorized!(|simd| for gap in gaps {
                let (step, factor, log_scale) = powers.step(simd, *gap);
                let next = simd.carry(&past, &step);
                let least = simd.times(factor + 1.0, &least);
                is_trusted &= (0..N).all(|i| next[i] >= least[i]);
                let (factor, exponent) = normalizer(total(&next));
                (past, part) = (simd.times(factor, &next), part + (log_scale + exponent * LN_2));
            });
            if !is_trusted {
                return Ok(None);
            }
            loglik += part;
        }
        loglik += total(&past).ln();
    }
    Ok(Some(loglik))
}

/// Fills `laws` with the law of the state at the end of each observation of one trace, given all of them.
pub fn posterior(process: &Process, data: &Observations, laws: &mut [f64], control: &Control) -> Result<()> {
    let (mut walk, order) = (Walk::new(process, data, control)?, process.order());
    // Only every so many forward vectors are kept, and those between are found again.
    let stretch = data.len().isqrt().max(1 << 16);
    let (mut past, mut checkpoints) = (walk.start.clone(), vec![walk.start.clone()]);
    for index in 0..data.len().saturating_sub(1) / stretch * stretch {
        walk.carry_possible(index, &mut past)?;
        if (index + 1) % stretch == 0 {
            checkpoints.push(past.clone());
        }
    }
    let (mut future, mut pasts) = (vec![Wide::ONE; order], Vec::new());
    for (number, (laws, mut past)) in laws.chunks_mut(stretch * order).zip(checkpoints).enumerate().rev() {
        pasts.clear();
        for offset in 0..laws.len() / order {
            walk.carry_possible(number * stretch + offset, &mut past)?;
            pasts.extend_from_slice(&past);
        }
        for (offset, (law, past)) in laws.chunks_mut(order).zip(pasts.chunks(order)).enumerate().rev() {
            let pairs = past.iter().copied().zip(future.iter().copied());
            let total = Wide::dot(pairs.clone());
            law.iter_mut().zip(pairs).for_each(|(chance, (a, b))| *chance = (a * b).over(total).value());
            walk.carry(number * stretch + offset, &mut future, true)?;
            Wide::normalize(&mut future);
        }
    }
    Ok(())
}

/// Fills `path` with the likeliest sequence of states at the ends of one trace's observations (Viterbi's algorithm).
pub fn decode(process: &Process, data: &Observations, path: &mut [i64], control: &Control) -> Result<()> {
    let (mut walk, order) = (Walk::new(process, data, control)?, process.order());
    let (mut best, mut next, mut row) = (walk.start.clone(), walk.start.clone(), walk.start.clone());
    let mut origins = vec![0u16; data.len() * order];
    for (index, origins) in origins.chunks_mut(order).enumerate() {
        if index == 0 {
            walk.carry_possible(0, &mut best)?;
            continue;
        }
        next.fill(Wide::ZERO);
        for (from, weight) in best.iter().enumerate().filter(|(_, weight)| **weight > Wide::ZERO) {
            walk.row(index, from, &mut row)?;
            for ((next, origin), entry) in next.iter_mut().zip(origins.iter_mut()).zip(&row) {
                let candidate = *weight * *entry;
                if candidate > *next {
                    (*next, *origin) = (candidate, from as u16);
                }
            }
        }
        std::mem::swap(&mut best, &mut next);
        require_possible(index, &mut best)?;
    }
    let mut state = (0..order).fold(0, |top, i| if best[i] > best[top] { i } else { top });
    for (out, origins) in path.iter_mut().zip(origins.chunks(order)).rev() {
        *out = state as i64;
        state = usize::from(origins[state]);
    }
    Ok(())
}

fn require_possible(index: usize, vector: &mut [Wide]) -> Result<()> {
    Wide::normalize(vector);
    ensure!(
        vector.iter().any(|value| *value > Wide::ZERO),
        "observation {index} of data is impossible under this process, as a gap of zero is where one arrival \
         cannot follow another at once; remove it, or use another process"
    );
    Ok(())
}

/// Writes the row-major step of an observation and returns the logarithm of its scale, or declines.
type Kernel<'a> = Box<dyn Fn(usize, &mut [Wide]) -> Option<f64> + 'a>;

/// The steps of a trace: from the fast kernels where they can be trusted, and else in wide numbers.
struct Walk<'a> {
    process: &'a Process,
    data: &'a Observations,
    control: &'a Control<'a>,
    start: Vec<Wide>,
    kernel: Kernel<'a>,
    wide: Option<WideSteps>,
    /// The observation whose step is in `step`, and the kernel's answer.
    loaded: (usize, Option<f64>),
    step: Vec<Wide>,
    before: Vec<Wide>,
}

impl<'a> Walk<'a> {
    fn new(process: &'a Process, data: &'a Observations, control: &'a Control<'a>) -> Result<Self> {
        let (order, longest, rate) = (process.order(), data.longest(), process.largest_outflow());
        ensure!(
            (longest * ticks_per_unit(rate)).is_finite(),
            "data has a time of {longest:e} and the process a rate of {rate:e}, whose product overflows; check \
             that both are in the same unit"
        );
        let start: Vec<Wide> = process.start(data.origin())?.law.into_iter().map(Wide::of).collect();
        let (step, before, kernel) =
            (vec![Wide::ZERO; order * order], start.clone(), Box::new(|_, _: &mut _| None));
        let mut walk = Self {
            process,
            data,
            control,
            start,
            kernel,
            wide: None,
            loaded: (usize::MAX, None),
            step,
            before,
        };
        if let Some(counts) = &data.counts {
            ensure!(
                order <= MAX_ORDER,
                "the process has {order} states; for counts the limit is {MAX_ORDER}"
            );
            let [kernel, generous] = with_size!(
                order,
                bin_kernels(process, &code_bins(&data.times, counts, &data.ends), control)
            )?;
            let (most, loglik) = (walk.using(generous).loglik()?, walk.using(kernel).loglik()?);
            ensure!(
                most - loglik <= tolerated_error(most),
                "the counts in data are too improbable under this process to be scored accurately (the \
                 log-likelihood is at most {most:.1}); they need faster switching than it has"
            );
        } else if order <= MAX_ORDER {
            walk.using(with_size!(order, gap_kernel(process, &data.times, longest)));
        }
        Ok(walk)
    }

    fn using(&mut self, kernel: Kernel<'a>) -> &mut Self {
        (self.kernel, self.loaded) = (kernel, (usize::MAX, None));
        self
    }

    fn loglik(&mut self) -> Result<f64> {
        let (mut sum, mut lost) = (0.0, 0.0);
        for rows in traces(&self.data.ends) {
            let mut past = self.start.clone();
            for index in rows {
                // Kahan's summation, since millions of terms are added.
                let term = self.carry(index, &mut past, false)? + Wide::normalize(&mut past) - lost;
                if past.iter().all(|value| *value == Wide::ZERO) {
                    return Ok(f64::NEG_INFINITY);
                }
                (sum, lost) = (sum + term, (sum + term - sum) - term);
            }
            sum += Wide::sum(&past).ln();
        }
        Ok(sum)
    }

    fn load(&mut self, index: usize) -> Result<Option<f64>> {
        if self.loaded.0 != index {
            if index.is_multiple_of(256) {
                self.control.check()?;
            }
            self.loaded = (index, (self.kernel)(index, &mut self.step));
        }
        Ok(self.loaded.1)
    }

    /// Multiplies the vector by a step, and returns the logarithm of a factor that it leaves out.
    fn carry(&mut self, index: usize, vector: &mut [Wide], back: bool) -> Result<f64> {
        if let Some(log_scale) = self.load(index)? {
            self.before.copy_from_slice(vector);
            multiply(&self.step, &self.before, back, vector);
            return Ok(log_scale);
        }
        let wide = match &mut self.wide {
            Some(wide) => wide,
            empty => empty.insert(WideSteps::new(self.process)?),
        };
        wide.carry(self.data.times[index], vector, back, self.control).map(|()| 0.0)
    }

    fn carry_possible(&mut self, index: usize, past: &mut [Wide]) -> Result<()> {
        self.carry(index, past, false)?;
        require_possible(index, past)
    }

    /// One row of a step, up to a factor that all its rows share.
    fn row(&mut self, index: usize, from: usize, row: &mut [Wide]) -> Result<()> {
        if self.load(index)?.is_some() {
            row.copy_from_slice(&self.step[from * row.len()..][..row.len()]);
            return Ok(());
        }
        row.fill(Wide::ZERO);
        row[from] = Wide::ONE;
        self.carry(index, row, false).map(drop)
    }
}

/// `exp(D0 t) D1` applied to a vector, for any number of states and any range of magnitudes.
struct WideSteps {
    squares: Squares<Wide>,
    arriving: Vec<Wide>,
}

impl WideSteps {
    fn new(process: &Process) -> Result<Self> {
        let arriving = process.rates[process.order().pow(2)..].iter().copied().map(Wide::of).collect();
        Ok(Self { squares: Squares::for_short_times(Arc::new(until_arrival(process)?)), arriving })
    }

    fn carry(&mut self, gap: f64, vector: &mut [Wide], back: bool, control: &Control) -> Result<()> {
        let mut between = vector.to_vec();
        if back {
            multiply(&self.arriving, &between, true, vector);
            return self.squares.carry(gap, vector, Side::Column, control);
        }
        self.squares.carry(gap, &mut between, Side::Row, control)?;
        multiply(&self.arriving, &between, false, vector);
        Ok(())
    }
}

/// D0, as the generator of a chain that an arrival ends.
pub(super) fn until_arrival(process: &Process) -> Result<SubGenerator> {
    let states = 0..process.order();
    let jumps = states.clone().flat_map(|i| states.clone().map(move |j| (i, j, process.hidden(i, j))));
    let exits = states.clone().map(|i| process.arrival_rate(i)).collect();
    let totals = states.clone().map(|i| process.outflow(i).max(f64::MIN_POSITIVE)).collect();
    SubGenerator::new(jumps.filter(|jump| jump.2 > 0.0), exits, totals)
}

/// `out = vector · matrix`, or with `back`, `out = matrix · vector`. The matrix is row-major.
#[inline]
fn multiply(matrix: &[Wide], vector: &[Wide], back: bool, out: &mut [Wide]) {
    let (along, across) = if back { (1, vector.len()) } else { (vector.len(), 1) };
    for (j, out) in out.iter_mut().enumerate() {
        *out =
            Wide::dot(vector.iter().enumerate().map(|(i, value)| (*value, matrix[i * along + j * across])));
    }
}

fn widen<const N: usize>(matrix: &Matrix<N>, order: usize, out: &mut [Wide]) {
    for (row, out) in matrix.0.iter().zip(out.chunks_mut(order)) {
        out.iter_mut().zip(row).for_each(|(out, entry)| *out = Wide::of(*entry));
    }
}

fn gap_kernel<'a, const N: usize>(process: &Process, gaps: &'a [f64], longest: f64) -> Kernel<'a> {
    let order = process.order();
    let mut reach = Matrix::<N>::from_fn(order, |i, j| f64::from(i == j || process.hidden(i, j) > 0.0));
    (0..N.ilog2() + 1).for_each(|_| reach = &reach * &reach);
    let possible = &reach * &Matrix::from_fn(order, |i, j| f64::from(process.arriving(i, j) > 0.0));
    let at_once = Matrix::<N>::from_fn(order, |i, j| process.arriving(i, j));
    let powers = Powers::new(Exponential::<N>::new(process).tick(), longest, gaps.len());
    Box::new(move |index, out| {
        if gaps[index] == 0.0 {
            widen(&at_once, order, out);
            return Some(0.0);
        }
        let powers = powers.as_ref()?;
        let (matrix, factor, log_scale) = vectorized!(|simd| powers.step(simd, gaps[index]));
        let least = TRUSTED * factor.max(1.0);
        let mut entries = matrix.0.as_flattened().iter().zip(possible.0.as_flattened());
        entries.all(|(entry, ways)| *entry > least || *ways == 0.0).then(|| {
            widen(&matrix, order, out);
            log_scale
        })
    })
}

/// The steps of bins, and the same with their rounding errors added.
fn bin_kernels<const N: usize>(
    process: &Process,
    bins: &Coded,
    control: &Control,
) -> Result<[Kernel<'static>; 2]> {
    let order = process.order();
    let counts = Counts::<N>::new(process, bins, control)?.ok_or_else(|| {
        Error::Invalid(
            "the counts in data, or those that the process expects, are too large; use shorter bins".into(),
        )
    })?;
    Ok([0.0, 1.0].map(|margin| {
        let widened = counts.steps().zip(counts.errors()).map(|(step, error)| {
            let mut matrix = error.scaled(margin);
            matrix += step.matrix;
            (matrix, step.log_scale)
        });
        let (steps, symbols): (Vec<_>, _) = (widened.collect(), bins.symbols.clone());
        Box::new(move |index: usize, out: &mut [Wide]| {
            let (matrix, log_scale) = &steps[symbols[index] as usize];
            widen(matrix, order, out);
            Some(*log_scale)
        }) as Kernel
    }))
}

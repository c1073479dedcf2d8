//! A long acyclic phase-type distribution, and its Laplace transform in time linear in its size.

use crate::markov::generator::SubGenerator;
use crate::numeric::{Real, Wide};
use crate::{Control, Result};

/// The number of arguments that one pass over the phases serves.
const LANES: usize = 16;
pub type Lanes = [f64; LANES];
/// The real and the imaginary parts.
type Complex = [Lanes; 2];
/// Added to every value of a transform that is at most one, to keep it clear of slow subnormal numbers.
const FLOOR: f64 = 1e-100;
/// The share of the paths that a pass may leave out.
const NEGLIGIBLE: f64 = 1e-22;

/// The phases that can be reached, in an order in which every jump leads forward.
pub struct AcyclicLaw {
    pub alpha: Vec<f64>,
    pub atom: f64,
    pub exits: Vec<f64>,
    pub rates: Vec<f64>,
    /// The jumps into each phase, as their source and rate, and where each phase's jumps begin.
    inflows: Vec<(usize, f64)>,
    starts: Vec<usize>,
    /// A power of two above the longest jump, so that a pass keeps only so many phases.
    pub memory: usize,
}

/// A law whose paths are reweighted by `exp(-tilt * duration)`. All weights are shares, so nothing overflows.
pub struct Tilted<'a> {
    law: &'a AcyclicLaw,
    /// For each phase: its mean time, and the shares of its inflow that starts there, of the exits, of the time.
    phases: Vec<[f64; 4]>,
    /// The share of each jump in the inflow of its target.
    shares: Vec<f64>,
    /// The paths that start before this phase do not matter.
    first: usize,
    /// The logs of the transforms of the density and of the survival function, at the tilt.
    pub log_scales: [f64; 2],
    /// The mean number of phases on a path, with which rounding errors grow.
    pub path_length: f64,
}

impl AcyclicLaw {
    /// `None` if there is a cycle, or no mass outside the atom.
    pub fn new(alpha: &[f64], atom: f64, generator: &SubGenerator) -> Option<Self> {
        let is_sorted = generator.jumps().all(|(from, to, _)| from < to);
        let mut sorted =
            if is_sorted { (0..alpha.len()).collect() } else { generator.topological_order()? };
        let reached = generator.reachable(alpha);
        sorted.retain(|&phase| reached[phase]);
        let mut place = vec![0; alpha.len()];
        sorted.iter().enumerate().for_each(|(index, &phase)| place[phase] = index);
        let jumps = generator.jumps().filter(|&(from, ..)| reached[from]);
        let mut jumps: Vec<_> = jumps.map(|(from, to, rate)| (place[to], place[from], rate)).collect();
        jumps.sort_unstable_by_key(|&(to, from, _)| (to, from));
        let select = |values: &[f64]| sorted.iter().map(|&phase| values[phase]).collect();
        (!sorted.is_empty()).then(|| Self {
            alpha: select(alpha),
            atom,
            exits: select(&generator.exits),
            rates: select(&generator.totals),
            inflows: jumps.iter().map(|&(_, from, rate)| (from, rate)).collect(),
            starts: (0..=sorted.len()).map(|phase| jumps.partition_point(|jump| jump.0 < phase)).collect(),
            memory: jumps.iter().map(|&(to, from, _)| to - from + 1).max().unwrap_or(1).next_power_of_two(),
        })
    }

    pub fn inflows(&self, phase: usize) -> &[(usize, f64)] {
        &self.inflows[self.starts[phase]..self.starts[phase + 1]]
    }

    /// `alpha * inverse(tilt - T)`, and the transform of the density.
    fn solve(&self, tilt: f64) -> (Vec<Wide>, Wide) {
        let (mut times, mut density) = (Vec::<Wide>::with_capacity(self.rates.len()), Wide::ZERO);
        for (phase, rate) in self.rates.iter().enumerate() {
            let add = |sum, &(from, rate): &(usize, f64)| sum + times[from] * Wide::of(rate);
            let time = self.inflows(phase).iter().fold(Wide::of(self.alpha[phase]), add)
                * Wide::of(1.0 / (rate + tilt));
            if self.exits[phase] > 0.0 {
                density = density + time * Wide::of(self.exits[phase]);
            }
            times.push(time);
        }
        (times, density)
    }

    /// Roughly the tilt at which the mean is `time`: the one that gives Chernoff's bound there.
    pub fn saddle(&self, time: f64, control: &Control) -> Result<f64> {
        let slowest = self.rates.iter().copied().fold(f64::INFINITY, f64::min);
        // A golden-section search in the log of the distance from the nearest pole.
        let tilt = |distance: f64| distance.exp() - slowest;
        let point = |distance: f64| (distance, tilt(distance) * time + self.solve(tilt(distance)).1.ln());
        let mut near = point((0.1 / time).max(1e-12 * slowest).ln());
        let mut far = point((slowest + self.rates.len() as f64 / time).ln());
        let mut best = point(0.618 * near.0 + 0.382 * far.0);
        for _ in 0..40 {
            if near.1.max(far.1) - best.1 < 0.2 {
                break;
            }
            control.check()?;
            let probe = point(0.618 * best.0 + 0.382 * far.0);
            (near, best, far) = if probe.1 < best.1 { (best, probe, far) } else { (probe, best, near) };
            if (near.0 - best.0).abs() > (far.0 - best.0).abs() {
                std::mem::swap(&mut near, &mut far);
            }
        }
        Ok(tilt(best.0))
    }

    pub fn tilted(&self, tilt: f64) -> Tilted<'_> {
        let (times, density) = self.solve(tilt);
        let survival = times.iter().fold(Wide::ZERO, |sum, &time| sum + time);
        let (mut phases, mut shares) =
            (Vec::with_capacity(times.len()), Vec::with_capacity(self.inflows.len()));
        let (mut depths, mut path_length) = (Vec::<f64>::with_capacity(times.len()), 0.0);
        let share = |part: Wide, whole: Wide| {
            Some(part.over(whole).value()).filter(|&share| share > FLOOR).unwrap_or(0.0)
        };
        for (phase, &time) in times.iter().enumerate() {
            let (rate, mut depth) = (self.rates[phase] + tilt, 1.0);
            let inflow = time * Wide::of(rate);
            for &(from, rate) in self.inflows(phase) {
                let share = share(times[from] * Wide::of(rate), inflow);
                depth += share * depths[from];
                shares.push(share);
            }
            let leaving = share(time * Wide::of(self.exits[phase]), density);
            phases.push([
                1.0 / rate,
                share(Wide::of(self.alpha[phase]), inflow),
                leaving,
                share(time, survival),
            ]);
            path_length += leaving * depth;
            depths.push(depth);
        }
        let first = self.first_that_matters(&phases, &shares);
        Tilted { law: self, phases, shares, first, log_scales: [density.ln(), survival.ln()], path_length }
    }

    /// Follows the tilted paths back from their ends, to see how many start in each phase.
    fn first_that_matters(&self, phases: &[[f64; 4]], shares: &[f64]) -> usize {
        let mut passing: Vec<f64> = phases.iter().map(|&[_, _, leaving, time]| leaving + time).collect();
        for phase in (0..phases.len()).rev() {
            for (&(from, _), share) in self.inflows(phase).iter().zip(&shares[self.starts[phase]..]) {
                passing[from] += share * passing[phase];
            }
        }
        let mut started = 0.0;
        let matters = |(passing, &[_, start, ..]): (&f64, &[f64; 4])| {
            started += passing * start;
            started > NEGLIGIBLE
        };
        passing.iter().zip(phases).position(matters).unwrap_or(0)
    }
}

impl Tilted<'_> {
    /// [`Self::spectrum`] at any number of frequencies: for each, the density and the survival function as `(re, im)`.
    pub fn spectra(&self, frequencies: &[f64], control: &Control) -> Result<Vec<[(f64, f64); 2]>> {
        let passes = control.map(frequencies.chunks(LANES), |chunk| {
            Ok(self.spectrum(std::array::from_fn(|lane| chunk[lane % chunk.len()])))
        })?;
        let at = |k: usize| passes[k / LANES].map(|[re, im]| (re[k % LANES], im[k % LANES]));
        Ok((0..frequencies.len()).map(at).collect())
    }

    /// The transforms of the density and the survival function at `tilt + i * frequency`, over those at `tilt`.
    fn spectrum(&self, frequencies: Lanes) -> [Complex; 2] {
        self.pass(
            #[inline(always)]
            |lane, mean, re, im| {
                let angle = frequencies[lane] * mean;
                let gain = 1.0 / (1.0 + angle * angle);
                ((re + angle * im) * gain + FLOOR, (im - angle * re) * gain + FLOOR)
            },
        )
    }

    /// A bound on the size of both ratios at `tilt - shift + i * frequency`, which falls as the frequency rises.
    pub fn envelope(&self, shift: f64, frequencies: Lanes) -> Lanes {
        let [[density, _], [survival, _]] = self.pass(
            #[inline(always)]
            |lane, mean, size, _| {
                let (re, im) = (1.0 - shift * mean, frequencies[lane] * mean);
                (size / (re * re + im * im).sqrt() + FLOOR, 0.0)
            },
        );
        std::array::from_fn(|lane| density[lane] + survival[lane])
    }

    /// Sums over all paths, where `stay(lane, mean time, re, im)` takes a value through one phase.
    #[inline(always)]
    fn pass(&self, stay: impl Fn(usize, f64, f64, f64) -> (f64, f64)) -> [Complex; 2] {
        #[inline(always)]
        fn add(sum: &mut Complex, weight: f64, value: &Complex) {
            for (sum, value) in sum.as_flattened_mut().iter_mut().zip(value.as_flattened()) {
                *sum += weight * value;
            }
        }
        let (law, zero) = (self.law, [[0.0; LANES]; 2]);
        let (mut recent, mask) = (vec![zero; law.memory], law.memory - 1);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let (mut density, mut survival) = (zero, zero);
                for (phase, &[mean, start, leaving, time]) in self.phases.iter().enumerate().skip(self.first)
                {
                    let mut value = [[start; LANES], [0.0; LANES]];
                    for (&(from, _), &share) in
                        law.inflows(phase).iter().zip(&self.shares[law.starts[phase]..])
                    {
                        add(&mut value, share, &recent[from & mask]);
                    }
                    let [re, im] = &mut value;
                    for lane in 0..LANES {
                        (re[lane], im[lane]) = stay(lane, mean, re[lane], im[lane]);
                    }
                    if leaving > 0.0 {
                        add(&mut density, leaving, &value);
                    }
                    add(&mut survival, time, &value);
                    recent[phase & mask] = value;
                }
                [density, survival]
            },
        )
    }
}

//! A row vector that is multiplied by `P = I + T / rate` again and again, for a large T.
//!
//! The large models that people build (sums, minima, queues, rings) have most of their jumps on a few diagonals,
//! which multiply in SIMD. And the mass often sits in a narrow band of phases, so only that band is touched.

use std::collections::BTreeMap;
use std::ops::Range;

use super::generator::SubGenerator;
use crate::numeric::simd::vectorized;
use crate::numeric::{Real, dot, sum};

/// A diagonal is stored whole if it has `SHORTEST` jumps, and one in `SPEEDUP` of its places holds one.
const SHORTEST: usize = 8;
/// About how many entries of a diagonal cost as much as one scattered jump.
const SPEEDUP: usize = 4;
/// The phases that all diagonals are applied to at once, which then stay in the fastest cache.
const TILE: usize = 512;

/// The probabilities of going from the phases `source..` to the phases `target..`, one each.
struct Diagonal<R> {
    source: usize,
    target: usize,
    chances: Vec<R>,
}

impl<R> Diagonal<R> {
    /// The targets of the phases in `band`.
    fn reach(&self, band: &Range<usize>) -> Range<usize> {
        let target = |phase: usize| self.target + phase.saturating_sub(self.source).min(self.chances.len());
        target(band.start)..target(band.end)
    }
}

pub struct Stepper<R> {
    diagonals: Vec<Diagonal<R>>,
    /// The other jumps as `(from, to, probability)`, ordered by `from`.
    scattered: Vec<(u32, u32, R)>,
    exits: Vec<R>,
    /// The phases that have an exit lie in this range.
    exiting: Range<usize>,
    /// The vector, and the one before it, each with the band outside of which it is zero.
    vectors: [(Vec<R>, Range<usize>); 2],
    /// The sum of the vector.
    pub mass: R,
    /// The multiplications so far, in units of a scattered one.
    pub work: usize,
}

impl<R: Real> Stepper<R> {
    pub fn new(generator: &SubGenerator, start: &[f64]) -> Self {
        let (order, rate) = (generator.order(), generator.fastest());
        let stays = generator.totals.iter().enumerate().map(|(phase, total)| (phase, phase, rate - total));
        let entries = stays.chain(generator.jumps()).filter(|entry| entry.2 > 0.0);
        let entries: Vec<_> = entries.map(|(from, to, jump)| (from, to, R::of(jump / rate))).collect();
        // For each diagonal, its first and last source and its number of entries.
        let mut extents = vec![(usize::MAX, 0, 0); 2 * order];
        for &(from, to, _) in &entries {
            let (first, last, count) = &mut extents[order + to - from];
            (*first, *last, *count) = (from.min(*first), from.max(*last), *count + 1);
        }
        let (mut diagonals, mut scattered) = (BTreeMap::new(), Vec::new());
        for (from, to, chance) in entries {
            let (source, last, count) = extents[order + to - from];
            if count >= SHORTEST && count * SPEEDUP > last - source {
                let diagonal = diagonals.entry(order + to - from).or_insert_with(|| Diagonal {
                    source,
                    target: source + to - from,
                    chances: vec![R::ZERO; last + 1 - source],
                });
                diagonal.chances[from - source] = diagonal.chances[from - source] + chance;
            } else {
                scattered.push((from as u32, to as u32, chance));
            }
        }
        scattered.sort_by_key(|jump| jump.0);
        let [vector, exits] = [start, &generator.exits]
            .map(|values| values.iter().map(|&value| R::of(value)).collect::<Vec<R>>());
        let band = support(&vector, 0..order);
        Self {
            diagonals: diagonals.into_values().collect(),
            scattered,
            exiting: support(&exits, 0..order),
            exits,
            mass: sum(&vector),
            vectors: [(vector, band), (vec![R::ZERO; order], 0..0)],
            work: 0,
        }
    }

    /// The rate of absorption.
    pub fn density(&self) -> R {
        let (vector, band) = &self.vectors[0];
        let both = overlap(band, &self.exiting);
        dot(&vector[both.clone()], &self.exits[both])
    }

    /// The vector over its sum, and the same for the vector before it.
    pub fn shapes(&self) -> [Vec<f64>; 2] {
        self.vectors.each_ref().map(|(vector, _)| {
            let mass = sum(vector).wide();
            vector.iter().map(|entry| entry.wide().over(mass).value()).collect()
        })
    }

    pub fn step(&mut self) {
        vectorized(
            #[inline(always)]
            || self.multiply(),
        );
        self.vectors.swap(0, 1);
    }

    #[inline(always)]
    fn multiply(&mut self) {
        let [(vector, band), (next, stale)] = &mut self.vectors;
        let reaches = self.diagonals.iter().map(|diagonal| diagonal.reach(band)).filter(|r| !r.is_empty());
        let mut reach = reaches.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0);
        next[overlap(stale, &(0..reach.start))].fill(R::ZERO);
        next[overlap(stale, &(reach.end..usize::MAX))].fill(R::ZERO);
        let (mut mass, mut work) = (R::ZERO, 0);
        for start in reach.clone().step_by(TILE) {
            let tile = start..reach.end.min(start + TILE);
            next[tile.clone()].fill(R::ZERO);
            for diagonal in &self.diagonals {
                let targets = overlap(&tile, &diagonal.reach(band));
                if !targets.is_empty() {
                    let skipped = targets.start - diagonal.target;
                    let terms = vector[diagonal.source + skipped..].iter().zip(&diagonal.chances[skipped..]);
                    work += targets.len();
                    for (next, (&mass, &chance)) in next[targets].iter_mut().zip(terms) {
                        *next = *next + mass * chance;
                    }
                }
            }
            for entry in &mut next[tile.clone()] {
                *entry = entry.flushed();
            }
            mass = mass + sum(&next[tile]);
        }
        let first_from = |phase: usize| self.scattered.partition_point(|jump| (jump.0 as usize) < phase);
        let scattered = &self.scattered[first_from(band.start)..first_from(band.end)];
        if reach.is_empty() {
            reach = next.len()..0;
        }
        for &(from, to, chance) in scattered {
            let (moved, to) = ((vector[from as usize] * chance).flushed(), to as usize);
            next[to] = next[to] + moved;
            reach = reach.start.min(to)..reach.end.max(to + 1);
        }
        *stale = support(next, reach.start.min(reach.end)..reach.end);
        self.mass = if scattered.len() < stale.len() / SPEEDUP {
            scattered.iter().fold(mass, |sum, jump| sum + (vector[jump.0 as usize] * jump.2).flushed())
        } else {
            sum(&next[stale.clone()])
        };
        self.work += SHORTEST + work / SPEEDUP + scattered.len();
    }
}

fn overlap(one: &Range<usize>, other: &Range<usize>) -> Range<usize> {
    let end = one.end.min(other.end);
    one.start.max(other.start).min(end)..end
}

/// `band` without the zeros at its ends.
pub fn support<R: Real>(vector: &[R], band: Range<usize>) -> Range<usize> {
    let start = band.clone().find(|&i| vector[i] > R::ZERO).unwrap_or(band.end);
    start..(start..band.end).rfind(|&i| vector[i] > R::ZERO).map_or(start, |last| last + 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::mix;

    #[test]
    fn steps_agree_with_plain_sparse_ones() {
        for (order, offsets, strays) in
            [(5, vec![1], 3), (700, vec![1], 1), (1100, vec![1, 30, 1099], 0), (600, vec![], 1500)]
        {
            let along =
                offsets.iter().flat_map(|offset| (0..order).map(move |from| (from, (from + offset) % order)));
            let stray = (0..strays).map(|i| (mix(i + 1) as usize % order, mix(!i) as usize % order));
            let mut jumps: Vec<_> = along.chain(stray).map(|(i, j)| (i, j, 1.0 + (i % 3) as f64)).collect();
            jumps.sort_by_key(|jump| jump.0);
            let exits: Vec<f64> = (0..order).map(|phase| if phase % 97 == 3 { 0.1 } else { 1e-3 }).collect();
            let mut totals = exits.clone();
            jumps.iter().for_each(|jump| totals[jump.0] += jump.2);
            let generator = SubGenerator::new(jumps, exits, totals).unwrap();
            let mut vector: Vec<f64> = (0..order).map(|phase| f64::from(phase == order - 4)).collect();
            let (mut stepper, mut next) = (Stepper::<f64>::new(&generator, &vector), vector.clone());
            for _ in 0..200 {
                stepper.step();
                generator.step(generator.fastest(), &vector, &mut next);
                std::mem::swap(&mut vector, &mut next);
                let is_close = |found: f64, plain: f64| (found - plain).abs() <= 1e-12 * plain + 1e-290;
                assert!(
                    stepper.vectors[0].0.iter().zip(&vector).all(|(found, plain)| is_close(*found, *plain))
                );
                assert!(is_close(stepper.mass, vector.iter().sum()));
                assert!(is_close(stepper.density(), dot(&vector, &generator.exits)));
            }
        }
    }
}

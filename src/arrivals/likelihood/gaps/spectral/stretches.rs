//! The forward-backward pass over a trace that is cut into *stretches*, one for each SIMD lane.
//!
//! Each stretch starts from a guess. A *repair* then runs it again from where its neighbour ended, until it meets its
//! first run: a filter forgets its start, usually within some hundred steps. The backward vector is mended likewise,
//! by carrying back its error. The cuts depend on the trace alone, so the number of workers changes no bit.

use std::cell::Cell;
use std::f64::consts::LN_2;
use std::ops::Range;

use super::kernel::{Kernel, Modes, Steps};
use super::lanes::{Duo, LANES, Lanes};
use crate::numeric::scaling::normalizer;
use crate::{Control, Result};

/// The most steps between two rescalings, in which only absurd rates overflow.
const BLOCK: usize = 16;
/// With more modes, only half a block fits in the first cache.
const MOST_MODES_OF_FULL_BLOCK: usize = 14;
/// A pass that would keep more bytes than the last cache holds finds its forward vectors again, block by block.
const MOST_KEPT: usize = 12 << 20;
/// With few modes that is so cheap that only the nearer caches do better. This is in bytes for each entry of W.
const KEPT_PER_ENTRY: usize = 160 << 10;
/// Enough for a filter that never forgets to cross the lanes of one group. Over many groups it would take too long.
const MAX_REPAIRS: usize = LANES + 1;
const BLOCKS_BETWEEN_CHECKS: usize = 512;
/// A block whose scale is further from one may have lost digits on the way.
const SOUND_SCALES: Range<f64> = 1e-250..1e250;

thread_local! {
    /// What the forward pass keeps. Fresh pages for every pass would cost as much as the pass.
    static KEPT: Cell<Vec<Lanes>> = const { Cell::new(Vec::new()) };
}

/// Where the rows of decays come from.
pub enum Decays<'a> {
    /// The row of each symbol.
    Table(&'a [Duo]),
    /// A function that writes the rows of some symbols, for gaps too varied for a table.
    Computed(&'a (dyn Fn(&[u32], &mut Vec<Duo>) + Sync)),
}

/// The result of a pass, in the basis of the modes and without the decay of the slowest.
pub struct Sums {
    pub loglik: f64,
    /// What the seams that the repairs left have done to it, to first order.
    pub error: f64,
    /// What [`Kernel::backward`] adds up.
    pub adjoint: Vec<f64>,
    /// The sum of the backward vectors at the starts of the traces, and of the forward vectors at their ends.
    pub first: Vec<f64>,
    pub last: Vec<f64>,
}

/// Steps that all lanes take together. A trace ends only where a block does.
struct Block {
    steps: Range<usize>,
    /// A bit for each lane that is still within the data, and for each that is at the end of a trace afterwards.
    live: u8,
    ended: u8,
}

/// The stretches that one thread runs side by side.
struct Group {
    symbols: Vec<[u32; LANES]>,
    blocks: Vec<Block>,
}

pub struct Stretches {
    pub kernel: Box<dyn Kernel>,
    groups: Vec<Group>,
}

impl Stretches {
    /// Deals the traces that end at `ends` into so many groups. `symbol` gives that of each step.
    pub fn new(
        kernel: Box<dyn Kernel>,
        ends: &[usize],
        groups: usize,
        symbol: impl Fn(usize) -> u32,
    ) -> Self {
        let rows = ends.last().copied().unwrap_or(0);
        let length = rows.div_ceil(groups * LANES);
        let block = if kernel.size() <= MOST_MODES_OF_FULL_BLOCK { BLOCK } else { BLOCK / 2 };
        let group = |number: usize| {
            let first = |lane: usize| (number * LANES + lane) * length;
            let (mut symbols, mut ended) = (vec![[0; LANES]; length], vec![0; length + 1]);
            for lane in 0..LANES {
                let own = first(lane)..rows.min(first(lane + 1));
                symbols.iter_mut().zip(own.clone()).for_each(|(step, row)| step[lane] = symbol(row));
                let inside = ends[ends.partition_point(|end| *end <= own.start)..].iter();
                inside.take_while(|end| **end <= own.end).for_each(|end| ended[end - own.start] |= 1 << lane);
            }
            let (mut blocks, mut from) = (Vec::new(), 0);
            while from < length {
                let longest = length.min(from + block);
                let to = (from + 1..longest).find(|step| ended[*step] != 0).unwrap_or(longest);
                let live = (0..LANES).map(|lane| u8::from(first(lane) + from < rows) << lane).sum();
                blocks.push(Block { steps: from..to, live, ended: ended[to] | !live });
                from = to;
            }
            Group { symbols, blocks }
        };
        Self { groups: (0..groups).map(group).collect(), kernel }
    }

    /// None if the stretches do not come to agree. Forward vectors agree within `tolerance`.
    pub fn pass(
        &self,
        modes: &Modes,
        decays: &Decays,
        tolerance: f64,
        control: &Control,
    ) -> Result<Option<Sums>> {
        let (per_step, length) = (2 * self.kernel.size(), self.groups[0].symbols.len());
        let keeps_all = per_step * length * self.groups.len() * size_of::<Lanes>()
            <= MOST_KEPT.min(self.kernel.size().pow(2) * KEPT_PER_ENTRY);
        let share = per_step * if keeps_all { length } else { BLOCK };
        let mut kept = KEPT.take();
        kept.resize(kept.len().max(share * self.groups.len()), Lanes::ZERO);
        let zeros = |length| vec![Lanes::ZERO; length];
        let (kernel, size) = (&*self.kernel, self.kernel.size());
        let sweep = |(group, kept)| Sweep {
            kernel,
            group,
            modes,
            decays,
            keeps_all,
            kept,
            rows: Vec::new(),
            entering: zeros(size),
            alpha: zeros(size),
            alphas: Vec::new(),
            scales: Vec::new(),
            seams: Vec::new(),
            betas: zeros((BLOCK + 1) * size),
            sums: zeros((size + 2) * size),
            first: vec![0.0; size],
            last: vec![0.0; size],
        };
        let sums =
            run(self.groups.iter().zip(kept.chunks_mut(share)).map(sweep).collect(), tolerance, control);
        KEPT.set(kept);
        sums
    }
}

fn run(mut sweeps: Vec<Sweep>, tolerance: f64, control: &Control) -> Result<Option<Sums>> {
    let (start, size) = (&sweeps[0].modes.start, sweeps[0].alpha.len());
    control.map(&mut sweeps, |sweep| sweep.forward(None, control))?;
    for repairs in 0.. {
        let mut passed = start.clone();
        for sweep in &mut sweeps {
            sweep.entering.copy_from_slice(&sweep.alphas[sweep.alphas.len() - size..]);
            hand_on(&mut sweep.entering, &mut passed, false);
        }
        if !sweeps.iter().any(|sweep| differs(&sweep.entering, &sweep.alphas, tolerance)) {
            // These repairs end at once, and only note their seams.
            sweeps.iter_mut().try_for_each(|sweep| sweep.forward(Some(tolerance), control))?;
            break;
        } else if repairs == MAX_REPAIRS {
            return Ok(None);
        }
        control.map(&mut sweeps, |sweep| sweep.forward(Some(tolerance), control))?;
    }

    // A gradient needs fewer digits than the likelihood.
    let tolerance = tolerance.powf(2.0 / 3.0);
    let zeros = vec![0.0; size];
    let mut sums = Sums {
        loglik: 0.0,
        error: 0.0,
        adjoint: zeros.repeat(size + 2),
        first: zeros.clone(),
        last: zeros.clone(),
    };
    control.map(&mut sweeps, |sweep| sweep.backward(None, control))?;
    for repairs in 0.. {
        let mut passed = zeros.clone();
        sweeps.iter_mut().rev().for_each(|sweep| hand_on(&mut sweep.entering, &mut passed, true));
        add(&mut sums.first, passed);
        sweeps.iter_mut().for_each(Sweep::keep_error);
        if !sweeps.iter().any(|sweep| exceeds(&sweep.entering, tolerance)) {
            break;
        } else if repairs == MAX_REPAIRS {
            return Ok(None);
        }
        control.map(&mut sweeps, |sweep| sweep.backward(Some(tolerance), control))?;
    }
    for sweep in sweeps {
        sums.loglik += sweep.loglik();
        sums.error += sweep.seams.iter().flat_map(|seam| seam.effect.0).map(f64::abs).sum::<f64>();
        add(&mut sums.adjoint, sweep.sums.iter().map(|lanes| lanes.0.iter().sum()));
        add(&mut sums.first, sweep.first);
        add(&mut sums.last, sweep.last);
    }
    Ok(Some(sums))
}

/// Where a repair met an earlier run. A small difference may still matter, if the future favours an unlikely state.
struct Seam {
    block: usize,
    difference: Vec<Lanes>,
    /// The product of the difference with the backward vector there.
    effect: Lanes,
}

/// One group during a pass.
struct Sweep<'a> {
    kernel: &'a dyn Kernel,
    group: &'a Group,
    modes: &'a Modes,
    decays: &'a Decays<'a>,
    /// Whether `kept` holds every step, or one block.
    keeps_all: bool,
    kept: &'a mut [Lanes],
    rows: Vec<Duo>,
    /// The vector that enters the next run. A backward run leaves its last vector there.
    entering: Vec<Lanes>,
    alpha: Vec<Lanes>,
    /// The forward vector at the start of each block and at the end of the last, and the scale of each block.
    alphas: Vec<Lanes>,
    scales: Vec<Lanes>,
    /// The latest is the earliest in the stretch.
    seams: Vec<Seam>,
    betas: Vec<Lanes>,
    sums: Vec<Lanes>,
    first: Vec<f64>,
    last: Vec<f64>,
}

impl Sweep<'_> {
    /// Where a block's steps are in `kept`.
    fn place(&self, block: &Block) -> Range<usize> {
        let steps = if self.keeps_all { block.steps.clone() } else { 0..block.steps.len() };
        2 * self.alpha.len() * steps.start..2 * self.alpha.len() * steps.end
    }

    /// Carries `alpha` over a block, and returns its scale.
    fn advance(&mut self, block: &Block) -> Lanes {
        let (symbols, place) = (&self.group.symbols[block.steps.clone()], self.place(block));
        let in_turn: [[u32; LANES]; BLOCK];
        let steps = match self.decays {
            Decays::Table(rows) => Steps { rows, symbols },
            Decays::Computed(write) => {
                write(symbols.as_flattened(), &mut self.rows);
                in_turn =
                    std::array::from_fn(|step| std::array::from_fn(|lane| (step * LANES + lane) as u32));
                Steps { rows: &self.rows, symbols: &in_turn[..symbols.len()] }
            }
        };
        self.kernel.forward(self.modes, steps, &mut self.alpha, &mut self.kept[place])
    }

    /// The first run, from the law of the first state; or with a `tolerance`, a repair from `entering`.
    fn forward(&mut self, tolerance: Option<f64>, control: &Control) -> Result<()> {
        let (size, blocks) = (self.alpha.len(), &self.group.blocks);
        if tolerance.is_none() {
            self.alphas.resize((blocks.len() + 1) * size, Lanes::ZERO);
            self.scales.resize(blocks.len(), Lanes::ZERO);
            set_lanes(&mut self.entering, u8::MAX, &self.modes.start);
        }
        self.alpha.copy_from_slice(&self.entering);
        for (index, block) in blocks.iter().enumerate() {
            if (index + 1).is_multiple_of(BLOCKS_BETWEEN_CHECKS) {
                control.check()?;
            }
            self.seams.pop_if(|seam| seam.block == index);
            let stored = &mut self.alphas[index * size..][..size];
            if tolerance.is_some_and(|tolerance| !differs(&self.alpha, stored, tolerance)) {
                let minus =
                    |(a, b): (&Lanes, &Lanes)| Lanes(std::array::from_fn(|lane| a.0[lane] - b.0[lane]));
                let difference = self.alpha.iter().zip(&*stored).map(minus).collect();
                self.seams.push(Seam { block: index, difference, effect: Lanes::ZERO });
                return Ok(());
            }
            stored.copy_from_slice(&self.alpha);
            self.scales[index] = self.advance(block);
            set_lanes(&mut self.alpha, block.ended, &self.modes.start);
        }
        self.alphas[blocks.len() * size..].copy_from_slice(&self.alpha);
        Ok(())
    }

    /// The first run, as if each stretch ended its trace; or with a `tolerance`, that of the error in `entering`.
    fn backward(&mut self, tolerance: Option<f64>, control: &Control) -> Result<()> {
        let (size, blocks) = (self.alpha.len(), &self.group.blocks);
        if tolerance.is_none() {
            self.entering.fill(Lanes::ZERO);
            set_lanes(&mut self.entering, !blocks[blocks.len() - 1].ended, &self.modes.ones);
        }
        for (index, block) in blocks.iter().enumerate().rev() {
            if (index + 1).is_multiple_of(BLOCKS_BETWEEN_CHECKS) {
                control.check()?;
            }
            if tolerance.is_some_and(|tolerance| !exceeds(&self.entering, tolerance)) {
                self.entering.fill(Lanes::ZERO);
                break;
            }
            if !self.keeps_all || block.ended != 0 {
                self.alpha.copy_from_slice(&self.alphas[index * size..][..size]);
                self.advance(block);
            }
            for lane in lanes_in(block.ended) {
                let weight = f64::from(tolerance.is_none() && block.live >> lane & 1 == 1);
                for (mode, one) in self.modes.ones.iter().enumerate() {
                    self.first[mode] += std::mem::replace(&mut self.entering[mode].0[lane], weight * one);
                    self.last[mode] += weight * self.alpha[mode].0[lane];
                }
            }
            let kept = &self.kept[self.place(block)];
            let (scale, beta) = (&self.scales[index], &mut self.entering);
            self.kernel.backward(self.modes, kept, scale, beta, &mut self.betas, &mut self.sums);
            if let Some(Seam { difference, effect, .. }) =
                self.seams.iter_mut().find(|seam| seam.block == index)
            {
                for (difference, beta) in difference.iter().zip(&self.entering) {
                    (0..LANES).for_each(|lane| effect.0[lane] += difference.0[lane] * beta.0[lane]);
                }
            }
        }
        Ok(())
    }

    /// Takes from the entering backward vectors their multiple of the column of ones, which the first run had.
    fn keep_error(&mut self) {
        let alpha = &self.alphas[self.alphas.len() - self.alpha.len()..];
        for lane in lanes_in(!self.group.blocks[self.group.blocks.len() - 1].ended) {
            let overlap: f64 = alpha.iter().zip(&self.entering).map(|(a, b)| a.0[lane] * b.0[lane]).sum();
            self.entering.iter_mut().zip(&self.modes.ones).for_each(|(b, one)| b.0[lane] -= overlap * one);
        }
    }

    /// The logarithm of the product of the scales. It is not a number if one of them is unsound.
    fn loglik(&self) -> f64 {
        let (mut products, mut exponent, mut is_sound) = ([1.0; LANES], 0.0, true);
        for (block, scales) in self.group.blocks.iter().zip(&self.scales) {
            for lane in lanes_in(block.live) {
                is_sound &= SOUND_SCALES.contains(&scales.0[lane]);
                let (factor, more) = normalizer(products[lane] * scales.0[lane]);
                (products[lane], exponent) = (products[lane] * scales.0[lane] * factor, exponent + more);
            }
        }
        if is_sound { products.iter().product::<f64>().ln() + exponent * LN_2 } else { f64::NAN }
    }
}

/// Moves each lane's vector to the next lane, or with `back` to the one before. `passed` comes in and goes out.
fn hand_on(vector: &mut [Lanes], passed: &mut [f64], back: bool) {
    for (Lanes(mode), passed) in vector.iter_mut().zip(passed) {
        std::mem::swap(&mut mode[if back { 0 } else { LANES - 1 }], passed);
        if back { mode.rotate_left(1) } else { mode.rotate_right(1) }
    }
}

/// Vectors that are not numbers do not differ. Their likelihood is refused later.
fn differs(vector: &[Lanes], other: &[Lanes], tolerance: f64) -> bool {
    vector.iter().zip(other).any(|(a, b)| a.0.iter().zip(b.0).any(|(a, b)| (a - b).abs() > tolerance))
}

fn exceeds(vector: &[Lanes], tolerance: f64) -> bool {
    vector.iter().any(|lanes| lanes.0.iter().any(|entry| entry.abs() > tolerance))
}

fn add(sums: &mut [f64], terms: impl IntoIterator<Item = f64>) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

#[inline]
fn lanes_in(mask: u8) -> impl Iterator<Item = usize> {
    (0..if mask == 0 { 0 } else { LANES }).filter(move |lane| mask >> lane & 1 == 1)
}

#[inline]
fn set_lanes(vector: &mut [Lanes], mask: u8, values: &[f64]) {
    for lane in lanes_in(mask) {
        vector.iter_mut().zip(values).for_each(|(entry, value)| entry.0[lane] = *value);
    }
}

//! The local step of HFIB for phases in a row, in SIMD.
//!
//! With `V` vectors, phase `j` sits in lane `j / V` of vector `j % V`. A phase's neighbour is then the same lane of
//! the next vector, so a step needs one shuffle in all, and up to four vectors stay in registers.

use pulp::{Simd, WithSimd, bytemuck};

use super::hfib::{Cut, Terms};

/// Added to every phase in every step. It keeps draining phases out of the subnormal range, where arithmetic is
/// slow, and is far too small to matter.
const FLOOR: f64 = 1e-180;

/// Runs `$call` with `$name` bound to `$count` vectors of zeros, in registers if they are few.
macro_rules! with_zeros {
    ($simd:expr, $count:expr, $spare:expr, $arrays:literal, |$name:ident| $call:expr) => {
        match $count {
            1 => with_zeros!(@fixed $simd, 1, $arrays, $name, $call),
            2 => with_zeros!(@fixed $simd, 2, $arrays, $name, $call),
            3 => with_zeros!(@fixed $simd, 3, $arrays, $name, $call),
            4 => with_zeros!(@fixed $simd, 4, $arrays, $name, $call),
            count => {
                let $name = aligned::<S>($spare, 0, $arrays * count);
                $name.fill($simd.splat_f64s(0.0));
                $call
            }
        }
    };
    (@fixed $simd:expr, $count:literal, $arrays:literal, $name:ident, $call:expr) => {{
        let $name = &mut [$simd.splat_f64s(0.0); $arrays * $count][..];
        $call
    }};
}

/// `count` vectors of `buffer`, which grows if need be, from `offset` floats past a cache line.
#[inline(always)]
fn aligned<S: Simd>(buffer: &mut Vec<f64>, offset: usize, count: usize) -> &mut [S::f64s] {
    let (old_skip, floats) = (buffer.as_ptr().align_offset(64).min(7), count * S::F64_LANES);
    if buffer.len() < offset + floats + 8 {
        buffer.resize((offset + floats + 8).next_power_of_two(), 0.0);
        let skip = buffer.as_ptr().align_offset(64).min(7);
        buffer.copy_within(old_skip..old_skip + offset, skip);
    }
    let start = buffer.as_ptr().align_offset(64).min(7) + offset;
    &mut S::as_mut_simd_f64s(&mut buffer[start..start + floats]).0[..count]
}

#[inline(always)]
fn split<T, const N: usize>(mut all: &mut [T]) -> [&mut [T]; N] {
    let length = all.len() / N;
    let mut parts: [&mut [T]; N] = [(); N].map(|()| &mut [][..]);
    for part in &mut parts {
        (*part, all) = all.split_at_mut(length);
    }
    parts
}

/// Moves each lane up by one, or down, and fills the free lane with zero.
#[inline(always)]
fn shifted<S: Simd, const UP: bool>(simd: S, vector: S::f64s) -> S::f64s {
    let (source, mut target) = ([vector], [simd.splat_f64s(0.0)]);
    let (from, to): (&[f64], &mut [f64]) =
        (bytemuck::cast_slice(&source), bytemuck::cast_slice_mut(&mut target));
    for lane in 1..S::F64_LANES {
        if UP { to[lane] = from[lane - 1] } else { to[lane - 1] = from[lane] }
    }
    target[0]
}

#[inline(always)]
fn load<S: Simd>(simd: S, vectors: &mut [S::f64s], values: &[f64], factor: f64) {
    let count = vectors.len();
    for (index, vector) in vectors.iter_mut().enumerate() {
        let mut lanes = [simd.splat_f64s(0.0)];
        for (lane, slot) in bytemuck::cast_slice_mut::<_, f64>(&mut lanes).iter_mut().enumerate() {
            *slot = values.get(lane * count + index).copied().unwrap_or(0.0);
        }
        *vector = simd.mul_f64s(lanes[0], simd.splat_f64s(factor));
    }
}

/// Sets each value to `keep * value + factor * lane`.
#[inline(always)]
fn store<S: Simd>(vectors: &[S::f64s], values: &mut [f64], keep: f64, factor: f64) {
    for (index, &vector) in vectors.iter().enumerate() {
        for (lane, slot) in bytemuck::cast_slice::<_, f64>(&[vector]).iter().enumerate() {
            if let Some(value) = values.get_mut(lane * vectors.len() + index) {
                *value = keep * *value + factor * slot;
            }
        }
    }
}

/// The phases that are left in a block, and where its steps are kept.
pub struct Segment<'a> {
    pub rate: f64,
    pub rates: &'a [f64],
    /// The weight of each phase in the density.
    pub readout: &'a [f64],
    /// The weight of each phase in the survival function.
    pub mass_readout: &'a [f64],
    pub steps: &'a mut Vec<f64>,
    pub offset: usize,
    pub spare: &'a mut Vec<f64>,
}

pub struct Forward<'a> {
    pub segment: Segment<'a>,
    pub cut: Cut,
    /// The vector at the block's start, and then at its end.
    pub vector: &'a mut [f64],
    pub terms: &'a mut Terms,
}

impl WithSimd for Forward<'_> {
    /// The mass of the last step, and the number of floats that the steps take.
    type Output = (f64, usize);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let mut spare = std::mem::take(self.segment.spare);
        let mut this = self;
        let count = this.vector.len().div_ceil(S::F64_LANES);
        let output = with_zeros!(simd, count, &mut spare, 5, |zeros| this.run(simd, split(zeros)));
        *this.segment.spare = spare;
        output
    }
}

impl Forward<'_> {
    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, [x, leave, stay, readout, end]: [&mut [S::f64s]; 5]) -> (f64, usize) {
        let (count, cut, segment) = (x.len(), self.cut, &mut self.segment);
        load(simd, x, self.vector, 1.0);
        load(simd, readout, segment.readout, 1.0);
        load(simd, leave, segment.rates, 1.0);
        let (rate, floor) = (simd.splat_f64s(segment.rate), simd.splat_f64s(FLOOR));
        for v in 0..count {
            leave[v] = simd.div_f64s(leave[v], rate);
            stay[v] = simd.sub_f64s(simd.splat_f64s(1.0), leave[v]);
        }
        let (mut taken, mut weight, mut sum, mut term) = (0, 1.0, 0.0, 0.0);
        let first = self.terms.weights.len();
        while !cut.is_reached(taken, term, sum) && weight > 1e-100 {
            let more = cut.least.saturating_sub(taken).max(4);
            self.terms.weights.resize(first + taken + more, 0.0);
            self.terms.densities.resize(first + taken + more, 0.0);
            let steps =
                aligned::<S>(segment.steps, segment.offset + taken * count * S::F64_LANES, more * count);
            let terms = self.terms.weights[first + taken..]
                .iter_mut()
                .zip(&mut self.terms.densities[first + taken..]);
            for ((kept_weight, density), step) in terms.zip(steps.chunks_exact_mut(count)) {
                let (poisson, mut readings) = (simd.splat_f64s(weight), [simd.splat_f64s(0.0); 2]);
                let mut inflow =
                    shifted::<S, true>(simd, simd.mul_add_e_f64s(x[count - 1], leave[count - 1], floor));
                for v in 0..count {
                    let mass = x[v];
                    step[v] = mass;
                    end[v] = simd.mul_add_e_f64s(poisson, mass, end[v]);
                    readings = [readings[1], simd.mul_add_e_f64s(readout[v], mass, readings[0])];
                    x[v] = simd.mul_add_e_f64s(mass, stay[v], inflow);
                    inflow = simd.mul_add_e_f64s(mass, leave[v], floor);
                }
                (*kept_weight, *density) =
                    (weight, simd.reduce_sum_f64s(simd.add_f64s(readings[0], readings[1])));
                term = weight * *density;
                sum += term;
                taken += 1;
                weight *= cut.mean / f64::from(taken as i32);
            }
        }
        store::<S>(end, self.vector, 0.0, 1.0);
        load(simd, readout, segment.mass_readout, 1.0);
        let last = aligned::<S>(segment.steps, segment.offset + (taken - 1) * count * S::F64_LANES, count);
        let mut remaining = simd.splat_f64s(0.0);
        for v in 0..count {
            remaining = simd.mul_add_e_f64s(last[v], readout[v], remaining);
        }
        (simd.reduce_sum_f64s(remaining), taken * count * S::F64_LANES)
    }
}

pub struct Backward<'a> {
    pub segment: Segment<'a>,
    pub weights: &'a [f64],
    pub by_density: &'a [f64],
    pub by_remaining: f64,
    pub norm: f64,
    /// The adjoint of the vector at the block's end, and then of that at its start.
    pub adjoint: &'a mut [f64],
    /// The derivatives by the rates (readouts held fixed) and by the two readouts, which are added to.
    pub by_rate: &'a mut [f64],
    pub by_readout: &'a mut [f64],
    pub by_mass_readout: &'a mut [f64],
}

impl WithSimd for Backward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut spare = std::mem::take(self.segment.spare);
        let mut this = self;
        let count = this.adjoint.len().div_ceil(S::F64_LANES);
        with_zeros!(simd, count, &mut spare, 6, |zeros| this.run(simd, split(zeros)));
        *this.segment.spare = spare;
    }
}

impl Backward<'_> {
    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, [c, leave, readout, end, by_rate, by_readout]: [&mut [S::f64s]; 6]) {
        let (count, segment, last) = (c.len(), &mut self.segment, self.weights.len() - 1);
        load(simd, leave, segment.rates, 1.0 / segment.rate);
        load(simd, readout, segment.readout, 1.0);
        load(simd, end, self.adjoint, 1.0 / self.norm);
        let steps = &*aligned::<S>(segment.steps, segment.offset, self.weights.len() * count);
        let (earlier, final_step) = steps.split_at(last * count);
        if self.by_remaining != 0.0 {
            load(simd, c, segment.mass_readout, self.by_remaining);
            store::<S>(final_step, self.by_mass_readout, 1.0, self.by_remaining);
        }
        let (poisson, slope) = (simd.splat_f64s(self.weights[last]), simd.splat_f64s(self.by_density[last]));
        for v in 0..count {
            c[v] = simd.mul_add_e_f64s(poisson, end[v], simd.mul_add_e_f64s(slope, readout[v], c[v]));
            by_readout[v] = simd.mul_f64s(slope, final_step[v]);
        }
        let terms = self.weights[..last].iter().zip(&self.by_density[..last]);
        for ((&weight, &by_density), step) in terms.zip(earlier.chunks_exact(count)).rev() {
            let (poisson, slope) = (simd.splat_f64s(weight), simd.splat_f64s(by_density));
            let mut onward = shifted::<S, false>(simd, c[0]);
            for v in (0..count).rev() {
                let (own, source) =
                    (c[v], simd.mul_add_e_f64s(slope, readout[v], simd.mul_f64s(poisson, end[v])));
                let rise = simd.sub_f64s(onward, own);
                c[v] = simd.mul_add_e_f64s(leave[v], rise, simd.add_f64s(own, source));
                by_rate[v] = simd.mul_add_e_f64s(step[v], rise, by_rate[v]);
                by_readout[v] = simd.mul_add_e_f64s(step[v], slope, by_readout[v]);
                onward = own;
            }
        }
        store::<S>(c, self.adjoint, 0.0, 1.0);
        store::<S>(by_rate, self.by_rate, 1.0, 1.0 / segment.rate);
        store::<S>(by_readout, self.by_readout, 1.0, 1.0);
    }
}

//! The local step of HFIB for phases in a row, in SIMD.
//!
//! Mass only moves onward, so the phases are cut into tiles, and a tile stays in registers for all the steps of a
//! block. In a tile of `V` vectors, phase `j` sits in lane `j / V` of vector `j % V`: a phase's neighbour is the
//! same lane of the next vector, and a step needs one shuffle. Each mass is held divided by its *scale*, the
//! product of the chances of leaving the earlier phases of its lane. That makes its step one multiply-add.
//!
//! The steps of many tiles would not fit in the cache. So with more than one, the forward pass keeps only what enters
//! each, and the backward pass replays a tile at a time.

use pulp::{Simd, WithSimd, bytemuck};

use super::hfib::{Cut, Terms};
use crate::markov::real::dot;

/// Flows into every lane in every step. It keeps draining phases out of the subnormal range, where arithmetic is
/// slow, and is far too small to matter.
const FLOOR: f64 = 1e-180;
/// The most vectors in a tile, beyond which the backward step runs out of registers.
const WIDEST_TILE: usize = 6;
/// With a smaller chance of leaving a phase the scales could overflow, so tiles are one vector and have none.
const LEAST_SCALED_CHANCE: f64 = 1e-20;

/// Calls a method that is generic over the number of vectors in a tile.
macro_rules! with_width {
    ($width:expr, $this:ident.$method:ident($simd:expr)) => {
        match $width {
            1 => $this.$method::<S, 1>($simd),
            2 => $this.$method::<S, 2>($simd),
            3 => $this.$method::<S, 3>($simd),
            4 => $this.$method::<S, 4>($simd),
            5 => $this.$method::<S, 5>($simd),
            _ => $this.$method::<S, WIDEST_TILE>($simd),
        }
    };
}

/// `count` vectors of `buffer`, which grows if need be, from `offset` floats past a cache line.
///
/// What lies before their end is kept.
#[inline(always)]
fn aligned<S: Simd>(buffer: &mut Vec<f64>, offset: usize, count: usize) -> &mut [S::f64s] {
    let (skip, end) =
        (|buffer: &[f64]| buffer.as_ptr().align_offset(64).min(7), offset + count * S::F64_LANES);
    if buffer.len() < end + 8 {
        let (old_skip, kept) = (skip(buffer), buffer.len().saturating_sub(8));
        buffer.resize((end + 8).next_power_of_two(), 0.0);
        let new_skip = skip(buffer);
        buffer.copy_within(old_skip..old_skip + kept, new_skip);
    }
    let start = skip(buffer);
    &mut S::as_mut_simd_f64s(&mut buffer[start + offset..start + end]).0[..count]
}

/// The values of one tile, with `missing` for the phases beyond the last.
#[inline(always)]
fn load<S: Simd, const V: usize>(simd: S, values: &[f64], tile: usize, missing: f64) -> [S::f64s; V] {
    let mut vectors = [simd.splat_f64s(missing); V];
    let lanes: &mut [f64] = bytemuck::cast_slice_mut(&mut vectors);
    for (phase, &value) in values[tile * lanes.len()..].iter().take(lanes.len()).enumerate() {
        lanes[phase % V * S::F64_LANES + phase / V] = value;
    }
    vectors
}

/// Hands `update` each value of one tile, and its lane of `vectors`.
#[inline(always)]
fn store<S: Simd, const V: usize>(
    vectors: [S::f64s; V],
    values: &mut [f64],
    tile: usize,
    update: impl Fn(&mut f64, f64),
) {
    let lanes: &[f64] = bytemuck::cast_slice(&vectors);
    for (phase, value) in values[tile * lanes.len()..].iter_mut().take(lanes.len()).enumerate() {
        update(value, lanes[phase % V * S::F64_LANES + phase / V]);
    }
}

/// Moves each lane up by one, or down, and the last one around. It compiles to one shuffle, unlike pulp's own.
#[inline(always)]
fn rotated<S: Simd, const UP: bool>(vector: S::f64s) -> S::f64s {
    let (source, mut target) = ([vector], [vector]);
    let (from, to): (&[f64], &mut [f64]) =
        (bytemuck::cast_slice(&source), bytemuck::cast_slice_mut(&mut target));
    for lane in 0..S::F64_LANES {
        let next = (lane + 1) % S::F64_LANES;
        if UP { to[next] = from[lane] } else { to[lane] = from[next] }
    }
    target[0]
}

#[inline(always)]
fn product<S: Simd, const V: usize>(simd: S, mut left: [S::f64s; V], right: [S::f64s; V]) -> [S::f64s; V] {
    for v in 0..V {
        left[v] = simd.mul_f64s(left[v], right[v]);
    }
    left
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

/// The rows of `V` vectors that a tile keeps before the steps: the chance of staying, the scale, the scaled
/// readout, and the scale that the next phase would have.
const CONSTANTS: usize = 4;
type Constants<S, const V: usize> = [[<S as Simd>::f64s; V]; CONSTANTS];

/// The rows of a block: the constants, and then each step of a lone tile. Several tiles have instead their
/// latest step, their first, and one float for each step: the last phase of the tile before.
#[inline(always)]
fn block_rows<S: Simd, const V: usize>(
    steps: &mut Vec<f64>,
    offset: usize,
    tiles: usize,
    count: usize,
) -> &mut [[S::f64s; V]] {
    let rows = if tiles == 1 { count } else { 2 * tiles + (count * tiles).div_ceil(V * S::F64_LANES) };
    aligned::<S>(steps, offset, (CONSTANTS * tiles + rows) * V).as_chunks_mut().0
}

#[inline(always)]
fn floats<S: Simd, const V: usize>(rows: &mut [[S::f64s; V]]) -> &mut [f64] {
    bytemuck::cast_slice_mut(rows.as_flattened_mut())
}

impl Segment<'_> {
    #[inline(always)]
    fn width<S: Simd>(&self) -> usize {
        let (vectors, least) = (self.rates.len().div_ceil(S::F64_LANES), LEAST_SCALED_CHANCE * self.rate);
        match vectors {
            _ if self.rates.iter().fold(false, |is_slow, &rate| is_slow | (rate < least)) => 1,
            ..=WIDEST_TILE => vectors,
            _ => vectors.div_ceil(vectors.div_ceil(WIDEST_TILE - 1)),
        }
    }

    #[inline(always)]
    fn constants<S: Simd, const V: usize>(&self, simd: S, tile: usize) -> Constants<S, V> {
        let one = simd.splat_f64s(1.0);
        let (rates, mut stay, mut scale, mut next) =
            (load::<S, V>(simd, self.rates, tile, self.rate), [one; V], [one; V], [one; V]);
        for v in 0..V {
            let leave = simd.div_f64s(rates[v], simd.splat_f64s(self.rate));
            stay[v] = simd.sub_f64s(one, leave);
            scale[v] = if v == 0 { one } else { next[v - 1] };
            next[v] = simd.mul_f64s(scale[v], leave);
        }
        [stay, scale, product(simd, scale, load(simd, self.readout, tile, 0.0)), next]
    }
}

/// What leaves each lane for each unit of its last phase: to the next lane, and from the last to the next tile.
#[inline(always)]
fn gates<S: Simd, const V: usize>(simd: S, [.., next]: &Constants<S, V>) -> (S::f64s, S::f64s) {
    let mut inner = [next[V - 1]];
    bytemuck::cast_slice_mut::<_, f64>(&mut inner)[S::F64_LANES - 1] = 0.0;
    (inner[0], simd.sub_f64s(next[V - 1], inner[0]))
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
    fn with_simd<S: Simd>(mut self, simd: S) -> Self::Output {
        with_width!(self.segment.width::<S>(), self.run(simd))
    }
}

impl Forward<'_> {
    #[inline(always)]
    fn run<S: Simd, const V: usize>(&mut self, simd: S) -> (f64, usize) {
        let (tiles, cut, zero) =
            (self.vector.len().div_ceil(V * S::F64_LANES), self.cut, simd.splat_f64s(0.0));
        let stride = usize::from(tiles == 1);
        for tile in 0..tiles {
            let constants = self.segment.constants::<S, V>(simd, tile);
            let mut start = load::<S, V>(simd, self.vector, tile, 0.0);
            for v in 1..V {
                start[v] = simd.div_f64s(start[v], constants[1][v]);
            }
            let Segment { steps, offset, spare, .. } = &mut self.segment;
            let rows = block_rows::<S, V>(steps, *offset, tiles, 0);
            rows.as_chunks_mut().0[tile] = constants;
            if tiles > 1 {
                rows[(CONSTANTS + 1) * tiles + tile] = start;
            }
            aligned::<S>(spare, 0, tiles * 2 * V).as_chunks_mut().0.as_chunks_mut().0[tile] =
                [start, [zero; V]];
        }
        let (Segment { steps, offset, spare, mass_readout, .. }, first) =
            (&mut self.segment, self.terms.weights.len());
        let (mut taken, mut term, mut sum) = (0, 0.0, 0.0);
        while !cut.is_reached(taken, term, sum)
            && (taken == 0 || self.terms.weights[first + taken - 1] > 1e-100)
        {
            let more = cut.least.saturating_sub(taken).max(4);
            let (weights, densities) = self.terms.extend(cut.mean, taken, more);
            let rows = block_rows::<S, V>(steps, *offset, tiles, taken + more);
            let (constants, rows) = rows.split_at_mut(CONSTANTS * tiles);
            let (states, passed) = aligned::<S>(spare, 0, 2 * (tiles * V + more)).split_at_mut(2 * tiles * V);
            let mut crossing = zero;
            for (tile, state) in states.as_chunks_mut::<V>().0.as_chunks_mut().0.iter_mut().enumerate() {
                let constants = &constants.as_chunks().0[tile];
                let (inner, outer) = gates(simd, constants);
                let gates = [rotated::<S, true>(inner), rotated::<S, true>(crossing)];
                if tile > 0 {
                    let inflows = &mut floats::<S, V>(&mut rows[2 * tiles..])[taken * tiles + tile..];
                    for (k, handed) in passed.chunks_exact(2).enumerate() {
                        inflows[k * tiles] = bytemuck::cast_slice(handed)[0];
                    }
                }
                let steps = Steps {
                    weights,
                    rows: &mut rows[taken * stride + tile..],
                    stride,
                    passed: passed.as_chunks_mut().0,
                    densities,
                };
                match (tile == 0, tile + 1 == tiles) {
                    (true, true) => steps.advance::<true, true>(simd, constants, gates, state),
                    (true, false) => steps.advance::<true, false>(simd, constants, gates, state),
                    (false, true) => steps.advance::<false, true>(simd, constants, gates, state),
                    (false, false) => steps.advance::<false, false>(simd, constants, gates, state),
                }
                crossing = outer;
            }
            (taken, term, sum) =
                (taken + more, weights[more - 1] * densities[more - 1], sum + dot(weights, densities));
        }
        let rows = block_rows::<S, V>(steps, *offset, tiles, taken);
        let (states, mut remaining) = (aligned::<S>(spare, 0, tiles * 2 * V).as_chunks::<V>().0, zero);
        for tile in 0..tiles {
            let (scale, last) =
                (rows[CONSTANTS * tile + 1], rows[CONSTANTS * tiles + (taken - 1) * stride + tile]);
            store::<S, V>(product(simd, states[2 * tile + 1], scale), self.vector, tile, |mass, end| {
                *mass = end
            });
            for mass in product(simd, product(simd, last, scale), load(simd, mass_readout, tile, 0.0)) {
                remaining = simd.add_f64s(remaining, mass);
            }
        }
        (simd.reduce_sum_f64s(remaining), rows.len() * V * S::F64_LANES)
    }
}

/// A run of forward steps of one tile.
struct Steps<'a, S: Simd, const V: usize> {
    weights: &'a [f64],
    rows: &'a mut [[S::f64s; V]],
    /// Zero if only the latest step is kept.
    stride: usize,
    /// What each step hands to the next tile: its last phases, and its density so far.
    passed: &'a mut [[S::f64s; 2]],
    densities: &'a mut [f64],
}

impl<S: Simd, const V: usize> Steps<'_, S, V> {
    #[inline(always)]
    fn advance<const FIRST: bool, const LAST: bool>(
        self,
        simd: S,
        [stay, _, readout, _]: &Constants<S, V>,
        [inner, crossing]: [S::f64s; 2],
        state: &mut [[S::f64s; V]; 2],
    ) {
        let ([mut x, mut end], floor, count) = (*state, simd.splat_f64s(FLOOR), self.weights.len());
        let (passed, densities) = (&mut self.passed[..count], &mut self.densities[..count]);
        for k in 0..count {
            self.rows[k * self.stride] = x;
            let (poisson, last) = (simd.splat_f64s(self.weights[k]), rotated::<S, true>(x[V - 1]));
            let (inflow, mut reading) = match FIRST {
                true => (floor, simd.splat_f64s(0.0)),
                false => (simd.mul_add_e_f64s(passed[k][0], crossing, floor), passed[k][1]),
            };
            for v in (0..V).rev() {
                end[v] = simd.mul_add_e_f64s(poisson, x[v], end[v]);
                reading = simd.mul_add_e_f64s(readout[v], x[v], reading);
                x[v] = simd.mul_add_e_f64s(x[v], stay[v], if v == 0 { inflow } else { x[v - 1] });
            }
            x[0] = simd.mul_add_e_f64s(last, inner, x[0]);
            if LAST {
                densities[k] = simd.reduce_sum_f64s(reading);
            } else {
                passed[k] = [last, reading];
            }
        }
        *state = [x, end];
    }
}

/// The forward steps of one tile again, from `x` and from what the tile before it held, if there is one.
#[inline(always)]
fn replay<S: Simd, const V: usize>(
    simd: S,
    constants: &Constants<S, V>,
    before: Option<(&Constants<S, V>, &[f64])>,
    stride: usize,
    mut x: [S::f64s; V],
    rows: &mut [[S::f64s; V]],
) {
    let (stay, inner, floor) =
        (constants[0], rotated::<S, true>(gates(simd, constants).0), simd.splat_f64s(FLOOR));
    let (crossing, inflows, stride) = match before {
        Some((constants, inflows)) => (rotated::<S, true>(gates(simd, constants).1), inflows, stride),
        None => (simd.splat_f64s(0.0), &[0.0][..], 0),
    };
    for (k, row) in rows.iter_mut().enumerate() {
        *row = x;
        let inflow = simd.mul_add_e_f64s(simd.splat_f64s(inflows[k * stride]), crossing, floor);
        let inflow = simd.mul_add_e_f64s(rotated::<S, true>(x[V - 1]), inner, inflow);
        for v in (0..V).rev() {
            x[v] = simd.mul_add_e_f64s(x[v], stay[v], if v == 0 { inflow } else { x[v - 1] });
        }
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
    /// The expected time in each phase, and the derivatives by the two readouts. They are added to.
    pub times: &'a mut [f64],
    pub by_readout: &'a mut [f64],
    pub by_mass_readout: &'a mut [f64],
}

impl WithSimd for Backward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        with_width!(self.segment.width::<S>(), self.run(simd));
    }
}

impl Backward<'_> {
    #[inline(always)]
    fn run<S: Simd, const V: usize>(&mut self, simd: S) {
        let tiles = self.adjoint.len().div_ceil(V * S::F64_LANES);
        if tiles == 1 {
            return self.retreat::<S, V, true>(simd, 0, 1);
        }
        // The last tile reads these too, and nothing lies beyond it.
        aligned::<S>(self.segment.spare, 0, self.weights.len()).fill(simd.splat_f64s(0.0));
        for tile in (0..tiles).rev() {
            self.retreat::<S, V, false>(simd, tile, tiles);
        }
    }

    #[inline(always)]
    fn retreat<S: Simd, const V: usize, const ALONE: bool>(&mut self, simd: S, tile: usize, tiles: usize) {
        let (Segment { steps, offset, spare, mass_readout, rate, .. }, last) =
            (&mut self.segment, self.weights.len() - 1);
        let (constants, kept) =
            block_rows::<S, V>(steps, *offset, tiles, last + 1).split_at_mut(CONSTANTS * tiles);
        let (passed, replayed) =
            aligned::<S>(spare, 0, last + if ALONE { 0 } else { (last + 1) * V }).split_at_mut(last);
        let (constants, replayed) = (constants.as_chunks().0, replayed.as_chunks_mut().0);
        let rows = if ALONE {
            kept
        } else {
            let (start, inflows) = (kept[tiles + tile], &floats::<S, V>(&mut kept[2 * tiles..])[tile..]);
            let before = if tile > 0 { Some((&constants[tile - 1], inflows)) } else { None };
            replay(simd, &constants[tile], before, tiles, start, replayed);
            replayed
        };
        let constants = &constants[tile];
        let ([stay, scale, readout, _], (inner, outer)) = (constants, gates(simd, constants));
        let unscaled =
            product(simd, load(simd, self.adjoint, tile, 0.0), [simd.splat_f64s(1.0 / self.norm); V]);
        let (end, zeros) = (product(simd, unscaled, *scale), [simd.splat_f64s(0.0); V]);
        let (mut c, mut times, mut by_readout, final_step) = (zeros, zeros, zeros, rows[last]);
        if self.by_remaining != 0.0 {
            let factor = product(simd, *scale, [simd.splat_f64s(self.by_remaining); V]);
            c = product(simd, load(simd, mass_readout, tile, 0.0), factor);
            store::<S, V>(product(simd, final_step, factor), self.by_mass_readout, tile, |sum, term| {
                *sum += term
            });
        }
        let (poisson, slope) = (simd.splat_f64s(self.weights[last]), simd.splat_f64s(self.by_density[last]));
        for v in 0..V {
            c[v] = simd.mul_add_e_f64s(poisson, end[v], simd.mul_add_e_f64s(slope, readout[v], c[v]));
            by_readout[v] = simd.mul_f64s(slope, final_step[v]);
        }
        let (weights, by_density) = (&self.weights[..last], &self.by_density[..last]);
        for k in (0..last).rev() {
            let (poisson, slope, step) =
                (simd.splat_f64s(weights[k]), simd.splat_f64s(by_density[k]), &rows[k]);
            let first = rotated::<S, false>(c[0]);
            for v in 0..V {
                times[v] = simd.mul_add_e_f64s(step[v], c[v], times[v]);
                by_readout[v] = simd.mul_add_e_f64s(step[v], slope, by_readout[v]);
                // A narrow tile waits for its last step, and spends an addition to shorten the wait.
                let is_folded = V > 3 && v + 1 < V;
                let mut source = match is_folded {
                    true => simd.mul_add_e_f64s(poisson, end[v], c[v + 1]),
                    false => simd.mul_f64s(poisson, end[v]),
                };
                source = simd.mul_add_e_f64s(slope, readout[v], source);
                if v + 1 == V && !ALONE {
                    source = simd.mul_add_e_f64s(outer, std::mem::replace(&mut passed[k], first), source);
                } else if v + 1 < V && !is_folded {
                    source = simd.add_f64s(source, c[v + 1]);
                }
                c[v] = simd.mul_add_e_f64s(stay[v], c[v], source);
            }
            c[V - 1] = simd.mul_add_e_f64s(inner, first, c[V - 1]);
        }
        for v in 1..V {
            c[v] = simd.div_f64s(c[v], scale[v]);
        }
        let mean_step = 1.0 / *rate;
        store::<S, V>(c, self.adjoint, tile, |adjoint, start| *adjoint = start);
        store::<S, V>(times, self.times, tile, |sum, steps| *sum += steps * mean_step);
        store::<S, V>(product(simd, by_readout, *scale), self.by_readout, tile, |sum, term| *sum += term);
    }
}

//! How the phases of a chain lie in SIMD registers.
//!
//! Mass only moves onward, so the phases are cut into *tiles*, and a tile stays in registers for all the steps of a
//! block. In a tile of `V` vectors, phase `j` sits in lane `j / V` of vector `j % V`: a phase's neighbour is the
//! same lane of the next vector, and a step needs one shuffle. Each mass is held divided by its *scale*, the
//! product of the chances of leaving the earlier phases of its lane. That makes its step one multiply-add.
//!
//! The steps of many tiles would not fit in the cache. So with more than one, the forward pass keeps only what enters
//! each, and the backward pass replays a tile at a time.

use pulp::{Simd, bytemuck};

/// Flows into every lane in every step. It keeps draining phases out of the subnormal range, where arithmetic is
/// slow, and is far too small to matter.
pub const FLOOR: f64 = 1e-180;
/// The most vectors in a tile, beyond which the backward step runs out of registers.
pub const WIDEST_TILE: usize = 6;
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
pub(super) use with_width;

/// `count` vectors of `buffer`, which grows if need be, from `offset` floats past a cache line.
///
/// What lies before their end is kept.
#[inline(always)]
pub fn aligned<S: Simd>(buffer: &mut Vec<f64>, offset: usize, count: usize) -> &mut [S::f64s] {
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
pub fn load<S: Simd, const V: usize>(simd: S, values: &[f64], tile: usize, missing: f64) -> [S::f64s; V] {
    let mut vectors = [simd.splat_f64s(missing); V];
    let lanes: &mut [f64] = bytemuck::cast_slice_mut(&mut vectors);
    for (phase, &value) in values[tile * lanes.len()..].iter().take(lanes.len()).enumerate() {
        lanes[phase % V * S::F64_LANES + phase / V] = value;
    }
    vectors
}

/// Hands `update` each value of one tile, and its lane of `vectors`.
#[inline(always)]
pub fn store<S: Simd, const V: usize>(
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
pub fn rotated<S: Simd, const UP: bool>(vector: S::f64s) -> S::f64s {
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
pub fn product<S: Simd, const V: usize>(
    simd: S,
    mut left: [S::f64s; V],
    right: [S::f64s; V],
) -> [S::f64s; V] {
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
    pub density_weights: &'a [f64],
    /// The weight of each phase in the survival function.
    pub survival_weights: &'a [f64],
    pub steps: &'a mut Vec<f64>,
    pub offset: usize,
    pub spare: &'a mut Vec<f64>,
}

/// The rows of `V` vectors that a tile keeps before the steps: the chance of staying, the scale, the scaled
/// weight in the density, and the scale that the next phase would have.
pub const CONSTANTS: usize = 4;
pub type Constants<S, const V: usize> = [[<S as Simd>::f64s; V]; CONSTANTS];

/// The rows of a block: the constants, and then each step of a lone tile. Several tiles have instead their
/// latest step, their first, and one float for each step: the last phase of the tile before.
#[inline(always)]
pub fn block_rows<S: Simd, const V: usize>(
    steps: &mut Vec<f64>,
    offset: usize,
    tiles: usize,
    count: usize,
) -> &mut [[S::f64s; V]] {
    let rows = if tiles == 1 { count } else { 2 * tiles + (count * tiles).div_ceil(V * S::F64_LANES) };
    aligned::<S>(steps, offset, (CONSTANTS * tiles + rows) * V).as_chunks_mut().0
}

#[inline(always)]
pub fn floats<S: Simd, const V: usize>(rows: &mut [[S::f64s; V]]) -> &mut [f64] {
    bytemuck::cast_slice_mut(rows.as_flattened_mut())
}

impl Segment<'_> {
    #[inline(always)]
    pub fn width<S: Simd>(&self) -> usize {
        let (vectors, least) = (self.rates.len().div_ceil(S::F64_LANES), LEAST_SCALED_CHANCE * self.rate);
        match vectors {
            _ if self.rates.iter().fold(false, |is_slow, &rate| is_slow | (rate < least)) => 1,
            ..=WIDEST_TILE => vectors,
            _ => vectors.div_ceil(vectors.div_ceil(WIDEST_TILE - 1)),
        }
    }

    #[inline(always)]
    pub fn constants<S: Simd, const V: usize>(&self, simd: S, tile: usize) -> Constants<S, V> {
        let one = simd.splat_f64s(1.0);
        let (rates, mut stay, mut scale, mut next) =
            (load::<S, V>(simd, self.rates, tile, self.rate), [one; V], [one; V], [one; V]);
        for v in 0..V {
            let leave = simd.div_f64s(rates[v], simd.splat_f64s(self.rate));
            stay[v] = simd.sub_f64s(one, leave);
            scale[v] = if v == 0 { one } else { next[v - 1] };
            next[v] = simd.mul_f64s(scale[v], leave);
        }
        [stay, scale, product(simd, scale, load(simd, self.density_weights, tile, 0.0)), next]
    }
}

/// What leaves each lane for each unit of its last phase: to the next lane, and from the last to the next tile.
#[inline(always)]
pub fn outflows<S: Simd, const V: usize>(simd: S, [.., next]: &Constants<S, V>) -> (S::f64s, S::f64s) {
    let mut inner = [next[V - 1]];
    bytemuck::cast_slice_mut::<_, f64>(&mut inner)[S::F64_LANES - 1] = 0.0;
    (inner[0], simd.sub_f64s(next[V - 1], inner[0]))
}

//! Step 2.1 of HFIB for phases in a row: `b_(u+1) = P b_u`, with each step's density and the vector at the block's end.

use pulp::{Simd, WithSimd, bytemuck};

use super::tile::*;
use crate::fitting::estep::series::{Cutoff, FURTHER_TERMS, Series};
use crate::numeric::dot;

pub struct Forward<'a> {
    pub segment: Segment<'a>,
    pub cutoff: Cutoff,
    /// The vector at the block's start, and then at its end.
    pub vector: &'a mut [f64],
    pub series: &'a mut Series,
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
        let (tiles, cutoff, zero) =
            (self.vector.len().div_ceil(V * S::F64_LANES), self.cutoff, simd.splat_f64s(0.0));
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
        let Segment { steps, offset, spare, survival_weights, .. } = &mut self.segment;
        let (mut taken, mut power, mut density, mut sum) = (0, 1.0, 0.0, 0.0);
        while !cutoff.is_reached(taken, power, density, sum) {
            let more = cutoff.least.saturating_sub(taken).max(FURTHER_TERMS);
            let (powers, densities) = self.series.extend(cutoff.mean, taken, more);
            let rows = block_rows::<S, V>(steps, *offset, tiles, taken + more);
            let (constants, rows) = rows.split_at_mut(CONSTANTS * tiles);
            let (states, passed) = aligned::<S>(spare, 0, 2 * (tiles * V + more)).split_at_mut(2 * tiles * V);
            let mut crossing = zero;
            for (tile, state) in states.as_chunks_mut::<V>().0.as_chunks_mut().0.iter_mut().enumerate() {
                let constants = &constants.as_chunks().0[tile];
                let (inner, outer) = outflows(simd, constants);
                let outflows = [rotated::<S, true>(inner), rotated::<S, true>(crossing)];
                if tile > 0 {
                    let inflows = &mut floats::<S, V>(&mut rows[2 * tiles..])[taken * tiles + tile..];
                    for (u, handed) in passed.chunks_exact(2).enumerate() {
                        inflows[u * tiles] = bytemuck::cast_slice(handed)[0];
                    }
                }
                let steps = Steps {
                    powers,
                    rows: &mut rows[taken * stride + tile..],
                    stride,
                    passed: passed.as_chunks_mut().0,
                    densities,
                };
                match (tile == 0, tile + 1 == tiles) {
                    (true, true) => steps.forward::<true, true>(simd, constants, outflows, state),
                    (true, false) => steps.forward::<true, false>(simd, constants, outflows, state),
                    (false, true) => steps.forward::<false, true>(simd, constants, outflows, state),
                    (false, false) => steps.forward::<false, false>(simd, constants, outflows, state),
                }
                crossing = outer;
            }
            (taken, power, density) = (taken + more, powers[more - 1], densities[more - 1]);
            sum += dot(powers, densities);
        }
        let rows = block_rows::<S, V>(steps, *offset, tiles, taken);
        let (states, mut remaining) = (aligned::<S>(spare, 0, tiles * 2 * V).as_chunks::<V>().0, zero);
        for tile in 0..tiles {
            let (scale, last) =
                (rows[CONSTANTS * tile + 1], rows[CONSTANTS * tiles + (taken - 1) * stride + tile]);
            store::<S, V>(product(simd, states[2 * tile + 1], scale), self.vector, tile, |mass, end| {
                *mass = end
            });
            for mass in product(simd, product(simd, last, scale), load(simd, survival_weights, tile, 0.0)) {
                remaining = simd.add_f64s(remaining, mass);
            }
        }
        (simd.reduce_sum_f64s(remaining), rows.len() * V * S::F64_LANES)
    }
}

/// A run of forward steps of one tile.
struct Steps<'a, S: Simd, const V: usize> {
    powers: &'a [f64],
    rows: &'a mut [[S::f64s; V]],
    /// Zero if only the latest step is kept.
    stride: usize,
    /// What each step hands to the next tile: its last phases, and its density so far.
    passed: &'a mut [[S::f64s; 2]],
    densities: &'a mut [f64],
}

impl<S: Simd, const V: usize> Steps<'_, S, V> {
    #[inline(always)]
    fn forward<const FIRST: bool, const LAST: bool>(
        self,
        simd: S,
        [stay, _, density_weights, _]: &Constants<S, V>,
        [inner, crossing]: [S::f64s; 2],
        state: &mut [[S::f64s; V]; 2],
    ) {
        let ([mut b, mut end], floor, count) = (*state, simd.splat_f64s(FLOOR), self.powers.len());
        let (passed, densities) = (&mut self.passed[..count], &mut self.densities[..count]);
        for u in 0..count {
            self.rows[u * self.stride] = b;
            let (power, last) = (simd.splat_f64s(self.powers[u]), rotated::<S, true>(b[V - 1]));
            let (inflow, mut density) = match FIRST {
                true => (floor, simd.splat_f64s(0.0)),
                false => (simd.mul_add_e_f64s(passed[u][0], crossing, floor), passed[u][1]),
            };
            for v in (0..V).rev() {
                end[v] = simd.mul_add_e_f64s(power, b[v], end[v]);
                density = simd.mul_add_e_f64s(density_weights[v], b[v], density);
                b[v] = simd.mul_add_e_f64s(b[v], stay[v], if v == 0 { inflow } else { b[v - 1] });
            }
            b[0] = simd.mul_add_e_f64s(last, inner, b[0]);
            if LAST {
                densities[u] = simd.reduce_sum_f64s(density);
            } else {
                passed[u] = [last, density];
            }
        }
        *state = [b, end];
    }
}

//! Steps 2.2 and 2.3 of HFIB for phases in a row.
//!
//! The recursion is `c_u = c_(u+1) P + powers[u] end + by_density[u] density_weights`, where `end` is the global
//! backward vector. The last term is ours: it brings in the observations inside the block. Of `H`, only the diagonal
//! is summed, as `b_u c_(u+1) / r`.

use pulp::{Simd, WithSimd};

use super::tile::*;

/// The forward steps of one tile again, from `b` and from what the tile before it held, if there is one.
#[inline(always)]
fn replay<S: Simd, const V: usize>(
    simd: S,
    constants: &Constants<S, V>,
    before: Option<(&Constants<S, V>, &[f64])>,
    stride: usize,
    mut b: [S::f64s; V],
    rows: &mut [[S::f64s; V]],
) {
    let (stay, inner, floor) =
        (constants[0], rotated::<S, true>(outflows(simd, constants).0), simd.splat_f64s(FLOOR));
    let (crossing, inflows, stride) = match before {
        Some((constants, inflows)) => (rotated::<S, true>(outflows(simd, constants).1), inflows, stride),
        None => (simd.splat_f64s(0.0), &[0.0][..], 0),
    };
    for (u, row) in rows.iter_mut().enumerate() {
        *row = b;
        let inflow = simd.mul_add_e_f64s(simd.splat_f64s(inflows[u * stride]), crossing, floor);
        let inflow = simd.mul_add_e_f64s(rotated::<S, true>(b[V - 1]), inner, inflow);
        for v in (0..V).rev() {
            b[v] = simd.mul_add_e_f64s(b[v], stay[v], if v == 0 { inflow } else { b[v - 1] });
        }
    }
}

pub struct Backward<'a> {
    pub segment: Segment<'a>,
    pub powers: &'a [f64],
    pub by_density: &'a [f64],
    pub by_remaining: f64,
    pub norm: f64,
    /// The derivative by the vector at the block's end, and then by that at its start.
    pub by_vector: &'a mut [f64],
    /// The expected time in each phase, and the derivatives by its weights in the two functions. They are added to.
    pub times: &'a mut [f64],
    pub by_density_weight: &'a mut [f64],
    pub by_survival_weight: &'a mut [f64],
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
        let tiles = self.by_vector.len().div_ceil(V * S::F64_LANES);
        if tiles == 1 {
            return self.backward::<S, V, true>(simd, 0, 1);
        }
        // The last tile reads these too, and nothing lies beyond it.
        aligned::<S>(self.segment.spare, 0, self.powers.len()).fill(simd.splat_f64s(0.0));
        for tile in (0..tiles).rev() {
            self.backward::<S, V, false>(simd, tile, tiles);
        }
    }

    #[inline(always)]
    fn backward<S: Simd, const V: usize, const ALONE: bool>(&mut self, simd: S, tile: usize, tiles: usize) {
        let (Segment { steps, offset, spare, survival_weights, rate, .. }, last) =
            (&mut self.segment, self.powers.len() - 1);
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
        let ([stay, scale, density_weights, _], (inner, outer)) = (constants, outflows(simd, constants));
        let unscaled =
            product(simd, load(simd, self.by_vector, tile, 0.0), [simd.splat_f64s(1.0 / self.norm); V]);
        let (end, zeros) = (product(simd, unscaled, *scale), [simd.splat_f64s(0.0); V]);
        let (mut c, mut times, mut by_density_weight, final_step) = (zeros, zeros, zeros, rows[last]);
        if self.by_remaining != 0.0 {
            let factor = product(simd, *scale, [simd.splat_f64s(self.by_remaining); V]);
            c = product(simd, load(simd, survival_weights, tile, 0.0), factor);
            store::<S, V>(product(simd, final_step, factor), self.by_survival_weight, tile, |sum, term| {
                *sum += term
            });
        }
        let (power, slope) = (simd.splat_f64s(self.powers[last]), simd.splat_f64s(self.by_density[last]));
        for v in 0..V {
            c[v] = simd.mul_add_e_f64s(power, end[v], simd.mul_add_e_f64s(slope, density_weights[v], c[v]));
            by_density_weight[v] = simd.mul_f64s(slope, final_step[v]);
        }
        let (powers, by_density) = (&self.powers[..last], &self.by_density[..last]);
        for u in (0..last).rev() {
            let (power, slope, step) = (simd.splat_f64s(powers[u]), simd.splat_f64s(by_density[u]), &rows[u]);
            let first = rotated::<S, false>(c[0]);
            for v in 0..V {
                times[v] = simd.mul_add_e_f64s(step[v], c[v], times[v]);
                by_density_weight[v] = simd.mul_add_e_f64s(step[v], slope, by_density_weight[v]);
                // A narrow tile waits for its last step, and spends an addition to shorten the wait.
                let is_folded = V > 3 && v + 1 < V;
                let mut source = match is_folded {
                    true => simd.mul_add_e_f64s(power, end[v], c[v + 1]),
                    false => simd.mul_f64s(power, end[v]),
                };
                source = simd.mul_add_e_f64s(slope, density_weights[v], source);
                if v + 1 == V && !ALONE {
                    source = simd.mul_add_e_f64s(outer, std::mem::replace(&mut passed[u], first), source);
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
        store::<S, V>(c, self.by_vector, tile, |by_vector, start| *by_vector = start);
        store::<S, V>(times, self.times, tile, |sum, steps| *sum += steps * mean_step);
        store::<S, V>(product(simd, by_density_weight, *scale), self.by_density_weight, tile, |sum, term| {
            *sum += term
        });
    }
}

//! Eight numbers that move in step, and their arithmetic in each instruction set.
//!
//! AVX2 and AVX-512 fuse the same multiplications in the same order, so they give the same bits.

use crate::arrivals::likelihood::simd::Plain;

/// One register of AVX-512, or two of AVX2. The second hides the wait for the first.
pub const LANES: usize = 8;
/// The widest [`Arithmetic::PANEL`].
pub const MAX_PANEL: usize = 16;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);
}

/// Two entries of a gap's row of decays. A row starts with the gap, in place of the slowest mode's decay of one.
pub type Duo = [f64; 2];

/// An instruction set. Everything is entry by entry.
pub trait Arithmetic: Copy + Send + Sync + 'static {
    /// The most sums that the registers hold through a loop.
    const PANEL: usize;

    /// Runs `job`, which may use these instructions. What it calls must be inlined.
    fn run<T>(self, job: impl FnOnce() -> T) -> T;

    /// `left · right + plus`
    fn mul_add(self, left: Lanes, right: Lanes, plus: Lanes) -> Lanes;

    /// Adding minus zero changes nothing, so the compiler leaves it out.
    #[inline(always)]
    fn mul(self, left: Lanes, right: Lanes) -> Lanes {
        self.mul_add(left, right, self.splat(-0.0))
    }

    fn splat(self, value: f64) -> Lanes;

    /// The first entries of the duos, and the second. Gather instructions would be slower.
    fn unzip(self, duos: [Duo; LANES]) -> [Lanes; 2];
}

impl Arithmetic for Plain {
    const PANEL: usize = 4;

    #[inline(always)]
    fn run<T>(self, job: impl FnOnce() -> T) -> T {
        job()
    }

    #[inline(always)]
    fn mul_add(self, left: Lanes, right: Lanes, plus: Lanes) -> Lanes {
        Lanes(std::array::from_fn(|i| left.0[i] * right.0[i] + plus.0[i]))
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Lanes {
        Lanes([value; LANES])
    }

    #[inline(always)]
    fn unzip(self, duos: [Duo; LANES]) -> [Lanes; 2] {
        [Lanes(duos.map(|duo| duo[0])), Lanes(duos.map(|duo| duo[1]))]
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use pulp::cast;
    use pulp::x86::{V3, V4};

    use super::{Arithmetic, Duo, LANES, Lanes, MAX_PANEL};

    impl Arithmetic for V3 {
        const PANEL: usize = 6;

        #[inline(always)]
        fn run<T>(self, job: impl FnOnce() -> T) -> T {
            self.vectorize(job)
        }

        #[inline(always)]
        fn mul_add(self, left: Lanes, right: Lanes, plus: Lanes) -> Lanes {
            let ([a, b], [c, d], [e, f]) = (cast(left.0), cast(right.0), cast(plus.0));
            Lanes(cast([self.mul_add_f64x4(a, c, e), self.mul_add_f64x4(b, d, f)]))
        }

        #[inline(always)]
        fn splat(self, value: f64) -> Lanes {
            Lanes(cast([self.splat_f64x4(value); 2]))
        }

        #[inline(always)]
        fn unzip(self, duos: [Duo; LANES]) -> [Lanes; 2] {
            let ([a, b, c, d, e, f, g, h], avx) = (cast(duos), self.avx);
            let (ac, bd) = (avx._mm256_set_m128d(c, a), avx._mm256_set_m128d(d, b));
            let (eg, fh) = (avx._mm256_set_m128d(g, e), avx._mm256_set_m128d(h, f));
            [
                Lanes(cast([avx._mm256_unpacklo_pd(ac, bd), avx._mm256_unpacklo_pd(eg, fh)])),
                Lanes(cast([avx._mm256_unpackhi_pd(ac, bd), avx._mm256_unpackhi_pd(eg, fh)])),
            ]
        }
    }

    impl Arithmetic for V4 {
        const PANEL: usize = MAX_PANEL;

        #[inline(always)]
        fn run<T>(self, job: impl FnOnce() -> T) -> T {
            self.vectorize(job)
        }

        #[inline(always)]
        fn mul_add(self, left: Lanes, right: Lanes, plus: Lanes) -> Lanes {
            Lanes(cast(self.mul_add_f64x8(cast(left.0), cast(right.0), cast(plus.0))))
        }

        #[inline(always)]
        fn splat(self, value: f64) -> Lanes {
            Lanes(cast(self.splat_f64x8(value)))
        }

        #[inline(always)]
        fn unzip(self, duos: [Duo; LANES]) -> [Lanes; 2] {
            let ([a, b, c, d, e, f, g, h], avx, wide) = (cast(duos), self.avx, self.avx512f);
            let (ac, bd) = (avx._mm256_set_m128d(c, a), avx._mm256_set_m128d(d, b));
            let even =
                wide._mm512_insertf64x4::<1>(wide._mm512_castpd256_pd512(ac), avx._mm256_set_m128d(g, e));
            let odd =
                wide._mm512_insertf64x4::<1>(wide._mm512_castpd256_pd512(bd), avx._mm256_set_m128d(h, f));
            [Lanes(cast(wide._mm512_unpacklo_pd(even, odd))), Lanes(cast(wide._mm512_unpackhi_pd(even, odd)))]
        }
    }
}

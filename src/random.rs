//! Random streams that belong to a work item, so that results do not depend on the threads.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::numeric::simd::{ln, vectorized};

pub type Stream = Xoshiro256PlusPlus;

/// The stream of work item `item` under `seed`.
pub fn stream(seed: u64, item: u64) -> Stream {
    Stream::seed_from_u64(mix(mix(seed) ^ item))
}

/// Exponential times by inversion. The uniform numbers are SplitMix64's from one word of `random`: none depends on the
/// one before, so the whole loop runs in vectors.
pub fn fill_exponential(random: &mut Stream, mean: f64, times: &mut [f64]) {
    const INCREMENT: u64 = 0x9e37_79b9_7f4a_7c15;
    let mut counter = random.next_u64();
    vectorized(
        #[inline(always)]
        move || {
            for time in times {
                counter = counter.wrapping_add(INCREMENT);
                let above_one = f64::from_bits(1f64.to_bits() | mix(counter) >> 12);
                *time = -mean * ln(above_one - (1.0 - f64::EPSILON / 2.0));
            }
        },
    );
}

/// The finalizer of SplitMix64: a bijection in which every input bit affects every output bit.
#[inline(always)]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

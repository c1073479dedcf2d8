//! Random streams that belong to a work item, so that results do not depend on the threads.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

pub type Stream = Xoshiro256PlusPlus;

/// The stream of work item `item` under `seed`.
pub fn stream(seed: u64, item: u64) -> Stream {
    Stream::seed_from_u64(mix(mix(seed) ^ item))
}

/// The finalizer of SplitMix64: a bijection in which every input bit affects every output bit.
#[inline]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

//! Independent random streams, derived from one seed by hashing.

use rand::SeedableRng;
use rand_pcg::Pcg64Dxsm;
use serde::{Deserialize, Serialize};

use crate::rows::View;

/// 128 bits that name a stream, or a family of streams.
///
/// Streams are told apart by hashing, since those split from one by `advance` are correlated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seed([u64; 2]);

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The finaliser of SplitMix64: a bijection in which each input bit affects each output bit.
#[inline]
fn mix(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

impl Seed {
    /// From an integer of any size, given as 64-bit digits.
    pub fn new(digits: &[u64]) -> Self {
        digits.iter().fold(Self([0, 0]), |seed, &digit| seed.child(digit))
    }

    /// The seed of one part of the work: a stage, a replicate or a segment.
    #[inline]
    #[must_use]
    pub fn child(self, index: u64) -> Self {
        let first = mix(self.0[0].wrapping_add(GOLDEN) ^ mix(self.0[1] ^ index));
        Self([first, mix(self.0[1].wrapping_add(first).wrapping_add(GOLDEN))])
    }

    /// The state and the increment of this seed's generator, low words first.
    #[inline]
    pub(super) fn words(self) -> [u64; 4] {
        let [a, b] = self.0;
        [a, b, mix(a.wrapping_sub(GOLDEN)), mix(b.wrapping_sub(GOLDEN))]
    }

    /// For [`hashed_uniform`].
    pub fn key(self) -> u64 {
        self.0[1]
    }

    pub fn generator(self) -> Pcg64Dxsm {
        let words = self.words();
        Pcg64Dxsm::from_seed(std::array::from_fn(|k| words[k / 8].to_le_bytes()[k % 8]))
    }
}

/// Output number `counter` of the SplitMix64 stream `key`, as a uniform number. It serves where
/// each point needs a short stream of its own, as a random walk does.
#[inline(always)]
pub fn hashed_uniform(key: u64, counter: u64) -> f64 {
    super::unit_interval(mix(key.wrapping_add(counter.wrapping_mul(GOLDEN))) >> 12)
}

/// A key for [`hashed_uniform`] from the coordinates of each point.
pub fn keys_of(points: View<'_>) -> Vec<u64> {
    let mut keys = vec![0; points.len()];
    for row in points.iter() {
        keys.iter_mut().zip(row).for_each(|(key, x)| *key = mix(*key ^ x.to_bits()));
    }
    keys
}

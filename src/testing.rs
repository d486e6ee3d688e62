//! What the unit tests share.

use proptest::test_runner::{Config, RngAlgorithm, RngSeed};

/// A property test that runs the same cases every time.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        // The default is a cipher, which is slow in an unoptimised build.
        rng_algorithm: RngAlgorithm::XorShift,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..Config::default()
    }
}

//! The entry points for `fuzz/`. They exist only under `cfg(fuzzing)` and are no part of the API.

use crate::{
    keyring::testing::fuzz as keyring, policy::testing::fuzz as policy, sealed::testing::fuzz as sealed,
    testing::fuzz_store as store,
};

/// One parser, with what follows from parsing.
pub struct Target {
    /// As `cargo fuzz run` takes it.
    pub name: &'static str,
    /// Says whether the input was accepted, and panics at a fault.
    pub run: fn(&[u8]) -> bool,
    /// Inputs that are accepted.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every parser that we wrote.
pub const TARGETS: [Target; 9] = [
    Target { name: "armor", run: keyring::armor, seeds: keyring::armor_seeds },
    Target { name: "keyring", run: keyring::keyring, seeds: keyring::keyring_seeds },
    Target { name: "notice", run: keyring::notice, seeds: keyring::notice_seeds },
    Target { name: "header", run: sealed::header, seeds: sealed::header_seeds },
    Target { name: "stream", run: sealed::stream, seeds: sealed::stream_seeds },
    Target { name: "index", run: store::index, seeds: store::index_seeds },
    Target { name: "head", run: store::head, seeds: store::head_seeds },
    Target { name: "policy", run: policy::policy, seeds: policy::policy_seeds },
    Target { name: "table", run: policy::table, seeds: policy::table_seeds },
];

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::TARGETS;

    /// A target whose seeds were turned away at the door would find nothing.
    #[test]
    fn every_target_accepts_its_seeds_and_survives_their_mutations() {
        let mut rng = StdRng::seed_from_u64(1);
        for target in TARGETS {
            for seed in (target.seeds)() {
                assert!((target.run)(&seed), "{} refuses a seed", target.name);
                for _ in 0..40 {
                    let mut mutated = seed.clone();
                    mutated[rng.random_range(0..seed.len())] = [0, 1, 2, 0xff][rng.random_range(0..4)];
                    (target.run)(&mutated);
                }
            }
        }
    }
}

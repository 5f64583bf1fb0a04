//! Every fuzz target: the binary's name chooses the parser. The logic is in the library, where it
//! can seal and sign the fuzzer's bytes with valid keys.

use std::{fs, path::Path};

use treeseal::fuzzing::{TARGETS, Target};

fn target() -> &'static Target {
    TARGETS.iter().find(|target| target.name == env!("CARGO_BIN_NAME")).expect("the library has a target of this name")
}

/// Seeds are made at each start, because they refer to objects and keys of this process.
fn sow() {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target().name);
    fs::create_dir_all(&corpus).expect("the corpus folder is made");
    for (number, seed) in (target().seeds)().into_iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).expect("the seed is written");
    }
}

libfuzzer_sys::fuzz_target!(init: sow(), |data: &[u8]| {
    (target().run)(data);
});

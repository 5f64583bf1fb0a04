//! What a year of daily versions costs, against a store of the same files without history.

use std::{fs::File, io::Write};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    bench::{Bench, Samples},
    data,
};

const FILES: usize = 100_000;
const VERSIONS: usize = 365;
const EDITS: usize = 100;

pub fn run(bench: &Bench) {
    println!("\n## {FILES} files in {VERSIONS} versions, {EDITS} scattered edits each\n");
    data::tree(&bench.path("src"), FILES, 500.0);
    let mut rng = StdRng::seed_from_u64(4);
    let edit = |number: usize| {
        let file = File::options().append(true).open(data::path_in(&bench.path("src"), number));
        file.and_then(|mut file| file.write_all(b"edit")).expect("the edit is made");
    };
    bench.run("treeseal seal src history --keep forever");
    for _ in 1..VERSIONS {
        (0..EDITS).for_each(|_| edit(rng.random_range(0..FILES)));
        bench.run("treeseal seal src history");
    }
    bench.run("treeseal seal src plain");

    println!("| work | without history | with | ratio |\n| --- | --- | --- | --- |");
    let steps = [
        ("list the present", "treeseal ls $STORE > /dev/null"),
        ("open the present", "treeseal open $STORE $OUT"),
        ("seal, unchanged", "treeseal seal src $STORE"),
        ("log", "treeseal log $STORE > /dev/null"),
    ];
    for (work, script) in steps {
        let mut samples = <[Samples; 2]>::default();
        for _ in 0..bench.runs {
            for (store, samples) in ["plain", "history"].into_iter().zip(&mut samples) {
                bench.warm(store);
                samples.0.push(bench.time(&format!("STORE={store} OUT=out-{}\n{script}", bench.unique())));
            }
        }
        let [plain, history] = samples.map(|samples| samples.median());
        println!("| {work} | {plain:.2} | {history:.2} | {:.2} |", history / plain);
    }
    let (before, plain) = (bench.count("history", "").1, bench.count("plain", "").1);
    println!("\nThe store has {} MB, and {} MB without history.", before / 1_000_000, plain / 1_000_000);
    bench.mark();
    edit(FILES / 2);
    bench.run("treeseal seal src history");
    let (written, grown) =
        (bench.count("history", "-cnewer mark").1, bench.count("history", "").1.saturating_sub(before));
    println!("One more edit writes {} KiB, and the store grows by {} KiB.", written >> 10, grown >> 10);
}

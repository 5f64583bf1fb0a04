//! A large file after many rounds of scattered edits.

use std::{fs::File, os::unix::fs::FileExt};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    bench::{Bench, Samples},
    data,
};

const SIZE: u64 = 1 << 30;
const ROUNDS: usize = 100;

pub fn run(bench: &Bench) {
    println!("\n## A file of 1 GiB after {ROUNDS} rounds of edits\n");
    data::large_file(&bench.path("src/file"), 1024);
    let (file, mut rng) =
        (File::options().write(true).open(bench.path("src/file")).expect("the file opens"), StdRng::seed_from_u64(3));
    let seal = || {
        bench.mark();
        bench.run("treeseal seal src edited");
        bench.count("edited", "-cnewer mark").1 as f64 / 1e6
    };
    seal();
    file.write_all_at(&[1; 100], SIZE).expect("the disk has room");
    println!("Appending 100 bytes writes {:.2} MB.", seal());
    let edit = |_| {
        (0..2).for_each(|_| {
            file.write_all_at(&rng.random::<[u8; 32]>(), rng.random_range(0..SIZE)).expect("the edit is made")
        });
        seal()
    };
    let mut written: Vec<f64> = (0..ROUNDS).map(edit).collect();
    written.sort_by(f64::total_cmp);
    let mean = written.iter().sum::<f64>() / ROUNDS as f64;
    println!(
        "A round of two edits writes {:.2} MB in the median, {mean:.2} on average and {:.2} at most.",
        written[ROUNDS / 2],
        written[ROUNDS - 1]
    );
    let (objects, bytes) = bench.count("edited", "");
    println!("The store then has {objects} files, of {:.3} times the file's size.", bytes as f64 / SIZE as f64);

    bench.run("treeseal seal src fresh");
    let mut samples = <[Samples; 2]>::default();
    for _ in 0..bench.runs {
        for (store, samples) in ["fresh", "edited"].into_iter().zip(&mut samples) {
            bench.run(&format!("find {store} -type f -exec dd if={{}} iflag=nocache count=0 \\;"));
            samples.0.push(bench.time(&format!("treeseal open {store} out")));
            bench.run("cmp src/file out/file; rm -r out");
        }
    }
    let [fresh, edited] = samples.map(|samples| samples.median());
    println!("From the disk it opens in {edited:.2} s, {:.2} times as long as from a fresh store.", edited / fresh);
}

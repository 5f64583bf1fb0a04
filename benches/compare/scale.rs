//! Memory at large sizes, and time at ten times the size.

use crate::{
    bench::{Bench, Samples},
    data,
};

const STEPS: [(&str, &str); 3] = [
    ("seal", "treeseal seal $SRC $STORE"),
    ("open", "treeseal open $STORE $OUT"),
    ("seal again", "treeseal seal $SRC $STORE"),
];

pub fn run(bench: &Bench) {
    println!(
        "\n## Scale\n\n| work | size | median s | spread s | peak MiB | time ÷ that of a tenth |\n| --- | --- | --- | --- | --- | --- |"
    );
    // Written out, since holes are not sealed at all.
    bench.run("mkdir 1-GiB 10-GiB; head -c 1G /dev/zero > 1-GiB/file; head -c 10G /dev/zero > 10-GiB/file");
    tenfold(bench, ["1-GiB", "10-GiB"], false);
    bench.run("rm -r 1-GiB 10-GiB");
    data::tree(&bench.path("100000-files"), 100_000, 500.0);
    data::tree(&bench.path("1000000-files"), 1_000_000, 500.0);
    tenfold(bench, ["100000-files", "1000000-files"], true);

    let store = "store-0-100000-files";
    bench.run(&format!("touch mark; sleep 0.1; echo edit >> 100000-files/project-020/folder-00/file-0050000.dat; treeseal seal 100000-files {store}"));
    let (files, bytes) = bench.count(store, "-cnewer mark");
    println!("\nOne edit among 100,000 files writes {} KiB in {files} files.", bytes.div_ceil(1024));
    let moved = bench.time("mkdir 1000000-files/new; mv 1000000-files/project-* 1000000-files/new; treeseal seal 1000000-files store-0-1000000-files");
    println!("Moving all of 1,000,000 files takes {:.1} s and {:.0} MiB.", moved.seconds, moved.peak_mib);
}

fn tenfold(bench: &Bench, sources: [&str; 2], is_tree: bool) {
    let steps = &STEPS[..if is_tree { 3 } else { 2 }];
    let mut samples = <[[Samples; 3]; 2]>::default();
    // Trees cannot be deleted between runs without slowing the next, and a million files take much room.
    for run in 0..if is_tree { 1 } else { bench.runs } {
        for (source, samples) in sources.into_iter().zip(&mut samples) {
            let script =
                |script: &str| format!("SRC={source} STORE=store-{run}-{source} OUT=out-{run}-{source}\n{script}");
            for (step, (_, work)) in steps.iter().enumerate() {
                if is_tree {
                    bench.warm(&if step == 1 { format!("store-{run}-{source}") } else { source.to_owned() });
                }
                samples[step].0.push(bench.time(&script(work)));
            }
            bench.run(&script(if is_tree { "diff -r $SRC $OUT" } else { "diff -r $SRC $OUT; rm -r $STORE $OUT" }));
        }
    }
    for (step, (work, _)) in steps.iter().enumerate() {
        let [small, large] = [&samples[0][step], &samples[1][step]];
        println!("| {work} | {} | {} | |", sources[0].replace('-', " "), small.cells());
        println!(
            "| {work} | {} | {} | {:.1} |",
            sources[1].replace('-', " "),
            large.cells(),
            large.median() / small.median()
        );
    }
}

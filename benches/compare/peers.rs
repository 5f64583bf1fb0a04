//! The tools take turns on the same source.

use crate::{
    bench::{Bench, Samples},
    data,
    tools::*,
};

pub fn large_file(bench: &Bench) {
    data::large_file(&bench.path("src/file"), 1024);
    compare(
        bench,
        "One file of 1 GiB",
        &[TREESEAL, DIRECT_WRITE, AGE, RCLONE, RESTIC, RUSTIC, BORG, BUPSTASH, GOCRYPTFS],
        false,
    );
}

pub fn small_files(bench: &Bench) {
    let bytes = data::tree(&bench.path("src"), 50_000, 4000.0);
    compare(
        bench,
        &format!("50,000 files, {} MB", bytes / 1_000_000),
        &[TREESEAL, COPY, TAR_AND_AGE, RCLONE, RESTIC, RUSTIC, BORG, BUPSTASH, GOCRYPTFS],
        true,
    );
}

/// The sources of the crates that Cargo has unpacked, or the folder that `TREESEAL_BENCH_TREE` names.
pub fn source_tree(bench: &Bench) {
    let cargo = std::env::var("CARGO_HOME").expect("Cargo starts the benchmark");
    let tree = std::env::var("TREESEAL_BENCH_TREE").unwrap_or_else(|_| format!("{cargo}/registry/src"));
    bench.run(&format!("cp -r '{tree}' src"));
    let (files, bytes) = bench.count("src", "");
    let ours = Tool { work: ["treeseal seal --compress src $STORE", TREESEAL.work[1], ""], ..TREESEAL };
    let restic = Tool { work: ["cd src; restic backup --compression auto .", RESTIC.work[1], ""], ..RESTIC };
    compare(
        bench,
        &format!("Compressing a source tree of {files} files, {} MB", bytes / 1_000_000),
        &[ours, restic],
        true,
    );

    let compressing = Tool { name: "treeseal --compress", work: [ours.work[0], "", ""], ..TREESEAL };
    let tools = [Tool { work: [TREESEAL.work[0], "", ""], ..TREESEAL }, compressing];
    bench.run("mv src tree");
    data::tree(&bench.path("src"), 50_000, 4000.0);
    compare(bench, "Compressing 50,000 random files", &tools, true);
    bench.run("mv src random");
    data::large_file(&bench.path("src/file"), 1024);
    compare(bench, "Compressing a random file of 1 GiB", &tools, false);
}

/// What one tool took for each step, and the objects and bytes that each step wrote to its store.
#[derive(Clone, Default)]
struct Results {
    samples: [Samples; 3],
    written: [(usize, u64); 3],
}

fn compare(bench: &Bench, title: &str, tools: &[Tool], is_tree: bool) {
    println!("\n## {title}\n");
    let is_usable = |tool: &&Tool| {
        bench.has(tool.program) && (tool.before.is_empty() || std::path::Path::new("/dev/fuse").exists())
    };
    let (tools, missing): (Vec<&Tool>, Vec<&Tool>) = tools.iter().partition(is_usable);
    missing.iter().for_each(|tool| println!("skipped: {} is not available", tool.name));
    let versions: Vec<_> = tools.iter().filter(|tool| tool.encrypts).map(|tool| bench.run(tool.version)).collect();
    println!("{}; {} runs\n", versions.join("; "), bench.runs);

    let mut samples = vec![Results::default(); tools.len()];
    for run in 0..bench.runs {
        // Each run starts with another tool, so that none always follows the same one.
        for at in (0..tools.len()).map(|turn| (turn + run) % tools.len()) {
            take_turn(bench, tools[at], &bench.unique(), is_tree, &mut samples[at]);
        }
    }
    println!("| work | tool | median s | spread s | peak MiB | time ÷ treeseal's | objects written | MB written |");
    println!("| --- | --- | --- | --- | --- | --- | --- | --- |");
    let mut verdicts = Vec::new();
    for (step, work) in ["seal", "open", if is_tree { "seal again" } else { "seal an edit" }].into_iter().enumerate() {
        let measured = tools.iter().zip(&samples).filter(|(_, results)| !results.samples[step].0.is_empty());
        let ratio = |theirs: &Results| theirs.samples[step].median() / samples[0].samples[step].median();
        let ratios: Vec<_> = measured.map(|(tool, theirs)| (tool, theirs, ratio(theirs))).collect();
        for (tool, theirs, ratio) in &ratios {
            let (cells, (objects, bytes)) = (theirs.samples[step].cells(), theirs.written[step]);
            println!("| {work} | {} | {cells} | {ratio:.2} | {objects} | {:.1} |", tool.name, bytes as f64 / 1e6);
        }
        let fastest = ratios.iter().skip(1).filter(|(tool, ..)| tool.encrypts).min_by(|a, b| a.2.total_cmp(&b.2));
        verdicts.extend(
            fastest.map(|(tool, _, ratio)| {
                format!("{work}: {ratio:.2} times the speed of the fastest peer, {}", tool.name)
            }),
        );
    }
    println!("\n{}", verdicts.join("\n"));
}

fn take_turn(bench: &Bench, tool: &Tool, turn: &str, is_tree: bool, results: &mut Results) {
    let script = |script: &str| format!("STORE=store-{turn} OUT=out-{turn}\n{}\n{script}", tool.environment);
    bench.run(&script(tool.create));
    for (step, work) in tool.work.into_iter().enumerate().filter(|(_, work)| !work.is_empty()) {
        if step == 2 && !is_tree {
            bench.run("head -c 100 /dev/urandom | dd of=src/file bs=100 seek=5000000 conv=notrunc");
        }
        // Each open follows its seal directly, and finds in the page cache whatever that left there.
        if step != 1 {
            bench.warm("src");
        }
        bench.run(&script(tool.before));
        bench.mark();
        results.samples[step].0.push(bench.time(&script(work)));
        bench.run(&script(tool.after));
        results.written[step] = bench.count(&format!("store-{turn}"), "-cnewer mark");
        if step == 1 {
            bench.run(&script("diff -r --no-dereference src $OUT"));
        }
    }
    // Trees stay until the end: ext4 is slow to reuse inodes that were just freed, which would tax the next tool.
    if !is_tree {
        bench.run(&script("rm -rf $STORE $OUT"));
    }
}

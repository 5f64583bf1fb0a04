//! Revoking one member of a large organisation.

use std::fmt::Write;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::bench::{Bench, Samples};

const LABELS: usize = 1000;
const MEMBERS: usize = 10_000;

/// Each label lies below one to three earlier ones. Member 0 is at the top, and so reaches all.
fn policy() -> String {
    let mut rng = StdRng::seed_from_u64(3);
    let mut below = vec![String::new(); LABELS];
    for label in 1..LABELS {
        let mut uppers: Vec<usize> = (0..rng.random_range(1..=3)).map(|_| rng.random_range(0..label)).collect();
        uppers.sort_unstable();
        uppers.dedup();
        uppers.into_iter().for_each(|upper| _ = write!(below[upper], "\"l{label}\", "));
    }
    let labels = below.iter().enumerate().map(|(label, below)| format!("l{label} = [{below}]\n"));
    let members = (0..MEMBERS).map(|member| format!("m{member} = \"l{}\"\n", member % LABELS));
    format!(
        "writers = [\"m1\", \"m2\"]\n[labels]\n{}[members]\n{}",
        labels.collect::<String>(),
        members.collect::<String>()
    )
}

pub fn run(bench: &Bench) {
    println!("\n## Revoking one of 10,000 members under 1,000 labels\n");
    std::fs::write(bench.path("large.toml"), policy()).expect("the policy is written");
    bench.run("treeseal init --policy large.toml -o first");
    println!(
        "| member | labels rotated | notice KiB | median s | spread s | peak MiB |\n| --- | --- | --- | --- | --- | --- |"
    );
    for (member, place) in [("m0", "at the top"), ("m999", "at the bottom")] {
        let mut samples = Samples::default();
        for _ in 0..bench.runs {
            bench.run("cp first owner; rm -f notice");
            samples.0.push(bench.time(&format!("treeseal revoke {member} -k owner -o notice --json > report")));
        }
        let report: serde_json::Value = serde_json::from_str(&bench.run("cat report")).expect("a report");
        bench.run(&format!(
            "rm -f gone stays; treeseal issue {member} -k first -o gone; treeseal issue m1000 -k first -o stays"
        ));
        bench.run("treeseal refresh notice -k stays; if treeseal refresh notice -k gone; then exit 1; fi");
        let (rotated, bytes) =
            (report["rotated"].as_array().map_or(0, Vec::len), report["notice_bytes"].as_u64().unwrap_or(0));
        println!("| {place} | {rotated} | {} | {} |", bytes.div_ceil(1024), samples.cells());
    }
}

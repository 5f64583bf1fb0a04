//! How long planning, importing and matching rules take: `cargo bench --bench planning [-- FILTER]`.
//!
//! Each figure is one run, from the text of the policy to the finished plan.

#[path = "../tests/planning/families.rs"]
mod families;

use std::{fs, path::Path, time::Instant};

use families::{chain, intervals, lattice};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use treeseal::{Policy, Result, planning::Import};

/// Each label is above three of the thousand before it.
fn random(n: usize) -> String {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let below = (0..n).map(|x| (0..x.min(3)).map(|_| rng.random_range(x.saturating_sub(1000)..x)).collect());
    families::policy(&below.collect::<Vec<_>>())
}

fn plan(text: &str) -> Result<String> {
    let plan = Policy::parse(text)?.plan()?;
    let (issued, bound) = (plan.figures.issued_secrets, plan.lower_bound);
    let verdict = if plan.optimal { "optimal".to_owned() } else { format!("at least {bound}") };
    Ok(format!("{} labels, {issued} secrets ({verdict})", plan.labels))
}

fn compare(text: &str) -> Result<String> {
    let schemes = Policy::parse(text)?.compare();
    Ok(schemes.iter().map(|(scheme, row)| format!("{scheme} {}", row.total_secrets)).collect::<Vec<_>>().join(", "))
}

/// Times `work` unless the command line asks for other cases only.
fn measure(name: &str, work: impl FnOnce() -> Result<String>) {
    if !std::env::args().skip(1).filter(|word| !word.starts_with('-')).all(|word| name.contains(&word)) {
        return;
    }
    // Linux resets the peak on this write, and counts CPU time in nanoseconds in `schedstat`.
    let _ = fs::write("/proc/self/clear_refs", "5");
    let number = |file: &str, after: &str| -> Option<f64> {
        fs::read_to_string(file).ok()?.split_once(after)?.1.split_whitespace().next()?.parse().ok()
    };
    let cpu = || number("/proc/self/schedstat", "").unwrap_or(f64::NAN) / 1e9;
    let (start, cpu_before) = (Instant::now(), cpu());
    let outcome = work().unwrap_or_else(|error| error.to_string());
    let (wall, cpu) = (start.elapsed().as_secs_f64(), cpu() - cpu_before);
    let peak = number("/proc/self/status", "VmHWM:").unwrap_or(f64::NAN) / 1024.0;
    println!("{name:<36} {wall:>6.2} s  {cpu:>6.2} s CPU  {peak:>5.0} MiB  {outcome}");
}

fn main() {
    imports();
    wildcard_rules();
    let posets = [
        ("random 10k", random(10_000)),
        ("intervals 10k", intervals(141)),
        ("lattice 10k", lattice(10, 10)),
        ("chain 10k", chain(10_000)),
        ("random 100k", random(100_000)),
        ("intervals 100k", intervals(447)),
        ("lattice 100k", lattice(98, 10)),
        ("chain 100k", chain(100_000)),
    ];
    for (name, text) in &posets {
        measure(name, || plan(text));
        measure(&format!("{name}, max_hops = 3"), || plan(&format!("{text}[tree]\nmax_hops = 3")));
        measure(&format!("{name}, compare"), || compare(text));
    }
}

fn imports() {
    let Some(data) = std::env::var_os("TREESEAL_TEST_DATA") else {
        return println!("imports skipped: TREESEAL_TEST_DATA is not set");
    };
    for table in ["hc", "domino", "fire1", "apj", "customer"] {
        measure(&format!("import {table}"), || {
            let Import { labels, issued_secrets, issued_without_added, .. } =
                Import::load(Path::new(&data).join(format!("access/{table}.txt")), None)?;
            Ok(format!("{labels} labels, {issued_secrets} secrets ({issued_without_added} without added labels)"))
        });
    }
}

/// 10,000 rules of one shape over 10,000 files, of which each matches one rule or a few. `#` is a number.
fn wildcard_rules() {
    const COUNT: usize = 10_000;
    for (pattern, file) in [
        ("*.ext#", "docs/2024/report.ext#"),
        ("proj#-*", "docs/2024/proj#-report.pdf"),
        ("*word#*", "docs/2024/a-word#-report.pdf"),
        ("/a/*/x#*", "a/2024/x#-report.pdf"),
        ("**/x#/**", "docs/x#/2024/report.pdf"),
        ("/docs/team#/*.pdf", "docs/team#/report.pdf"),
        ("/docs/**/q[1-4]-#.???", "docs/2024/q3-#.pdf"),
        ("/*/client#*/index.html", "docs/client#-old/index.html"),
        ("annual-report-*-#-*.pdf", "docs/2024/annual-report-a-#-b.pdf"),
    ] {
        let numbered = |text: &str, number: usize| text.replace('#', &number.to_string());
        let rules = (0..COUNT).map(|number| format!("[[rule]]\npath = '{}'\nlabel = 'a'\n", numbered(pattern, number)));
        let text = format!("labels.a = []\n{}", rules.collect::<String>());
        let files: Vec<String> = (0..COUNT).map(|number| numbered(file, number)).collect();
        measure(&format!("rules {pattern}"), || {
            let labelled = Policy::parse(&text)?.who(&files)?.iter().filter(|file| file.label.is_some()).count();
            Ok(format!("{labelled} of {COUNT} files labelled"))
        });
    }
}

//! treeseal beside its peers, in one run: `cargo bench --bench compare [-- SECTION... --runs N]`.
//!
//! `docs/performance.md` has the sections and the method.

mod bench;
mod data;
mod deltas;
mod history;
mod peers;
mod revoke;
mod s3;
mod scale;
mod sync;
mod tools;

use bench::Bench;

const SECTIONS: [&str; 9] = ["large", "small", "compress", "deltas", "history", "s3", "sync", "scale", "revoke"];

fn main() {
    let (mut runs, mut chosen, mut arguments) = (3, Vec::new(), std::env::args().skip(1));
    // `cargo test --benches` starts this too, without `--bench`.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--bench" => {}
            "--runs" => {
                runs = arguments
                    .next()
                    .and_then(|runs| runs.parse().ok())
                    .filter(|&runs| runs > 0)
                    .expect("--runs takes a count")
            }
            section if SECTIONS.contains(&section) => chosen.push(argument),
            other => panic!("unknown argument {other}; the sections are {SECTIONS:?}"),
        }
    }
    for section in SECTIONS.into_iter().filter(|section| chosen.is_empty() || chosen.iter().any(|name| name == section))
    {
        let bench = Bench::new(runs);
        match section {
            "large" => peers::large_file(&bench),
            "small" => peers::small_files(&bench),
            "compress" => peers::source_tree(&bench),
            "deltas" => deltas::run(&bench),
            "history" => history::run(&bench),
            "s3" => s3::run(&bench),
            "sync" => sync::run(&bench),
            "scale" => scale::run(&bench),
            _ => revoke::run(&bench),
        }
    }
}

//! `treeseal plan` and `treeseal import`.

use std::{fs, path::Path, process::Command};

use serde_json::Value;

/// The exit code, stdout and stderr.
fn run(folder: &Path, words: &str) -> (i32, String, String) {
    let output =
        Command::new(env!("CARGO_BIN_EXE_treeseal")).args(words.split(' ')).current_dir(folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

#[test]
fn the_manual_shows_what_plan_prints() {
    let (code, stdout, _) = run(Path::new("."), "plan examples/company.toml --compare");
    assert_eq!(code, 0);
    assert!(include_str!("../../docs/planning.md").contains(&format!("--compare\n{stdout}```")), "{stdout}");
}

#[test]
fn plan_reports_the_figures_that_scripts_rely_on() {
    let report: Value =
        serde_json::from_str(&run(Path::new("."), "plan examples/paper.toml --compare --json").1).unwrap();
    let keys = ["total_secrets", "issued_secrets", "max_secrets", "max_hops", "leaves", "public_items"];
    assert_eq!(report["labels"], 8);
    assert_eq!(keys.map(|key| report[key].clone()), [11, 11, 2, 4, 3, 0]);
    assert_eq!(keys.map(|key| report["schemes"]["direct"][key].clone()), [8, 8, 1, 1, 1, 23]);
}

#[test]
fn nothing_is_replaced_without_force_and_the_input_never() {
    let scratch = tempfile::tempdir().unwrap();
    let (here, read) = (scratch.path(), |name: &str| fs::read_to_string(scratch.path().join(name)).unwrap());
    fs::write(here.join("table"), "person,path\nann,docs\n").unwrap();
    fs::write(here.join("old"), "precious").unwrap();

    assert_eq!(run(here, "import table -o old").0, 1);
    assert_eq!(run(here, "import table -o ./table --force").0, 2);
    assert_eq!(run(here, "import table -o policy").0, 0);
    assert_eq!(run(here, "plan policy --svg new --dot old").0, 1);
    assert_eq!(run(here, "plan policy --svg policy --force").0, 2);
    assert_eq!((read("old").as_str(), here.join("new").exists()), ("precious", false));
    assert_eq!(run(here, "import table -o -").1, read("policy"));

    assert_eq!(run(here, "plan policy --svg new --dot old --force").0, 0);
    assert!(read("new").starts_with("<svg"));
    assert_eq!(run(here, "plan policy --dot -").1, read("old"));
}

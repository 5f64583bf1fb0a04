//! `treeseal plan` and `treeseal import`.

use std::{fs, path::Path};

use serde_json::Value;

use crate::support::run;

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

#[test]
fn the_manual_shows_how_import_says_it_read_a_table() {
    let scratch = tempfile::tempdir().unwrap();
    fs::copy("examples/access-levels.csv", scratch.path().join("access-levels.csv")).unwrap();
    let (code, _, stderr) = run(scratch.path(), "import access-levels.csv -o policy.toml");
    assert_eq!(code, 0);
    assert!(include_str!("../../docs/import.md").contains(&format!("-o policy.toml\n{stderr}```")), "{stderr}");

    let (_, stdout, _) = run(scratch.path(), "import access-levels.csv -o policy.toml --force --json");
    let report: Value = serde_json::from_str(&stdout).unwrap();
    assert_eq!([&report["tables"][0]["shape"], &report["tables"][1]["shape"]], ["list", "memberships"]);
    let level = serde_json::json!({
        "number": 3, "heading": "Permission", "role": "access", "granted": ["Modify", "Read"], "denied": ["Deny"]
    });
    assert_eq!((&report["tables"][0]["columns"][2], &report["policy"]), (&level, &"policy.toml".into()));
}

#[test]
fn groups_may_come_from_a_file_which_is_never_replaced() {
    let scratch = tempfile::tempdir().unwrap();
    let here = scratch.path();
    fs::write(here.join("table"), "group,path\nStaff,docs\n").unwrap();
    fs::write(here.join("groups"), "group;members\nStaff;\"ann; bob\"\n").unwrap();
    assert!(run(here, "import table -o -").2.contains("--groups"));
    let (_, policy, _) = run(here, "import table --groups groups -o -");
    assert_eq!(crate::support::grants(&policy), "docs: ann, bob");
    assert_eq!(run(here, "import table --groups groups -o groups --force").0, 2);
    assert!(run(here, "import table --groups table -o -").2.contains("does not say who is in which group"));
}

//! `plan --who`.

use std::path::Path;

use serde_json::{Value, json};
use treeseal::{ErrorKind, Policy};

use crate::support::run;

#[test]
fn the_manual_shows_what_who_prints() {
    let command = "plan examples/company.toml --who finance/payroll/march.pdf finance";
    let (code, stdout, _) = run(Path::new("."), command);
    assert_eq!(code, 0);
    assert!(include_str!("../../docs/policy.md").contains(&format!("{command}\n{stdout}```")), "{stdout}");
}

#[test]
fn the_last_rule_for_a_path_or_a_folder_above_it_gives_the_readers() {
    let scratch = tempfile::tempdir().unwrap();
    let policy = "labels = { top = 'low', low = [] }\nmembers = { ann = 'top', bob = 'low' }\n\
                  rule = [{ path = '*.md', label = 'low' }, { path = '/hr/', label = 'top' }]";
    std::fs::write(scratch.path().join("policy"), policy).unwrap();
    let (code, stdout, _) = run(scratch.path(), "plan policy --json --who ./HR/a.md a.md hr \x1b");
    let answer = |path: &str, label: Value, rule: Value, readers: &[&str], as_folder: Value| json!({ "path": path, "label": label, "rule": rule, "readers": readers, "label_as_folder": as_folder });
    let expected = json!({ "paths": [
        answer("./HR/a.md", "top".into(), json!({ "number": 2, "pattern": "/hr/" }), &["ann"], Value::Null),
        answer("a.md", "low".into(), json!({ "number": 1, "pattern": "*.md" }), &["ann", "bob"], Value::Null),
        answer("hr", Value::Null, Value::Null, &[], "top".into()),
        answer("\\x1b", Value::Null, Value::Null, &[], Value::Null),
    ]});
    assert_eq!((code, serde_json::from_str::<Value>(&stdout).unwrap()), (0, expected));

    let policy = Policy::parse(policy).unwrap();
    assert_eq!(policy.who(&["hr/"]).unwrap()[0].readers, ["ann"]);
    for outside in ["../hr", "/", ""] {
        assert_eq!(policy.who(&[outside]).unwrap_err().kind(), ErrorKind::Usage);
    }
}

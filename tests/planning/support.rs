//! Running the command, and seeing what a policy grants.

use std::{path::Path, process::Command};

use treeseal::{Policy, planning::ImportOptions};

/// The exit code, stdout and stderr.
pub fn run(folder: &Path, words: &str) -> (i32, String, String) {
    let output =
        Command::new(env!("CARGO_BIN_EXE_treeseal")).args(words.split(' ')).current_dir(folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

/// Each rule of an imported policy with its readers, as in `docs: ann, bob | docs/pay: ann`.
pub fn grants(policy: &str) -> String {
    let file: toml::Table = policy.parse().unwrap();
    let patterns = file["rule"].as_array().unwrap().iter().map(|rule| rule["path"].as_str().unwrap());
    let paths: Vec<String> = patterns.map(|pattern| pattern[1..].replace('\\', "")).collect();
    let answers = Policy::parse(policy).unwrap().who(&paths).unwrap();
    let lines = paths.iter().zip(answers).map(|(path, answer)| format!("{path}: {}", answer.readers.join(", ")));
    lines.collect::<Vec<_>>().join(" | ")
}

/// Options from words such as `ignore=Desk path=2`.
pub fn options(words: &str) -> ImportOptions {
    let mut options = ImportOptions::default();
    for (name, value) in words.split_whitespace().map(|word| word.split_once('=').unwrap()) {
        match name {
            "person" => options.person_columns.push(value.into()),
            "path" => options.path_columns.push(value.into()),
            "access" => options.access_columns.push(value.into()),
            "ignore" => options.ignore_columns.push(value.into()),
            "sheet" => options.sheets.push(value.into()),
            "prefix" => options.strip_prefix = Some(value.into()),
            _ => panic!("no option {name}"),
        }
    }
    options
}

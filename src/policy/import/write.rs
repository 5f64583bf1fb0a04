//! Writes an imported policy as TOML that people can read and edit.

use std::{collections::HashSet, fmt::Write};

use super::{groups::Labels, twins::Rights};
use crate::policy::{
    export::{key, string},
    names::fold,
    pattern,
};

const HEAD: &str = "\
# A treeseal policy, imported from an access table. It grants exactly what the table does.
# A folder's readers read all that is in it, except where a path inside has a rule of its own.

# Labels are named after paths, so keep their names out of the sealed data.
hide_labels = true

# A file under none of the table's paths stops a seal. To seal such files too, name a label for them:
# default_label = \"...\"

# Members who may seal, besides the owner:
# writers = [\"...\"]

[labels]
";
const BY_READERS: &str = "\
# One label for each set of readers. Each lists the labels below it, which its members read too.
";
const BY_RIGHTS: &str = "\
# One label for each set of readers and writers. Each lists the labels below it, which its members read too.
# Of labels with the same readers, the one with fewer writers is above.
";

/// `paths` has the number of each path's label, and `rights` an entry for each label that has paths.
pub(super) fn policy(people: &[String], paths: &[(&str, usize)], labels: &Labels, rights: &[&Rights]) -> String {
    let (names, own) = label_names(paths, labels);
    let list = |labels: &[usize]| {
        let mut quoted: Vec<String> = labels.iter().map(|&label| string(&names[label])).collect();
        quoted.sort_unstable();
        format!("[{}]", quoted.join(", "))
    };
    let has_writers = rights.iter().any(|rights| !rights.writers.is_empty());
    let mut out = [HEAD, if has_writers { BY_RIGHTS } else { BY_READERS }].concat();
    let mut order: Vec<usize> = (0..names.len()).collect();
    order[..own].sort_by_key(|&label| (labels.readers[label].count_ones(..), &names[label]));
    for &label in &order {
        if label == own {
            out.push_str(
                "\n# No file gets the labels below. They let people with much in common hold fewer secrets.\n",
            );
        }
        let readers: Vec<&str> = labels.readers[label].ones().map(|person| people[person].as_str()).collect();
        let readers = if readers.is_empty() { "the owner alone".to_owned() } else { some_of(&readers) };
        let _ = writeln!(out, "\n# read by {readers}\n{} = {}", key(&names[label]), list(&labels.covers[label]));
    }

    out.push_str("\n[members]\n");
    for (person, own) in people.iter().zip(&labels.of_person) {
        let value = if let [label] = own[..] { string(&names[label]) } else { list(own) };
        let _ = writeln!(out, "{} = {value}", key(person));
    }

    if has_writers {
        out.push_str("\n[write]\n# Who may write each label in shared stores. They see the paths of all rules.\n");
    }
    for &label in order[..own].iter().filter(|&&label| !rights[label].writers.is_empty()) {
        let writers: Vec<String> = rights[label].writers.iter().map(|&person| string(&people[person])).collect();
        let _ = writeln!(out, "{} = [{}]", key(&names[label]), writers.join(", "));
    }

    out.push_str("\n# The last rule that matches wins, so a folder must stay ahead of what is in it.\n");
    for &(path, label) in paths {
        let pattern = if path.is_empty() { "/*".to_owned() } else { pattern::literal(path) };
        let _ = writeln!(out, "\n[[rule]]\npath  = {}\nlabel = {}", string(&pattern), string(&names[label]));
    }
    out
}

/// Every label's name, and how many labels have paths. Those are named after their highest path.
fn label_names(paths: &[(&str, usize)], labels: &Labels) -> (Vec<String>, usize) {
    const LONGEST: usize = 48;
    let mut highest: Vec<Option<&str>> = vec![None; labels.readers.len()];
    for &(path, label) in paths {
        let depth = |path: &str| path.matches('/').count();
        if highest[label].is_none_or(|other| depth(path) < depth(other)) {
            highest[label] = Some(path);
        }
    }
    let own = highest.iter().flatten().count();
    let mut taken = HashSet::new();
    let name = |(label, path): (usize, Option<&str>)| {
        let stem = match path {
            None => format!("group-{}", label + 1 - own),
            Some(_) if labels.readers[label].is_clear() => "owner-only".to_owned(),
            Some("") => "top".to_owned(),
            Some(path) => {
                let words = path.split(|c: char| c.is_whitespace() || (c.is_ascii_punctuation() && c != '_'));
                let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
                if words.is_empty() { "path".to_owned() } else { words.join("-").chars().take(LONGEST).collect() }
            }
        };
        let mut name = stem.clone();
        // Counting on from the label's own number, a thousand equal stems need no thousand tries each.
        let mut numbers = (2..10).chain(label + 10..);
        while !taken.insert(fold(&name)) {
            name = format!("{stem}-{}", numbers.next().unwrap_or_default());
        }
        name
    };
    (highest.into_iter().enumerate().map(name).collect(), own)
}

/// The first few of `names`.
pub(super) fn some_of(names: &[&str]) -> String {
    const SHOWN: usize = 8;
    match names.split_at_checked(SHOWN) {
        Some((first, rest)) if rest.len() > 1 => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

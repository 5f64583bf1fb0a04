//! The released command line is all still there.

use std::collections::BTreeSet;

use crate::common::Scratch;

const RELEASED: &str = concat!(include_str!("../api/0.1-cli.txt"), include_str!("../api/0.2-cli.txt"));

/// The entries under all headings of a help page, as the heading and the entry without its description.
fn entries(help: &str) -> Vec<(&str, &str)> {
    let mut heading = "";
    let mut entries = Vec::new();
    for line in help.lines().filter(|line| !line.is_empty()) {
        let text = line.trim_start();
        match line.len() - text.len() {
            0 => heading = line,
            2 | 6 => entries.push((heading, text.split("  ").next().unwrap())),
            _ => {}
        }
    }
    entries
}

/// One line for the command, one for each flag and argument in its long help, and the same for its subcommands.
fn describe(scratch: &Scratch, command: &str, lines: &mut BTreeSet<String>) {
    let help = scratch.run(format!("{command} --help").strip_prefix("treeseal ").unwrap()).ok().text();
    lines.insert(command.to_owned());
    let mut position = 0;
    for (heading, entry) in entries(&help) {
        // The top page lists its commands by task.
        if command == "treeseal" && !["Options:", "Example:", "Exit codes:", "Environment:"].contains(&heading) {
            match entry {
                "help" => lines.extend([format!("{command} help")]),
                _ => describe(scratch, &format!("{command} {entry}"), lines),
            }
        } else if heading == "Arguments:" {
            position += 1;
            lines.insert(format!("{command} argument {position}"));
            if entry.starts_with('[') {
                lines.insert(format!("{command} argument {position} is optional"));
            }
            if entry.ends_with("...") {
                lines.insert(format!("{command} argument {position} repeats"));
            }
        } else if entry.starts_with('-') {
            let (names, value) = entry.split_once('<').map_or((entry, ""), |(names, _)| (names, " <VALUE>"));
            let names = names.trim_end_matches([' ', '[', '=', '.']);
            lines.insert(format!("{command} {names}{value}"));
            lines.insert(format!("{command} {}{value}", names.rsplit(' ').next().unwrap()));
        }
    }
}

#[test]
fn every_released_command_and_flag_is_still_there() {
    let mut current = BTreeSet::new();
    describe(&Scratch::new(), "treeseal", &mut current);
    assert!(RELEASED.lines().count() > 100);
    let missing: Vec<_> = RELEASED.lines().filter(|line| !current.contains(*line)).collect();
    assert!(missing.is_empty(), "released, but missing from the long help:\n{}", missing.join("\n"));
}

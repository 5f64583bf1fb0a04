//! `import`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;
use treeseal::{Result, display_path, planning};

use super::{export::Export, ui::Ui, words::count};

const AFTER_HELP: &str = "\
The table has a person and a path in each row, or a column for each person:

  person,path                 path,alice,bob
  alice,finance               finance,x,
  alice,handbook              handbook,x,x
  bob,handbook

Paths are literal, from the top of the folder to be sealed. The more specific path wins.

Example:
  treeseal import access.csv -o policy.toml";

/// Write a policy that grants exactly what a table of who may read which path does
#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct Import {
    /// The table, with cells separated by commas, semicolons, tabs, bars or spaces
    #[arg(value_name = "ACCESS_TABLE")]
    table: PathBuf,
    /// The policy file to write, or - for stdout
    #[arg(short, long, value_name = "POLICY")]
    output: PathBuf,
    /// The table's code page, such as windows-1252, if it is not in Unicode
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Replace POLICY if it exists
    #[arg(long)]
    force: bool,
}

impl Import {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let export = Export::new(&self.output, &self.table, self.force)?;
        let import = planning::Import::load(&self.table, self.encoding.as_deref())?;
        ui.warnings(&import.notes);
        export.write(&import.policy, ui)?;

        ui.note(format_args!(
            "{} and {} need {} and {}",
            count(import.people as u64, "member"),
            count(import.paths as u64, "path"),
            count(import.labels as u64, "label"),
            count(import.issued_secrets, "secret"),
        ));
        if import.added_labels > 0 {
            ui.note(format_args!(
                "without {} for groups of people, that would be {} secrets",
                count(import.added_labels as u64, "added label"),
                import.issued_without_added
            ));
        }
        if !export.is_stdout() {
            ui.note("look it over with `treeseal plan`, then put it into force with `treeseal init --policy`");
        }
        let mut report = json!(import);
        report["policy"] = display_path(&self.output).into();
        ui.report(&report)
    }
}

//! `import`.

use std::{collections::BTreeSet, path::PathBuf};

use clap::Args;
use serde_json::json;
use treeseal::{
    Result, display_path,
    planning::{self, ColumnReading, ColumnRole, ImportOptions, TableReading, TableShape},
};

use super::{
    export::Export,
    ui::Ui,
    words::{self, count},
};

const AFTER_HELP: &str = "\
The table has a person and a path in each row, or a column for each person:

  person,path                 path,alice,bob
  alice,finance               finance,x,
  alice,handbook              handbook,x,x
  bob,handbook

Paths are literal, from the top of the folder to be sealed. The more specific path wins.
A column or row that could be read in two ways is refused. Options name a column by its heading, or by its number from 1.

Examples:
  treeseal import access.csv -o policy.toml
  treeseal import access-levels.csv --write -o policy.toml
  treeseal import shares.xlsx --groups groups.csv --strip-prefix 'D:\\Shares' -o policy.toml";

/// Write a policy that grants exactly what a table of who may read which path does
#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct Import {
    /// The table: an .xlsx or .ods workbook, or text with commas, semicolons, tabs, bars or spaces
    #[arg(value_name = "ACCESS_TABLE")]
    table: PathBuf,
    /// The policy file to write, or - for stdout
    #[arg(short, long, value_name = "POLICY")]
    output: PathBuf,
    /// The table's code page, such as windows-1252, if it is not in Unicode
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    encoding: Option<String>,
    /// The column of people; several are joined into one name
    #[arg(long, value_name = "COLUMN", hide_short_help = true)]
    person_column: Vec<String>,
    /// The column of paths; several are joined into one path
    #[arg(long, value_name = "COLUMN", hide_short_help = true)]
    path_column: Vec<String>,
    /// A column in which yes, a level or a number above 0 grants access
    #[arg(long, value_name = "COLUMN", hide_short_help = true)]
    access_column: Vec<String>,
    /// A column that has no bearing on access
    #[arg(long, value_name = "COLUMN", hide_short_help = true)]
    ignore_column: Vec<String>,
    /// The folder to be sealed, as the table's paths begin with it
    #[arg(long, value_name = "PREFIX")]
    strip_prefix: Option<String>,
    /// A table of who is in which group, headed person,group
    #[arg(long, value_name = "FILE")]
    groups: Option<PathBuf>,
    /// Read only this sheet of a workbook; repeat it for several
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    sheet: Vec<String>,
    /// Also let those write in shared stores whose level in the table allows it, such as Modify
    #[arg(long)]
    write: bool,
    /// Replace POLICY if it exists
    #[arg(long)]
    force: bool,
}

impl Import {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let export = Export::new(&self.output, &self.table, self.force)?;
        if let Some(groups) = &self.groups {
            // That is an input too, which not even --force replaces.
            Export::new(&self.output, groups, self.force)?;
        }
        let import = planning::Import::load_with(&self.table, &self.options())?;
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
        if import.writers == Some(0) {
            ui.note("the table lets nobody write, so the policy has no [write]");
        } else if let Some(writers) = import.writers {
            ui.note(format_args!(
                "{} may write in shared stores, in {}; whoever writes sees the paths of all rules",
                count(writers as u64, "member"),
                count(import.write_grants as u64, "case")
            ));
        } else if import.write_grants > 0 {
            ui.note(format_args!(
                "the policy grants only reading, though the table allows writing in {}",
                count(import.write_grants as u64, "case")
            ));
        }
        import.tables.iter().flat_map(describe).for_each(|line| ui.note(line));
        if !export.is_stdout() {
            let path = display_path(&self.output);
            ui.note(format_args!(
                "look it over with `treeseal plan {path}`, then put it into force with `treeseal init --policy {path}`"
            ));
        }
        let mut report = json!(import);
        report["policy"] = display_path(&self.output).into();
        ui.report(&report)
    }

    fn options(&self) -> ImportOptions {
        let mut options = ImportOptions::default();
        options.encoding = self.encoding.clone();
        options.person_columns = self.person_column.clone();
        options.path_columns = self.path_column.clone();
        options.access_columns = self.access_column.clone();
        options.ignore_columns = self.ignore_column.clone();
        options.strip_prefix = self.strip_prefix.clone();
        options.groups = self.groups.clone();
        options.write = self.write;
        options.sheets = self.sheet.clone();
        options
    }
}

/// The lines that say how `table` was read.
fn describe(table: &TableReading) -> Vec<String> {
    let file = table.file.as_deref().unwrap_or_default();
    let place = match &table.sheet {
        Some(sheet) => format!("{file}, sheet \"{sheet}\", from row {}", table.line),
        None => format!("{file} from line {}", table.line),
    };
    let (shape, on_top) = match table.shape {
        TableShape::PathsInRows => ("a grid with a path in each row", "one person or group each"),
        TableShape::PeopleInRows => ("a grid with a person or group in each row", "one path each"),
        TableShape::Memberships => ("a list of who is in which group", ""),
        _ => ("a list of who may read what", ""),
    };
    let mut lines = vec![format!("read {place} as {shape}, {}:", count(table.rows as u64, "row"))];
    let (marks, others): (Vec<&ColumnReading>, Vec<&ColumnReading>) =
        table.columns.iter().partition(|column| column.role == ColumnRole::Marks);
    for column in others {
        let role = match column.role {
            ColumnRole::Person => "people".to_owned(),
            ColumnRole::DeniedPerson => "people who are denied".to_owned(),
            ColumnRole::Path => "paths".to_owned(),
            ColumnRole::Group => "groups".to_owned(),
            ColumnRole::Access => format!("access; {}", values(&[column])),
            _ => "ignored".to_owned(),
        };
        lines.push(format!("  column {}: {role}", title(column)));
    }
    if !marks.is_empty() {
        let titles = words::list(marks.iter().map(|column| title(column)));
        lines.push(format!("  columns {titles}: {on_top}; {}", values(&marks)));
    }
    lines
}

fn title(column: &ColumnReading) -> String {
    if column.heading.is_empty() { column.number.to_string() } else { format!("\"{}\"", column.heading) }
}

/// Which values of `columns` granted access, and which did not.
fn values(columns: &[&ColumnReading]) -> String {
    let list = |of: fn(&ColumnReading) -> &[String]| {
        let distinct: BTreeSet<&String> = columns.iter().flat_map(|column| of(column)).collect();
        let shown = |value: &String| if value.is_empty() { "an empty cell".to_owned() } else { format!("\"{value}\"") };
        if distinct.is_empty() { "nothing".to_owned() } else { words::list(distinct.into_iter().map(shown)) }
    };
    format!("granted by {}; denied by {}", list(|column| &column.granted), list(|column| &column.denied))
}

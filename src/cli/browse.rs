//! `ls` and `cat`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use clap::Args;
use serde_json::json;
use treeseal::{EntryKind, ListEntry, Result, display_path};

use super::{
    reading::{ReadArgs, conclude},
    ui::Ui,
    words,
};

/// List what your keyring reaches in a store: mode, size, time (UTC), label and path
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal ls sealed finance -k bob.keyring")]
pub struct Ls {
    /// A folder, s3://bucket/prefix or https:// address
    store: PathBuf,
    /// List only these paths and what is beneath them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
}

impl Ls {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let (store, _) = self.read.open(&self.store, ui)?;
        let listing = store.list_paths(&self.paths);
        ui.warnings(&store.warnings());
        let listing = listing?;
        let printed = ui.print(|out| print_entries(&listing.entries, out));
        if printed.is_ok() {
            self.read.note_origin(&store, "are not listed", ui);
        }
        ui.problems(&listing.problems);
        conclude(&store, &listing, listing.check().and(printed), ui)
    }
}

fn print_entries(entries: &[ListEntry], out: &mut dyn Write) -> io::Result<()> {
    let size_width = entries.iter().map(ListEntry::size).max().unwrap_or(0).to_string().len();
    let label_width = entries.iter().filter_map(ListEntry::label).map(|label| label.chars().count()).max().unwrap_or(1);
    entries.iter().try_for_each(|entry| {
        let (kind, suffix) = match (entry.kind(), entry.target()) {
            (_, Some(target)) => ('l', format!(" -> {}", display_path(target))),
            (EntryKind::Folder, _) => ('d', "/".to_owned()),
            _ => ('-', String::new()),
        };
        let bit = |(at, letter): (usize, char)| if entry.mode() >> (8 - at) & 1 == 1 { letter } else { '-' };
        let mode: String = "rwxrwxrwx".chars().enumerate().map(bit).collect();
        let (size, time, label) = (entry.size(), words::utc(entry.modified()), entry.label().unwrap_or("-"));
        writeln!(
            out,
            "{kind}{mode}  {size:>size_width$}  {time}  {label:label_width$}  {}{suffix}",
            display_path(entry.path())
        )
    })
}

/// Write one file of a store, or a range of it, to stdout
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal cat sealed logs/app.log --offset 1000000 --length 4096")]
pub struct Cat {
    /// A folder, s3://bucket/prefix or https:// address
    store: PathBuf,
    /// The file's path within the store
    path: PathBuf,
    /// Start at this byte
    #[arg(long, value_name = "N", default_value_t = 0)]
    offset: u64,
    /// Write this many bytes at most
    #[arg(long, value_name = "N")]
    length: Option<u64>,
    #[command(flatten)]
    read: ReadArgs,
}

impl Cat {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        ui.reserve_stdout();
        let (store, _) = self.read.open(&self.store, ui)?;
        let file = store.file(&self.path);
        ui.warnings(&store.warnings());
        let (file, end) = (file?, self.offset.saturating_add(self.length.unwrap_or(u64::MAX)));
        let copied = file.copy_range(self.offset..end, io::stdout());
        // What was checked before a failure is sound, and is not held back.
        let flushed = io::stdout().flush();
        copied.and(Ok(flushed?))?;
        conclude(&store, &json!({ "size": file.size() }), Ok(()), ui)
    }
}

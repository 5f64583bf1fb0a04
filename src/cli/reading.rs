//! What the commands that read a store or a sealed file have in common.

use std::path::Path;

use clap::Args;
use indicatif::HumanBytes;
use serde::Serialize;
use treeseal::{FileOptions, FileReport, Location, Origin, Progress, ReadOptions, Result, Sealer, Store};

use super::{is_dash, keys::KeyArgs, ui::Ui, usage, words};

/// What the commands that read one version have in common.
#[derive(Args)]
pub struct ReadArgs {
    /// Read this version: its number, a date or time (local unless it has a zone), or an age such as 3d
    #[arg(long, value_name = "WHEN")]
    at: Option<String>,
    #[command(flatten)]
    pub trust: TrustArgs,
}

impl ReadArgs {
    pub fn open(&self, location: &Path, ui: &Ui) -> Result<(Store, Progress)> {
        self.trust.open(location, self.at.as_deref(), ui)
    }

    /// Says who sealed the store, and what the keyring does not reach.
    pub fn note_origin(&self, store: &Store, fate: &str, ui: &Ui) {
        let origin = store.origin();
        // Only the head is signed, and `log` has the author of each version.
        let how = if self.at.is_some() { "which was last sealed" } else { "sealed" };
        ui.note(format_args!("version {} of the store, {how} by {}", origin.serial, origin.sealed_by));
        if origin.labels_out_of_reach > 0 {
            let (files, labels) = (
                words::count(origin.files_out_of_reach, "file"),
                words::count(origin.labels_out_of_reach as u64, "label"),
            );
            ui.note(format_args!("{files} under {labels} beyond this keyring's reach {fate}"));
        }
    }

    pub fn file_options(&self) -> Result<FileOptions> {
        if self.at.is_some() {
            return Err(usage("--at is for stores, and a lone file has one version", "leave it out"));
        }
        let mut options = FileOptions::default();
        (options.from, options.allow_former_writer) = (self.trust.from.clone(), self.trust.allow_former_writer);
        Ok(options)
    }
}

/// Whose data to accept, and the keyring to read it with.
#[derive(Args)]
pub struct TrustArgs {
    /// Accept only what this writer (or `owner`) sealed
    #[arg(long, value_name = "WRITER", hide_short_help = true)]
    from: Option<String>,
    /// As the owner, also accept what a revoked or former writer sealed
    #[arg(long, hide_short_help = true)]
    allow_former_writer: bool,
    /// Accept a store that was rolled back, has forked or was swapped
    #[arg(long, hide_short_help = true)]
    allow_rollback: bool,
    #[command(flatten)]
    pub key: KeyArgs,
}

/// A command's report with what every report on a store has.
#[derive(Serialize)]
struct StoreReport<'a, T> {
    #[serde(flatten)]
    origin: Origin,
    #[serde(flatten)]
    report: &'a T,
    warnings: Vec<String>,
}

impl TrustArgs {
    pub fn open(&self, location: &Path, at: Option<&str>, ui: &Ui) -> Result<(Store, Progress)> {
        let mut options = ReadOptions::default();
        (options.from, options.allow_rollback) = (self.from.clone(), self.allow_rollback);
        (options.allow_former_writer, options.at) = (self.allow_former_writer, at.map(str::parse).transpose()?);
        let store = self.key.load(ui)?.using(ui, |keyring| Store::open(location, keyring, &options))?;
        Ok((store, options.progress))
    }
}

/// Writes the JSON report on `store`, and ends with `outcome` even if stdout is closed.
pub fn conclude(store: &Store, report: &impl Serialize, outcome: Result<()>, ui: &Ui) -> Result<()> {
    outcome.and(ui.report(&StoreReport { origin: store.origin(), report, warnings: store.warnings() }))
}

pub fn conclude_file(verdict: &str, report: &FileReport, ui: &Ui) -> Result<()> {
    if let Sealer::FormerWriter(name) = &report.sealed_by {
        ui.warn(format_args!("{name} may no longer seal this file, so nobody vouches for what is in it"));
    }
    ui.note(format_args!(
        "{verdict} {} under the label {}, sealed by {}",
        HumanBytes(report.bytes),
        report.label,
        report.sealed_by
    ));
    ui.report(report)
}

pub fn is_store(path: &Path) -> bool {
    !is_dash(path) && Location::from(path).as_local().is_none_or(Path::is_dir)
}

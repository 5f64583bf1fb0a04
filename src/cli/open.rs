//! `open` and `salvage`: restoring into a folder.

use std::path::{Path, PathBuf};

use clap::Args;
use treeseal::{Location, ReadOptions, RestoreOptions, RestoreReport, Result, display_path};

use super::{
    is_dash,
    keys::KeyArgs,
    must_be_complete,
    reading::{ReadArgs, conclude, conclude_file, is_store},
    seal_file::{input, output},
    ui::Ui,
    usage, words,
};

fn check_folder(dest: &Path) -> Result<()> {
    match is_dash(dest) || Location::from(dest).as_local().is_none() {
        true => Err(usage(
            "a store opens into a local folder",
            "name one; `treeseal cat STORE PATH` writes one file to stdout",
        )),
        false => Ok(()),
    }
}

fn note_restored(report: &RestoreReport, dest: &Path, ui: &Ui) {
    let symlinks =
        if report.symlinks > 0 { format!(" and {}", words::count(report.symlinks, "symlink")) } else { String::new() };
    let left =
        if report.already_there > 0 { format!("; {} already there", report.already_there) } else { String::new() };
    ui.note(format_args!(
        "restored {}{symlinks} to {}{left}",
        words::files(report.files, report.bytes),
        display_path(dest)
    ));
    if report.replaced > 0 {
        ui.note(format_args!("replaced what was at {}", words::count(report.replaced, "path")));
    }
    if report.in_state_folder > 0 {
        ui.warn(format_args!(
            "left out {} in the state folder in use; to restore those, set TREESEAL_STATE_DIR to another folder",
            words::count(report.in_state_folder, "path")
        ));
    }
    if report.without_attributes > 0 {
        ui.warn(format_args!(
            "the file system did not take the mode or time of {}",
            words::count(report.without_attributes, "path")
        ));
    }
}

/// Restore what your keyring reaches of a store, or decrypt one sealed file
#[derive(Args)]
#[command(after_help = "Examples:\n  treeseal open sealed restored -k bob.keyring\n  \
                        treeseal open sealed restored finance/2026 -k bob.keyring\n  \
                        treeseal open photos.sealed - | tar x")]
pub struct Open {
    /// A store (a folder, s3://bucket/prefix or https:// address), a sealed file, or - for stdin
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// For a store, the folder to restore into. Otherwise a file, or - for stdout
    dest: PathBuf,
    /// Restore only these paths of the store
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Replace what stands in the way at DEST
    #[arg(long)]
    force: bool,
    /// Also delete from DEST what the store lacks, within the PATHs; excluded paths are spared
    #[arg(long)]
    delete: bool,
    /// Also restore owners, ACLs, setuid bits and all extended attributes, which mostly takes root
    #[arg(long, hide_short_help = true)]
    as_sealed: bool,
    #[command(flatten)]
    read: ReadArgs,
}

impl Open {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        if !is_store(&self.source) {
            return self.open_file(ui);
        }
        check_folder(&self.dest)?;
        let (store, progress) = self.read.open(&self.source, ui)?;
        let mut options = RestoreOptions::default();
        (options.paths, options.force) = (self.paths.clone(), self.force);
        options.as_sealed = self.as_sealed;
        (options.delete, options.in_use) = (self.delete, self.read.trust.key.files());
        let report = ui.watch("opening", &progress, || store.restore(&self.dest, &options));
        ui.warnings(&store.warnings());
        let report = report?;
        note_restored(&report, &self.dest, ui);
        self.note_dropped(&report.dropped, ui);
        self.note_extras(&report, store.origin().labels_out_of_reach == 0, ui);
        self.read.note_origin(&store, "stayed sealed", ui);
        ui.problems(&report.problems);
        conclude(&store, &report, report.check(), ui)
    }

    fn note_dropped(&self, dropped: &treeseal::Dropped, ui: &Ui) {
        let kinds = [
            (dropped.owners, "owner"),
            (dropped.permissions, "ACL or setuid bit"),
            (dropped.attributes, "extended attributes"),
            (dropped.links, "hard link"),
        ];
        let counted = kinds.iter().filter(|(count, _)| *count > 0);
        let what = counted
            .map(|(count, kind)| format!("the {kind} of {}", words::count(*count, "path")))
            .collect::<Vec<_>>()
            .join(", ");
        match (what.is_empty(), self.as_sealed) {
            (true, _) => {}
            (false, false) if cfg!(windows) => ui.note(format_args!("not restored on Windows: {what}")),
            (false, true) if cfg!(windows) => ui.warn(format_args!("not restored on Windows: {what}")),
            (false, true) => ui.warn(format_args!(
                "not restored: {what}; owners take root, and a hard link that is there already is neither checked nor \
                 changed without --force"
            )),
            (false, false) => ui.note(format_args!("not restored: {what}; see --as-sealed")),
        }
    }

    fn note_extras(&self, report: &RestoreReport, reaches_all: bool, ui: &Ui) {
        let (dest, extra) = (display_path(&self.dest), words::count(report.extra, "path"));
        if report.deleted > 0 {
            ui.note(format_args!("deleted {} that the store lacks", words::count(report.deleted, "path")));
        } else if self.delete && !report.problems.is_empty() {
            ui.warn("nothing was deleted, because of the errors below");
        } else if report.extra > 0 && !reaches_all {
            ui.note(format_args!("{dest} also holds {extra} that the store lacks or this keyring does not reach"));
        } else if report.extra > 0 && !self.delete {
            ui.note(format_args!("{dest} also holds {extra} that the store lacks; --delete removes such paths"));
        }
    }

    fn open_file(&self, ui: &Ui) -> Result<()> {
        let (input, held) = (input(&self.source)?, self.read.trust.key.load(ui)?);
        if !self.paths.is_empty() {
            return Err(usage(
                format!("{} is no store, so it has no paths to choose from", display_path(&self.source)),
                "leave PATH out",
            ));
        }
        if self.delete || self.as_sealed {
            let flag = if self.delete { "--delete" } else { "--as-sealed" };
            return Err(usage(format!("{flag} is for stores"), "leave it out to open a lone file"));
        }
        let (output, mut options) = (output(&self.dest, ui)?, self.read.file_options()?);
        (options.force, options.in_use) = (self.force, self.read.trust.key.files());
        let report =
            ui.watch("opening", &options.progress, || treeseal::open_file(input, output, &held.keyring, &options));
        // From a pipe, the signature is checked last, so stopping early vouches for nothing.
        let report = if self.source.is_file() { report } else { report.map_err(must_be_complete) }?;
        conclude_file("opened", &report, ui)
    }
}

/// Get back what can be decrypted from a store that has lost its head or indexes
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal salvage sealed rescued")]
pub struct Salvage {
    /// A folder or s3://bucket/prefix
    store: PathBuf,
    /// The folder to restore into; what no index vouches for goes to DEST/unverified
    dest: PathBuf,
    #[command(flatten)]
    key: KeyArgs,
}

impl Salvage {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        check_folder(&self.dest)?;
        let options = ReadOptions::default();
        let salvage = |keyring: &mut _| {
            ui.watch("salvaging", &options.progress, || treeseal::salvage(&self.store, &self.dest, keyring, &options))
        };
        let report = self.key.load(ui)?.using(ui, salvage)?;
        note_restored(&report.restored, &self.dest, ui);
        if report.objects_out_of_reach > 0 {
            ui.note(format_args!(
                "{} beyond this keyring's reach stayed sealed",
                words::count(report.objects_out_of_reach, "object")
            ));
        }
        ui.problems(&report.restored.problems);
        report.check().and(ui.report(&report))
    }
}

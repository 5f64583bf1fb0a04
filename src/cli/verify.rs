//! `verify`.

use std::path::PathBuf;

use clap::Args;
use treeseal::{Result, display_path};

use super::{
    reading::{ReadArgs, conclude, conclude_file, is_store},
    seal_file::input,
    ui::Ui,
    words,
};

/// Check every byte that your keyring reaches, in every kept version, and write nothing
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal verify sealed")]
pub struct Verify {
    /// A store (a folder, s3://bucket/prefix or https:// address), a sealed file, or - for stdin
    #[arg(value_name = "SRC")]
    source: PathBuf,
    #[command(flatten)]
    read: ReadArgs,
}

impl Verify {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        if !is_store(&self.source) {
            let (input, held, options) =
                (input(&self.source)?, self.read.trust.key.load(ui)?, self.read.file_options()?);
            let report =
                ui.watch("verifying", &options.progress, || treeseal::verify_file(input, &held.keyring, &options))?;
            return conclude_file("sound:", &report, ui);
        }
        let (store, progress) = self.read.open(&self.source, ui)?;
        let report = ui.watch("verifying", &progress, || store.verify());
        ui.warnings(&store.warnings());
        let report = report?;
        ui.note(format_args!("sound: {}", words::files(report.files, report.bytes)));
        if report.versions > 1 {
            let (files, versions) =
                (words::count(report.earlier_files, "more file"), words::count(report.versions - 1, "earlier version"));
            ui.note(format_args!("sound: {files} in {versions}"));
        }
        self.read.note_origin(&store, "could not be checked", ui);
        if report.unchecked_objects > 0 && store.origin().labels_out_of_reach == 0 {
            let objects = words::count(report.unchecked_objects, "object");
            ui.note(format_args!(
                "not checked: {objects} that no readable index refers to; `--prune` on a seal or sync clears strays"
            ));
        }
        report
            .foreign
            .iter()
            .for_each(|path| ui.note(format_args!("ignored, as no part of the store: {}", display_path(path))));
        ui.problems(&report.problems);
        conclude(&store, &report, report.check(), ui)
    }
}

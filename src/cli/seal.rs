//! `seal` of a directory, and `rekey`.

use std::path::{Path, PathBuf};

use clap::Args;
use treeseal::{Keyring, Result, SealOptions, SealReport, display_path};

use super::{
    is_dash,
    keys::KeyArgs,
    seal_file::{LoneArgs, SharedArgs},
    seal_report::{print_plan, print_unvouched, summarize},
    ui::Ui,
    usage,
};

/// What `seal` and `rekey` have in common.
#[derive(Args)]
struct WriteArgs {
    /// The label for files that no rule matches, which the store remembers; when sealing a lone file, its label
    #[arg(long)]
    label: Option<String>,
    /// Keep earlier versions: none, forever, 30d, or 7d,daily=30,weekly=12,monthly=24; the store remembers this
    #[arg(long, value_name = "SPEC")]
    keep: Option<String>,
    /// Show each path's label, who can read it and what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Go on although files would gain readers
    #[arg(long, hide_short_help = true)]
    allow_wider: bool,
    /// Build on a store that was rolled back, has forked or was swapped
    #[arg(long, hide_short_help = true)]
    allow_rollback: bool,
    /// Let files of a rotated label keep their old key until they change
    #[arg(long, hide_short_help = true)]
    lazy: bool,
    /// Also delete objects that nothing refers to, rid packs of remnants, and let many versions expire at once
    #[arg(long, hide_short_help = true)]
    prune: bool,
    /// As the owner, vouch for a former writer's store that you have looked at
    #[arg(long, hide_short_help = true)]
    take_over: bool,
    /// First drop the label that the store remembers, and all that it leaves out
    #[arg(long, hide_short_help = true)]
    forget: bool,
    #[command(flatten)]
    key: KeyArgs,
}

/// Encrypt a directory to a store, or a file or pipe to one sealed file
#[derive(Args)]
#[command(after_help = "Examples:\n  treeseal seal documents sealed --exclude '*.tmp'\n  \
                        treeseal seal budget.ods budget.sealed --label finance\n  \
                        tar c photos | treeseal seal - photos.sealed\n  \
                        treeseal seal dump.sealed --from-command -- pg_dump shop")]
pub struct Seal {
    /// A directory, a file, or - for stdin
    #[arg(value_name = "SRC")]
    source: PathBuf,
    /// For a directory, the store: a folder or s3://bucket/prefix. Otherwise a file, or - for stdout
    dest: PathBuf,
    /// Leave out paths that match this gitignore pattern, which the store remembers
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Leave out paths that match the patterns in this file, one to a line; the store remembers them
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    exclude_from: Vec<PathBuf>,
    /// Leave out what is in folders marked with CACHEDIR.TAG; the store remembers this
    #[arg(long, hide_short_help = true)]
    exclude_caches: bool,
    /// Leave out what is on other file systems; the store remembers this
    #[arg(long, hide_short_help = true)]
    one_file_system: bool,
    /// Store each small file as an object of its own; the store remembers this
    #[arg(long, overrides_with = "pack", hide_short_help = true)]
    no_pack: bool,
    /// Join small files in packs, as a new store does anyway; the store remembers this
    #[arg(long, hide_short_help = true)]
    pack: bool,
    /// Compress new contents, although their lengths then tell more; the store remembers this
    #[arg(long, overrides_with = "no_compress")]
    compress: bool,
    /// Stop compressing; the store remembers this
    #[arg(long, hide_short_help = true)]
    no_compress: bool,
    /// Read every file, even if its size and times have not changed
    #[arg(long, hide_short_help = true)]
    reread: bool,
    /// Do not take a new inode number for a change
    #[arg(long, hide_short_help = true)]
    ignore_inode: bool,
    /// Go on although much has vanished from the source, or has been emptied or scrambled
    #[arg(long, hide_short_help = true)]
    allow_delete: bool,
    /// Read every object and file first, and seal damaged ones again
    #[arg(long, hide_short_help = true)]
    repair: bool,
    #[command(flatten)]
    lone: LoneArgs,
    #[command(flatten)]
    write: WriteArgs,
}

impl Seal {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        if self.lone.applies_to(&self.source) {
            let shared = SharedArgs {
                source: &self.source,
                dest: &self.dest,
                label: self.write.label.as_deref(),
                dry_run: self.write.dry_run,
                key: &self.write.key,
                directory_flag: self.directory_flag(),
            };
            return self.lone.run(&shared, ui);
        }
        if is_dash(&self.dest) {
            return Err(usage(
                "a directory seals to a store, which cannot go to stdout",
                "name a folder, or pipe it: tar c DIR | treeseal seal - -",
            ));
        }
        let mut options = self.write.options()?;
        (options.excludes, options.allow_delete, options.repair) =
            (self.exclude.clone(), self.allow_delete, self.repair);
        (options.exclude_from, options.exclude_caches) = (self.exclude_from.clone(), self.exclude_caches);
        (options.one_file_system, options.reread) = (self.one_file_system, self.reread);
        options.ignore_inode = self.ignore_inode;
        options.pack = (self.pack || self.no_pack).then_some(self.pack);
        options.compress = (self.compress || self.no_compress).then_some(self.compress);
        self.write.run(ui, "sealing", &self.dest, options, |keyring, options| {
            treeseal::seal(&self.source, &self.dest, keyring, options)
        })
    }

    /// One of the flags given that mean nothing for a lone file.
    fn directory_flag(&self) -> Option<&'static str> {
        let flags = [
            (self.pack, "--pack"),
            (self.no_pack, "--no-pack"),
            (self.compress, "--compress"),
            (self.no_compress, "--no-compress"),
            (!self.exclude.is_empty(), "--exclude"),
            (!self.exclude_from.is_empty(), "--exclude-from"),
            (self.write.keep.is_some(), "--keep"),
            (self.exclude_caches, "--exclude-caches"),
            (self.one_file_system, "--one-file-system"),
        ];
        flags.into_iter().find(|(is_given, _)| *is_given).map(|(_, flag)| flag)
    }
}

/// Move a store to the current keys and rules, without its source
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal rekey sealed -k owner.keyring")]
pub struct Rekey {
    /// A folder or s3://bucket/prefix
    store: PathBuf,
    #[command(flatten)]
    write: WriteArgs,
}

impl Rekey {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        self.write.run(ui, "rekeying", &self.store, self.write.options()?, |keyring, options| {
            treeseal::rekey(&self.store, keyring, options)
        })
    }
}

impl WriteArgs {
    fn options(&self) -> Result<SealOptions> {
        let mut options = SealOptions::default();
        options.keep = self.keep.as_deref().map(str::parse).transpose()?;
        (options.label, options.forget, options.dry_run) = (self.label.clone(), self.forget, self.dry_run);
        (options.allow_wider, options.allow_rollback) = (self.allow_wider, self.allow_rollback);
        (options.lazy, options.prune, options.take_over) = (self.lazy, self.prune, self.take_over);
        Ok(options)
    }

    fn run(
        &self,
        ui: &Ui,
        verb: &str,
        store: &Path,
        mut options: SealOptions,
        write: impl FnOnce(&mut Keyring, &SealOptions) -> Result<SealReport>,
    ) -> Result<()> {
        let mut held = self.key.load(ui)?;
        options.keyring_path = Some(held.file.path().to_owned());
        options.identity_paths = self.key.identity.files();
        let write = |keyring: &mut Keyring| ui.watch(verb, &options.progress, || write(keyring, &options));
        let report = if self.dry_run { write(&mut held.keyring) } else { held.using(ui, write) }?;
        ui.warnings(&report.warnings);
        for path in &report.skipped {
            ui.warn(format_args!("skipped {}: it is a FIFO, socket or device", display_path(path)));
        }
        for path in &report.vanished {
            ui.warn(format_args!(
                "{} vanished during the seal; an earlier version stays until the next",
                display_path(path)
            ));
        }
        report.dropped.iter().for_each(|path| ui.note(format_args!("dropped: {}", display_path(path))));
        let printed = ui.print(|out| {
            print_unvouched(&report, out).and_then(|()| if self.dry_run { print_plan(&report, out) } else { Ok(()) })
        });
        // Without labels there is no plan: a former writer's changes have stopped it.
        if report.stops.is_empty() || !report.labels.is_empty() {
            summarize(&report, &display_path(store), self.dry_run, ui);
        }
        ui.problems(&report.problems);
        report.stops.iter().skip(1).for_each(|stop| ui.warn(stop));
        // A closed stdout must not turn problems into success.
        let reported = ui.report(&report);
        report.check().and(printed).and(reported)
    }
}

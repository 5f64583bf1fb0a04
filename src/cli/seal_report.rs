//! What a seal or rekey did, or would do, in words.

use std::io::{self, Write};

use indicatif::HumanBytes;
use treeseal::{Keep, Migration, SealReport, Unvouched, display_path};

use super::{ui::Ui, words};

pub fn print_unvouched(report: &SealReport, out: &mut dyn Write) -> io::Result<()> {
    report.unvouched.iter().try_for_each(|Unvouched { path, label, writer, change, .. }| {
        let change = format!("{change:?}").to_lowercase();
        writeln!(out, "{change:9}  {}  ({label}, last written by {writer})", display_path(path))
    })
}

pub fn print_plan(report: &SealReport, out: &mut dyn Write) -> io::Result<()> {
    let width = report.paths.iter().map(|path| path.label.chars().count()).max().unwrap_or(1);
    for path in &report.paths {
        let change = format!("{:?}", path.change).to_lowercase();
        writeln!(out, "{change:9}  {:width$}  {}", path.label, display_path(&path.path))?;
    }
    for path in &report.excluded {
        writeln!(out, "{:9}  {:width$}  {}", "excluded", "-", display_path(path))?;
    }
    report.labels.iter().try_for_each(|label| {
        let members = label.readers.iter().map(|name| format!(", {name}"));
        writeln!(out, "{} is read by the owner{}", label.name, members.collect::<String>())
    })
}

pub fn summarize(report: &SealReport, store: &str, dry_run: bool, ui: &Ui) {
    let changes = words::tally(&[
        (report.added, "added"),
        (report.modified, "modified"),
        (report.moved, "moved"),
        (report.touched, "touched"),
        (report.resealed, "under a new key"),
        (report.repaired, "repaired"),
        (report.removed, "removed"),
        (report.kept, "kept as they were"),
    ]);
    let changes = if changes.is_empty() { "no file changed".to_owned() } else { changes };
    let holds = format!(
        "{} under {}",
        words::files(report.files, report.bytes),
        words::count(report.labels.len() as u64, "label")
    );
    let sealed = HumanBytes(report.bytes_sealed);
    match (dry_run, report.changed) {
        (true, _) => ui.note(format_args!("dry run: {store} would hold {holds}: {changes}; {sealed} to encrypt")),
        (false, true) => ui.note(format_args!("{store} now holds {holds}: {changes}; {sealed} encrypted")),
        (false, false) => ui.note(format_args!("{store} is unchanged, and holds {holds}")),
    }
    note_history(report, store, ui);
    note_migration(report.migration.as_ref(), ui);
    if let Some(name) = &report.default_label {
        let origin = if report.remembered_label.is_some() { "the store's --label" } else { "the policy's default" };
        ui.note(format_args!("files that no rule matches get the label {name}, {origin}"));
    }
    if report.remembered_excludes.is_empty() && !report.excluded.is_empty() {
        let paths = words::list(report.excluded.iter().map(|path| display_path(path)));
        ui.note(format_args!("left out as caches or other file systems: {paths}"));
    }
    if !report.remembered_excludes.is_empty() {
        let flags = [(report.exclude_caches, "--exclude-caches"), (report.one_file_system, "--one-file-system")];
        let flags = flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag.to_owned());
        let patterns =
            words::list(flags.chain(report.remembered_excludes.iter().map(|pattern| words::pattern(pattern))));
        ui.note(format_args!("{} excluded by: {patterns}", words::count(report.excluded.len() as u64, "path")));
    }
    if report.under_retired_keys > 0 {
        let files = words::count(report.under_retired_keys, "file");
        ui.warn(format_args!(
            "former readers may hold the retired keys of {files}; `treeseal rekey {store}` re-encrypts them"
        ));
    }
    if report.compresses {
        ui.note("new contents are compressed; --no-compress ends that");
    }
    if report.remnant_bytes > 0 {
        let bytes = HumanBytes(report.remnant_bytes);
        ui.note(format_args!(
            "{bytes} of replaced or deleted files linger under their labels' keys; --prune removes them"
        ));
    }
    if report.migration.is_some() && !report.packs {
        ui.note("it keeps one object for each file; seal once with --pack to join new small files");
    }
    if report.strays > 0 {
        ui.note(format_args!(
            "nothing refers to {} in the store; --prune deletes such strays",
            words::count(report.strays, "object")
        ));
    }
}

fn note_history(report: &SealReport, store: &str, ui: &Ui) {
    if report.keep != Keep::default() || report.versions > 1 || report.expired > 1 {
        let expired = if report.expired > 0 { format!("; {} expired", report.expired) } else { String::new() };
        ui.note(format_args!(
            "it keeps {} (--keep {}){expired}",
            words::count(report.versions, "version"),
            report.keep
        ));
    } else if report.is_new {
        ui.note("it holds one version; to keep earlier ones too, seal once with --keep 30d");
    }
    if !report.past_left_wider.is_empty() {
        let paths = words::list(report.past_left_wider.iter().map(|path| display_path(path)));
        ui.warn(format_args!(
            "files have moved to a narrower label, but their earlier versions stay under the wider one at {paths}; \
             `treeseal erase {store} PATH` removes those"
        ));
    }
}

pub fn note_migration(migration: Option<&Migration>, ui: &Ui) {
    let Some(Migration { readers, writer, .. }) = migration else { return };
    let writer = writer.as_ref().map(|name| format!(", and so does its writer {name}")).unwrap_or_default();
    ui.warn(format_args!(
        "the store is now in format 2, which treeseal 0.1 cannot read: its readers ({}) need this release{writer}",
        words::readers(readers)
    ));
}

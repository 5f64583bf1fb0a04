//! What a seal did, or would do.

use std::{collections::BTreeMap, path::PathBuf};

use serde::Serialize;

use super::{
    erase::Erasure,
    item::{Action, Draft, LeftOut},
    job::Job,
    review::Unvouched,
    shelves::Shelves,
};
use crate::{Error, Keep, Problem, Result, store::entry::Node, text};

/// What happens to one path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PathChange {
    /// Nothing.
    Unchanged,
    /// It is new.
    Added,
    /// Its contents changed.
    Modified,
    /// Only its mode, times or inode changed.
    Touched,
    /// Its contents were at another path of the same label.
    Moved,
    /// Its contents get another label or key.
    Resealed,
    /// Its object was missing or damaged.
    Repaired,
    /// It could not be read, so its earlier version stays.
    Kept,
    /// It is gone from the source.
    Removed,
}

/// One line of a dry run.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PlannedPath {
    /// The path within the source.
    #[serde(serialize_with = "text::serialize_path")]
    pub path: PathBuf,
    /// Its label; see [`SealReport::labels`] for who reads that.
    pub label: String,
    /// What would happen to it.
    pub change: PathChange,
}

/// One label of the sealed directory.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct LabelSummary {
    /// Its name.
    pub name: String,
    /// How many files have it.
    pub files: u64,
    /// Their total length.
    pub bytes: u64,
    /// The members who reach it. The owner always does.
    pub readers: Vec<String>,
}

/// The result of [`seal`](crate::seal) or [`rekey`](crate::rekey).
///
/// The counts from `added` to `removed` are of files, symlinks and empty folders.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
#[must_use = "some files may not have been sealed: call `check`"]
pub struct SealReport {
    /// The store's id in hexadecimal; none in a dry run for a new store.
    pub store: Option<String>,
    /// The version of the store.
    pub serial: u64,
    /// Whether a new version was written.
    pub changed: bool,
    /// The files in the store.
    pub files: u64,
    /// Their total length.
    pub bytes: u64,
    /// The bytes of file data that were encrypted and written; in a dry run, that would be.
    pub bytes_sealed: u64,
    /// See [`PathChange::Added`].
    pub added: u64,
    /// See [`PathChange::Modified`].
    pub modified: u64,
    /// See [`PathChange::Touched`].
    pub touched: u64,
    /// See [`PathChange::Moved`].
    pub moved: u64,
    /// See [`PathChange::Resealed`].
    pub resealed: u64,
    /// See [`PathChange::Repaired`].
    pub repaired: u64,
    /// See [`PathChange::Kept`].
    pub kept: u64,
    /// See [`PathChange::Unchanged`].
    pub unchanged: u64,
    /// See [`PathChange::Removed`].
    pub removed: u64,
    /// Files that are still under a retired key, which former readers may hold.
    pub under_retired_keys: u64,
    /// Bytes of replaced or deleted files that linger in objects which others still need. Zero in a dry run.
    pub remnant_bytes: u64,
    /// Objects that were deleted.
    pub objects_deleted: u64,
    /// Objects that nothing refers to, and that only pruning deletes.
    pub strays: u64,
    /// Whether the store was made by this seal.
    pub is_new: bool,
    /// Which earlier versions the store keeps.
    #[serde(serialize_with = "serialize_keep")]
    pub keep: Keep,
    /// Whether small files are joined in packs.
    pub packs: bool,
    /// Whether new contents are compressed.
    pub compresses: bool,
    /// How many versions it holds.
    pub versions: u64,
    /// How many have expired just now.
    pub expired: u64,
    /// Earlier paths of files that have moved to a narrower label. Their past stays under the wider one.
    #[serde(serialize_with = "text::serialize_paths")]
    pub past_left_wider: Vec<PathBuf>,
    /// Set if the store was of format 1, and is now of format 2.
    pub migration: Option<Migration>,
    /// The labels in use.
    pub labels: Vec<LabelSummary>,
    /// The label for unmatched files that the store remembers.
    pub remembered_label: Option<String>,
    /// The label that files get which no rule matches: that one, or else the policy's default.
    pub default_label: Option<String>,
    /// The exclude patterns that the store remembers.
    pub remembered_excludes: Vec<String>,
    /// Whether the store remembers to leave out caches.
    pub exclude_caches: bool,
    /// Whether it remembers to stay on one file system.
    pub one_file_system: bool,
    /// Paths that those patterns left out, and folders whose contents the other options did.
    #[serde(serialize_with = "text::serialize_paths")]
    pub excluded: Vec<PathBuf>,
    /// FIFOs, sockets and devices, which are never sealed.
    #[serde(serialize_with = "text::serialize_paths")]
    pub skipped: Vec<PathBuf>,
    /// Paths that went away during the seal. An earlier version stays until the next one.
    #[serde(serialize_with = "text::serialize_paths")]
    pub vanished: Vec<PathBuf>,
    /// What could not be sealed. An earlier version stays.
    pub problems: Vec<Problem>,
    /// What the user should know.
    pub warnings: Vec<String>,
    /// In a dry run, every path.
    pub paths: Vec<PlannedPath>,
    /// In a dry run, the guards that would stop the seal. In any run, that `unvouched` is yet to be taken over.
    pub stops: Vec<Error>,
    /// In a shared store, what former writers have changed.
    pub unvouched: Vec<Unvouched>,
    /// In a shared store, paths that are dropped since its rules do not admit them.
    #[serde(serialize_with = "text::serialize_paths")]
    pub dropped: Vec<PathBuf>,
    #[serde(skip)]
    pub(super) erasure: Erasure,
}

fn serialize_keep<S: serde::Serializer>(keep: &Keep, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(keep)
}

/// Who needs a treeseal that reads format 2, now that a store has it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Migration {
    /// The members who read any of it.
    pub readers: Vec<String>,
    /// Its writer, if that is someone else than who migrated it.
    pub writer: Option<String>,
}

impl SealReport {
    /// Fails if there were problems, or if a guard would stop the seal that a dry run describes.
    pub fn check(&self) -> Result<()> {
        self.stops.first().cloned().map_or(Ok(()), Err)?;
        Problem::summarize(
            &self.problems,
            "those paths keep their earlier version, if they have one, and all else is up to date",
        )
    }

    pub(super) fn new(job: &Job<'_>) -> Self {
        let head = job.transaction.base.as_ref().map(|base| &base.head);
        Self {
            store: head.map(|head| text::hex(&head.store_id())),
            serial: head.map_or(0, |head| head.serial),
            remembered_label: job.base.chosen.settings.label.clone(),
            default_label: job.labeller.default_label().map(|label| job.authority.label_name(label).to_owned()),
            remembered_excludes: job.base.chosen.settings.leaving.excludes.clone(),
            exclude_caches: job.base.chosen.settings.leaving.exclude_caches,
            one_file_system: job.base.chosen.settings.leaving.one_file_system,
            is_new: head.is_none(),
            packs: job.base.chosen.settings.pack,
            compresses: job.base.chosen.settings.compress,
            keep: Keep(job.base.chosen.settings.keep),
            ..Self::default()
        }
    }

    /// Fills in what only a dry run reports.
    pub(super) fn plan(&mut self, job: &Job<'_>, draft: &Draft, stops: Vec<Error>) {
        let present = draft.items.iter().filter_map(|item| {
            Some(PlannedPath {
                path: item.entry.path_buf(),
                label: job.authority.label_name(item.label()?).to_owned(),
                change: item.change,
            })
        });
        let removed = draft.displaced.iter().filter(|old| old.is_removed());
        let removed = removed.map(|old| PlannedPath {
            path: old.entry.path_buf(),
            label: job.authority.keys().describe(old.tag),
            change: PathChange::Removed,
        });
        self.paths = present.chain(removed).collect();
        self.paths.sort_by(|a, b| a.path.as_os_str().cmp(b.path.as_os_str()));
        self.bytes_sealed =
            draft.items.iter().filter(|item| item.action != Action::Nothing).map(|item| item.entry.size()).sum();
        self.stops = stops;
    }

    pub(super) fn note_history(&mut self, shelves: &Shelves) {
        (self.versions, self.expired) = (shelves.count_versions(), shelves.expired);
    }

    pub(super) fn tally(&mut self, job: &Job<'_>, draft: Draft, mut warnings: Vec<String>) {
        let mut labels: BTreeMap<usize, LabelSummary> = BTreeMap::new();
        for item in &draft.items {
            let Some(label) = item.label() else { continue };
            *self.count_of(item.change) += 1;
            let summary = labels.entry(label).or_default();
            if let Node::File(file) = &item.entry.node {
                (summary.files, summary.bytes) = (summary.files + 1, summary.bytes.saturating_add(file.size));
                let keeps_its_key = item.action == Action::Nothing || !job.options.dry_run;
                self.under_retired_keys += u64::from(keeps_its_key && job.has_retired_key(file, label));
            }
        }
        self.removed = draft.displaced.iter().filter(|old| old.is_removed()).count() as u64;
        for (label, summary) in labels {
            (self.files, self.bytes) = (self.files + summary.files, self.bytes.saturating_add(summary.bytes));
            self.labels.push(LabelSummary {
                name: job.authority.label_name(label).to_owned(),
                readers: job.authority.readers(label),
                ..summary
            });
        }
        if let Some(head) = job.transaction.head().filter(|head| head.is_format_1() && self.changed) {
            let readers: std::collections::BTreeSet<&String> =
                self.labels.iter().flat_map(|label| &label.readers).collect();
            let writer =
                job.authority.keys().writer_name(&head.charter.maker).filter(|_| job.authority.keys().is_owner());
            self.migration =
                Some(Migration { readers: readers.into_iter().cloned().collect(), writer: writer.map(str::to_owned) });
        }
        self.past_left_wider = draft.left_wider;
        let LeftOut { excluded, special, vanished, problems, pseudo, .. } = draft.left_out;
        (self.excluded, self.skipped, self.vanished, self.problems) = (excluded, special, vanished, problems);
        self.problems.extend(job.base.unchecked.iter().cloned());
        warnings.extend(
            pseudo.iter().map(|path| format!("skipped {}: the kernel makes up what is in it", text::path(path))),
        );
        [&mut self.excluded, &mut self.skipped, &mut self.vanished].into_iter().for_each(|paths| paths.sort());
        self.problems.sort_by(|a, b| a.path.cmp(&b.path));
        self.warnings = warnings;
    }

    fn count_of(&mut self, change: PathChange) -> &mut u64 {
        match change {
            PathChange::Unchanged => &mut self.unchanged,
            PathChange::Added => &mut self.added,
            PathChange::Modified => &mut self.modified,
            PathChange::Touched => &mut self.touched,
            PathChange::Moved => &mut self.moved,
            PathChange::Resealed => &mut self.resealed,
            PathChange::Repaired => &mut self.repaired,
            PathChange::Kept => &mut self.kept,
            PathChange::Removed => &mut self.removed,
        }
    }
}

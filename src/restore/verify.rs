//! Checking all that a keyring reaches.

use std::{io, path::PathBuf, sync::Mutex};

use serde::Serialize;

use super::Store;
use crate::{
    Problem, Progress, Result,
    keyring::Keys,
    parallel::lock,
    storage::{Backend, ObjectId},
    store::{
        entry::{Entry, FileNode},
        object,
        selection::Selection,
        view::{self, View},
    },
    sys, text,
};

/// What a check found.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
#[must_use = "damage is reported, not returned as an error: call `check`"]
pub struct VerifyReport {
    /// Files of the version that was opened that were read and found sound.
    pub files: u64,
    /// Their total length.
    pub bytes: u64,
    /// How many versions were checked.
    pub versions: u64,
    /// Files that only earlier versions have, and that were found sound.
    pub earlier_files: u64,
    /// What is damaged or missing.
    pub problems: Vec<Problem>,
    /// Objects that no index within reach refers to, and that were not checked. If the keyring
    /// reaches the whole store and nothing is damaged, they are strays.
    pub unchecked_objects: u64,
    /// Files in the store that treeseal did not put there, and ignores.
    #[serde(serialize_with = "text::serialize_paths")]
    pub foreign: Vec<PathBuf>,
}

impl VerifyReport {
    /// Fails if there were problems.
    pub fn check(&self) -> Result<()> {
        Problem::summarize(&self.problems, "all else within reach is sound")
    }
}

impl Store {
    /// Reads and checks every byte that the keyring reaches, each object once, and writes nothing.
    /// That covers every kept version, unless the store was opened [at one](crate::ReadOptions::at).
    pub fn verify(&self) -> Result<VerifyReport> {
        let View { backend, keys, head } = &self.view;
        let (tree, _) = self.tree(&[""; 0])?;
        let (others, walked) = match self.is_pinned {
            true => self.view.every_entry(&Selection::all())?,
            false => self.view.past_entries()?,
        };
        let mut report =
            VerifyReport { problems: tree.walked.problems.clone(), versions: 1, ..VerifyReport::default() };
        let notice = head.head.notice;
        report
            .problems
            .extend(notice.and_then(|link| view::fetch_notice(&**backend, &link).err()).map(Problem::general));
        let mut past: &[Entry] = &[];
        if !self.is_pinned {
            let is_news = |problem: &&Problem| {
                tree.walked.problems.iter().all(|known| known.error.to_string() != problem.error.to_string())
            };
            report.problems.extend(walked.problems.iter().filter(is_news).cloned());
            (past, report.versions) = (&others, self.timeline()?.0.offered().count() as u64);
        }

        let present = || tree.entries.iter().map(|listed| &listed.entry).filter(|entry| entry.file().is_some());
        (report.files, report.bytes) =
            (present().count() as u64, present().map(Entry::size).fold(0, u64::saturating_add));
        report.earlier_files = past.iter().filter_map(Entry::file).count() as u64;
        for (entry, problem) in damaged_files(&**backend, keys, present().chain(past), &self.progress)? {
            if self.is_pinned || entry.until == 0 {
                (report.files, report.bytes) = (report.files - 1, report.bytes.saturating_sub(entry.size()));
            } else {
                report.earlier_files -= 1;
            }
            report.problems.push(problem);
        }

        let inventory = match backend.inventory() {
            // A reader may lack the right to list, and all within reach has been checked without it.
            Err(denied) if denied.io_kind() == Some(io::ErrorKind::PermissionDenied) => {
                lock(&self.warnings).push(format!("strays and foreign files were not looked for: {denied}"));
                return Ok(report);
            }
            listed => listed?,
        };
        let mut known: Vec<ObjectId> = tree.objects().chain(notice.map(|link| link.id)).collect();
        known.extend(others.iter().filter_map(Entry::file).map(|file| file.object));
        known.extend(walked.pages.iter().map(|(_, link, _)| link.id));
        known.sort_unstable();
        report.unchecked_objects =
            inventory.objects.iter().filter(|id| known.binary_search(id).is_err()).count() as u64;
        let foreign = backend.neighbours()?.into_iter().chain(inventory.foreign);
        report.foreign = foreign.map(|path| sys::path_of(&path).to_owned()).collect();
        report.foreign.sort();
        Ok(report)
    }
}

/// Reads the objects of the files among `entries`, each once, and returns the files that are not as vouched for.
pub(crate) fn damaged_files<'a>(
    backend: &dyn Backend,
    keys: &Keys,
    entries: impl Iterator<Item = &'a Entry>,
    progress: &Progress,
) -> Result<Vec<(&'a Entry, Problem)>> {
    let mut files: Vec<(&FileNode, &Entry)> = entries.filter_map(|entry| Some((entry.file()?, entry))).collect();
    files.sort_by_key(|(file, _)| file.object);
    // Entries that say different things of one object are checked apart.
    let mut groups: Vec<_> =
        files.chunk_by(|(a, _), (b, _)| (a.object, a.tag, a.content) == (b.object, b.tag, b.content)).collect();
    let damaged = Mutex::new(Vec::new());
    let size = |group: &&[(&FileNode, &Entry)]| Some(group[0].0.content.size);
    object::for_each_file(
        &mut groups,
        size,
        backend,
        progress,
        || (),
        |(), work, group| {
            match object::read(backend, keys, group[0].0, &mut io::sink(), work) {
                Err(error) if error.is_fatal() => return Err(error),
                Err(error) => {
                    lock(&damaged).extend(group.iter().map(|&(_, entry)| (entry, Problem::of(entry, error.clone()))))
                }
                Ok(()) => {}
            }
            Ok(())
        },
    )?;
    let mut damaged = std::mem::take(&mut *lock(&damaged));
    damaged.sort_by(|(a, _), (b, _)| (&a.path, a.from).cmp(&(&b.path, b.from)));
    Ok(damaged)
}

//! Checking all that a keyring reaches.

use std::{io, path::PathBuf, sync::Mutex};

use serde::Serialize;

use super::Store;
use crate::{
    Progress, Result,
    keyring::Keys,
    parallel::lock,
    storage::{Backend, ObjectId},
    store::{Problem, object, tree::Listed, view},
    sys, text,
};

/// What a check found.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
#[must_use = "damage is reported, not returned as an error: call `check`"]
pub struct VerifyReport {
    /// Files that were read and found sound.
    pub files: u64,
    /// Their total length.
    pub bytes: u64,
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
    /// Reads and checks every byte that the keyring reaches, and writes nothing.
    pub fn verify(&self) -> Result<VerifyReport> {
        let (mut tree, _) = self.tree(&[""; 0])?;
        let mut report =
            VerifyReport { problems: std::mem::take(&mut tree.walked.problems), ..VerifyReport::default() };
        let notice = self.head.head.notice;
        report
            .problems
            .extend(notice.and_then(|link| view::fetch_notice(&*self.backend, &link).err()).map(Problem::general));

        let files = || tree.entries.iter().filter_map(|listed| listed.entry.file());
        (report.files, report.bytes) =
            (files().count() as u64, files().fold(0u64, |sum, file| sum.saturating_add(file.content.size)));
        let mut known: Vec<ObjectId> = tree.objects().chain(notice.map(|link| link.id)).collect();
        known.sort_unstable();
        for (listed, problem) in damaged_files(&*self.backend, &self.keys, &tree.entries, &self.progress)? {
            report.files -= 1;
            report.bytes = report.bytes.saturating_sub(listed.entry.size());
            report.problems.push(problem);
        }

        let inventory = match self.backend.inventory() {
            // A reader may lack the right to list, and all within reach has been checked without it.
            Err(denied) if denied.io_kind() == Some(io::ErrorKind::PermissionDenied) => {
                lock(&self.warnings).push(format!("strays and foreign files were not looked for: {denied}"));
                return Ok(report);
            }
            listed => listed?,
        };
        report.unchecked_objects =
            inventory.objects.iter().filter(|id| known.binary_search(id).is_err()).count() as u64;
        let foreign = self.backend.neighbours()?.into_iter().chain(inventory.foreign);
        report.foreign = foreign.map(|path| sys::path_of(&path).to_owned()).collect();
        report.foreign.sort();
        Ok(report)
    }
}

/// Reads the object of each file among `entries`, and returns those that are not as vouched for.
pub(crate) fn damaged_files<'a>(
    backend: &dyn Backend,
    keys: &Keys,
    entries: &'a [Listed],
    progress: &Progress,
) -> Result<Vec<(&'a Listed, Problem)>> {
    let damaged = Mutex::new(Vec::new());
    let size = |listed: &&Listed| listed.entry.file().map(|file| file.content.size);
    object::for_each_file(
        &mut entries.iter().collect::<Vec<_>>(),
        size,
        backend,
        progress,
        || (),
        |(), work, listed| {
            match listed.entry.file().map(|file| object::read(backend, keys, file, &mut io::sink(), work)) {
                Some(Err(error)) if error.is_fatal() => return Err(error),
                Some(Err(error)) => lock(&damaged).push((*listed, Problem::at(&listed.entry.path, error))),
                _ => {}
            }
            Ok(())
        },
    )?;
    let mut damaged = std::mem::take(&mut *lock(&damaged));
    damaged.sort_by(|a, b| a.0.entry.path.cmp(&b.0.entry.path));
    Ok(damaged)
}

//! Taking up the objects that an interrupted seal from this machine had finished.

use std::collections::{BTreeSet, HashSet};

use super::{
    item::{Action, Draft, Item},
    job::Job,
    moves,
};
use crate::{
    Progress, Result,
    storage::ObjectId,
    store::{
        check,
        entry::{Entry, FileNode},
    },
};

/// Lets each file that is to be sealed have the bytes that were made of it before, if they are there.
pub(super) fn adopt_finished(job: &Job<'_>, draft: &mut Draft) -> Result<()> {
    let journal = &job.transaction.journal;
    let written = if job.source.is_some() { journal.written_earlier(&job.authority.signing) } else { Vec::new() };
    if written.is_empty() {
        return Ok(());
    }
    let places: Vec<Option<usize>> = written.iter().map(|entry| draft.position(&entry.path)).collect();
    let wanted: HashSet<usize> = places.iter().flatten().copied().collect();
    moves::hash(job, draft, |at, _| wanted.contains(&at))?;

    // A pack serves whole or not at all: what else is in it may since have got a narrower label.
    let mut spoiled: HashSet<ObjectId> = HashSet::new();
    for (entry, at) in written.iter().zip(&places) {
        let Some(file) = entry.file() else { continue };
        let item = at
            .map(|at| &draft.items[at])
            .filter(|item| item.action == Action::SealHashed && item.entry.has_contents_of(entry));
        let is_fit = |label| file.objects().all(|object| job.may_build_on(&object, label, &draft.tainted));
        if !item.and_then(Item::label).is_some_and(is_fit) {
            spoiled.extend(file.ids());
        }
    }
    let is_of_use = |entry: &Entry, spoiled: &HashSet<ObjectId>| {
        entry.file().is_some_and(|file| file.ids().next().is_some() && file.ids().all(|id| !spoiled.contains(&id)))
    };
    // Where an object can be half written, only reading it to its end shows that it is whole.
    if !job.backend.traits().puts_are_atomic {
        let faults =
            check::check(&job.reader, written.iter().filter(|entry| is_of_use(entry, &spoiled)), &Progress::default())?;
        spoiled.extend(faults.files.iter().filter_map(|(entry, _)| entry.file()).flat_map(FileNode::ids));
        spoiled.extend(faults.objects.iter().map(|(id, _)| *id));
    }
    let mut adopted = BTreeSet::new();
    for (entry, at) in written.iter().zip(places).filter(|(entry, _)| is_of_use(entry, &spoiled)) {
        if let (Some(file), Some(item)) = (entry.file(), at.map(|at| &mut draft.items[at])) {
            item.adopt(file, item.change);
            adopted.extend(file.ids());
        }
    }
    if adopted.is_empty() || job.options.dry_run {
        return Ok(());
    }
    journal.start()?;
    job.backend.adopt(&Vec::from_iter(adopted))
}

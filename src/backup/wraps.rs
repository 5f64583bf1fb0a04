//! Checking, before the owner signs a writer's objects, that the owner can always open them.

use super::{
    item::{Action, Draft},
    job::{Job, Task},
};
use crate::{
    ErrorKind, Result,
    crypto::magic::Kind,
    parallel,
    sealed::MAX_HEADER,
    store::{Problem, entry::Entry, object},
};

/// Reads the header of each object that a rekey would leave unread, and reports those that are damaged.
pub(super) fn check(job: &Job<'_>, draft: &mut Draft) -> Result<()> {
    let keys = job.authority.keys();
    let is_a_writers = job.transaction.base.as_ref().is_some_and(|base| base.head.charter.maker != keys.owner);
    if !matches!(job.task, Task::Rekey) || !keys.is_owner() || !is_a_writers {
        return Ok(());
    }
    let present = draft.items.iter().filter(|item| item.action == Action::Nothing).map(|item| &item.entry);
    let unread: Vec<&Entry> = present.chain(draft.old_indexes.values().flat_map(|index| &index.past)).collect();
    let problems = parallel::map(&unread, job.backend.traits().threads, |entry| {
        let Some(file) = entry.file().filter(|file| job.base.has(file.object)) else { return Ok(None) };
        let header = job.backend.get_range(file.object, 0, MAX_HEADER);
        match header.and_then(|header| object::unlock(&mut &header[..], Kind::Object, file.tag, keys)) {
            Err(error) if error.is_fatal() => Err(error),
            Err(error) if error.kind() == ErrorKind::Damaged => {
                Ok(Some(Problem::of(entry, object::blame(file.object, error))))
            }
            _ => Ok(None),
        }
    })?;
    draft.left_out.problems.extend(problems.into_iter().flatten());
    Ok(())
}

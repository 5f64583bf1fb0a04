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
    store::{
        Problem,
        entry::{Entry, FileNode},
        extent::Object,
        object,
    },
};

/// Reads the header of each object that a rekey would leave unread, and reports those that are damaged.
pub(super) fn check(job: &Job<'_>, draft: &mut Draft) -> Result<()> {
    let keys = job.authority.keys();
    let is_a_writers = job.transaction.base.as_ref().is_some_and(|base| base.head.charter.maker != keys.owner);
    if !matches!(job.task, Task::Rekey) || !keys.is_owner() || !(is_a_writers || job.transaction.is_shared()) {
        return Ok(());
    }
    let present = draft.items.iter().filter(|item| item.action == Action::Nothing).map(|item| &item.entry);
    let unread: Vec<&Entry> = present.chain(draft.old_indexes.values().flat_map(|index| &index.past)).collect();
    let mut objects: Vec<(Object, &Entry)> = Vec::new();
    for entry in unread {
        objects.extend(
            entry
                .file()
                .into_iter()
                .flat_map(FileNode::objects)
                .filter(|object| job.base.has(object.id))
                .map(|object| (object, entry)),
        );
    }
    objects.sort_by_key(|(object, _)| (object.id, object.tag));
    objects.dedup_by_key(|(object, _)| (object.id, object.tag));
    let problems = parallel::map(&objects, job.backend.traits().threads, |&(Object { id, tag, .. }, entry)| {
        let header = job.backend.get_range(id, 0, MAX_HEADER);
        match header.and_then(|header| object::unlock(&mut &header[..], Kind::Object, tag, keys)) {
            Err(error) if error.is_fatal() => Err(error),
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(Some(Problem::of(entry, object::blame(id, error)))),
            _ => Ok(None),
        }
    })?;
    draft.left_out.problems.extend(problems.into_iter().flatten());
    Ok(())
}

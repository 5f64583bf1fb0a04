//! Taking up the objects that an interrupted seal from this machine had finished.

use std::collections::HashMap;

use super::{
    item::{Action, Draft},
    job::Job,
    moves,
};
use crate::{
    Progress, Result,
    crypto::{Tag, magic::Kind},
    parallel,
    sealed::{Content, Header, MAX_SIZE, Stream, Work},
    storage::ObjectId,
    store::{
        entry::{Entry, FileNode},
        transaction::journal::Journal,
    },
};

/// Lets each file that is to be sealed have the object that was made of it before, if there is one.
pub(super) fn adopt_finished(job: &Job<'_>, draft: &mut Draft) -> Result<()> {
    let (journal, mut adopted) = (&job.transaction.journal, Vec::new());
    let found = if job.backend.traits().puts_are_atomic { HashMap::new() } else { read_left_over(job, journal)? };
    moves::hash(job, draft, |_, item| journal.has_uploads() || found.contains_key(&item.entry.path[..]))?;
    for item in draft.items.iter_mut().filter(|item| item.action == Action::SealHashed) {
        let Some(target) = item.label().map(|label| job.authority.target(label)).transpose()? else { continue };
        let logged = journal.uploaded(&target, &item.entry).filter(|file| job.base.has(file.object));
        if let Some(file) = logged.or_else(|| same_contents(&found, &item.entry, target.tag)) {
            item.adopt(&file, item.change);
            adopted.push(file.object);
        }
    }
    if adopted.is_empty() || job.options.dry_run {
        return Ok(());
    }
    journal.start()?;
    job.backend.adopt(&adopted)
}

type LeftOver = HashMap<Vec<u8>, Vec<(ObjectId, Tag, Content)>>;

fn same_contents(found: &LeftOver, entry: &Entry, tag: Tag) -> Option<FileNode> {
    let file = entry.file()?;
    let mut objects = found.get(&entry.path[..])?.iter();
    let &(object, tag, content) = objects.find(|found| found.1 == tag && found.2.digest == file.content.digest)?;
    Some(FileNode { object, tag, content, ..*file })
}

/// Where an object can be half written, only reading it to its end shows that it is whole. What it
/// holds counts only if the source has the same.
fn read_left_over(job: &Job<'_>, journal: &Journal) -> Result<LeftOver> {
    let mut found = LeftOver::new();
    if job.source.is_none() || !journal.was_interrupted() {
        return Ok(found);
    }
    let ids: Vec<ObjectId> = job.transaction.inventory.objects.iter().copied().filter(|&id| journal.made(id)).collect();
    let read = |id: ObjectId| {
        let mut input = job.backend.get(id).ok()?;
        let header = Header::read(&mut input).ok().filter(|header| header.kind == Kind::Object)?;
        let (tag, mut work) = (header.tag, Work::serial(&Progress::default()));
        let stream = Stream::unlock(header, job.authority.keys()).ok()?;
        let opened = stream.open(&mut input, &mut std::io::sink(), MAX_SIZE, &mut work).ok()?;
        Some((opened.metadata.path, (id, tag, opened.content)))
    };
    for (path, object) in parallel::map(&ids, job.backend.traits().threads, |&id| Ok(read(id)))?.into_iter().flatten() {
        found.entry(path).or_default().push(object);
    }
    Ok(found)
}

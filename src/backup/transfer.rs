//! Making the objects that the next state needs.

use std::{io::Read, sync::Mutex};

use super::{
    PathChange,
    item::{Action, Displaced, Draft, Item, LeftOut},
    job::Job,
    rescue,
};
use crate::{
    Error, ErrorKind, Progress, Result, StoreFile,
    crypto::magic::Kind,
    keyring::Target,
    parallel::lock,
    sealed::{Content, Layout, Metadata, Stream, Work},
    storage::ObjectId,
    store::{
        Problem,
        entry::{Entry, FileNode, Node},
        object,
        transaction::journal::Journal,
    },
    sys::{Cursor, Steady},
};

/// How often to try a file that keeps changing.
const ATTEMPTS: usize = 3;

pub(super) fn open_source(cursor: &mut Cursor<'_>, path: &[u8]) -> Result<Steady> {
    let (dir, name) = cursor.parent(path)?;
    let (file, stat) = dir.open_file(name)?;
    Ok(Steady::new(file, stat))
}

/// Makes `entry` describe the file as it was when `source` read all of it.
pub(super) fn note_read(job: &Job<'_>, entry: &mut Entry, source: &Steady, content: Content) {
    let stat = source.stat();
    let stamp = job.stamper.stamp(stat.inode, source.is_settled().then_some(stat.ctime));
    (entry.mode, entry.mtime) = (stat.mode, stat.mtime);
    entry.node = Node::File(FileNode { content, ..FileNode::unread(stat.size, stamp) });
}

/// Carries out every item's action, and returns the bytes of file data written.
pub(super) fn transfer(job: &Job<'_>, draft: &mut Draft) -> Result<u64> {
    let (mut written, failed) = carry_out(job, &mut draft.items, &draft.displaced, &mut draft.left_out)?;
    for item in draft.items.iter().filter(|item| item.change == PathChange::Kept) {
        item.previous().inspect(|&old| draft.displaced[old].lives_on = true);
    }
    if rescue::rescue(job, draft, &failed)? {
        written += carry_out(job, &mut draft.items, &draft.displaced, &mut draft.left_out)?.0;
    }
    Ok(written)
}

/// Returns the bytes written, and the files that could not be read.
pub(super) fn carry_out(
    job: &Job<'_>,
    items: &mut Vec<Item>,
    displaced: &[Displaced],
    left_out: &mut LeftOut,
) -> Result<(u64, Vec<Entry>)> {
    let (journal, left_out) = (&job.transaction.journal, Mutex::new(left_out));
    let transfer = Transfer { job, journal, displaced, left_out, written: Mutex::new(0), failed: Mutex::default() };
    let size = |item: &Item| (item.action != Action::Nothing).then(|| item.entry.size());
    let cursor = || job.source.map(|source| Cursor::new(&source.dir));
    object::for_each_file(items, size, &**job.backend, &job.options.progress, cursor, |cursor, work, item| {
        transfer.item(cursor.as_mut(), work, item)
    })?;
    items.retain(|item| item.action != Action::Drop);
    Ok((*lock(&transfer.written), std::mem::take(&mut *lock(&transfer.failed))))
}

/// An entry may point only at an object of its own label, so one whose object cannot be read cannot move.
pub(super) fn cannot_relabel(entry: &Entry) -> Error {
    let message =
        format!("version {} of {} must change its label, and its object cannot be read", entry.from, entry.shown());
    Error::damaged(message).with_hint(
        "nothing was changed; copy the missing or damaged objects from another copy of the store, or give the path up with `treeseal erase`",
    )
}

struct Transfer<'a> {
    job: &'a Job<'a>,
    journal: &'a Journal,
    displaced: &'a [Displaced],
    left_out: Mutex<&'a mut LeftOut>,
    written: Mutex<u64>,
    failed: Mutex<Vec<Entry>>,
}

/// The outer error is the store's and ends the seal; the inner one concerns one file.
type Outcome<T> = Result<Result<T>>;

impl Transfer<'_> {
    fn item(&self, cursor: Option<&mut Cursor<'_>>, work: &mut Work, item: &mut Item) -> Result<()> {
        let Some(label) = item.label() else { return Ok(()) };
        let target = self.job.authority.target(label)?;
        if let Some(cursor) = cursor.filter(|_| item.action != Action::Reencrypt) {
            let mut outcome = self.seal(cursor, work, &mut item.entry, &target)?;
            for _ in 1..ATTEMPTS {
                if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Busy) {
                    outcome = self.seal(cursor, work, &mut item.entry, &target)?;
                }
            }
            match outcome {
                Ok(()) => item.action = Action::Nothing,
                Err(error) => self.fall_back(item, error),
            }
        }
        if item.action == Action::Reencrypt
            && let Err(error) = self.reencrypt(work, &mut item.entry, &target)?
        {
            // The entry stays, under its old key and label, so that a later run can still mend it.
            let home = item.entry.file().map_or(label, |file| self.job.home_of(file.tag));
            if home != label && home == self.job.authority.vault() {
                return Err(cannot_relabel(&item.entry));
            }
            item.set_label(home);
            (item.action, item.change) = (Action::Nothing, PathChange::Kept);
            lock(&self.left_out).problems.push(Problem::of(&item.entry, error.context("not re-encrypted")));
        }
        if item.action == Action::Reencrypt {
            item.action = Action::Nothing;
        }
        Ok(())
    }

    /// Keeps the earlier version, if any, of a file that could not be read.
    fn fall_back(&self, item: &mut Item, error: Error) {
        lock(&self.left_out).note_unreadable(&item.entry.path, error);
        // The same inode at the same path is no other file's later version.
        if item.previous().is_none_or(|old| self.displaced[old].entry.inode() != item.entry.inode()) {
            lock(&self.failed).push(item.entry.clone());
        }
        let Some(previous) = item.previous() else { return item.action = Action::Drop };
        item.entry = Entry { path: std::mem::take(&mut item.entry.path), ..self.displaced[previous].entry.clone() };
        let is_stale = item.entry.file().is_some_and(|file| !self.job.key_suits(file.tag, item.label()));
        (item.action, item.change) = (if is_stale { Action::Reencrypt } else { Action::Nothing }, PathChange::Kept);
    }

    fn seal(&self, cursor: &mut Cursor<'_>, work: &mut Work, entry: &mut Entry, target: &Target<'_>) -> Outcome<()> {
        let mut source = match open_source(cursor, &entry.path) {
            Ok(source) => source,
            Err(error) => return Ok(Err(error)),
        };
        let (metadata, size) = (Metadata::new(&entry.path, source.stat()), source.stat().size);
        match self.put(&mut source, size, &metadata, target, work) {
            Ok((object, content)) => {
                note_read(self.job, entry, &source, content);
                self.note_object(entry, object, target);
                Ok(Ok(()))
            }
            Err(error) if source.has_failed() => Ok(Err(error)),
            Err(error) => Err(error),
        }
    }

    /// Only vouched bytes may be sealed again: storage could otherwise slip in an object of a higher
    /// label, and have its contents come back under a lower one.
    fn reencrypt(&self, work: &mut Work, entry: &mut Entry, target: &Target<'_>) -> Outcome<()> {
        let Node::File(file) = &mut entry.node else { return Ok(Ok(())) };
        let metadata = Metadata { path: entry.path.to_vec(), attributes: Some((entry.mode, entry.mtime)) };
        let source = StoreFile::open(self.job.backend, self.job.authority.keys(), file, &Progress::default());
        match source.and_then(|mut source| self.put(&mut source, file.content.size, &metadata, target, work)) {
            Ok((object, content)) => {
                file.content = content;
                self.note_object(entry, object, target);
                Ok(Ok(()))
            }
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Incomplete | ErrorKind::Denied) => {
                Ok(Err(error))
            }
            Err(error) => Err(error),
        }
    }

    fn put(
        &self,
        source: &mut (impl Read + Send),
        size: u64,
        metadata: &Metadata,
        target: &Target<'_>,
        work: &mut Work,
    ) -> Result<(ObjectId, Content)> {
        let (id, mut content) = (self.journal.new_object()?, Content::default());
        self.job.backend.put(id, Layout::V1.sealed_size_bound(size), &mut |out| {
            Stream::create(Kind::Object, target)?
                .seal(source, out, metadata.clone(), None, work)
                .map(|sealed| content = sealed)
        })?;
        *lock(&self.written) += content.size;
        Ok((id, content))
    }

    fn note_object(&self, entry: &mut Entry, object: ObjectId, target: &Target<'_>) {
        if let Node::File(file) = &mut entry.node {
            (file.object, file.tag) = (object, target.tag);
        }
        self.journal.note_upload(target, entry);
    }
}

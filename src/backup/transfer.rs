//! Making the objects that the next state needs.

use std::{io::Read, sync::Mutex};

use super::{
    Job, PathChange,
    item::{Action, Displaced, Draft, Item, LeftOut},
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
    sys::{Cursor, Steady, Time},
};

/// How often to try a file that keeps changing.
const ATTEMPTS: usize = 3;

pub(super) fn open_source(cursor: &mut Cursor<'_>, path: &[u8]) -> Result<Steady> {
    let (dir, name) = cursor.parent(path)?;
    let (file, stat) = dir.open_file(name)?;
    Ok(Steady::new(file, stat))
}

/// Makes `entry` describe the file as it was when `source` read all of it.
pub(super) fn note_read(entry: &mut Entry, source: &Steady, content: Content) {
    let stat = source.stat();
    let ctime = if source.is_settled() { stat.ctime } else { Time::default() };
    (entry.mode, entry.mtime, entry.node) =
        (stat.mode, stat.mtime, Node::File(FileNode { content, ctime, ..FileNode::unread(stat) }));
}

/// Carries out every item's action, and returns the bytes of file data written.
pub(super) fn transfer(job: &Job<'_>, draft: &mut Draft, journal: &Journal<'_>) -> Result<u64> {
    let (mut written, failed) = carry_out(job, draft, journal)?;
    if rescue::rescue(job, draft, &failed)? {
        written += carry_out(job, draft, journal)?.0;
    }
    Ok(written)
}

/// Returns the bytes written, and the files that could not be read.
fn carry_out(job: &Job<'_>, draft: &mut Draft, journal: &Journal<'_>) -> Result<(u64, Vec<Entry>)> {
    let transfer = Transfer {
        job,
        journal,
        displaced: &draft.displaced,
        left_out: Mutex::new(&mut draft.left_out),
        written: Mutex::new(0),
        failed: Mutex::default(),
    };
    let size = |item: &Item| (item.action != Action::Nothing).then(|| item.entry.size());
    let cursor = || job.source.map(|source| Cursor::new(&source.dir));
    object::for_each_file(
        &mut draft.items,
        size,
        &**job.backend,
        &job.options.progress,
        cursor,
        |cursor, work, item| transfer.item(cursor.as_mut(), work, item),
    )?;
    let (written, failed) = (*lock(&transfer.written), std::mem::take(&mut *lock(&transfer.failed)));
    draft.items.retain(|item| item.action != Action::Drop);
    for item in draft.items.iter().filter(|item| item.change == PathChange::Kept) {
        item.previous().inspect(|&old| draft.displaced[old].lives_on = true);
    }
    Ok((written, failed))
}

struct Transfer<'a> {
    job: &'a Job<'a>,
    journal: &'a Journal<'a>,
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
            if let Some(label) = item.entry.file().and_then(|file| self.job.authority.label_of(file.tag)) {
                item.set_label(label);
            }
            (item.action, item.change) = (Action::Nothing, PathChange::Kept);
            lock(&self.left_out).problems.push(Problem::at(&item.entry.path, error.context("not re-encrypted")));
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
                note_read(entry, &source, content);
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

//! Sealing the files of the source that the store does not have.

use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};

use super::{
    delta::Earlier,
    item::{Action, Displaced, Draft, Item, LeftOut},
    job::Job,
    objects::{Outcome, Packer, SMALL},
    reading::{note_read, open_source, patiently},
    report::PathChange,
    rescue,
    schedule::Schedule,
    source::Source,
    twins::Twins,
};
use crate::{
    Error, Result,
    keyring::Target,
    parallel::lock,
    sealed::{Work, digest_of},
    storage::ObjectId,
    store::{
        entry::Entry,
        extent::{Body, Extent, MAX_PACK},
        settings::Settings,
    },
    sys::Cursor,
};

/// Leaves no item to be sealed: each has its object, its earlier version, or is dropped.
pub(super) fn transfer(job: &Job<'_>, draft: &mut Draft) -> Result<()> {
    let (mut twins, mut failed) = (Twins::new(job, draft)?, Vec::new());
    // Each round seals at least the first of the files that waited in vain.
    while let Some(source) = job.source.filter(|_| draft.items.iter().any(Item::is_to_seal)) {
        let Draft { items, displaced, left_out, tainted, .. } = draft;
        let (left_out, failed) = (Mutex::new(left_out), Mutex::new(&mut failed));
        Transfer { job, source, twins: &twins, displaced, tainted, left_out, failed }.run(items)?;
        std::mem::replace(&mut twins, Twins::none()).settle(items);
    }
    draft.items.retain(|item| item.action != Action::Drop);
    for item in draft.items.iter().filter(|item| item.change == PathChange::Kept) {
        item.previous().inspect(|&old| draft.displaced[old].lives_on = true);
    }
    rescue::rescue(job, draft, &failed)
}

struct Transfer<'a> {
    job: &'a Job<'a>,
    source: &'a Source,
    twins: &'a Twins,
    displaced: &'a [Displaced],
    tainted: &'a HashSet<ObjectId>,
    left_out: Mutex<&'a mut LeftOut>,
    /// The files that could not be read, as the scan saw them.
    failed: Mutex<&'a mut Vec<Entry>>,
}

/// An item with its label and its position.
type Due<'a> = (usize, (usize, &'a mut Item));

impl Transfer<'_> {
    fn run(&self, items: &mut [Item]) -> Result<()> {
        let (job, Settings { pack, compress, .. }) = (self.job, &self.job.base.chosen.settings);
        let due = items.iter_mut().enumerate().filter(|(_, item)| item.is_to_seal());
        let due = due.filter_map(|(at, item)| Some((item.label()?, (at, item))));
        let (source, backend, progress) = (&self.source.dir, &**job.backend, &job.options.progress);
        let schedule = Schedule { pack: *pack, compress: *compress, source, backend, progress };
        let sealed = schedule.run(
            due,
            |(_, item)| &item.entry,
            |cursor, packer, run| self.pack(cursor, packer, run),
            |cursor, work, (label, (at, item))| {
                if item.action == Action::SealHashed && self.twins.waits(job, *at, *label, &item.entry) {
                    return Ok(());
                }
                match patiently(|| self.seal_alone(cursor, work, item, &job.authority.target(*label)?))? {
                    Ok(()) => {
                        item.action = Action::Nothing;
                        job.transaction.journal.note_written([&item.entry], &job.authority.signing);
                    }
                    Err(error) => self.fall_back(item, error),
                }
                Ok(())
            },
        );
        sealed.map(drop)
    }

    fn pack(&self, cursor: &mut Cursor<'_>, packer: &mut Packer, run: &mut [Due<'_>]) -> Result<()> {
        let (job, target) = (self.job, self.job.authority.target(run[0].0)?);
        let mut placed: Vec<(&mut Item, Extent)> = Vec::new();
        for (label, (at, item)) in run {
            let start = packer.data.len();
            job.options.progress.advance(item.entry.size());
            let read = patiently(|| {
                packer.data.truncate(start);
                Ok(self.read_small(cursor, &mut item.entry, &mut packer.data))
            })?;
            match read {
                Err(error) => self.fall_back(item, error),
                // It has grown since the scan, and is left to the next round.
                Ok(false) => item.action = Action::Seal,
                Ok(true) if self.twins.waits(job, *at, *label, &item.entry) => item.action = Action::SealHashed,
                Ok(true) => {
                    if job.base.chosen.settings.compress {
                        packer.compress_from(start);
                    }
                    let extent = packer.list(&item.entry, start);
                    placed.push((item, extent));
                    continue;
                }
            }
            packer.data.truncate(start);
        }
        let Some(pack) = packer.finish(&job.outlet, &target)? else { return Ok(()) };
        for (item, extent) in &mut placed {
            item.action = Action::Nothing;
            item.entry.set_body(Body::One(Extent { object: Some(Arc::clone(&pack)), ..extent.clone() }));
        }
        job.transaction.journal.note_written(placed.iter().map(|(item, _)| &item.entry), &job.authority.signing);
        Ok(())
    }

    /// Appends the file to `data`, and says whether it was still small enough for that.
    fn read_small(&self, cursor: &mut Cursor<'_>, entry: &mut Entry, data: &mut Vec<u8>) -> Result<bool> {
        let (mut source, start) = (open_source(cursor, &entry.path)?, data.len());
        let size = source.stat().size;
        if size > SMALL || start as u64 > MAX_PACK / 2 {
            entry.file_mut().into_iter().for_each(|file| file.size = size);
            return Ok(false);
        }
        source.append_to(data)?;
        note_read(self.job, entry, &mut source, (data.len() - start) as u64, digest_of(&data[start..])).map(|()| true)
    }

    fn seal_alone(
        &self,
        cursor: &mut Cursor<'_>,
        work: &mut Work,
        item: &mut Item,
        target: &Target<'_>,
    ) -> Outcome<()> {
        let mut source = match open_source(cursor, &item.entry.path) {
            Ok(source) => source,
            Err(error) => return Ok(Err(error)),
        };
        let (job, previous) = (self.job, item.previous().and_then(|old| self.displaced[old].entry.file()));
        let earlier = || {
            let (file, label) = previous.zip(item.label())?;
            Earlier::new(&job.reader, file, |object| job.may_build_on(object, label, self.tainted))
        };
        match job.outlet.put_file(&mut source, &item.entry, earlier, job.base.chosen.settings.compress, target, work) {
            Ok((size, digest, body)) => {
                Ok(note_read(self.job, &mut item.entry, &mut source, size, digest).map(|()| item.entry.set_body(body)))
            }
            Err(error) if source.has_failed() => Ok(Err(error)),
            Err(error) => Err(error),
        }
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
        (item.action, item.change) = (self.job.action_to_keep(item), PathChange::Kept);
    }
}

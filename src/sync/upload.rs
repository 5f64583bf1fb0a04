//! Sealing the files that go out. What has been uploaded once serves again after a lost race.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{content::Content, receive::changed, remote::Index};
use crate::{
    Error, Progress, Result,
    backup::{
        delta::Earlier,
        objects::{self, Outlet, Packer},
        reading::open_source,
        schedule::Schedule,
    },
    crypto::{Digest, SigningSecret, Tag},
    keyring::Target,
    sealed::{Work, digest_of},
    storage::{Inventory, ObjectId},
    store::{
        check,
        entry::{Entry, FileNode},
        extent::{Body, Extent, Object},
        reader::Reader,
        shared::Shared,
    },
    sys::{Cursor, Dir},
};

/// Where this run has put contents, by label and digest.
pub(super) type Uploads = HashMap<(Tag, Digest), Body>;

pub(super) struct Uploader<'a> {
    pub(super) root: &'a Dir,
    pub(super) outlet: &'a Outlet<'a>,
    pub(super) reader: &'a Reader,
    pub(super) signing: &'a SigningSecret,
    pub(super) settings: &'a Shared,
    pub(super) progress: &'a Progress,
}

fn digest(entry: &Entry) -> Digest {
    Content::of(entry).digest().copied().unwrap_or_default()
}

/// A file to seal, and why that failed.
type Due<'a> = (usize, (&'a mut Entry, Option<Error>));

impl Uploader<'_> {
    /// Gives each of `files`, which have their digests, its place in the store. Returns what went wrong for each.
    /// Nothing is built on the objects that are `shunned`.
    pub(super) fn store(
        &self,
        mut files: Vec<&mut Entry>,
        index: &Index,
        target: &Target<'_>,
        uploads: &mut Uploads,
        shunned: &HashSet<ObjectId>,
    ) -> Result<Vec<Option<Error>>> {
        let may_build_on = |object: &Object| object.tag == target.tag && !shunned.contains(&object.id);
        let is_fit = |file: &FileNode| file.objects().all(|object| may_build_on(&object));
        let mut bodies: HashMap<Digest, Option<Result<Body>>> =
            files.iter().map(|entry| (digest(entry), None)).collect();
        for file in index.present.values().filter_map(Entry::file) {
            if let Some(slot @ None) = bodies.get_mut(&file.digest).filter(|_| is_fit(file)) {
                *slot = Some(Ok(file.body.clone()));
            }
        }
        let (mut firsts, mut due): (HashSet<Digest>, Vec<Due<'_>>) = Default::default();
        for entry in &mut files {
            let uploaded = uploads.get(&(target.tag, digest(entry)));
            uploaded.inspect(|&body| entry.set_body(body.clone()));
            match bodies.get_mut(&digest(entry)) {
                Some(slot @ None) if uploaded.is_some() && entry.file().is_some_and(is_fit) => {
                    *slot = uploaded.cloned().map(Ok)
                }
                Some(None) if firsts.insert(digest(entry)) => due.push((0, (entry, None))),
                _ => {}
            }
        }
        let Shared { pack, compress, .. } = *self.settings;
        let schedule =
            Schedule { pack, compress, source: self.root, backend: &*self.reader.backend, progress: self.progress };
        let sealed = schedule.run(
            due.into_iter(),
            |(entry, _)| entry,
            |cursor, packer, run| self.pack(cursor, packer, run, target),
            |cursor, work, (_, (entry, failure))| {
                let previous = index.present.get(&entry.path).and_then(Entry::file);
                let earlier = || Earlier::new(self.reader, previous?, may_build_on);
                *failure = self.seal_alone(cursor, entry, earlier, target, work)?.err();
                Ok(())
            },
        )?;
        for (entry, failure) in sealed {
            let body = entry.file().map(|file| file.body.clone());
            uploads.extend(body.clone().filter(|_| failure.is_none()).map(|body| ((target.tag, digest(entry)), body)));
            bodies.insert(digest(entry), failure.map(Err).or(body.map(Ok)));
        }
        let place =
            |entry: &mut Entry| match bodies.get(&digest(entry)).cloned().flatten().unwrap_or_else(|| Err(changed())) {
                Ok(body) => {
                    entry.set_body(body);
                    None
                }
                Err(error) => Some(error),
            };
        Ok(files.into_iter().map(place).collect())
    }

    fn pack(
        &self,
        cursor: &mut Cursor<'_>,
        packer: &mut Packer,
        run: &mut [Due<'_>],
        target: &Target<'_>,
    ) -> Result<()> {
        let mut placed: Vec<(&mut Entry, Extent)> = Vec::new();
        for (_, (entry, failure)) in run {
            let start = packer.data.len();
            self.progress.advance(entry.size());
            let read =
                open_source(cursor, &entry.path).and_then(|mut source| match source.stat().size == entry.size() {
                    true => Ok(source.append_to(&mut packer.data)?),
                    false => Err(changed()),
                });
            *failure = read.err().or_else(|| (digest_of(&packer.data[start..]) != digest(entry)).then(changed));
            if failure.is_some() {
                packer.data.truncate(start);
                continue;
            }
            if self.settings.compress {
                packer.compress_from(start);
            }
            let extent = packer.list(entry, start);
            placed.push((entry, extent));
        }
        let Some(pack) = packer.finish(self.outlet, target)? else { return Ok(()) };
        for (entry, extent) in &mut placed {
            entry.set_body(Body::One(Extent { object: Some(Arc::clone(&pack)), ..extent.clone() }));
        }
        self.outlet.journal.note_written(placed.iter().map(|(entry, _)| &**entry), self.signing);
        Ok(())
    }

    fn seal_alone(
        &self,
        cursor: &mut Cursor<'_>,
        entry: &mut Entry,
        earlier: impl FnOnce() -> Option<Earlier>,
        target: &Target<'_>,
        work: &mut Work,
    ) -> objects::Outcome<()> {
        let mut source = match open_source(cursor, &entry.path) {
            Ok(source) => source,
            Err(error) => return Ok(Err(error)),
        };
        match self.outlet.put_file(&mut source, entry, earlier, self.settings.compress, target, work) {
            Ok((_, read, body)) if read == digest(entry) => entry.set_body(body),
            Ok(_) => return Ok(Err(changed())),
            Err(error) if source.has_failed() => return Ok(Err(error)),
            Err(error) => return Err(error),
        }
        self.outlet.journal.note_written([&*entry], self.signing);
        Ok(Ok(()))
    }

    /// Takes up what an interrupted sync had finished. A pack serves only if all in it is still `wanted`.
    pub(super) fn resume(
        &self,
        wanted: &HashSet<(Tag, Digest)>,
        inventory: &Inventory,
        uploads: &mut Uploads,
    ) -> Result<()> {
        let mut written = self.outlet.journal.written_earlier(self.signing);
        let ids = |entry: &Entry| entry.file().into_iter().flat_map(FileNode::ids).collect::<Vec<_>>();
        let key = |entry: &Entry| Some((entry.file()?.objects().next()?.tag, digest(entry)));
        let is_wanted = |entry: &Entry| {
            key(entry).is_some_and(|key| wanted.contains(&key)) && ids(entry).iter().all(|&id| inventory.has(id))
        };
        let mut spoiled: HashSet<ObjectId> = written.iter().filter(|entry| !is_wanted(entry)).flat_map(ids).collect();
        written.retain(|entry| ids(entry).iter().all(|id| !spoiled.contains(id)));
        if !self.reader.backend.traits().puts_are_atomic {
            let faults = check::check(self.reader, written.iter(), &Progress::default())?;
            spoiled.extend(
                faults.files.iter().flat_map(|(entry, _)| ids(entry)).chain(faults.objects.iter().map(|(id, _)| *id)),
            );
        }
        written.retain(|entry| ids(entry).iter().all(|id| !spoiled.contains(id)));
        uploads.extend(written.iter().filter_map(|entry| Some((key(entry)?, entry.file()?.body.clone()))));
        let adopted: std::collections::BTreeSet<ObjectId> = written.iter().flat_map(ids).collect();
        if adopted.is_empty() {
            return Ok(());
        }
        self.outlet.journal.start()?;
        self.reader.backend.adopt(&Vec::from_iter(adopted))
    }
}

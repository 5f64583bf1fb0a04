//! The next section of one label: its changes, its history, its packs and its garbage.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::{Arc, Mutex},
};

use super::{
    remote::{Cached, Index},
    state::Path,
    trial::{self, Safeguard},
};
use crate::{
    Error, ErrorKind, Result,
    backup::{
        expiry,
        objects::{Outlet, Packer, SMALL},
        remnants,
    },
    crypto::Signer,
    keyring::Target,
    parallel::lock,
    storage::ObjectId,
    store::{
        charter::{SERIALS, Signed},
        entry::{Author, Entry, FileNode},
        extent::{Body, Extent, PACK},
        head::{Head, Section},
        history::{Version, Versions, count_offered},
        reader::Reader,
        shared::{
            Shared,
            clock::{Clock, Dot},
        },
        transaction::paging::{Contents, Pager},
    },
    sys::Time,
};

/// What is to change in one label.
#[derive(Default)]
pub(super) struct Amendment {
    /// In order: each path with its new entry, if it has one. An entry without a dot gets the commit's.
    pub(super) edits: Vec<(Path, Option<Entry>)>,
    /// The clocks of the sections that are joined, and the latest of their serials.
    pub(super) seen: Clock,
    pub(super) after: u64,
    /// Whose changes these are, if not the committer's.
    pub(super) author: Option<Author>,
    /// Objects to list as garbage, unless they are needed.
    pub(super) loose: Vec<ObjectId>,
}

pub(super) struct Amender<'a> {
    pub(super) head: &'a Head,
    pub(super) settings: &'a Shared,
    pub(super) pages: &'a Cached<'a>,
    pub(super) reader: &'a Reader,
    pub(super) outlet: &'a Outlet<'a>,
    pub(super) signer: &'a Signer,
    pub(super) now: Time,
    pub(super) prune: bool,
    /// Whether this machine has deleted a listed object, which then leaves the list.
    pub(super) is_swept: &'a dyn Fn(ObjectId) -> bool,
}

pub(super) struct Amended {
    pub(super) section: Signed<Section>,
    /// The pages that were written for it.
    pub(super) pages: Vec<ObjectId>,
    pub(super) warning: Option<String>,
}

impl Amender<'_> {
    /// Follows all labels' serials, but not a jump so far that a hostile writer could use them up for the others.
    fn serial_after(&self, own: u64) -> Result<u64> {
        let charter = &self.head.charter;
        let others = self.head.standings.iter().map(|standing| standing.section.body.serial);
        let serial =
            others.filter(|&serial| serial <= charter.base.saturating_add(SERIALS / 2)).fold(own, u64::max) + 1;
        if charter.admits(serial) {
            return Ok(serial);
        }
        Err(Error::new(ErrorKind::Limit, "it has run out of serials")
            .with_hint("ask the owner to run `treeseal rekey STORE`"))
    }

    /// Writes the pages of the next section. `None` if nothing would change.
    pub(super) fn amend(
        &self,
        index: &Index,
        amendment: Amendment,
        dot: Dot,
        target: &Target<'_>,
    ) -> Result<Option<Amended>> {
        let Amendment { edits, seen, after, author, loose } = amendment;
        let (old, author) = (&index.section.body, author.unwrap_or_else(|| Author::of(&self.signer.public())));
        let (mut past, walked) = index.past(self.pages, &self.reader.keys)?;
        let mut garbage: BTreeSet<ObjectId> =
            index.root.garbage.iter().copied().filter(|&id| !(self.is_swept)(id)).collect();
        let needed_before = ids(index.present.values().chain(&past));
        let is_listed = |id: &ObjectId| {
            garbage.contains(id) || needed_before.contains(id) || index.links().any(|link| link.id == *id)
        };
        let mut must_commit =
            !edits.is_empty() || !old.clock.covers(&seen) || after > 0 || !loose.iter().all(is_listed);

        let (serial, mut clock) = (self.serial_after(old.serial.max(after))?, old.clock.clone());
        clock.join(&seen);
        clock.add(dot);
        if !clock.is_valid(self.head.standings.len()) {
            return Err(Error::new(ErrorKind::Limit, "too many folders have written to it")
                .with_hint("ask the owner to run `treeseal rekey STORE`"));
        }
        let (mut present, mut versions, mut is_new_version) =
            (index.present.clone(), index.root.versions.clone(), false);
        for (path, new) in edits {
            let old = present.remove(&path);
            let continued = old
                .as_ref()
                .zip(new.as_ref())
                .filter(|(old, new)| new.has_contents_of(old) && new.has_attributes_of(old));
            let from = continued.map_or(serial, |(old, _)| old.from);
            if from == serial {
                is_new_version = true;
                past.extend(old.filter(|old| old.from < serial).map(|old| old.ended(path.clone(), serial)));
            }
            let dated = |new: Entry| Entry {
                from,
                until: 0,
                dot: if new.dot == Dot::default() { dot } else { new.dot },
                ..new
            };
            present.extend(new.map(|new| (path, dated(new))));
        }
        if is_new_version {
            versions.push(Version { serial, time: self.now, author, is_kept: true });
        }
        let warning = self.expire(&mut versions);
        past.retain(|entry| versions.need(entry.held()));
        past.sort_by(|a, b| (a.until, &a.path, a.from).cmp(&(b.until, &b.path, b.from)));
        must_commit |= self.prune && versions != index.root.versions;
        if must_commit || self.prune {
            must_commit |= self.repack(present.values_mut().chain(&mut past).collect(), target)?;
        }
        if !must_commit {
            return Ok(None);
        }

        garbage.extend(needed_before.into_iter().chain(loose).chain(index.links().map(|link| link.id)));
        let needed = ids(present.values().chain(&past));
        garbage.retain(|id| !needed.contains(id) || !trial::keeps(Safeguard::GarbageCheck));
        let (present, past, garbage) =
            (present.values().collect(), past.iter().collect(), garbage.into_iter().collect());
        let written = Mutex::new(Vec::new());
        let keep = |id: ObjectId, sealed: &[u8]| {
            self.pages.copies.add(id, sealed);
            lock(&written).push(id);
        };
        let contents = Contents { target: *target, present, past, versions: &versions, garbage };
        let (roots, _) = Pager::new(self.outlet.journal, &walked, &keep).write(&[contents])?;
        let section = Signed::new(Section { charter: old.charter, index: roots[0], serial, clock }, self.signer);
        Ok(Some(Amended { section, pages: std::mem::take(&mut lock(&written)), warning }))
    }

    /// As in a seal, losing over half of many versions at once waits for `--prune`: the clock may have jumped.
    fn expire(&self, versions: &mut Versions) -> Option<String> {
        let count = |versions: &Versions| count_offered([versions], self.head.oldest);
        let mut thinned = versions.clone();
        thinned.expire(self.settings.keep, self.now);
        let (stored, expiring) = (count(versions), count(versions).saturating_sub(count(&thinned)));
        // A version of the store goes once one label lacks it, so a quiet label can take many that others made.
        let serials = self.head.oldest.max(1)..self.head.serial.saturating_add(1);
        let (covered, left) = (versions.count_covered(&serials), thinned.count_covered(&serials));
        let of_store = || expiry::too_many(covered.saturating_sub(left), covered, self.settings.keep);
        let delay = expiry::too_many(expiring, stored, self.settings.keep).or_else(of_store).filter(|_| !self.prune);
        if delay.is_none() {
            *versions = thinned;
        }
        delay
    }

    /// Moves the files out of packs of which over a quarter is dead, and says whether there were any.
    fn repack(&self, mut entries: Vec<&mut Entry>, target: &Target<'_>) -> Result<bool> {
        let dead = remnants::survey(entries.iter().filter_map(|entry| entry.file()));
        let wasteful: HashSet<ObjectId> = dead
            .into_iter()
            .filter(|(pack, dead)| self.prune || *dead > pack.used / 4)
            .map(|(pack, _)| pack.id)
            .collect();
        let place = |entry: &Entry| {
            let (pack, extent) = entry.file().filter(|file| file.size <= SMALL)?.packed()?;
            wasteful.contains(&pack.id).then_some((pack.id, extent.offset, extent.stored))
        };
        entries.retain(|entry| place(entry).is_some());
        entries.sort_by_key(|entry| place(entry));
        let (mut packer, mut extents, mut has_moved) = (Packer::new(), HashMap::new(), false);
        let mut waiting: Vec<(&mut Entry, Extent)> = Vec::new();
        let mut entries = entries.into_iter().peekable();
        while let Some(entry) = entries.next() {
            let key = (place(entry), entry.file().map(|file| file.digest));
            if let (false, Some(file)) = (extents.contains_key(&key), entry.file())
                && let Some((pack, extent)) = file.packed()
            {
                // A pack that is in transit or damaged stays as it is.
                match self.reader.unpack(file, pack, extent) {
                    Ok(contents) => {
                        let start = packer.data.len();
                        packer.data.extend(contents);
                        if extent.is_frame() {
                            packer.compress_from(start);
                        }
                        extents.insert(key, packer.list(entry, start));
                    }
                    Err(error) if error.is_fatal() => return Err(error),
                    Err(_) => {}
                }
            }
            waiting.extend(extents.get(&key).cloned().map(|extent| (entry, extent)));
            if (packer.data.len() as u64 >= PACK || entries.peek().is_none())
                && let Some(pack) = packer.finish(self.outlet, target)?
            {
                for (entry, extent) in waiting.drain(..) {
                    entry.set_body(Body::One(Extent { object: Some(Arc::clone(&pack)), ..extent }));
                }
                (extents, has_moved) = (HashMap::new(), true);
            }
        }
        Ok(has_moved)
    }
}

pub(super) fn ids<'a>(entries: impl Iterator<Item = &'a Entry>) -> HashSet<ObjectId> {
    entries.filter_map(Entry::file).flat_map(FileNode::ids).collect()
}

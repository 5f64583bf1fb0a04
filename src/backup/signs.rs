//! Recognising a file at another path by its contents, its links, its inode or its name.

use std::collections::{HashMap, HashSet};

use super::{
    item::{Draft, Item, Sign, Widening},
    job::Job,
    moves,
    source::Source,
    widening::{Arrival, Difference},
};
use crate::{Result, crypto::Digest, store::entry, sys::Cursor};

impl Difference {
    /// Afterwards, only what has neither stayed nor moved unchanged is left on either side.
    pub(super) fn by_contents(&mut self, job: &Job<'_>, draft: &mut Draft) -> Result<()> {
        // In a first seal everything arrives, and sorting that out would double the memory in use.
        if self.departed.is_empty() {
            return Ok(());
        }
        let sizes: HashSet<u64> =
            self.departed.iter().filter_map(|old| old.entry.file()).map(|file| file.size).collect();
        let wanted = self.arrivals.iter().filter(|new| sizes.contains(&draft.items[new.at].entry.size()));
        let wanted: HashSet<usize> = wanted.map(|new| new.at).collect();
        moves::hash(job, draft, |at, _| wanted.contains(&at))?;

        // That two files are both empty says nothing of where either came from.
        let mut by_digest: HashMap<Digest, Vec<usize>> = HashMap::new();
        for (at, old) in
            self.departed.iter().enumerate().filter(|(_, old)| old.entry.file().is_none() || old.entry.size() > 0)
        {
            moves::contents(&old.entry.node)
                .into_iter()
                .for_each(|digest| by_digest.entry(digest).or_default().push(at));
        }
        let (mut stayed, mut suspects) = (HashSet::new(), Vec::new());
        for new in std::mem::take(&mut self.arrivals) {
            let digest = moves::hashed(&draft.items[new.at]);
            let sources = digest.and_then(|digest| by_digest.get(&digest)).map_or(&[][..], Vec::as_slice);
            let is_own = digest.is_some() && new.previous.is_some_and(|(previous, _)| previous == digest);
            match sources.iter().any(|&old| !job.authority.is_wider(self.departed[old].label, new.label)) || is_own {
                true => stayed.extend(digest.map(|digest| (digest, new.label))),
                false => suspects.push((new, digest)),
            }
        }
        let mut labels_kept: HashMap<Digest, Vec<usize>> = HashMap::new();
        stayed.into_iter().for_each(|(digest, label)| labels_kept.entry(digest).or_default().push(label));
        for old in &mut self.departed {
            let labels = moves::contents(&old.entry.node).and_then(|digest| labels_kept.get(&digest));
            old.is_found = labels.is_some_and(|labels| labels.iter().any(|&to| !job.authority.is_wider(old.label, to)));
        }
        let is_open: Vec<bool> = self.departed.iter().map(|old| !old.is_found).collect();
        for (new, digest) in suspects {
            let mut sources = digest.and_then(|digest| by_digest.get(&digest)).into_iter().flatten();
            match sources.find(|&&old| is_open[old]) {
                Some(&old) => self.departed[old].widens(&new, Sign::Contents, draft),
                None => self.arrivals.push(new),
            }
        }
        Ok(())
    }

    /// Finds new names for files that still have a narrower one. Returns the pairs in which both are new.
    pub(super) fn by_links(&self, job: &Job<'_>, source: &Source, draft: &mut Draft) -> Vec<String> {
        if job.current_tags.len() < 2 {
            return Vec::new();
        }
        // Two writers' numbers for one inode differ, but what the label holds already is no news.
        let new_inode = |new: &Arrival| new.new_inode(Some(&draft.items[new.at]).filter(|item| item.is_new())?);
        let mut names: Vec<(u64, &Arrival)> =
            self.arrivals.iter().filter_map(|new| Some((new_inode(new)?, new))).collect();
        names.sort_unstable_by_key(|(inode, new)| (*inode, new.label));
        names.dedup_by_key(|(inode, new)| (*inode, new.label));
        let (mut cursor, mut twins) = (Cursor::new(&source.dir), Vec::new());
        for (at, item) in draft.items.iter().enumerate().take(if names.is_empty() { 0 } else { usize::MAX }) {
            let (Some(inode), Some(label)) = (item.entry.inode(), item.label()) else { continue };
            let same_number =
                names[names.partition_point(|name| name.0 < inode)..].iter().take_while(|name| name.0 == inode);
            for (_, new) in same_number.filter(|(_, new)| job.authority.is_wider(Some(label), new.label)) {
                let link = &draft.items[new.at];
                let Some(from) = job.current_tags[label].filter(|_| are_linked(&mut cursor, item, link)) else {
                    continue;
                };
                let as_arrival =
                    self.arrivals.binary_search_by_key(&at, |new| new.at).map(|found| &self.arrivals[found]);
                match as_arrival.is_ok_and(|narrower| narrower.previous.is_none()) {
                    true => twins.push(format!("{} is a hard link of {}", link.entry.shown(), item.entry.shown())),
                    false => draft.widenings.push(Widening {
                        item: link.entry.path.clone(),
                        from,
                        to: new.label,
                        sign: Sign::Link,
                    }),
                }
            }
        }
        twins
    }

    /// Finds files that were moved and then edited in place.
    pub(super) fn by_inode(&mut self, job: &Job<'_>, source: &Source, draft: &mut Draft) {
        let open = self.departed.iter().enumerate().filter(|(_, old)| !old.is_found && !job.options.ignore_inode);
        let by_inode: HashMap<u64, usize> = open.filter_map(|(at, old)| Some((old.entry.inode()?, at))).collect();
        let mut cursor = Cursor::new(&source.dir);
        for new in &self.arrivals {
            let entry = &draft.items[new.at].entry;
            let inode = new.new_inode(&draft.items[new.at]);
            let Some(old) = inode.and_then(|inode| by_inode.get(&inode)).map(|&old| &mut self.departed[old]) else {
                continue;
            };
            // A file system hands the number of a deleted file to the next that it makes.
            let born = cursor.parent(&entry.path).ok().and_then(|(dir, name)| dir.birth(name));
            if born.is_some_and(|born| born <= old.seen) {
                match job.authority.is_wider(old.label, new.label) {
                    true => old.widens(new, Sign::Inode, draft),
                    false => old.is_found = true,
                }
            }
        }
    }

    /// Finds files that were moved and then saved as a new file, as most editors do. A name that the
    /// wider label has already, such as `README`, says nothing.
    pub(super) fn by_name(&mut self, job: &Job<'_>, draft: &mut Draft) {
        let mut gone: HashMap<Box<[u8]>, Vec<usize>> = HashMap::new();
        for (at, old) in self.departed.iter().enumerate() {
            if old.successor.is_none() && !old.is_found && !old.entry.path.is_empty() && old.entry.size() > 0 {
                gone.entry(entry::name(&old.entry.path).into()).or_default().push(at);
            }
        }
        if gone.is_empty() {
            return;
        }
        let added: Vec<&Arrival> = self.arrivals.iter().filter(|new| new.previous.is_none()).collect();
        let is_added = |at: usize| added.binary_search_by_key(&at, |new| new.at).is_ok();
        let present = draft.items.iter().enumerate().filter(|(at, _)| !is_added(*at));
        let present = present.map(|(_, item)| (&item.entry.path, item.label()));
        let former = draft.displaced.iter().map(|old| (&old.entry.path, job.authority.label_of(old.tag)));
        let mut labels_of_name: HashMap<Box<[u8]>, HashSet<usize>> = HashMap::new();
        for (path, label) in present.chain(former).filter(|(path, _)| gone.contains_key(entry::name(path))) {
            labels_of_name.entry(entry::name(path).into()).or_default().extend(label);
        }
        for new in added {
            let entry = &draft.items[new.at].entry;
            let name = entry::name(&entry.path);
            let mut labels = labels_of_name.get(name).into_iter().flatten();
            if entry.size() == 0 || labels.any(|&label| !job.authority.is_wider(Some(label), new.label)) {
                continue;
            }
            let namesakes = gone.get(name).map_or(&[][..], Vec::as_slice);
            let is_narrower = |&old: &usize| job.authority.is_wider(self.departed[old].label, new.label);
            if !namesakes.is_empty() && namesakes.iter().all(is_narrower) {
                self.departed[namesakes[0]].widens(new, Sign::Name, draft);
            }
        }
    }
}

/// Equal inode numbers may lie on different disks, or be made up by the file system.
fn are_linked(cursor: &mut Cursor<'_>, a: &Item, b: &Item) -> bool {
    let mut stat = |item: &Item| {
        let (dir, name) = cursor.parent(&item.entry.path).ok()?;
        dir.stat(name).ok()?.filter(|stat| stat.size > 0 && stat.is_linked)
    };
    stat(a).zip(stat(b)).is_some_and(|(a, b)| a.is_same_file(&b))
}

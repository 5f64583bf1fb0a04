//! Following files from the label that they had to a wider one.
//!
//! A file that stays at its path is compared as the indexes pass. This finds those that arrive at another
//! path: by their contents, their inode, their name, or what is left of their text.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::{
    PathChange, compare,
    item::{Draft, Item, Sign, Widening},
    job::Job,
    likeness, moves,
    record::Found,
    source::Source,
};
use crate::{
    Result,
    crypto::{Digest, Tag},
    store::{
        entry::{self, Entry, FileNode},
        format1::Legacy,
        index::{Form, Indexes},
        selection::Selection,
        stamp::Stamp,
    },
    sys::{Cursor, Time},
    text,
};

/// How long, and how many, files that have left the source are looked out for.
pub(crate) const WATCH_SECONDS: i64 = 30 * 24 * 3600;
pub(crate) const WATCHED: usize = 10_000;

/// A file that left the source, and may come back under another label.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Departure {
    tag: Tag,
    size: u64,
    digest: Digest,
    stamp: Stamp,
    when: Time,
    seen: Time,
}

/// An earlier file or symlink that is no longer as it was.
pub(super) struct Departed {
    /// With an empty path if it left before the last seal.
    pub(super) entry: Entry,
    tag: Tag,
    pub(super) label: Option<usize>,
    /// The item that has its path now.
    pub(super) successor: Option<usize>,
    left: Time,
    /// A time by which it had been made.
    seen: Time,
    /// Whether it has been found again.
    pub(super) is_found: bool,
}

/// An item whose contents are not known to have been at its path.
pub(super) struct Arrival {
    pub(super) at: usize,
    pub(super) label: usize,
    /// What was at its path.
    previous: Option<(Option<Digest>, Option<u64>)>,
}

/// How the source differs from one earlier state.
#[derive(Default)]
struct Difference {
    departed: Vec<Departed>,
    arrivals: Vec<Arrival>,
    /// Whether that state came from the same source, so that paths and names mean the same.
    is_same_source: bool,
}

/// Adds to the draft's widenings, and returns the files to look out for from now on.
pub(super) fn follow(job: &Job<'_>, draft: &mut Draft, warnings: &mut Vec<String>) -> Result<Vec<Departure>> {
    let watched = job.base.records.iter().flat_map(|found| &found.record.departures);
    let watched = watched.filter(|old| Time::now().seconds - old.when.seconds < WATCH_SECONDS);
    let Some(source) = job.source else { return Ok(watched.cloned().collect()) };

    let mut differences = vec![from_store(job, draft)];
    differences[0].departed.extend(watched.map(|old| Departed {
        left: old.when,
        seen: old.seen,
        ..Departed::new(
            job,
            draft,
            Entry::nameless(FileNode { digest: old.digest, ..FileNode::unread(old.size, old.stamp) }),
            old.tag,
            None,
        )
    }));
    let has_lost_pages = !draft.walked.broken.is_empty();
    for found in job.base.records.iter().filter(|found| has_lost_pages || !job.base.continues(found)) {
        differences.push(from_record(job, source, draft, found, warnings)?);
    }
    let mut departures = Vec::new();
    let mut twins = Vec::new();
    for mut difference in differences {
        difference.by_contents(job, draft)?;
        twins = difference.by_links(job, source, draft);
        difference.by_inode(job, source, draft);
        if difference.is_same_source {
            difference.by_name(job, draft);
            likeness::follow(job, source, draft, &mut difference.departed, &difference.arrivals)?;
        }
        let lost = difference.departed.into_iter().filter(|old| old.successor.is_none() && !old.is_found);
        let lost = lost.filter_map(|old| {
            let FileNode { size, digest, stamp, .. } = *old.entry.file()?;
            Some(Departure { tag: old.tag, size, digest, stamp, when: old.left, seen: old.seen })
        });
        departures.extend(lost.filter(|old| old.size > 0));
    }
    if !twins.is_empty() {
        warnings.push(format!("one file has two labels, and the wider decides who reads it: {}", text::some_of(twins)));
    }
    departures.sort_by_key(|old| (std::cmp::Reverse(old.when), old.digest));
    departures.dedup_by_key(|old| old.digest);
    departures.truncate(WATCHED);
    Ok(departures)
}

impl Departed {
    fn new(job: &Job<'_>, draft: &Draft, entry: Entry, tag: Tag, successor: Option<usize>) -> Self {
        Self {
            entry,
            tag,
            label: job.authority.label_of(tag),
            successor,
            left: job.started,
            seen: draft.last_scan,
            is_found: false,
        }
    }

    /// Notes that it has arrived as `arrival`, whose label is wider.
    pub(super) fn widens(&mut self, arrival: &Arrival, sign: Sign, draft: &mut Draft) {
        let item = draft.items[arrival.at].entry.path.clone();
        draft.widenings.push(Widening { item, from: self.tag, to: arrival.label, sign });
        self.is_found = true;
    }
}

/// Whether any label is wider than the one that had `tag`.
fn can_widen(job: &Job<'_>, tag: Tag, known: &mut HashMap<Tag, bool>) -> bool {
    *known.entry(tag).or_insert_with(|| {
        let from = job.authority.label_of(tag);
        (0..job.current_tags.len()).any(|to| job.authority.is_wider(from, to))
    })
}

fn trace(old: &Entry) -> (Option<Digest>, Option<u64>) {
    (moves::contents(&old.node), old.inode())
}

/// Against the store, once the contents that stay within their label have been recognised.
fn from_store(job: &Job<'_>, draft: &Draft) -> Difference {
    let (mut difference, mut known) = (Difference { is_same_source: true, ..Difference::default() }, HashMap::new());
    for (at, item) in draft.items.iter().enumerate().filter(|(_, item)| item.is_new()) {
        let Some(label) = item.label() else { continue };
        let previous = item.previous().map(|old| &draft.displaced[old]);
        difference.arrivals.push(Arrival { at, label, previous: previous.map(|old| trace(&old.entry)) });
        if let Some(old) = previous.filter(|old| !old.lives_on && can_widen(job, old.tag, &mut known)) {
            let entry = Entry { path: item.entry.path.clone(), ..old.entry.clone() };
            difference.departed.push(Departed::new(job, draft, entry, old.tag, Some(at)));
        }
    }
    // What a moved file took the place of has left too.
    for (at, item) in draft.items.iter().enumerate().filter(|(_, item)| item.change == PathChange::Moved) {
        let previous = item.previous().map(|old| &draft.displaced[old]);
        if let Some(old) = previous.filter(|old| !old.lives_on && can_widen(job, old.tag, &mut known)) {
            difference.departed.push(Departed::new(job, draft, old.entry.clone(), old.tag, Some(at)));
        }
    }
    for old in draft.displaced.iter().filter(|old| old.is_removed() && can_widen(job, old.tag, &mut known)) {
        difference.departed.push(Departed::new(job, draft, old.entry.clone(), old.tag, None));
    }
    difference
}

/// Against the copy of the indexes that this machine kept of its last seal.
fn from_record(
    job: &Job<'_>,
    source: &Source,
    draft: &mut Draft,
    found: &Found,
    warnings: &mut Vec<String>,
) -> Result<Difference> {
    let record = &found.record;
    let is_same_source = record.source.is_none_or(|name| name == source.name);
    let mut difference = Difference { is_same_source, ..Difference::default() };
    // Who makes a store anew with another --label means the files that no rule matches to have it.
    let is_relabelled = job.transaction.base.is_none()
        && (job.options.label.is_some() || job.options.forget)
        && job.base.chosen.settings.label != record.settings.label;
    let (mut previous, mut unchanged) = (HashMap::new(), vec![false; draft.items.len()]);
    let legacy = record.is_format_1.then_some(Legacy { author: job.author, stamper: Some(&job.stamper) });
    let mut indexes = Indexes::open(
        &record.indexes,
        record.version,
        legacy.map_or(Form::OneWriter, Form::Legacy),
        &found.pages,
        job.authority.keys(),
    )?;
    indexes.present(&Selection::all(), |tag, page| {
        for old in page.into_iter().filter(|old| !old.is_folder()) {
            let at = draft.position(&old.path);
            let is_exempt =
                is_relabelled && job.labeller.rule_for_path(&old.path, false, &mut job.labeller.no_rules()).is_none();
            if let Some(at) = at {
                if is_same_source && !is_exempt {
                    job.note_widening(tag, &draft.items[at], &mut draft.widenings);
                }
                unchanged[at] = is_exempt || compare::looks_unchanged(&draft.items[at].entry, &old, job.options);
                if unchanged[at] && (is_same_source || is_exempt) {
                    continue;
                }
                previous.extend(is_same_source.then(|| (at, trace(&old))));
                unchanged[at] = false;
            }
            if !is_exempt {
                let seen = record.settings.scanned.unwrap_or_default();
                difference.departed.push(Departed { seen, ..Departed::new(job, draft, old, tag, at) });
            }
        }
    })?;
    if indexes.walked.broken.is_empty() {
        draft.has_full_record |= job.transaction.base.as_ref().is_some_and(|head| record.head == Some(head.digest));
    } else {
        warnings.push(
            "this machine's copy of the last index is damaged, so a move to a wider label may not show".to_owned(),
        );
    }
    for (at, item) in draft.items.iter().enumerate().filter(|(at, _)| !unchanged[*at]) {
        if let Some(label) = item.label().filter(|_| item.change != PathChange::Kept) {
            difference.arrivals.push(Arrival { at, label, previous: previous.remove(&at) });
        }
    }
    Ok(difference)
}

impl Difference {
    /// Afterwards, only what has neither stayed nor moved unchanged is left on either side.
    fn by_contents(&mut self, job: &Job<'_>, draft: &mut Draft) -> Result<()> {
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
    fn by_links(&self, job: &Job<'_>, source: &Source, draft: &mut Draft) -> Vec<String> {
        if job.current_tags.len() < 2 {
            return Vec::new();
        }
        let new_inode = |new: &Arrival| {
            draft.items[new.at].entry.inode().filter(|&inode| new.previous.is_none_or(|(_, old)| old != Some(inode)))
        };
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
    fn by_inode(&mut self, job: &Job<'_>, source: &Source, draft: &mut Draft) {
        let open = self.departed.iter().enumerate().filter(|(_, old)| !old.is_found && !job.options.ignore_inode);
        let by_inode: HashMap<u64, usize> = open.filter_map(|(at, old)| Some((old.entry.inode()?, at))).collect();
        let mut cursor = Cursor::new(&source.dir);
        for new in &self.arrivals {
            let entry = &draft.items[new.at].entry;
            let inode = entry.inode().filter(|&inode| new.previous.is_none_or(|(_, old)| old != Some(inode)));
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
    fn by_name(&mut self, job: &Job<'_>, draft: &mut Draft) {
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

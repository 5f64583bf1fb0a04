//! Following files from the label that they had to a wider one.
//!
//! A file that stays at its path is compared as the indexes pass. This finds those that arrive at another
//! path: by their contents, their inode, their name, or what is left of their text.

use std::collections::HashMap;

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
        entry::{Entry, FileNode},
        format1::Legacy,
        index::{Form, Indexes},
        selection::Selection,
        stamp::Stamp,
    },
    sys::Time,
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
    pub(super) seen: Time,
    /// Whether it has been found again.
    pub(super) is_found: bool,
}

/// An item whose contents are not known to have been at its path.
pub(super) struct Arrival {
    pub(super) at: usize,
    pub(super) label: usize,
    /// What was at its path.
    pub(super) previous: Option<(Option<Digest>, Option<u64>)>,
}

impl Arrival {
    /// The inode of `item`, which this is, unless that was at its path before.
    pub(super) fn new_inode(&self, item: &Item) -> Option<u64> {
        item.entry.inode().filter(|&inode| self.previous.is_none_or(|(_, old)| old != Some(inode)))
    }
}

/// How the source differs from one earlier state.
#[derive(Default)]
pub(super) struct Difference {
    pub(super) departed: Vec<Departed>,
    pub(super) arrivals: Vec<Arrival>,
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

//! Signs that the source has been lost or ruined, so that sealing it would delete the only good copy.

use std::collections::BTreeMap;

use super::{
    PathChange,
    item::{Draft, Item},
    job::Job,
    likeness::{source_start, stored_start},
    source::Source,
};
use crate::{
    Result,
    crypto::Tag,
    store::entry::{self, Node},
    sys::{Cursor, Time},
    text,
};

/// From this many files on, losing over half of them stops a seal.
pub(crate) const MANY: u64 = 20;
/// From this many on, ruining every one does.
const SEVERAL: u64 = 5;
/// How many modified files are looked into, and how far.
const SAMPLES: usize = 32;
const SAMPLE_BYTES: usize = 4096;

/// How many files a label had, and how many of those are gone.
#[derive(Clone, Copy, Default)]
struct Count {
    before: u64,
    gone: u64,
}

/// Why this seal looks like a loss, if it does.
pub(super) fn check(job: &Job<'_>, draft: &Draft) -> Result<Option<String>> {
    let Some(source) = job.source.filter(|_| !job.options.allow_delete) else { return Ok(None) };
    if !job.base.indexes().is_empty() && draft.items.iter().all(|item| item.entry.node == Node::Folder) {
        return Ok(Some("the source is empty, and the store is not".to_owned()));
    }
    if let Some(message) = absent_disk(job, draft) {
        return Ok(Some(message));
    }
    let counts = count_by_label(job, draft);
    let emptied = counts.iter().filter(|(_, count)| count.gone > 0 && count.gone == count.before);
    let emptied =
        text::some_of(emptied.map(|(&tag, _)| format!("the label \"{}\"", job.authority.keys().describe(tag))));
    if !emptied.is_empty() {
        return Ok(Some(format!("every file of {emptied} has vanished from the source")));
    }
    let before = counts.values().map(|count| count.before).fold(0, u64::saturating_add);
    let gone = counts.values().map(|count| count.gone).fold(0, u64::saturating_add);
    if before >= MANY && gone > before / 2 {
        return Ok(Some(format!("{gone} of {before} files have vanished from the source")));
    }

    let is_too_many = |lost: u64| (before >= MANY && lost > before / 2) || (before >= SEVERAL && lost == before);
    let modified: Vec<&Item> = draft.items.iter().filter(|item| item.change == PathChange::Modified).collect();
    // History helps only if it keeps the good version, however recent, until someone can notice.
    let tomorrow = Time { seconds: job.started.seconds + 86_399, ..job.started };
    if job.base.chosen.settings.keep.keeps(job.started, job.started, tomorrow)
        || !is_too_many(gone + modified.len() as u64)
    {
        return Ok(None);
    }
    let lost = gone + count_ruined(job, source, draft, &modified)?;
    Ok(is_too_many(lost).then(|| format!("about {lost} of {before} files have been emptied, scrambled or removed")))
}

fn count_by_label(job: &Job<'_>, draft: &Draft) -> BTreeMap<Tag, Count> {
    let mut counts = BTreeMap::new();
    for (&tag, index) in &draft.old_indexes {
        counts.insert(tag, Count { before: index.files, gone: 0 });
    }
    for old in draft.displaced.iter().filter(|old| old.is_removed() && !old.entry.is_folder()) {
        counts.entry(old.tag).or_default().gone += 1;
    }
    // Losing a page must not be a way to switch the guard off, so the head's count stands in for it.
    for (tag, before, now) in shortfalls(job, draft) {
        counts.insert(tag, Count { before, gone: before - now });
    }
    counts
}

/// For each label with an unreadable index page that has fewer files than the head says it had: its
/// tag, and the counts before and now.
pub(super) fn shortfalls(job: &Job<'_>, draft: &Draft) -> Vec<(Tag, u64, u64)> {
    let mut found = Vec::new();
    for index in job.base.indexes().iter().filter(|index| draft.walked.broken.contains(&index.tag)) {
        let label = job.authority.label_of(index.tag);
        let now = draft.items.iter().filter(|item| item.entry.file().is_some() && item.label() == label).count() as u64;
        if now < index.files {
            found.push((index.tag, index.files, now));
        }
    }
    found
}

/// A folder on which something was mounted, and which has lost most of its files along with the mount.
fn absent_disk(job: &Job<'_>, draft: &Draft) -> Option<String> {
    let in_store = job.transaction.remembered.iter().map(|(settings, _)| settings);
    let recorded = job.base.records.iter().map(|found| &found.record.settings);
    for point in
        in_store.chain(recorded).flat_map(|settings| &settings.mounts).filter(|point| !draft.mounts.contains(point))
    {
        let is_beneath = |path: &[u8]| entry::ancestors(path).any(|folder| folder == &point[..]);
        let removed = draft.displaced.iter().filter(|old| old.is_removed() && !old.entry.is_folder());
        let gone = removed.filter(|old| is_beneath(&old.entry.path)).count();
        let earlier = draft.items.iter().filter(|item| item.change != PathChange::Added && !item.entry.is_folder());
        if gone > earlier.filter(|item| is_beneath(&item.entry.path)).count() {
            let place = if point.is_empty() { "the source".to_owned() } else { text::escape(point) };
            return Some(format!("what was mounted at {place} is absent, and with it {}", text::counted(gone, "file")));
        }
    }
    None
}

/// Counts the emptied files, and estimates the scrambled ones from a sample.
fn count_ruined(job: &Job<'_>, source: &Source, draft: &Draft, modified: &[&Item]) -> Result<u64> {
    let pairs = modified.iter().filter_map(|item| Some((&item.entry, &draft.displaced[item.previous()?].entry)));
    let (emptied, others): (Vec<_>, Vec<_>) =
        pairs.filter(|(new, old)| new.file().is_some() && old.size() > 0).partition(|(new, _)| new.size() == 0);
    let (mut cursor, mut sampled, mut scrambled) = (Cursor::new(&source.dir), 0, 0);
    for (new, old) in others.iter().step_by(others.len().div_ceil(SAMPLES).max(1)) {
        sampled += 1;
        let is_void_now = source_start(&mut cursor, new, SAMPLE_BYTES).is_some_and(|start| is_void(&start));
        if is_void_now && stored_start(&job.reader, old, SAMPLE_BYTES)?.is_some_and(|start| !is_void(&start)) {
            scrambled += 1;
        }
    }
    Ok((emptied.len() + others.len() * scrambled / sampled.max(1)) as u64)
}

/// How compressed and encrypted formats start, whose bodies rightly look like noise.
const SIGNATURES: [&[u8]; 13] = [
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"\x28\xb5\x2f\xfd",
    b"\xfd7zXZ",
    b"BZh",
    b"7z\xbc\xaf",
    b"\xff\xd8\xff",
    b"\x89PNG",
    b"GIF8",
    b"%PDF",
    b"RIFF",
    b"ID3",
    b"TREESEAL",
];

/// Whether `start` is nothing but zeros, or noise of no known format.
fn is_void(start: &[u8]) -> bool {
    if start.iter().all(|&byte| byte == 0) {
        return true;
    }
    let is_known = SIGNATURES.iter().any(|signature| start.starts_with(signature)) || start.get(4..8) == Some(b"ftyp");
    let is_text = str::from_utf8(start).err().is_none_or(|fault| fault.error_len().is_none());
    // Two bytes of noise are equal once in 256 times, and two of text in any code page once in 15 or so.
    let mut counts = [0usize; 256];
    start.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    let equal_pairs: usize = counts.iter().map(|count| count * count.saturating_sub(1) / 2).sum();
    let pairs = start.len() * (start.len() - 1) / 2;
    start.len() >= 16 && !is_known && !is_text && equal_pairs <= pairs / 128 + 2
}

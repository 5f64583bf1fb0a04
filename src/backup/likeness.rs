//! Recognising a file by its text, after it has lost its name, its inode and some of its contents.

use std::{
    collections::{HashMap, HashSet},
    io::Read,
};

use super::{
    item::{Draft, Item, Sign},
    job::Job,
    reading::open_source,
    source::Source,
    widening::{Arrival, Departed},
};
use crate::{
    Progress, Result, StoreFile, parallel,
    store::{entry::Entry, reader::Reader},
    sys::Cursor,
};

/// Bytes from the start of a file that stand for it.
pub(crate) const SAMPLE: usize = 8 << 10;
/// A run of this many bytes is a phrase.
const PHRASE: usize = 12;
/// Fewer phrases than this are shared by chance.
const FEWEST: usize = 8;
/// Bounds on the work of one seal: earlier files fetched, new files read, and neighbours read for each suspect.
pub(crate) const MOST_DEPARTED: usize = 256;
pub(crate) const MOST_ARRIVALS: usize = 20_000;
const NEIGHBOURS: usize = 8;

pub(crate) type Phrases = HashSet<[u8; PHRASE]>;

/// Notes each of `arrivals` that has most of what was particular to a narrower file.
pub(super) fn follow(
    job: &Job<'_>,
    source: &Source,
    draft: &mut Draft,
    departed: &mut [Departed],
    arrivals: &[Arrival],
) -> Result<()> {
    let labels: HashSet<usize> = arrivals.iter().map(|new| new.label).collect();
    let is_candidate = |old: &&mut Departed| {
        // An edit in place is the same file still.
        let was_edited = old.successor.is_some_and(|at| draft.items[at].entry.inode() == old.entry.inode());
        let is_stored = old.entry.file().is_some_and(|file| file.is_valid() && job.base.has_all(file));
        !old.is_found && !was_edited && is_stored && labels.iter().any(|&to| job.authority.is_wider(old.label, to))
    };
    let mut candidates: Vec<&mut Departed> = departed.iter_mut().filter(is_candidate).collect();
    candidates.sort_by_key(|old| old.successor.is_some());
    candidates.truncate(MOST_DEPARTED);
    let mut texts = parallel::map(&candidates, job.backend.traits().threads, |old| {
        Ok(phrases(&stored_start(&job.reader, &old.entry, SAMPLE)?.unwrap_or_default()))
    })?;

    let mut cursor = Cursor::new(&source.dir);
    let mut holders: HashMap<[u8; PHRASE], Vec<usize>> = HashMap::new();
    for (at, (old, text)) in candidates.iter().zip(&mut texts).enumerate() {
        // What is still at the old path has been copied, not moved.
        if let Some(successor) = old.successor {
            let stays = source_phrases(&mut cursor, &draft.items[successor]);
            text.retain(|phrase| !stays.contains(phrase));
        }
        text.iter().filter(|_| text.len() >= FEWEST).for_each(|phrase| holders.entry(*phrase).or_default().push(at));
    }
    if holders.is_empty() {
        return Ok(());
    }
    let is_suspect = |new: &&Arrival| candidates.iter().any(|old| job.authority.is_wider(old.label, new.label));
    let suspects: Vec<&Arrival> = arrivals.iter().filter(is_suspect).take(MOST_ARRIVALS).collect();
    for new in suspects {
        let text = source_phrases(&mut cursor, &draft.items[new.at]);
        let mut shared = vec![0; candidates.len()];
        text.iter().filter_map(|phrase| holders.get(phrase)).flatten().for_each(|&old| shared[old] += 1);
        let is_like = |&old: &usize| {
            is_most(shared[old], texts[old].len()) && job.authority.is_wider(candidates[old].label, new.label)
        };
        let Some(old) = (0..candidates.len()).filter(is_like).max_by_key(|&old| shared[old]) else { continue };
        // A template that the wider label's readers have anyway is no secret.
        let known = known_phrases(job, &mut cursor, draft, new, arrivals)?;
        let particular: Vec<_> = texts[old].difference(&known).collect();
        if is_most(particular.iter().filter(|phrase| text.contains(**phrase)).count(), particular.len()) {
            candidates[old].widens(new, Sign::Text, draft);
        }
    }
    Ok(())
}

pub(crate) fn is_most(shared: usize, of: usize) -> bool {
    shared >= FEWEST && shared * 5 >= of * 3
}

pub(crate) fn phrases(sample: &[u8]) -> Phrases {
    sample.array_windows().copied().collect()
}

fn source_phrases(cursor: &mut Cursor<'_>, item: &Item) -> Phrases {
    phrases(&source_start(cursor, &item.entry, SAMPLE).unwrap_or_default())
}

/// From the arrival's own earlier version, and from the nearest files of its label and kind.
fn known_phrases(
    job: &Job<'_>,
    cursor: &mut Cursor<'_>,
    draft: &Draft,
    new: &Arrival,
    arrivals: &[Arrival],
) -> Result<Phrases> {
    let item = &draft.items[new.at];
    let mut known = Phrases::new();
    if let Some(old) = item.previous() {
        known = phrases(&stored_start(&job.reader, &draft.displaced[old].entry, SAMPLE)?.unwrap_or_default());
    }
    let is_peer = |&at: &usize| {
        let other = &draft.items[at];
        other.label() == item.label()
            && other.entry.extension() == item.entry.extension()
            && other.entry.size() > 0
            && arrivals.binary_search_by_key(&at, |new| new.at).is_err()
    };
    let before = (0..new.at).rev().take(1000).filter(is_peer).take(NEIGHBOURS / 2);
    let after = (new.at..draft.items.len()).take(1000).filter(is_peer).take(NEIGHBOURS / 2);
    before.chain(after).for_each(|at| known.extend(source_phrases(cursor, &draft.items[at])));
    Ok(known)
}

/// The first `len` bytes of a file in the source, if it can be read.
pub(super) fn source_start(cursor: &mut Cursor<'_>, entry: &Entry, len: usize) -> Option<Vec<u8>> {
    let mut start = Vec::new();
    entry.file()?;
    open_source(cursor, &entry.path).ok()?.take(len as u64).read_to_end(&mut start).ok()?;
    Some(start)
}

/// The first `len` bytes of a file in the store, if they can be read.
pub(crate) fn stored_start(reader: &Reader, entry: &Entry, len: usize) -> Result<Option<Vec<u8>>> {
    let Some(file) = entry.file() else { return Ok(None) };
    let mut start = Vec::new();
    let opened = StoreFile::open(reader, file, &Progress::default());
    match opened.and_then(|file| file.copy_range(0..len as u64, &mut start)) {
        Err(error) if error.is_fatal() => Err(error),
        read => Ok(read.ok().map(|()| start)),
    }
}

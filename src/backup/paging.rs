//! Cutting each label's entries into index pages, and writing the pages that the store lacks.

use std::collections::{BTreeMap, HashMap};

use super::{
    Job,
    item::{Draft, Item},
    record::Pages,
};
use crate::{
    Error, ErrorKind, Progress, Result,
    crypto::{Digest, Tag, magic::Kind, wire},
    keyring::Target,
    parallel,
    sealed::{Metadata, Stream, Work, content_digest},
    store::{
        entry::{self, Entry},
        head::IndexRoot,
        index::{MAX_ROOT, Page, PageLink},
        object::Link,
        transaction::journal::Journal,
    },
};

/// A page is also cut once it has this many bytes.
const FULL_PAGE: usize = 256 << 10;

/// The indexes of the next state.
pub(super) struct Indexes {
    /// Sorted by tag.
    pub(super) roots: Vec<IndexRoot>,
    pub(super) pages: Vec<Link>,
}

pub(super) fn write_indexes(job: &Job<'_>, draft: &Draft, journal: &Journal<'_>) -> Result<Indexes> {
    let existing = draft.walked.pages.iter().filter_map(|&(tag, link, digest)| Some(((tag, digest?), link))).collect();
    let (pager, threads) = (Pager { journal, existing, copies: job.copies.as_ref() }, job.backend.traits().threads);
    let mut positions: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (at, item) in draft.items.iter().enumerate() {
        item.label().inspect(|&label| positions.entry(label).or_default().push(at));
    }
    // Building an index only to find all its pages in the store would be a third of a quiet night's work.
    let mut kept = BTreeMap::new();
    positions.retain(|&label, listed| {
        untouched(job, draft, label, listed.len()).map(|index| kept.insert(index.tag, index)).is_none()
    });
    let listed = with_folders(&draft.items, positions)
        .into_iter()
        .map(|(label, entries)| Ok((job.authority.target(label)?, entries)));
    let listed = listed.collect::<Result<Vec<_>>>()?;
    let cuts = parallel::map(&listed, parallel::cores(), |(target, entries)| Ok(cut(target, entries)))?;
    let leaves: Vec<_> = listed
        .iter()
        .zip(&cuts)
        .flat_map(|((target, _), pages)| pages.iter().map(move |page| (target, *page)))
        .collect();
    let links = parallel::map(&leaves, threads, |&(target, page)| pager.write(target, &Page::Leaf(page.to_vec())))?;

    let mut remaining = links.iter();
    let roots = listed.iter().zip(&cuts).map(|((target, entries), pages)| {
        let links =
            pages.iter().zip(&mut remaining).map(|(page, &link)| PageLink { first: page[0].path.clone(), link });
        (target, entries.iter().filter(|entry| entry.file().is_some()).count() as u64, Page::Root(links.collect()))
    });
    let mut roots = parallel::map(&roots.collect::<Vec<_>>(), threads, |(target, files, page)| {
        Ok(IndexRoot { tag: target.tag, files: *files, root: pager.write(target, page)? })
    })?;
    let kept_pages = draft.walked.pages.iter().filter(|(tag, ..)| kept.contains_key(tag)).map(|(_, link, _)| link);
    let pages = links.iter().chain(roots.iter().map(|index| &index.root)).chain(kept_pages).copied().collect();
    roots.extend(kept.into_values());
    roots.sort_unstable_by_key(|index| index.tag);
    Ok(Indexes { roots, pages })
}

/// The old index of `label`, if it lists exactly the `count` items that have the label now.
fn untouched(job: &Job<'_>, draft: &Draft, label: usize, count: usize) -> Option<IndexRoot> {
    let tag = job.current_tags[label].filter(|tag| !draft.walked.broken.contains(tag))?;
    draft.old_indexes.get(&tag).filter(|old| !old.is_outdated && old.unchanged == count)?;
    job.base.indexes().binary_search_by_key(&tag, |index| index.tag).ok().map(|at| job.base.indexes()[at])
}

/// For each label, the entries at its `positions` with the folders above them, in path order.
fn with_folders(items: &[Item], positions: BTreeMap<usize, Vec<usize>>) -> BTreeMap<usize, Vec<&Entry>> {
    // Each folder's position, and the last label that listed it.
    let folders = items.iter().enumerate().filter(|(_, item)| item.label().is_none());
    let mut folders: HashMap<&[u8], (usize, Option<usize>)> =
        folders.map(|(at, item)| (&*item.entry.path, (at, None))).collect();
    let complete = |(label, mut listed): (usize, Vec<usize>)| {
        let mut above = Vec::new();
        for siblings in
            listed.chunk_by(|&a, &b| entry::parent(&items[a].entry.path) == entry::parent(&items[b].entry.path))
        {
            for folder in entry::ancestors(&items[siblings[0]].entry.path) {
                match folders.get_mut(folder) {
                    Some((at, last)) if *last != Some(label) => {
                        *last = Some(label);
                        above.push(*at);
                    }
                    _ => break,
                }
            }
        }
        listed.append(&mut above);
        listed.sort();
        (label, listed.into_iter().map(|at| &items[at].entry).collect())
    };
    positions.into_iter().map(complete).collect()
}

/// Ends a page after one path in 256, so that a change moves no boundary but its own. The hash is
/// keyed, or the lengths of pages would let storage test guesses at the paths.
fn cut<'a>(target: &Target<'_>, entries: &'a [&'a Entry]) -> Vec<&'a [&'a Entry]> {
    let key = target.key.0.derive("treeseal v1 page boundary", &[]);
    let mut len = 0;
    let ends_page = |entry: &&Entry| {
        len += wire::size(entry);
        let ends = len >= FULL_PAGE || blake3::keyed_hash(key.expose(), &entry.path).as_bytes()[0] == 0;
        if ends {
            len = 0;
        }
        ends
    };
    entries.split_inclusive(ends_page).collect()
}

struct Pager<'a> {
    journal: &'a Journal<'a>,
    copies: Option<&'a Pages>,
    /// The old state's sound pages, by tag and digest of their plaintext.
    existing: HashMap<(Tag, Digest), Link>,
}

impl Pager<'_> {
    fn write(&self, target: &Target<'_>, page: &Page<&Entry>) -> Result<Link> {
        let (plain, mut work) = (wire::encode(page), Work::serial(&Progress::default()));
        if let Some(link) = self.existing.get(&(target.tag, content_digest(&mut &plain[..], &mut work)?)) {
            return Ok(*link);
        }
        let mut sealed = Vec::new();
        Stream::create(Kind::IndexPage, target)?.seal(
            &mut &plain[..],
            &mut sealed,
            Metadata::default(),
            None,
            &mut work,
        )?;
        if sealed.len() as u64 > MAX_ROOT {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("the root of an index would exceed its limit of {} MiB", MAX_ROOT >> 20),
            )
            .with_hint("split the source over several stores"));
        }
        self.journal.put(&sealed).inspect(|link| self.copies.iter().for_each(|copies| copies.add(link.id, &sealed)))
    }
}

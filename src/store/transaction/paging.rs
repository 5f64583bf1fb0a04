//! Cutting each label's entries into index pages, and writing the pages that the store lacks.

use std::collections::{HashMap, HashSet};

use super::journal::Journal;
use crate::{
    Error, ErrorKind, Progress, Result,
    crypto::{Digest, Tag, magic::Kind, wire},
    keyring::Target,
    parallel,
    sealed::{Metadata, Stream, Work},
    storage::ObjectId,
    store::{
        entry::Entry,
        head::IndexRoot,
        history::Versions,
        index::Walked,
        leaf,
        object::Link,
        page::{MAX_LEAF, MAX_ROOT, Page, PageLink, PastLink, Root},
    },
};

/// A page is also cut once it has this many bytes, which bounds what one edit costs.
const FULL_PAGE: usize = 96 << 10;

/// All that the index of one label is to hold.
pub(crate) struct Contents<'a> {
    pub(crate) target: Target<'a>,
    /// In path order.
    pub(crate) present: Vec<&'a Entry>,
    /// By the serial until which they held, so that a new version changes only the last page.
    pub(crate) past: Vec<&'a Entry>,
    pub(crate) versions: &'a Versions,
    /// Objects that no entry needs. Any pages among them that serve again are left out.
    pub(crate) garbage: Vec<ObjectId>,
}

pub(crate) struct Pager<'a> {
    journal: &'a Journal,
    threads: usize,
    /// The old state's sound pages, by tag and digest of their plaintext.
    existing: HashMap<(Tag, Digest), Link>,
    /// Called with each new page.
    written: &'a (dyn Fn(ObjectId, &[u8]) + Sync),
}

impl<'a> Pager<'a> {
    pub(crate) fn new(journal: &'a Journal, old: &Walked, written: &'a (dyn Fn(ObjectId, &[u8]) + Sync)) -> Self {
        let existing = old.pages.iter().filter_map(|&(tag, link, digest)| Some(((tag, digest?), link))).collect();
        Self { journal, threads: journal.backend().traits().threads, existing, written }
    }

    /// Returns the root of each index, and all pages that they lead to, themselves included.
    pub(crate) fn write(&self, indexes: &[Contents<'_>]) -> Result<(Vec<IndexRoot>, Vec<Link>)> {
        let cuts = parallel::map(indexes, parallel::cores(), |index| {
            Ok((cut(&index.target, &index.present), cut(&index.target, &index.past)))
        })?;
        let mut leaves = Vec::new();
        for (index, (present, past)) in indexes.iter().zip(&cuts) {
            leaves.extend(present.iter().chain(past).map(|page| (&index.target, *page)));
        }
        if leaves.iter().any(|(_, page)| matches!(page, [only] if leaf::is_too_large(only))) {
            return Err(Error::new(ErrorKind::Limit, "an entry of the index would exceed its limit of 960 KiB"));
        }
        let mut pages = parallel::map(&leaves, self.threads, |&(target, page)| self.page(target, &Page::leaf(page)))?;

        let in_use: HashSet<ObjectId> = pages.iter().map(|link| link.id).collect();
        let (mut links, mut roots) = (pages.iter().copied(), Vec::new());
        for (index, (present, past)) in indexes.iter().zip(&cuts) {
            let leaves = present
                .iter()
                .zip(&mut links)
                .map(|(page, link)| PageLink { first: page[0].path.clone(), link })
                .collect();
            let past = past.iter().zip(&mut links).map(|(page, link)| past_link(page, link)).collect();
            let garbage = index.garbage.iter().copied().filter(|id| !in_use.contains(id)).collect();
            roots.push((index, Page::Root(Root { leaves, past, versions: index.versions.clone(), garbage })));
        }
        let roots = parallel::map(&roots, self.threads, |(index, root)| {
            let files = index.present.iter().filter(|entry| entry.file().is_some()).count() as u64;
            Ok(IndexRoot { tag: index.target.tag, files, root: self.page(&index.target, root)? })
        })?;
        pages.extend(roots.iter().map(|index| index.root));
        Ok((roots, pages))
    }

    fn page(&self, target: &Target<'_>, page: &Page) -> Result<Link> {
        let (plain, mut work) = (wire::encode(page), Work::serial(&Progress::default()));
        if let Some(link) = self.existing.get(&(target.tag, crate::sealed::digest_of(&plain))) {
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
        if !matches!(page, Page::Root(_)) && sealed.len() as u64 > MAX_LEAF {
            return Err(Error::new(ErrorKind::Limit, "a page of the index would exceed its limit of 1 MiB"));
        }
        if sealed.len() as u64 > MAX_ROOT {
            let message = format!("the root of an index would exceed its limit of {} MiB", MAX_ROOT >> 20);
            return Err(Error::new(ErrorKind::Limit, message)
                .with_hint("keep less history, erase what is not needed, or split the source over several stores"));
        }
        self.journal.put(&sealed).inspect(|link| (self.written)(link.id, &sealed))
    }
}

fn past_link(page: &[&Entry], link: Link) -> PastLink {
    let (from, until) = (page.iter().map(|entry| entry.from).min(), page.iter().map(|entry| entry.until).max());
    PastLink { from: from.unwrap_or(0), until: until.unwrap_or(0), link }
}

/// Ends a page after one entry in 256, so that a change moves no boundary but its own. The hash is
/// keyed, or the lengths of pages would let storage test guesses at the paths.
fn cut<'a>(target: &Target<'_>, entries: &'a [&'a Entry]) -> Vec<&'a [&'a Entry]> {
    let key = target.key.0.derive("treeseal v1 page boundary", &[]);
    let (mut len, mut name) = (0, Vec::new());
    let ends_page = |entry: &&Entry| {
        len += leaf::weight(entry);
        name.clear();
        name.extend(entry.path.iter().chain(&entry.until.to_le_bytes()));
        let ends = len >= FULL_PAGE || blake3::keyed_hash(key.expose(), &name).as_bytes()[0] == 0;
        if ends {
            len = 0;
        }
        ends
    };
    let pages = entries.split_inclusive(ends_page);
    // An entry that fills a page by itself might not fit beside others.
    let parts = pages.flat_map(|page| {
        let is_heavy = page.last().is_some_and(|last| leaf::weight(last) >= FULL_PAGE);
        let (light, heavy) = page.split_at(page.len() - usize::from(is_heavy));
        [light, heavy]
    });
    parts.filter(|page| !page.is_empty()).collect()
}

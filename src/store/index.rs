//! One index for each label: a root that lists pages, and pages that list entries in path order.

use serde::{Deserialize, Serialize};

use super::{
    entry::{self, Entry},
    head::IndexRoot,
    object::{self, Link},
    report::Problem,
};
use crate::{
    Error, Progress, Result,
    crypto::{Digest, Tag, magic::Kind, wire},
    keyring::Keys,
    parallel,
    sealed::Work,
    storage::Backend,
    text,
};

/// The largest sealed page of entries.
const MAX_LEAF: u64 = 1 << 20;
/// The largest sealed root.
pub(crate) const MAX_ROOT: u64 = 32 << 20;

/// Generic so that writing can borrow its entries.
#[derive(Serialize, Deserialize)]
pub(crate) enum Page<E = Entry> {
    Root(Vec<PageLink>),
    Leaf(Vec<E>),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PageLink {
    /// The path of the page's first entry.
    pub(crate) first: Box<[u8]>,
    pub(crate) link: Link,
}

/// Paths that a reader asks for, with all beneath and the folders above them.
pub(crate) struct Selection {
    /// Sorted.
    paths: Vec<Vec<u8>>,
    /// Sorted.
    above: Vec<Vec<u8>>,
}

impl Selection {
    pub(crate) fn all() -> Self {
        Self::of(Vec::new())
    }

    /// No paths at all select everything.
    pub(crate) fn of(mut paths: Vec<Vec<u8>>) -> Self {
        if paths.is_empty() {
            paths.push(Vec::new());
        }
        let mut above: Vec<_> = paths.iter().flat_map(|path| entry::ancestors(path).map(<[u8]>::to_vec)).collect();
        paths.sort();
        above.sort();
        Self { paths, above }
    }

    pub(crate) fn paths(&self) -> &[Vec<u8>] {
        &self.paths
    }

    /// Whether `path` was asked for, or lies beneath one that was.
    pub(crate) fn covers(&self, path: &[u8]) -> bool {
        self.paths[0].is_empty()
            || std::iter::once(path).chain(entry::ancestors(path)).any(|path| holds(&self.paths, path))
    }

    fn includes(&self, entry: &Entry) -> bool {
        self.covers(&entry.path) || (entry.is_folder() && holds(&self.above, &entry.path))
    }

    /// Whether a page with paths from `first` up to `end` can hold anything selected.
    fn touches(&self, first: &[u8], end: Option<&[u8]>) -> bool {
        let before_end = |path: &[u8]| end.is_none_or(|end| path < end);
        let has_point = |sorted: &[Vec<u8>]| {
            sorted.get(sorted.partition_point(|path| path[..] < *first)).is_some_and(|path| before_end(path))
        };
        // All beneath `path` sorts between `path/` and `path0`.
        let has_beneath =
            |path: &Vec<u8>| *first < [path, &b"0"[..]].concat()[..] && before_end(&[path, &b"/"[..]].concat());
        self.paths[0].is_empty()
            || has_point(&self.paths)
            || has_point(&self.above)
            || self.paths.iter().any(has_beneath)
    }
}

fn holds(sorted: &[Vec<u8>], path: &[u8]) -> bool {
    sorted.binary_search_by(|held| held[..].cmp(path)).is_ok()
}

/// What a walk through indexes met besides entries.
#[derive(Default)]
pub(crate) struct Walked {
    /// Every page linked to. For those that were read, the digest of the plaintext.
    pub(crate) pages: Vec<(Tag, Link, Option<Digest>)>,
    /// The labels with a page that could not be read.
    pub(crate) broken: Vec<Tag>,
    pub(crate) problems: Vec<Problem>,
}

impl Walked {
    fn note<T>(
        &mut self,
        keys: &Keys,
        tag: Tag,
        link: Link,
        page: Result<(T, Digest)>,
        part: &str,
    ) -> Result<Option<T>> {
        self.pages.push((tag, link, page.as_ref().ok().map(|(_, digest)| *digest)));
        match page {
            Ok((page, _)) => Ok(Some(page)),
            Err(error) if error.is_fatal() => Err(error),
            Err(error) => {
                self.broken.push(tag);
                self.problems
                    .push(Problem::general(error.context(format!("the index of {}{part}", keys.describe(tag)))));
                Ok(None)
            }
        }
    }
}

/// Where sealed pages come from.
pub(crate) trait PageSource: Sync {
    /// Exactly the bytes linked to, which may be `limit` at most.
    fn page(&self, link: &Link, limit: u64) -> Result<Vec<u8>>;

    /// How many pages to ask for at once.
    fn threads(&self) -> usize;
}

impl PageSource for &dyn Backend {
    fn page(&self, link: &Link, limit: u64) -> Result<Vec<u8>> {
        link.fetch(*self, limit)
    }

    fn threads(&self) -> usize {
        self.traits().threads
    }
}

/// Calls `visit` with the selected entries of each page in turn. A page that cannot be read is
/// noted and passed over, so that it costs only its own entries.
pub(crate) fn walk(
    backend: &dyn PageSource,
    keys: &Keys,
    indexes: &[IndexRoot],
    selection: &Selection,
    mut visit: impl FnMut(Tag, Vec<Entry>),
) -> Result<Walked> {
    let (threads, mut walked) = (backend.threads(), Walked::default());
    let mut leaves = Vec::new();
    let roots = parallel::map(indexes, threads, |index| Ok(read_root(backend, keys, index)))?;
    for (index, root) in indexes.iter().zip(roots) {
        let mut links = walked.note(keys, index.tag, index.root, root, "")?.unwrap_or_default().into_iter().peekable();
        while let Some(page) = links.next() {
            let end = links.peek().map(|next| next.first.clone());
            if selection.touches(&page.first, end.as_deref()) {
                leaves.push((index.tag, page, end));
            }
        }
    }
    for batch in leaves.chunks(64.max(2 * threads)) {
        let read = |(tag, page, end): &(Tag, PageLink, Option<Box<[u8]>>)| {
            Ok(read_leaf(backend, keys, *tag, page, end.as_deref()))
        };
        for ((tag, page, _), leaf) in batch.iter().zip(parallel::map(batch, threads, read)?) {
            let part = format!(" from \"{}\" on", text::escape(&page.first));
            if let Some(mut entries) = walked.note(keys, *tag, page.link, leaf, &part)? {
                entries.retain(|entry| selection.includes(entry));
                visit(*tag, entries);
            }
        }
    }
    Ok(walked)
}

fn read_root(backend: &dyn PageSource, keys: &Keys, index: &IndexRoot) -> Result<(Vec<PageLink>, Digest)> {
    match open_page(&backend.page(&index.root, MAX_ROOT)?, index.tag, keys)? {
        (Page::Root(links), digest) if links.is_sorted_by(|a, b| a.first < b.first) => Ok((links, digest)),
        _ => Err(malformed()),
    }
}

fn read_leaf(
    backend: &dyn PageSource,
    keys: &Keys,
    tag: Tag,
    page: &PageLink,
    end: Option<&[u8]>,
) -> Result<(Vec<Entry>, Digest)> {
    let in_place = |entries: &[Entry]| {
        entries.first().is_some_and(|entry| entry.path == page.first)
            && entries.last().zip(end).is_none_or(|(entry, end)| *entry.path < *end)
    };
    match open_page(&backend.page(&page.link, MAX_LEAF)?, tag, keys)? {
        (Page::Leaf(entries), digest) if in_place(&entries) => Ok((entries, digest)),
        _ => Err(malformed()),
    }
}

/// A page whose entries, if any, are valid and in order, with the digest of its plaintext.
pub(crate) fn open_page(mut sealed: &[u8], tag: Tag, keys: &Keys) -> Result<(Page, Digest)> {
    let mut plain = Vec::with_capacity(sealed.len());
    let stream = object::unlock(&mut sealed, Kind::IndexPage, tag, keys)?;
    let opened = stream.open(&mut sealed, &mut plain, MAX_ROOT, &mut Work::serial(&Progress::default()))?;
    let page: Page = wire::decode(&plain).ok_or_else(malformed)?;
    if let Page::Leaf(entries) = &page {
        if let Some(entry) = entries.iter().find(|entry| !entry.is_valid()) {
            let shown: String = entry.shown().chars().take(200).collect();
            return Err(unsafe_index(&format!("has an unsafe entry for \"{shown}\"")));
        }
        if !entries.is_sorted_by(|a, b| a.path < b.path) {
            return Err(malformed());
        }
    }
    Ok((page, opened.content.digest))
}

fn malformed() -> Error {
    unsafe_index("is malformed")
}

pub(crate) fn unsafe_index(fault: &str) -> Error {
    Error::damaged(format!("it is signed, but {fault}"))
        .with_hint("treeseal writes no such index: ask its writer what made it")
}

//! Reading the index of each label: a root, pages of the present in path order, and pages of the past.

use std::{collections::HashMap, ops::Range, sync::Arc};

use super::{
    entry::{Author, Entry, FileNode, Node},
    format1::Legacy,
    head::{Head, IndexRoot},
    leaf,
    object::Link,
    page::{self, MAX_LEAF, MAX_ROOT, Page, PageLink, PastLink, Root, malformed, unsafe_index},
    report::Problem,
    selection::Selection,
    shared::ruling::Ruling,
    stamp::Stamper,
};
use crate::{
    Progress, Result,
    crypto::{Digest, Tag},
    keyring::Keys,
    parallel,
    sealed::Work,
    storage::{Backend, ObjectId},
    text,
};

/// Where sealed pages come from.
pub(crate) trait PageSource: Sync {
    /// Exactly the bytes linked to, which may be `limit` at most.
    fn page(&self, link: &Link, limit: u64) -> Result<Vec<u8>>;

    /// How many pages to ask for at once.
    fn threads(&self) -> usize;
}

impl PageSource for Arc<dyn Backend> {
    fn page(&self, link: &Link, limit: u64) -> Result<Vec<u8>> {
        link.fetch(&**self, limit)
    }

    fn threads(&self) -> usize {
        self.traits().threads
    }
}

/// What a walk through indexes met besides entries.
#[derive(Default)]
pub(crate) struct Walked {
    /// Every page linked to. For those that were read, the digest of the plaintext.
    pub(crate) pages: Vec<(Tag, Link, Option<Digest>)>,
    /// The labels with a root or a page of the present that could not be read.
    pub(crate) broken: Vec<Tag>,
    /// The serials that pages of the past covered which could not be read.
    pub(crate) lost_past: Vec<(Tag, Range<u64>)>,
    pub(crate) problems: Vec<Problem>,
    /// What each label of a shared store says that it no longer needs.
    pub(crate) garbage: Vec<(Tag, ObjectId)>,
    /// The entries of a shared store that its rules do not give their label.
    pub(crate) refused: Vec<(Tag, Entry)>,
}

/// The kind of store that indexes are of.
#[derive(Clone, Copy)]
pub(crate) enum Form<'a> {
    Legacy(Legacy<'a>),
    OneWriter,
    Shared,
}

/// Reads indexes. A page that cannot be read is noted and passed over, so that it costs only its own entries.
pub(crate) struct Indexes<'a> {
    source: &'a dyn PageSource,
    pub(super) keys: &'a Keys,
    /// For each index, the serial that nothing in it may exceed: the head's, or in a shared store its section's.
    latest: HashMap<Tag, u64>,
    form: Form<'a>,
    /// Only the entries that it admits are visited.
    pub(crate) ruling: Option<Ruling>,
    /// The roots that could be read.
    pub(crate) roots: Vec<(Tag, Root)>,
    pub(crate) walked: Walked,
}

impl<'a> Indexes<'a> {
    /// Reads the roots of those of the head's indexes that `keys` reach.
    pub(crate) fn of(
        head: &Head,
        source: &'a dyn PageSource,
        keys: &'a Keys,
        stamper: Option<&'a Stamper>,
    ) -> Result<Self> {
        let Some(shared) = head.shared() else {
            let legacy = head.is_format_1().then(|| Legacy { author: Author::of(&head.signer), stamper });
            return Self::open(
                &head.indexes,
                head.version(),
                legacy.map_or(Form::OneWriter, Form::Legacy),
                source,
                keys,
            );
        };
        let sound = head.standings.iter().filter(|standing| standing.fault.is_none());
        let roots = sound.map(|standing| (standing.section.body.index, standing.section.body.serial));
        let mut this = Self::open_each(roots.collect(), Form::Shared, source, keys)?;
        for standing in head.standings.iter().filter(|standing| keys.reaches(standing.section.tag())) {
            let (tag, Some(fault)) = (standing.section.tag(), &standing.fault) else { continue };
            this.walked.broken.push(tag);
            this.walked
                .problems
                .push(Problem::general(fault.clone().context(format!("the label {}", keys.describe(tag)))));
        }
        Ok(Self { ruling: Some(Ruling::open(shared, keys)?), ..this })
    }

    pub(crate) fn open(
        indexes: &[IndexRoot],
        latest: u64,
        form: Form<'a>,
        source: &'a dyn PageSource,
        keys: &'a Keys,
    ) -> Result<Self> {
        Self::open_each(indexes.iter().map(|&index| (index, latest)).collect(), form, source, keys)
    }

    fn open_each(
        indexes: Vec<(IndexRoot, u64)>,
        form: Form<'a>,
        source: &'a dyn PageSource,
        keys: &'a Keys,
    ) -> Result<Self> {
        let latest = indexes.iter().map(|(index, latest)| (index.tag, *latest)).collect();
        let mut this = Self { source, keys, latest, form, ruling: None, roots: Vec::new(), walked: Walked::default() };
        let reached: Vec<&IndexRoot> =
            indexes.iter().map(|(index, _)| index).filter(|index| keys.reaches(index.tag)).collect();
        for (index, root) in
            reached.iter().zip(parallel::map(&reached, source.threads(), |index| Ok(this.read_root(index)))?)
        {
            match this.note(index.tag, index.root, root, "")? {
                Some(root) => {
                    this.walked.garbage.extend(root.garbage.iter().map(|&id| (index.tag, id)));
                    this.roots.push((index.tag, root));
                }
                None => this.walked.broken.push(index.tag),
            }
        }
        Ok(this)
    }

    /// Calls `visit` with the selected entries of each page of the present in turn.
    pub(crate) fn present(&mut self, selection: &Selection, mut visit: impl FnMut(Tag, Vec<Entry>)) -> Result<()> {
        let mut wanted = Vec::new();
        for (tag, root) in &self.roots {
            for (at, page) in root.leaves.iter().enumerate() {
                let end = root.leaves.get(at + 1).map(|next| next.first.clone());
                if selection.touches(&page.first, end.as_deref()) {
                    wanted.push((*tag, page.clone(), end));
                }
            }
        }
        for batch in wanted.chunks(self.batch_len()) {
            let leaves =
                self.read_all(batch, |(tag, page, end), work| self.read_present(*tag, page, end.as_deref(), work))?;
            for ((tag, page, _), leaf) in batch.iter().zip(leaves) {
                let part = match text::escape(&page.first) {
                    top if top.is_empty() => " from its start".to_owned(),
                    first => format!(" from \"{first}\" on"),
                };
                match self.note(*tag, page.link, leaf, &part)? {
                    Some(entries) => visit(*tag, self.admitted(*tag, selection.of_entries(entries))),
                    None => self.walked.broken.push(*tag),
                }
            }
        }
        Ok(())
    }

    /// The same for the pages of the past that may have entries which held at `serial`, or for all of them.
    pub(crate) fn past(
        &mut self,
        serial: Option<u64>,
        selection: &Selection,
        mut visit: impl FnMut(Tag, Vec<Entry>),
    ) -> Result<()> {
        let all = self.roots.iter().flat_map(|(tag, root)| root.past.iter().map(|page| (*tag, *page)));
        let wanted: Vec<(Tag, PastLink)> =
            all.filter(|(_, page)| serial.is_none_or(|serial| (page.from..page.until).contains(&serial))).collect();
        for batch in wanted.chunks(self.batch_len()) {
            let leaves = self.read_all(batch, |(tag, page), work| self.read_past(*tag, page, work))?;
            for ((tag, page), leaf) in batch.iter().zip(leaves) {
                let part = match (page.from, page.until.saturating_sub(1)) {
                    (first, last) if first == last => format!(" for version {first}"),
                    (first, last) => format!(" for versions {first} to {last}"),
                };
                match self.note(*tag, page.link, leaf, &part)? {
                    Some(entries) => visit(*tag, self.admitted(*tag, selection.of_entries(entries))),
                    None => self.walked.lost_past.push((*tag, page.from..page.until)),
                }
            }
        }
        Ok(())
    }

    fn admitted(&mut self, tag: Tag, mut entries: Vec<Entry>) -> Vec<Entry> {
        if let Some(ruling) = &self.ruling {
            // No rule says who may list a folder that has something in it, so a shared store lists none.
            entries.retain(|entry| entry.node != Node::Folder);
            self.walked
                .refused
                .extend(entries.extract_if(.., |entry| !ruling.admits(tag, entry)).map(|entry| (tag, entry)));
        }
        entries
    }

    /// Each thread keeps its buffer, which would cost more to make than a page does to read.
    fn read_all<T: Sync, R: Send>(&self, pages: &[T], read: impl Fn(&T, &mut Work) -> R + Sync) -> Result<Vec<R>> {
        let mut slots: Vec<(&T, Option<R>)> = pages.iter().map(|page| (page, None)).collect();
        let work = || Work::serial(&Progress::default());
        parallel::for_each(&mut slots, self.source.threads(), work, |work, (page, slot)| {
            *slot = Some(read(page, work));
            Ok(())
        })?;
        Ok(slots.into_iter().filter_map(|(_, leaf)| leaf).collect())
    }

    fn batch_len(&self) -> usize {
        64.max(2 * self.source.threads())
    }

    fn note<T>(&mut self, tag: Tag, link: Link, page: Result<(T, Digest)>, part: &str) -> Result<Option<T>> {
        self.walked.pages.push((tag, link, page.as_ref().ok().map(|(_, digest)| *digest)));
        match page {
            Ok((page, _)) => Ok(Some(page)),
            Err(error) if error.is_fatal() => Err(error),
            Err(error) => {
                let subject = format!("the index of {}{part}", self.keys.describe(tag));
                self.walked.problems.push(Problem::general(error.context(subject)));
                Ok(None)
            }
        }
    }

    fn read_root(&self, index: &IndexRoot) -> Result<(Root, Digest)> {
        let (page, digest) = page::open(
            &self.source.page(&index.root, MAX_ROOT)?,
            index.tag,
            self.keys,
            &mut Work::serial(&Progress::default()),
        )?;
        let root = match (page, self.form) {
            (Page::Root1(leaves), Form::Legacy(legacy)) => legacy.root(leaves, self.latest[&index.tag]),
            (Page::Root(root), _) if !root.versions.is_valid(self.latest[&index.tag]) => return Err(malformed()),
            (Page::Root(root), Form::OneWriter) if root.garbage.is_empty() => root,
            (Page::Root(root), Form::Shared) => root,
            _ => return Err(malformed()),
        };
        if root.leaves.is_sorted_by(|a, b| a.first < b.first) { Ok((root, digest)) } else { Err(malformed()) }
    }

    fn read_present(
        &self,
        tag: Tag,
        page: &PageLink,
        end: Option<&[u8]>,
        work: &mut Work,
    ) -> Result<(Vec<Entry>, Digest)> {
        let (entries, digest) = self.read_leaf(tag, &page.link, work)?;
        let latest = self.latest[&tag];
        let is_in_place = entries.first().is_some_and(|entry| entry.path == page.first)
            && entries.last().zip(end).is_none_or(|(entry, end)| *entry.path < *end)
            && entries.is_sorted_by(|a, b| a.path < b.path)
            && entries.iter().all(|entry| entry.until == 0 && entry.from <= latest);
        if is_in_place { Ok((entries, digest)) } else { Err(malformed()) }
    }

    fn read_past(&self, tag: Tag, page: &PastLink, work: &mut Work) -> Result<(Vec<Entry>, Digest)> {
        let (entries, digest) = self.read_leaf(tag, &page.link, work)?;
        let end = page.until.min(self.latest[&tag]);
        let is_in_place =
            entries.iter().all(|entry| page.from <= entry.from && entry.from < entry.until && entry.until <= end);
        if is_in_place { Ok((entries, digest)) } else { Err(malformed()) }
    }

    fn read_leaf(&self, tag: Tag, link: &Link, work: &mut Work) -> Result<(Vec<Entry>, Digest)> {
        let (page, digest) = page::open(&self.source.page(link, MAX_LEAF)?, tag, self.keys, work)?;
        let entries = match (page, self.form) {
            (Page::Leaf1(entries), Form::Legacy(legacy)) => {
                let entries = entries.into_iter().map(|entry| legacy.entry(entry, self.latest[&tag]));
                entries.collect::<Option<_>>().ok_or_else(malformed)?
            }
            (Page::Leaf(leaf), Form::OneWriter | Form::Shared) => leaf.into_entries().ok_or_else(malformed)?,
            (Page::SharedLeaf(leaf, dots), Form::Shared) if leaf.entries.len() == dots.len() => {
                let mut entries = leaf.into_entries().ok_or_else(malformed)?;
                entries.iter_mut().zip(dots).for_each(|(entry, dot)| entry.dot = dot);
                entries
            }
            _ => return Err(malformed()),
        };
        let is_foreign = |file: &FileNode| {
            !matches!(self.form, Form::Legacy(_))
                && file.objects().any(|object| !self.keys.is_same_label(object.tag, tag))
        };
        for entry in &entries {
            let fault = match entry.file() {
                _ if !entry.is_valid() => "has an unsafe entry for",
                _ if link.size() > leaf::MAX_ENTRY && leaf::is_too_large(entry) => "has too large an entry for",
                Some(file) if is_foreign(file) => "points at an object of another label for",
                _ => continue,
            };
            let shown: String = entry.shown().chars().take(200).collect();
            return Err(unsafe_index(&format!("{fault} \"{shown}\"")));
        }
        Ok((entries, digest))
    }
}

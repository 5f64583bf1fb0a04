//! The charter's rules, as far as one keyring sees them, and the entries that they admit.

use std::{collections::BTreeSet, sync::Mutex};

use fixedbitset::FixedBitSet;

use super::{LabelRules, RULES, Shared, is_reserved};
use crate::{
    Error, Result,
    crypto::Tag,
    keyring::Keys,
    parallel::lock,
    policy::Rules,
    scheme::Poset,
    store::entry::{self, Entry, Node},
};

/// Rules that give tags.
pub(crate) struct Matcher {
    /// All but the default.
    rules: Option<Rules>,
    /// The default's comes first.
    tags: Vec<Option<Tag>>,
    /// For the folders that a rule's pattern names on the way to what it matches, patterns and that rule's tag.
    ways: Option<(Rules, Vec<Option<Tag>>)>,
    /// The folder asked about last, and its rule.
    last: Mutex<(Vec<u8>, usize)>,
}

impl Matcher {
    /// The first of `rules` is the default.
    pub(crate) fn new(rules: &[(String, Option<Tag>)]) -> Result<Self> {
        let patterns = rules.iter().skip(1).map(|(pattern, _)| pattern.as_str());
        let ways = rules.iter().flat_map(|(pattern, tag)| ways(pattern).map(|way| (way, *tag)));
        let (ways, way_tags): (Vec<String>, Vec<_>) = ways.collect::<BTreeSet<_>>().into_iter().unzip();
        Ok(Self {
            ways: (!ways.is_empty())
                .then(|| Rules::new(ways.iter().map(String::as_str)))
                .transpose()?
                .map(|ways| (ways, way_tags)),
            rules: (rules.len() > 1).then(|| Rules::new(patterns)).transpose()?,
            tags: rules.iter().map(|(_, tag)| *tag).collect(),
            last: Mutex::default(),
        })
    }

    /// The position of the last rule that matches `path` or a folder above it; 0 if none does.
    pub(crate) fn rule(&self, path: &[u8], is_dir: bool) -> usize {
        let Some(rules) = &self.rules else { return 0 };
        let own =
            |path: &[u8], is_dir| rules.last_match(path, is_dir, &mut FixedBitSet::new()).map_or(0, |rule| rule + 1);
        let (folder, mut last) = (entry::parent(path).unwrap_or_default(), lock(&self.last));
        if last.0 != folder {
            let above = entry::ancestors(path).filter(|folder| !folder.is_empty());
            *last = (folder.to_vec(), above.map(|folder| own(folder, true)).max().unwrap_or(0));
        }
        last.1.max(own(path, is_dir))
    }

    pub(crate) fn tag_of(&self, rule: usize) -> Option<Tag> {
        self.tags.get(rule).copied().flatten()
    }

    /// The rule for `node` at `path`. A symlink can pass for a file and for a folder, so both must have one label.
    pub(crate) fn rule_for(&self, path: &[u8], node: Kind) -> Option<usize> {
        let rule = self.rule(path, node == Kind::Folder);
        (node != Kind::Symlink || self.tag_of(rule) == self.tag_of(self.rule(path, true))).then_some(rule)
    }

    /// Whether a symlink at `path` would lead what is saved through it away from a rule for another label.
    fn diverts(&self, path: &[u8], target: &[u8]) -> bool {
        let Some((ways, tags)) = &self.ways else { return false };
        let (mut at_link, mut at_target) = (FixedBitSet::new(), FixedBitSet::new());
        ways.last_match(path, true, &mut at_link);
        if entry::is_valid_path(target) {
            ways.last_match(&entry::join(entry::parent(path).unwrap_or_default(), target), true, &mut at_target);
        }
        let own = self.tag_of(self.rule(path, false));
        at_link.ones().any(|way| tags[way] != own && !at_target.contains(way))
    }

    /// Whether a shared store may hold this symlink.
    pub(crate) fn allows_symlink(&self, path: &[u8], target: &[u8]) -> bool {
        self.rule_for(path, Kind::Symlink).is_some() && !self.diverts(path, target)
    }

    pub(crate) fn label(&self, path: &[u8], node: Kind) -> Option<Tag> {
        self.tag_of(self.rule_for(path, node)?)
    }
}

/// For `/a/b*/c`, the patterns `/a/` and `/a/b*/`.
fn ways(pattern: &str) -> impl Iterator<Item = String> {
    let body = pattern.trim_end_matches(' ').trim_matches('/');
    let ways = body.match_indices('/').map(|(at, _)| &body[..at]);
    ways.filter(|way| way.split('/').any(|name| name != "**")).map(|way| format!("/{way}/"))
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    File,
    Symlink,
    Folder,
}

impl Kind {
    pub(crate) fn of(entry: &Entry) -> Self {
        match entry.node {
            Node::File(_) => Self::File,
            Node::Symlink(_) => Self::Symlink,
            Node::EmptyFolder | Node::Folder => Self::Folder,
        }
    }
}

pub(crate) struct Ruling {
    pub(crate) matcher: Matcher,
    /// Those within reach, sorted, each with its [`LabelRules::left_until`].
    labels: Vec<(Tag, u64)>,
    order: Poset,
}

impl Ruling {
    pub(crate) fn open(shared: &Shared, keys: &Keys) -> Result<Self> {
        let malformed = || Error::damaged("its charter is signed but malformed");
        let (mut rules, mut labels, mut covers) = (Vec::new(), Vec::new(), Vec::new());
        for label in shared.labels.iter().filter(|label| keys.reaches(label.tag)) {
            let key = keys.key(label.tag, &label.wrap).ok_or_else(malformed)?;
            let own: LabelRules = label.rules.open(&key.0, RULES).ok_or_else(malformed)?;
            rules.extend(own.rules.into_iter().map(|(position, pattern)| (position, pattern, Some(label.tag))));
            labels.push((label.tag, own.left_until));
            covers.push(own.covers);
        }
        rules.sort_by_key(|(position, ..)| *position);
        if rules.first().is_none_or(|(position, ..)| *position > 0) {
            rules.insert(0, (0, String::new(), None));
        }
        let place = |tag: &Tag| labels.binary_search_by_key(tag, |(tag, _)| *tag).ok();
        let below = covers.iter().map(|covers| covers.iter().filter_map(place).collect()).collect();
        let rules: Vec<_> = rules.into_iter().map(|(_, pattern, tag)| (pattern, tag)).collect();
        Ok(Self {
            matcher: Matcher::new(&rules).map_err(|_| malformed())?,
            order: Poset::new(below).map_err(|_| malformed())?,
            labels,
        })
    }

    fn place(&self, tag: Tag) -> Option<usize> {
        self.labels.binary_search_by_key(&tag, |(tag, _)| *tag).ok()
    }

    /// Whether `entry` may stand in the index of `tag`.
    pub(crate) fn admits(&self, tag: Tag, entry: &Entry) -> bool {
        let is_left = || self.place(tag).is_some_and(|at| (1..=self.labels[at].1).contains(&entry.until));
        // The past goes with a path to a narrower label, so none that is honest stays behind.
        let is_narrower = || {
            let rule = self.matcher.rule(&entry.path, entry.is_folder());
            self.matcher.tag_of(rule).is_some_and(|given| given != tag && !self.is_wider(tag, given))
        };
        let is_given = self.matcher.label(&entry.path, Kind::of(entry)) == Some(tag)
            && !matches!(&entry.node, Node::Symlink(target) if self.matcher.diverts(&entry.path, target));
        !is_reserved(&entry.path) && (is_given || (is_left() && !is_narrower()))
    }

    /// Whether `to` may have a reader who does not read `from`.
    pub(crate) fn is_wider(&self, from: Tag, to: Tag) -> bool {
        !self.place(from).zip(self.place(to)).is_some_and(|(from, to)| self.order.leq(from, to))
    }

    /// Higher for a narrower label, and the same for every keyring that reaches it.
    pub(crate) fn rank(&self, tag: Tag) -> usize {
        self.place(tag).map_or(0, |at| self.order.down_set([at]).count_ones(..))
    }
}

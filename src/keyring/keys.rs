//! The keys that a keyring yields, ready for use.

use std::{borrow::Cow, collections::HashMap};

use serde::{Deserialize, Serialize};

use super::{OwnerId, Wrap, roster::Roster};
use crate::{
    Error, ErrorKind, Result,
    crypto::{LabelKey, PublicKey, Seed, Tag, half},
    text,
};

/// An earlier version of a label: its key, never its secret.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Retired {
    pub(super) tag: Tag,
    pub(super) key: LabelKey,
}

/// A label within reach.
#[derive(Clone)]
pub(super) struct Reached {
    pub(super) name: String,
    pub(super) tag: Tag,
    pub(super) key: LabelKey,
    pub(super) wrap: Wrap,
    pub(super) retired: Vec<Retired>,
}

/// The current version of a label, as a header needs it.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) owner: OwnerId,
    pub(crate) tag: Tag,
    /// Empty if labels are hidden.
    pub(crate) shown_name: &'a str,
    pub(crate) key: &'a LabelKey,
    pub(crate) wrap: Wrap,
}

/// All that opening takes: keys by tag, and whose signatures count.
#[derive(Clone)]
pub(crate) struct Keys {
    pub(crate) owner: PublicKey,
    pub(crate) owner_id: OwnerId,
    pub(super) roster: Roster,
    pub(super) serial: u64,
    /// Sorted by name.
    labels: Vec<Reached>,
    /// The label of each tag, and its place among the retired versions.
    by_tag: HashMap<Tag, (usize, Option<usize>)>,
    seed: Option<Seed>,
    /// The owner's own label, for the past of labels that have left the policy.
    vault: Option<Reached>,
}

impl Keys {
    pub(super) fn new(
        owner: PublicKey,
        mut labels: Vec<Reached>,
        roster: Roster,
        serial: u64,
        seed: Option<Seed>,
    ) -> Self {
        labels.sort_by(|a, b| a.name.cmp(&b.name));
        let mut by_tag = HashMap::new();
        for (index, label) in labels.iter().enumerate() {
            by_tag.extend(label.retired.iter().enumerate().map(|(version, old)| (old.tag, (index, Some(version)))));
            by_tag.insert(label.tag, (index, None));
        }
        let vault = seed.as_ref().map(|seed| {
            let tag = Tag(half(seed.0.derive("treeseal v2 vault", &[]).expose()));
            let key = seed.child(tag).key(tag);
            Reached { name: "(owner only)".to_owned(), tag, wrap: Wrap::new(seed, tag, &key), key, retired: Vec::new() }
        });
        Self { owner, owner_id: OwnerId::of(&owner), roster, serial, labels, by_tag, seed, vault }
    }

    pub(crate) fn is_owner(&self) -> bool {
        self.seed.is_some()
    }

    /// Refuses data of another owner.
    pub(crate) fn check_owner(&self, owner: OwnerId) -> Result<()> {
        if owner == self.owner_id {
            return Ok(());
        }
        let [theirs, ours] = [owner, self.owner_id].map(|id| text::hex(&id.0[..4]));
        let message = format!("it belongs to another owner ({theirs}) than this keyring does ({ours})");
        Err(Error::new(ErrorKind::OtherOwner, message).with_hint("pass a keyring from that owner with -k"))
    }

    /// Whether what is sealed under `tag` is for this keyring.
    pub(crate) fn reaches(&self, tag: Tag) -> bool {
        self.is_owner() || self.by_tag.contains_key(&tag)
    }

    /// The key for `tag`. The owner recovers even a key that is newer than the keyring from `wrap`.
    pub(crate) fn key(&self, tag: Tag, wrap: &Wrap) -> Option<Cow<'_, LabelKey>> {
        self.held_key(tag).map(Cow::Borrowed).or_else(|| wrap.open(self.seed.as_ref()?, tag).map(Cow::Owned))
    }

    /// The key for `tag`, if the keyring itself has it.
    pub(crate) fn held_key(&self, tag: Tag) -> Option<&LabelKey> {
        match self.by_tag.get(&tag) {
            Some(&(label, None)) => Some(&self.labels[label].key),
            Some(&(label, Some(version))) => Some(&self.labels[label].retired[version].key),
            None => self.vault.as_ref().filter(|vault| vault.tag == tag).map(|vault| &vault.key),
        }
    }

    /// Whether both are versions of one label, or else both of none that is still in the policy.
    pub(crate) fn is_same_label(&self, a: Tag, b: Tag) -> bool {
        a == b || self.by_tag.get(&a).map(|place| place.0) == self.by_tag.get(&b).map(|place| place.0)
    }

    /// The first tag that the label of `tag` had, which names it through all its rotations.
    pub(crate) fn first_tag(&self, tag: Tag) -> Tag {
        let label = self.by_tag.get(&tag).map(|&(label, _)| &self.labels[label]);
        label.map_or(tag, |label| label.retired.first().map_or(label.tag, |first| first.tag))
    }

    /// The serial of the latest notice taken in.
    pub(crate) fn notice_serial(&self) -> u64 {
        self.serial
    }

    pub(super) fn vault(&self) -> Option<Target<'_>> {
        let Reached { tag, key, wrap, .. } = self.vault.as_ref()?;
        Some(Target { owner: self.owner_id, tag: *tag, shown_name: "", key, wrap: *wrap })
    }

    /// Whether `wrap` is known not to be the one for `tag`, whose key is `key`. Members know it for
    /// their current tags, and the owner for all.
    pub(crate) fn is_wrong_wrap(&self, tag: Tag, key: &LabelKey, wrap: &Wrap) -> bool {
        match (self.by_tag.get(&tag), &self.seed) {
            (Some(&(label, None)), _) => self.labels[label].wrap != *wrap,
            (_, Some(seed)) => Wrap::new(seed, tag, key) != *wrap,
            (_, None) => false,
        }
    }

    /// The name of the label that has or had `tag`.
    pub(crate) fn label_name(&self, tag: Tag) -> Option<&str> {
        self.by_tag.get(&tag).map(|&(label, _)| self.labels[label].name.as_str())
    }

    /// A name for `tag` in reports, even if its label is gone from the policy.
    pub(crate) fn describe(&self, tag: Tag) -> String {
        let vault = self.vault.as_ref().filter(|vault| vault.tag == tag).map(|vault| vault.name.as_str());
        self.label_name(tag).or(vault).map_or_else(|| format!("tag {}", text::hex(&tag.0[..4])), str::to_owned)
    }

    /// The same for the label that a file had. Only the owner can tell a label that is gone from one beyond reach.
    pub(crate) fn describe_former(&self, tag: Tag) -> String {
        match self.label_name(tag) {
            None if self.is_owner() => "a label that has left the policy".to_owned(),
            _ => self.describe(tag),
        }
    }

    pub(crate) fn is_retired(&self, tag: Tag) -> bool {
        matches!(self.by_tag.get(&tag), Some((_, Some(_))))
    }

    pub(super) fn label(&self, name: &str) -> Option<&Reached> {
        self.labels.binary_search_by(|label| label.name.as_str().cmp(name)).ok().map(|index| &self.labels[index])
    }

    /// The current version of the label `name`, if it is within reach.
    pub(crate) fn target(&self, name: &str, hide_name: bool) -> Option<Target<'_>> {
        let Reached { name, tag, key, wrap, .. } = self.label(name)?;
        Some(Target {
            owner: self.owner_id,
            tag: *tag,
            shown_name: if hide_name { "" } else { name },
            key,
            wrap: *wrap,
        })
    }

    pub(crate) fn label_names(&self) -> impl Iterator<Item = &str> {
        self.labels.iter().map(|label| label.name.as_str())
    }

    pub(super) fn retired_count(&self) -> usize {
        self.by_tag.len().saturating_sub(self.labels.len())
    }
}

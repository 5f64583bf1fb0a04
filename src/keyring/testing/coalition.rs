//! For tests: someone who keeps every keyring, tag and notice, and runs the raw derivation.

use std::collections::{HashMap, HashSet};

use crate::{
    crypto::{Key, LabelSecret, Tag},
    keyring::{
        Body, Keyring, Notice,
        delivery::{Record, Slot},
    },
};

pub(crate) type RawKey = [u8; 32];

/// All that was ever public, and the true keys to measure guesses against.
#[derive(Default)]
pub(crate) struct History {
    tags: Vec<Tag>,
    notices: Vec<Notice>,
    true_keys: HashSet<RawKey>,
}

impl History {
    /// Records the owner's present state, and returns each label's name and current key.
    pub(crate) fn record(&mut self, owner: &Keyring) -> HashMap<String, RawKey> {
        let labels: Vec<_> = owner.keys.label_names().filter_map(|name| owner.keys.label(name)).collect();
        for label in &labels {
            if self.true_keys.insert(*label.key.0.expose()) {
                self.tags.push(label.tag);
            }
        }
        let notice = owner.notice().unwrap();
        self.notices
            .extend(notice.filter(|notice| self.notices.last().is_none_or(|last| last.serial() < notice.serial())));
        labels.iter().map(|label| (label.name.clone(), *label.key.0.expose())).collect()
    }
}

/// All that follows from one keyring. Derivation starts from one secret at a time, so what a
/// coalition gets is the union of its members' hoards.
pub(crate) struct Hoard {
    /// Label secrets, keys and the delivery key alike, each with how many tags and notices it has
    /// been tried on.
    secrets: Vec<(Key, usize, usize)>,
    delivery: Key,
    pub(crate) keys: HashSet<RawKey>,
}

impl Hoard {
    pub(crate) fn of(keyring: &Keyring) -> Self {
        let Body::Member(member) = &keyring.body else { panic!("the owner is in no coalition") };
        let mut hoard = Self { secrets: Vec::new(), delivery: member.delivery.0.clone(), keys: HashSet::new() };
        hoard.add(&member.delivery.0);
        member.secrets().for_each(|(_, secret)| hoard.add(&secret.0));
        hoard.keys.extend(member.labels.iter().flat_map(|label| &label.retired).map(|old| *old.key.0.expose()));
        hoard
    }

    fn add(&mut self, secret: &Key) {
        if self.secrets.iter().all(|(known, ..)| known != secret) {
            self.secrets.push((secret.clone(), 0, 0));
        }
    }

    /// Tries every secret on every tag and every notice, until nothing new comes of it.
    pub(crate) fn grow(&mut self, history: &History) {
        let mut at = 0;
        while let Some((secret, tags_tried, notices_tried)) = self.secrets.get(at).cloned() {
            (self.secrets[at].1, self.secrets[at].2) = (history.tags.len(), history.notices.len());
            at += 1;
            let secret = LabelSecret(secret);
            for &tag in &history.tags[tags_tried..] {
                for candidate in [secret.clone(), secret.child(tag)] {
                    let key = *candidate.key(tag).0.expose();
                    if history.true_keys.contains(&key) {
                        self.keys.insert(key);
                        self.add(&candidate.0);
                    }
                }
            }
            for notice in &history.notices[notices_tried..] {
                if secret.0 == self.delivery {
                    let slot: Option<Slot> = notice.open_box(&secret.0).unwrap();
                    slot.iter().flat_map(|slot| &slot.secrets).for_each(|(_, secret)| self.add(&secret.0));
                } else if let Some(record) = notice.open_box::<Record>(&secret.0).unwrap() {
                    self.keys.extend(record.retired.iter().map(|old| *old.key.0.expose()));
                }
            }
        }
    }
}

impl Keyring {
    /// The longest derivation in this member's keyring.
    pub(crate) fn hops(&self) -> usize {
        let Body::Member(member) = &self.body else { return 0 };
        let parent = |&label: &usize| match member.labels[label].source {
            crate::keyring::member::Source::Parent(parent) => Some(parent as usize),
            crate::keyring::member::Source::Held(_) => None,
        };
        (0..member.labels.len()).map(|label| std::iter::successors(Some(label), parent).count() - 1).max().unwrap_or(0)
    }
}

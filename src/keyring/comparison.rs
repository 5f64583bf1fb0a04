//! An old state beside a new policy: who gains and loses what, and which versions of labels end.

use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;

use super::{
    Change, MemberChange,
    identity::Enrolment,
    keys::Retired,
    owner::{LabelState, State, reach},
    rotation::Rotation,
};
use crate::{
    Result,
    crypto::{Seed, Tag},
    policy::{Policy, Spec},
};

pub(super) struct Comparison<'a> {
    pub(super) old: &'a State,
    pub(super) old_policy: &'a Policy,
    pub(super) policy: &'a Policy,
    /// The index in `policy` of each old label that remains.
    pub(super) renumbered: &'a [Option<usize>],
}

/// The names of the labels for which `[write]` lists `member`, sorted.
fn written_by(spec: &Spec, member: Option<usize>) -> Vec<&String> {
    let labels = member.into_iter().flat_map(|member| &spec.members[member].writes);
    labels.map(|&label| &spec.labels[label as usize].name).collect()
}

impl Comparison<'_> {
    /// Reports who gains and loses what, and returns the remaining labels that someone lost.
    pub(super) fn members(&self, next: &mut State, change: &mut Change) -> FixedBitSet {
        let (old, spec) = (self.old, self.policy.spec());
        let mut lost = FixedBitSet::with_capacity(spec.labels.len());
        let mut pairs: BTreeMap<&str, [Option<(usize, Enrolment)>; 2]> = BTreeMap::new();
        for (side, (spec, states)) in [(&old.spec, &old.members), (spec, &next.members)].into_iter().enumerate() {
            for (index, (member, state)) in spec.members.iter().zip(states).enumerate() {
                pairs.entry(&member.name).or_default()[side] = state.enrolment.map(|enrolment| (index, enrolment));
            }
        }
        for (name, [before, after]) in pairs {
            let stays = before.zip(after).is_some_and(|(before, after)| before.1 == after.1);
            let (before, after) = (before.map(|(index, _)| index), after.map(|(index, _)| index));
            let was_writer = before.is_some_and(|index| old.spec.members[index].writer);
            let is_writer = after.is_some_and(|index| spec.members[index].writer);
            let (wrote, writes) = (written_by(&old.spec, before), written_by(spec, after));
            let lacking = |these: &[&String], those: &[&String]| {
                let lacking = these.iter().filter(|label| !stays || those.binary_search(label).is_err());
                lacking.map(|label| label.to_string()).collect()
            };
            let mut member = MemberChange {
                gains_write: lacking(&writes, &wrote),
                loses_write: lacking(&wrote, &writes),
                joins: after.is_some() && !stays,
                revoked: before.is_some() && !stays,
                becomes_writer: is_writer && !(was_writer && stays),
                stops_writing: was_writer && !(is_writer && stays),
                ..MemberChange::default()
            };
            let mut gained = after.map(|index| reach(self.policy, index)).unwrap_or_default();
            // One of `writers` goes on writing all that they reach, whatever `[write]` says.
            let still_writes =
                |name: &str| stays && is_writer && self.policy.label(name).is_some_and(|label| gained.contains(label));
            member.loses_write.retain(|label| !still_writes(label));
            // Readers refuse what someone signed under a label that they may no longer write.
            let mut discredited = member.stops_writing || !member.loses_write.is_empty();
            for label in before.map(|index| reach(self.old_policy, index)).unwrap_or_default().ones() {
                match (self.renumbered[label], after) {
                    (Some(label), _) if stays && gained.contains(label) => {
                        gained.remove(label);
                        continue;
                    }
                    (Some(label), _) => {
                        lost.insert(label);
                        discredited |= was_writer;
                    }
                    (None, Some(index)) if stays && was_writer => {
                        next.members[index].removed_tags.extend(old.labels[label].tags());
                    }
                    (None, _) => {}
                }
                member.loses.push(old.spec.labels[label].name.clone());
            }
            member.gains = gained.ones().map(|label| spec.labels[label].name.clone()).collect();
            if discredited {
                change.writers_to_take_over.push(name.to_owned());
            }
            let lists = [&member.gains, &member.loses, &member.gains_write, &member.loses_write];
            if member.becomes_writer || member.stops_writing || lists.iter().any(|list| !list.is_empty()) {
                after.inspect(|&index| next.members[index].changed = true);
                change.members.push(MemberChange { name: name.to_owned(), ..member });
            }
        }
        lost
    }

    /// Gives each label its tag and parent, and retires the versions that end here.
    pub(super) fn labels(&self, seed: &Seed, rotation: &Rotation, next: &mut State, change: &mut Change) -> Result<()> {
        let old = self.old;
        let mut earlier: Vec<Option<LabelState>> = vec![None; rotation.parents.len()];
        for (index, (state, secret)) in old.labels.iter().zip(old.secrets(seed)).enumerate() {
            let (mut state, label) = (state.clone(), self.renumbered[index]);
            if label.is_none_or(|label| rotation.fresh.contains(label)) {
                next.ancestry.push(old.descent(&state));
                state.retired.push(Retired { tag: state.tag, key: secret.key(state.tag) });
                state.tag = Tag::random()?;
                let list = if label.is_some() { &mut change.rotated } else { &mut change.labels_removed };
                list.push(old.spec.labels[index].name.clone());
            }
            label.inspect(|&label| earlier[label] = Some(state));
        }
        for (label, earlier) in earlier.into_iter().enumerate() {
            let parent = rotation.parents[label].map(|parent| parent as u32);
            next.labels.push(match earlier {
                Some(state) => LabelState { parent, ..state },
                None => {
                    change.labels_added.push(next.spec.labels[label].name.clone());
                    LabelState { tag: Tag::random()?, parent, retired: Vec::new() }
                }
            });
        }
        Ok(())
    }
}

//! From one state of the owner's keyring to the next: enrolments, reach, tags, and the notice.

use std::collections::{BTreeMap, HashSet};

use fixedbitset::FixedBitSet;

use super::{
    Change, MemberChange,
    identity::Enrolment,
    keys::Retired,
    notice::Lineage,
    owner::{LabelState, MemberState, OwnerRing, State, reach},
    rotation::{Rotation, Situation},
};
use crate::{
    Result,
    crypto::{Seed, Tag},
    policy::{Policy, Spec},
};

/// What is to happen besides taking on a policy. Members are indexes into that policy.
#[derive(Default)]
pub(super) struct Transition {
    pub(super) revoke: Option<usize>,
    pub(super) readmit: Option<usize>,
    pub(super) replan: bool,
    pub(super) merge: Option<(State, Lineage)>,
}

impl Transition {
    pub(super) fn run(&self, owner: &OwnerRing, policy: &Policy) -> Result<(OwnerRing, Change)> {
        let (old, spec) = (&owner.state, policy.spec());
        let old_policy = if old.spec == *spec { policy.clone() } else { Policy::from_spec(old.spec.clone())? };
        let renumbered: Vec<_> = old.spec.labels.iter().map(|label| policy.label(&label.name)).collect();
        let mut next = State { spec: spec.clone(), labels: Vec::new(), members: Vec::new(), ..old.clone() };
        self.enrol(old, &mut next)?;

        let mut change = Change { rules_changed: labelling(&old.spec) != labelling(spec), ..Change::default() };
        let comparison = Comparison { old, old_policy: &old_policy, policy, renumbered: &renumbered };
        let mut lost = comparison.members(&mut next, &mut change);
        // Who lost what in another history is unknown here, and a tag once shown with its name hides nothing.
        if self.merge.is_some() || (spec.hide_labels && !old.spec.hide_labels) {
            lost.insert_range(..);
        }
        let active: Vec<bool> = next.members.iter().map(|member| member.enrolment.is_some()).collect();
        let rotation =
            Situation { old, policy, renumbered: &renumbered, active: &active, lost: &lost }.rotate(self.replan)?;
        comparison.labels(&owner.seed, &rotation, &mut next, &mut change)?;
        for (index, member) in next.members.iter_mut().enumerate() {
            member.changed =
                member.changed || spec.members[index].writer || !reach(policy, index).is_disjoint(&rotation.fresh);
        }
        change.secrets = policy.cost(&active, &rotation.parents);
        let best = policy.tree(&active, &vec![None; spec.labels.len()], true);
        change.best_secrets = best.map_or(change.secrets, |best| policy.cost(&active, &best).min(change.secrets));
        change.changed = old.spec != *spec || !change.members.is_empty() || !rotation.fresh.is_clear();
        if !change.changed {
            return Ok((owner.clone(), change));
        }
        change.writers_to_refresh = next.writers().map(|(member, _)| spec.members[member].name.clone()).collect();
        change
            .writers_to_refresh
            .retain(|name| !change.members.iter().any(|member| member.joins && member.name == *name));

        let mut lineage = owner.lineage.clone();
        if let Some((other, other_lineage)) = &self.merge {
            absorb_labels(other, &owner.seed, policy, &mut next);
            lineage.merge(other_lineage);
        }
        let roster = next.enrol_writers(&owner.seed, policy);
        let (seed, policy_file) = (owner.seed.clone(), owner.policy_file.clone());
        let mut next = OwnerRing { seed, roster, lineage, state: next, policy_file, notice: None };
        let notice = next.issuer_for(policy.clone()).notice()?;
        next.lineage = notice.lineage();
        next.notice = Some(notice.into_bytes());
        Ok((next, change))
    }

    /// Decides who is enrolled, and retires every other enrolment.
    fn enrol(&self, old: &State, next: &mut State) -> Result<()> {
        let other = self.merge.as_ref().map(|(state, _)| state);
        if let Some(other) = other {
            next.revoked_names.extend(other.revoked_names.iter().cloned());
            next.retired_enrolments.extend(&other.retired_enrolments);
            next.signers.extend(other.signers.iter().cloned());
        }
        let mut known: BTreeMap<&str, Vec<&MemberState>> = BTreeMap::new();
        for state in [Some(old), other].into_iter().flatten() {
            for (member, state) in state.spec.members.iter().zip(&state.members) {
                known.entry(&member.name).or_default().push(state);
            }
        }
        for (index, member) in next.spec.members.iter().enumerate() {
            let states = known.get(member.name.as_str()).map_or(&[][..], Vec::as_slice);
            let is_live =
                |state: &&&MemberState| state.enrolment.is_some_and(|id| !next.retired_enrolments.contains(&id));
            let barred = next.revoked_names.contains(&member.name) && self.readmit != Some(index);
            next.members.push(match states.iter().find(is_live) {
                _ if self.revoke == Some(index) => MemberState::default(),
                Some(&live) => live.clone(),
                None if barred => MemberState::default(),
                None => MemberState { enrolment: Some(Enrolment::random()?), changed: true, removed_tags: Vec::new() },
            });
        }
        let enrolled: BTreeMap<&str, Enrolment> = (next.spec.members.iter().zip(&next.members))
            .filter_map(|(member, state)| Some((member.name.as_str(), state.enrolment?)))
            .collect();
        for (name, states) in known {
            let ended = states.iter().filter_map(|state| state.enrolment).filter(|id| enrolled.get(name) != Some(id));
            next.retired_enrolments.extend(ended);
            if !enrolled.contains_key(name) {
                next.revoked_names.insert(name.to_owned());
            }
        }
        next.revoked_names.retain(|name| !enrolled.contains_key(name.as_str()));
        Ok(())
    }
}

/// All that decides a file's label, by name, since indexes shift when labels come and go.
fn labelling(spec: &Spec) -> (Vec<(&str, &str)>, Option<&str>) {
    let name = |label: u32| spec.labels[label as usize].name.as_str();
    (spec.rules.iter().map(|rule| (rule.pattern.as_str(), name(rule.label))).collect(), spec.default_label.map(name))
}

struct Comparison<'a> {
    old: &'a State,
    old_policy: &'a Policy,
    policy: &'a Policy,
    renumbered: &'a [Option<usize>],
}

impl Comparison<'_> {
    /// Reports who gains and loses what, and returns the remaining labels that someone lost.
    fn members(&self, next: &mut State, change: &mut Change) -> FixedBitSet {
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
            let mut member = MemberChange {
                joins: after.is_some() && !stays,
                revoked: before.is_some() && !stays,
                becomes_writer: is_writer && !(was_writer && stays),
                stops_writing: was_writer && !(is_writer && stays),
                ..MemberChange::default()
            };
            let mut gained = after.map(|index| reach(self.policy, index)).unwrap_or_default();
            let mut discredited = member.stops_writing;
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
            if member.becomes_writer || member.stops_writing || !member.gains.is_empty() || !member.loses.is_empty() {
                after.inspect(|&index| next.members[index].changed = true);
                change.members.push(MemberChange { name: name.to_owned(), ..member });
            }
        }
        lost
    }

    /// Gives each label its tag and parent, and retires the versions that end here.
    fn labels(&self, seed: &Seed, rotation: &Rotation, next: &mut State, change: &mut Change) -> Result<()> {
        let old = self.old;
        let mut earlier: Vec<Option<LabelState>> = vec![None; rotation.parents.len()];
        for (index, (state, secret)) in old.labels.iter().zip(old.secrets(seed)).enumerate() {
            let (mut state, label) = (state.clone(), self.renumbered[index]);
            if label.is_none_or(|label| rotation.fresh.contains(label)) {
                next.ancestry.push((state.tag, state.parent.map(|parent| old.labels[parent as usize].tag)));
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

/// Retires every version of the `other` history, keeping its key with the label of the same name.
fn absorb_labels(other: &State, seed: &Seed, policy: &Policy, next: &mut State) {
    let known: HashSet<Tag> = next.ancestry.iter().map(|(tag, _)| *tag).collect();
    next.ancestry.extend(other.ancestry.iter().filter(|(tag, _)| !known.contains(tag)));
    for ((label, state), secret) in other.spec.labels.iter().zip(&other.labels).zip(other.secrets(seed)) {
        if !known.contains(&state.tag) {
            next.ancestry.push((state.tag, state.parent.map(|parent| other.labels[parent as usize].tag)));
        }
        if let Some(ours) = policy.label(&label.name) {
            let versions =
                state.retired.iter().cloned().chain([Retired { tag: state.tag, key: secret.key(state.tag) }]);
            let missing: Vec<_> = versions.filter(|old| next.labels[ours].tags().all(|tag| tag != old.tag)).collect();
            next.labels[ours].retired.extend(missing);
        }
    }
}

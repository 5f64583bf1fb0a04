//! The owner's keyring, and the issuing of members' keyrings from it.

use std::collections::BTreeSet;

use fixedbitset::FixedBitSet;
use serde::{Deserialize, Serialize};

use super::{
    Certificate, Keys, Pen, Wrap,
    identity::Enrolment,
    inconsistent,
    keys::{Reached, Retired},
    member::{HeldLabel, MemberRing, Source, WriterKit},
    roster::Roster,
};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Key, LabelSecret, Line, Seed, Signer, Tag},
    policy::{Policy, Spec},
    scheme, sys, text,
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct OwnerRing {
    pub(super) seed: Seed,
    pub(super) roster: Roster,
    pub(super) lineage: Line,
    pub(super) state: State,
    /// Where the applied policy was read from, to notice edits that were never applied.
    pub(super) policy_file: Option<Vec<u8>>,
    pub(super) notice: Option<Vec<u8>>,
}

/// All that the owner knows beyond the seed. Each notice carries it, to bring backups up to date.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct State {
    /// One for each of `spec.labels`.
    pub(super) labels: Vec<LabelState>,
    /// One for each of `spec.members`.
    pub(super) members: Vec<MemberState>,
    /// Each retired tag with the tag of its parent: what an old secret can derive.
    pub(super) ancestry: Vec<(Tag, Option<Tag>)>,
    /// Names that only an explicit `issue` lets in again.
    pub(super) revoked_names: BTreeSet<String>,
    pub(super) retired_enrolments: BTreeSet<Enrolment>,
    /// Everyone who has ever been a writer.
    pub(super) signers: BTreeSet<(Enrolment, String)>,
    pub(super) spec: Spec,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct LabelState {
    pub(super) tag: Tag,
    pub(super) parent: Option<u32>,
    pub(super) retired: Vec<Retired>,
}

impl LabelState {
    /// The tags of all versions.
    pub(super) fn tags(&self) -> impl Iterator<Item = Tag> {
        self.retired.iter().map(|old| old.tag).chain([self.tag])
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct MemberState {
    /// `None` while revoked.
    pub(super) enrolment: Option<Enrolment>,
    /// Whether the keyring differs from the one of `init`, and so needs a slot in every notice.
    pub(super) changed: bool,
    /// For a writer, the tags of labels that left the policy while within reach: what was sealed
    /// under them stays acceptable.
    pub(super) removed_tags: Vec<Tag>,
}

impl State {
    pub(super) fn parents(&self) -> Vec<Option<usize>> {
        self.labels.iter().map(|label| label.parent.map(|parent| parent as usize)).collect()
    }

    /// The entry of `ancestry` for the current version of one of our labels.
    pub(super) fn descent(&self, label: &LabelState) -> (Tag, Option<Tag>) {
        (label.tag, label.parent.map(|parent| self.labels[parent as usize].tag))
    }

    pub(super) fn secrets(&self, seed: &Seed) -> Vec<LabelSecret> {
        scheme::set_up(seed, &self.parents(), &self.labels.iter().map(|label| label.tag).collect::<Vec<_>>())
    }

    /// The index of the member `name`, or an error that suggests the nearest.
    pub(super) fn member(&self, policy: &Policy, name: &str) -> Result<usize> {
        policy.member(name).ok_or_else(|| {
            let nearest = text::suggest(name, self.spec.members.iter().map(|member| member.name.as_str()));
            Error::new(ErrorKind::Usage, format!("the applied policy has no member \"{name}\""))
                .with_hint(format!("{nearest} (to add someone, edit the policy and run `treeseal apply`)"))
        })
    }

    /// The members who are writers and not revoked.
    pub(super) fn writers(&self) -> impl Iterator<Item = (usize, Enrolment)> {
        let writers = self.spec.members.iter().zip(&self.members).enumerate().filter(|(_, (member, _))| member.writer);
        writers.filter_map(|(index, (_, state))| Some((index, state.enrolment?)))
    }

    /// The members whom `[write]` lists and who are not revoked.
    pub(super) fn contributors(&self) -> impl Iterator<Item = (usize, Enrolment)> {
        let listed = (0..self.members.len()).filter(|&member| !self.spec.members[member].writes.is_empty());
        listed.filter_map(|member| Some((member, self.members[member].enrolment?)))
    }

    /// Adds the current writers to the signers, and makes the roster that follows `earlier`.
    pub(super) fn enrol_writers(&mut self, seed: &Seed, policy: &Policy, earlier: &Roster) -> Roster {
        let writers: Vec<_> = self.writers().collect();
        self.signers
            .extend(writers.iter().map(|&(member, enrolment)| (enrolment, self.spec.members[member].name.clone())));
        let entry = |(enrolment, name): &(Enrolment, String)| {
            let tags = writers.iter().find(|(_, current)| current == enrolment).map(|&(member, _)| {
                let reached = reach(policy, member).into_ones().flat_map(|label| self.labels[label].tags());
                reached.chain(self.members[member].removed_tags.iter().copied()).collect()
            });
            (name.clone(), enrolment.signing(seed).signer().public(), tags)
        };
        let contributor = |(member, enrolment): (usize, Enrolment)| {
            let member = &self.spec.members[member];
            let tags = member.writes.iter().flat_map(|&label| self.labels[label as usize].tags()).collect();
            (member.name.clone(), enrolment.signing(seed).signer().public(), Some(tags))
        };
        let mut roster = Roster::new(self.signers.iter().map(entry).collect());
        roster.list_contributors(self.contributors().map(contributor).collect(), earlier);
        roster
    }

    /// Whether the indexes can be followed without a check at each use.
    pub(super) fn is_consistent(&self) -> bool {
        let count = self.labels.len();
        let in_range = self.labels.iter().all(|label| label.parent.is_none_or(|parent| (parent as usize) < count));
        count == self.spec.labels.len() && self.members.len() == self.spec.members.len() && in_range && {
            let mut from_root = FixedBitSet::with_capacity(count);
            from_root.extend((0..count).filter(|&label| self.labels[label].parent.is_none()));
            super::rotation::add_descendants(&mut from_root, &self.parents());
            from_root.is_full()
        }
    }
}

/// The labels that `member` reaches.
pub(super) fn reach(policy: &Policy, member: usize) -> FixedBitSet {
    policy.poset().down_set(policy.spec().members[member].labels.iter().map(|&label| label as usize))
}

pub(super) fn policy_file(policy: &Policy) -> Option<Vec<u8>> {
    policy.source().map(|path| sys::bytes(path).to_vec())
}

impl OwnerRing {
    pub(super) fn new(policy: &Policy) -> Result<Self> {
        let spec = policy.spec().clone();
        let parents = policy.tree(&vec![true; spec.members.len()], &vec![None; spec.labels.len()], true)?;
        let label = |parent: &Option<usize>| {
            Ok(LabelState { tag: Tag::random()?, parent: parent.map(|parent| parent as u32), retired: Vec::new() })
        };
        let member = |_| Ok(MemberState { enrolment: Some(Enrolment::random()?), ..MemberState::default() });
        let mut state = State {
            labels: parents.iter().map(label).collect::<Result<_>>()?,
            members: spec.members.iter().map(member).collect::<Result<_>>()?,
            ancestry: Vec::new(),
            revoked_names: BTreeSet::new(),
            retired_enrolments: BTreeSet::new(),
            signers: BTreeSet::new(),
            spec,
        };
        let seed = Seed(Key::random()?);
        let roster = state.enrol_writers(&seed, policy, &Roster::default());
        Ok(Self { seed, roster, lineage: Line::default(), state, policy_file: policy_file(policy), notice: None })
    }

    pub(super) fn signer(&self) -> Signer {
        Enrolment::OWNER.signing(&self.seed).signer()
    }

    pub(super) fn keys(&self) -> Result<Keys> {
        if !self.state.is_consistent() {
            return Err(inconsistent());
        }
        let labels = self.state.spec.labels.iter().zip(&self.state.labels).zip(self.state.secrets(&self.seed));
        let labels = labels.map(|((label, state), secret)| {
            let key = secret.key(state.tag);
            let wrap = Wrap::new(&self.seed, state.tag, &key);
            Reached { name: label.name.clone(), tag: state.tag, key, wrap, retired: state.retired.clone() }
        });
        let seed = Some(self.seed.clone());
        Ok(Keys::new(self.signer().public(), labels.collect(), self.roster.clone(), self.lineage.serial, seed))
    }

    pub(super) fn issuer(&self) -> Result<Issuer<'_>> {
        Ok(self.issuer_for(Policy::from_spec(self.state.spec.clone())?))
    }

    /// `policy` must be the applied one.
    pub(super) fn issuer_for(&self, policy: Policy) -> Issuer<'_> {
        let (parents, secrets) = (self.state.parents(), self.state.secrets(&self.seed));
        Issuer { owner: self, signer: self.signer(), policy, parents, secrets }
    }
}

/// The owner's keyring with all secrets derived, for serving many members.
pub(super) struct Issuer<'a> {
    pub(super) owner: &'a OwnerRing,
    pub(super) signer: Signer,
    pub(super) policy: Policy,
    pub(super) parents: Vec<Option<usize>>,
    pub(super) secrets: Vec<LabelSecret>,
}

impl Issuer<'_> {
    pub(super) fn wrap(&self, label: usize) -> Wrap {
        let tag = self.owner.state.labels[label].tag;
        Wrap::new(&self.owner.seed, tag, &self.secrets[label].key(tag))
    }

    pub(super) fn certificate(&self, member: usize, enrolment: Enrolment, serial: u64) -> Certificate {
        let state = &self.owner.state;
        let tags = reach(&self.policy, member).ones().map(|label| state.labels[label].tag).collect();
        let key = enrolment.signing(&self.owner.seed).signer().public();
        Certificate::new(&self.signer, state.spec.members[member].name.clone(), key, serial, tags)
    }

    pub(super) fn issue(&self, member: usize) -> Result<MemberRing> {
        let OwnerRing { seed, state, roster, lineage, notice, .. } = self.owner;
        let name = state.spec.members[member].name.clone();
        let enrolment = state.members[member].enrolment.ok_or_else(|| {
            Error::new(ErrorKind::Revoked, format!("{name} is revoked")).with_hint("readmit that name first")
        })?;
        let reached: Vec<usize> = reach(&self.policy, member).ones().collect();
        let held = |&label: &usize| HeldLabel {
            name: state.spec.labels[label].name.clone(),
            tag: state.labels[label].tag,
            source: match self.parents[label].and_then(|parent| reached.binary_search(&parent).ok()) {
                Some(parent) => Source::Parent(parent as u32),
                None => Source::Held(self.secrets[label].clone()),
            },
            wrap: self.wrap(label),
            retired: state.labels[label].retired.clone(),
        };
        let writer = state.spec.members[member].writer.then(|| WriterKit {
            signing: enrolment.signing(seed),
            certificate: self.certificate(member, enrolment, lineage.serial),
            spec: state.spec.clone(),
            notice: notice.clone(),
        });
        let is_listed = !state.spec.members[member].writes.is_empty();
        Ok(MemberRing {
            contributor: is_listed.then(|| Pen { signing: enrolment.signing(seed), rulebook: state.rulebook() }),
            owner: self.signer.public(),
            name,
            labels: reached.iter().map(held).collect(),
            roster: roster.clone(),
            lineage: lineage.clone(),
            delivery: enrolment.delivery(seed),
            writer,
        })
    }
}

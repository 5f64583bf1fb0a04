//! A member's keyring.

use serde::{Deserialize, Serialize};

use super::{
    Certificate, Keys, Pen, Wrap,
    identity::DeliveryKey,
    inconsistent,
    keys::{Reached, Retired},
    roster::Roster,
};
use crate::{
    Result,
    crypto::{LabelSecret, Line, PublicKey, SigningSecret, Tag},
    policy::Spec,
    scheme,
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct MemberRing {
    pub(super) owner: PublicKey,
    pub(super) name: String,
    /// The part of the tree that the member reaches.
    pub(super) labels: Vec<HeldLabel>,
    pub(super) roster: Roster,
    pub(super) lineage: Line,
    pub(super) delivery: DeliveryKey,
    pub(super) writer: Option<WriterKit>,
    /// For a member whom `[write]` lists. It is kept in the annex.
    #[serde(skip)]
    pub(super) contributor: Option<Pen>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct HeldLabel {
    pub(super) name: String,
    pub(super) tag: Tag,
    pub(super) source: Source,
    pub(super) wrap: Wrap,
    pub(super) retired: Vec<Retired>,
}

/// Where a label's secret comes from.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Source {
    /// The label is in φ.
    Held(LabelSecret),
    /// The index of its parent among the labels of this keyring.
    Parent(u32),
}

/// What a writer holds beyond a reader.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct WriterKit {
    pub(super) signing: SigningSecret,
    pub(super) certificate: Certificate,
    pub(super) spec: Spec,
    /// The latest notice, for copying into stores.
    pub(super) notice: Option<Vec<u8>>,
}

impl MemberRing {
    /// The secrets of φ, each with the index of its label.
    pub(super) fn secrets(&self) -> impl Iterator<Item = (usize, &LabelSecret)> {
        self.labels.iter().enumerate().filter_map(|(index, label)| match &label.source {
            Source::Held(secret) => Some((index, secret)),
            Source::Parent(_) => None,
        })
    }

    pub(super) fn keys(&self) -> Result<Keys> {
        let parent = |label: &HeldLabel| match label.source {
            Source::Held(_) => Ok(None),
            Source::Parent(index) if (index as usize) < self.labels.len() => Ok(Some(index as usize)),
            Source::Parent(_) => Err(inconsistent()),
        };
        let parents = self.labels.iter().map(parent).collect::<Result<Vec<_>>>()?;
        let tags: Vec<Tag> = self.labels.iter().map(|label| label.tag).collect();
        let held = self.secrets().map(|(index, secret)| (index, secret.clone())).collect();
        let reached = |(label, secret): (&HeldLabel, Option<LabelSecret>)| {
            let HeldLabel { name, tag, wrap, retired, .. } = label.clone();
            Ok(Reached { key: secret.ok_or_else(inconsistent)?.key(tag), name, tag, wrap, retired })
        };
        let labels = self.labels.iter().zip(scheme::derive_all(held, &parents, &tags)).map(reached);
        Ok(Keys::new(self.owner, labels.collect::<Result<_>>()?, self.roster.clone(), self.lineage.serial, None))
    }
}

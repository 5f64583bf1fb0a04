//! The head: the one mutable file, whose signatures vouch for all else.

use serde::{Deserialize, Serialize};

use super::{
    charter::{Access, Charter, Part, SERIALS, Signed, StoreId},
    format1,
    object::Link,
    settings::SealedSettings,
};
use crate::{
    Error, ErrorKind, Result, Sealer,
    crypto::{Digest, Line, PublicKey, Signer, Tag, checksum, magic::Kind, statement},
    keyring::{Accept, Keys},
};

/// How many earlier heads a head names.
pub(crate) const ANCESTORS: usize = 512;

const SIGNED: &str = "treeseal v2 head";

/// What a head of either format says.
#[derive(Clone)]
pub(crate) struct Head {
    pub(crate) charter: Charter,
    /// `None` in format 1, whose heads count as of epoch 0.
    pub(crate) signed_charter: Option<Signed<Charter>>,
    pub(crate) signer: PublicKey,
    pub(crate) serial: u64,
    /// The latest is last.
    pub(crate) earlier: Vec<Digest>,
    pub(crate) notice: Option<Link>,
    /// No version below this is offered.
    pub(crate) oldest: u64,
    pub(crate) settings: SealedSettings,
    pub(crate) spared: SealedSettings,
    /// Sorted by tag.
    pub(crate) indexes: Vec<IndexRoot>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct IndexRoot {
    pub(crate) tag: Tag,
    /// Regular files under this label in the latest version.
    pub(crate) files: u64,
    pub(crate) root: Link,
}

/// A head of format 2 as it is encoded.
#[derive(Serialize, Deserialize)]
pub(crate) struct Whole {
    pub(crate) signer: PublicKey,
    pub(crate) serial: u64,
    pub(crate) earlier: Vec<Digest>,
    pub(crate) notice: Option<Link>,
    pub(crate) oldest: u64,
    pub(crate) settings: SealedSettings,
    pub(crate) spared: SealedSettings,
    pub(crate) charter: Signed<Charter>,
    pub(crate) sections: Vec<Signed<Section>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Section {
    pub(crate) charter: Digest,
    pub(crate) index: IndexRoot,
    /// With one writer, the head's own line serves for all sections, and this is empty.
    pub(crate) line: Line,
}

impl Part for Section {
    const CONTEXT: &'static str = "treeseal v2 section";
}

impl Section {
    pub(crate) fn sign_all(charter: &Charter, indexes: &[IndexRoot], signer: &Signer) -> Vec<Signed<Self>> {
        let charter = charter.digest();
        indexes.iter().map(|&index| Signed::new(Self { charter, index, line: Line::default() }, signer)).collect()
    }
}

impl Whole {
    pub(crate) fn sign(&self, signer: &Signer) -> Vec<u8> {
        statement::sign(Kind::Head.prefix_of(2), SIGNED, self, signer)
    }

    fn is_well_formed(&self) -> bool {
        let charter = self.charter.body.digest();
        self.charter.is_intact()
            && self.charter.body.admits(self.serial)
            && self.oldest <= self.serial
            && self.sections.iter().all(|section| section.body.charter == charter && section.signer == self.signer)
    }

    fn into_parts(self) -> (Head, Vec<Signed<Section>>) {
        let Self { signer, serial, earlier, notice, oldest, settings, spared, charter, sections } = self;
        let indexes = sections.iter().map(|section| section.body.index).collect();
        let (charter, signed_charter) = (charter.body.clone(), Some(charter));
        (Head { charter, signed_charter, signer, serial, earlier, notice, oldest, settings, spared, indexes }, sections)
    }
}

impl Head {
    pub(crate) fn is_format_1(&self) -> bool {
        self.signed_charter.is_none()
    }

    pub(crate) fn store_id(&self) -> StoreId {
        self.charter.store_id()
    }

    pub(crate) fn tags(&self) -> Vec<Tag> {
        self.indexes.iter().map(|index| index.tag).collect()
    }

    /// The serial as versions count it. Format 1 had no bound, so a hostile writer could sign the last one.
    pub(crate) fn version(&self) -> u64 {
        if self.is_format_1() { self.serial.min(SERIALS) } else { self.serial }
    }
}

/// A head that is intact, but whose signer may be anybody.
pub(crate) struct UnverifiedHead {
    pub(crate) claims: Head,
    sections: Vec<Signed<Section>>,
    digest: Digest,
}

/// A head signed by someone who may write this store.
#[derive(Clone)]
pub(crate) struct VerifiedHead {
    pub(crate) head: Head,
    pub(crate) digest: Digest,
    pub(crate) sealer: Sealer,
}

impl UnverifiedHead {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let hint =
            "if a sync is running, try again after it; else restore `head` from a copy, or run `treeseal salvage`";
        let version =
            Kind::Head.version(bytes).map_err(|error| error.context("its head cannot be read").or_hint(hint))?;
        let parts = match version {
            1 => format1::open_head(bytes).map(|head| (head, Vec::new())),
            _ => statement::open(bytes, SIGNED, |whole: &Whole| &whole.signer)
                .filter(Whole::is_well_formed)
                .map(Whole::into_parts),
        };
        let intact = parts
            .filter(|(head, _)| head.earlier.len() <= ANCESTORS && head.indexes.is_sorted_by(|a, b| a.tag < b.tag));
        let (claims, sections) = intact.ok_or_else(|| Error::damaged("its head is damaged").with_hint(hint))?;
        Ok(Self { claims, sections, digest: checksum(bytes) })
    }

    /// Checks the signers against the charter and the roster. The store's notice must have been taken in.
    pub(crate) fn verify(self, keys: &Keys, allow_former_writer: bool) -> Result<VerifiedHead> {
        let head = self.claims;
        keys.check_owner(head.charter.owner)?;
        let forged = |fault: String| {
            Err(Error::new(ErrorKind::Forged, fault)
                .with_hint("do not trust it; get a copy from the store's own writer"))
        };
        let mut sealer = keys.sealer(&head.signer, &head.tags(), Accept { from: None, former: allow_former_writer })?;
        if head.signer != head.charter.maker && head.signer != keys.owner {
            return forged(format!("it was signed by {sealer}, who did not make it"));
        }
        if head.signed_charter.as_ref().is_some_and(|charter| !charter.is_lawful(&keys.owner)) {
            return forged("its charter is not signed by the owner".to_owned());
        }
        if keys.notice_serial() < head.charter.notice {
            return forged(format!("its charter demands notice {}, which it withholds", head.charter.notice));
        }
        if self.sections.iter().any(|section| keys.reaches(section.body.index.tag) && !section.is_intact()) {
            return forged("one of its sections is not signed by its writer".to_owned());
        }
        if head.signer != keys.owner && head.charter.access != Access::Maker {
            if !(keys.is_owner() && allow_former_writer) {
                return forged(format!("it was signed by {sealer} after the owner took it over"));
            }
            sealer = Sealer::FormerWriter(sealer.name().to_owned());
        }
        Ok(VerifiedHead { head, digest: self.digest, sealer })
    }
}

//! The head: the one mutable file, whose signature vouches for all else.

use serde::{Deserialize, Serialize};

use super::object::Link;
use crate::{
    Error, ErrorKind, Result, Sealer,
    crypto::{
        Digest, PublicKey, Signature, Signer, SigningSecret, Tag, aead, checksum, digest, half, magic::Kind, random,
        wire,
    },
    keyring::{Accept, Keys, OwnerId},
};

/// How many earlier heads a head names.
pub(super) const ANCESTORS: usize = 512;

/// The longest encoding of what a store remembers.
const MAX_SETTINGS: usize = 1 << 20;

const SIGNED: &str = "treeseal v1 head";

pub(super) type StoreId = [u8; 16];

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) owner: OwnerId,
    pub(super) maker: PublicKey,
    pub(super) nonce: [u8; 16],
    pub(super) signer: PublicKey,
    pub(super) serial: u64,
    /// The latest is last.
    pub(super) earlier: Vec<Digest>,
    pub(super) notice: Option<Link>,
    pub(super) settings: SealedSettings,
    /// Sorted by tag.
    pub(super) indexes: Vec<IndexRoot>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct IndexRoot {
    pub(super) tag: Tag,
    /// Regular files under this label. Each object shows its tag anyway.
    pub(super) files: u64,
    pub(super) root: Link,
}

impl Head {
    /// Bound to the maker, so that no other writer can pass off a store as this one.
    pub(super) fn store_id(&self) -> StoreId {
        half(&digest("treeseal v1 store id", &[&self.owner.0, &self.maker.0, &self.nonce]))
    }

    pub(super) fn tags(&self) -> Vec<Tag> {
        self.indexes.iter().map(|index| index.tag).collect()
    }

    pub(super) fn sign(&self, signer: &Signer) -> Vec<u8> {
        let mut bytes = Kind::Head.prefix();
        wire::append(&mut bytes, self);
        let signature = signer.sign(&digest(SIGNED, &[&bytes]));
        wire::append(&mut bytes, &signature);
        bytes
    }
}

/// A head that is intact, but whose signer may be anybody.
pub(super) struct UnverifiedHead {
    pub(super) claims: Head,
    digest: Digest,
}

/// A head signed by someone who may write this store.
pub(super) struct VerifiedHead {
    pub(super) head: Head,
    pub(super) digest: Digest,
    pub(super) sealer: Sealer,
}

impl UnverifiedHead {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let hint =
            "if a sync is running, try again after it; else restore `head` from a copy, or run `treeseal salvage`";
        let rest = Kind::Head.strip(bytes).map_err(|error| error.context("its head cannot be read").or_hint(hint))?;
        let intact = wire::decode::<(Head, Signature)>(rest).filter(|(head, signature)| {
            head.earlier.len() <= ANCESTORS
                && head.indexes.is_sorted_by(|a, b| a.tag < b.tag)
                && head.signer.verifies(&digest(SIGNED, &[&bytes[..bytes.len() - Signature::LEN]]), signature)
        });
        let (claims, _) = intact.ok_or_else(|| Error::damaged("its head is damaged").with_hint(hint))?;
        Ok(Self { claims, digest: checksum(bytes) })
    }

    /// Checks the signer against the roster. The store's notice must have been taken in.
    pub(super) fn verify(self, keys: &Keys, accept: Accept<'_>) -> Result<VerifiedHead> {
        let head = self.claims;
        keys.check_owner(head.owner)?;
        let sealer = keys.sealer(&head.signer, &head.tags(), accept)?;
        if head.signer != head.maker && head.signer != keys.owner {
            return Err(Error::new(ErrorKind::Forged, format!("it was signed by {sealer}, who did not make it"))
                .with_hint("do not trust it; get a copy from the store's own writer"));
        }
        Ok(VerifiedHead { head, digest: self.digest, sealer })
    }
}

/// What a store remembers of the options that it was sealed with.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Settings {
    pub(super) label: Option<String>,
    pub(super) excludes: Vec<String>,
    pub(super) one_file_system: bool,
    pub(super) exclude_caches: bool,
    /// The folders of the source on which something was mounted.
    pub(super) mounts: Vec<Vec<u8>>,
    pub(super) label_choice: Option<LabelChoice>,
}

/// Who chose the label, and for what. Storage can put a store anywhere, and its label must not follow.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct LabelChoice {
    pub(super) by: PublicKey,
    /// Digests of the two paths.
    pub(super) source: [u8; 16],
    pub(super) location: [u8; 16],
}

/// [`Settings`] that only one writer, and so the owner, can read.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SealedSettings {
    salt: [u8; 32],
    sealed: Vec<u8>,
}

const SETTINGS: &str = "treeseal v1 settings";

impl Settings {
    /// Whether both say the same, leaving aside what is only noted in passing.
    pub(super) fn has_same_options(&self, other: &Self) -> bool {
        (&self.label, &self.excludes) == (&other.label, &other.excludes)
            && (self.one_file_system, self.exclude_caches) == (other.one_file_system, other.exclude_caches)
    }

    pub(super) fn check_size(&self) -> Result<()> {
        if wire::size(self) <= MAX_SETTINGS {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Limit, "the exclude patterns exceed the limit of 1 MiB")
            .with_hint("use fewer, broader patterns"))
    }

    pub(super) fn seal(&self, keeper: &SigningSecret) -> Result<SealedSettings> {
        let salt = random()?;
        Ok(SealedSettings {
            salt,
            sealed: aead::seal_once(&keeper.0.derive(SETTINGS, &[&salt]), &wire::encode_padded(self, 512)),
        })
    }
}

impl SealedSettings {
    pub(super) fn open(&self, keeper: &SigningSecret) -> Option<Settings> {
        let plain = aead::open_once(&keeper.0.derive(SETTINGS, &[&self.salt]), &self.sealed)?;
        // Settings that end after the patterns read as if all later fields were zero.
        wire::decode_padded(&[&plain[..], &[0; 16]].concat())
    }
}

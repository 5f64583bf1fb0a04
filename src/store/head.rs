//! The head: the one mutable file, whose signature vouches for all else.

use serde::{Deserialize, Serialize};

use super::object::Link;
use crate::{
    Error, ErrorKind, Result, Sealer,
    crypto::{
        Digest, PublicKey, Signer, SigningSecret, Tag, aead, checksum, digest, half, magic::Kind, random, statement,
        wire,
    },
    keyring::{Accept, Keys, OwnerId},
};

/// How many earlier heads a head names.
pub(crate) const ANCESTORS: usize = 512;

/// The longest encoding of what a store remembers.
const MAX_SETTINGS: usize = 1 << 20;

const SIGNED: &str = "treeseal v1 head";

pub(crate) type StoreId = [u8; 16];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Head {
    pub(crate) owner: OwnerId,
    pub(crate) maker: PublicKey,
    pub(crate) nonce: [u8; 16],
    pub(crate) signer: PublicKey,
    pub(crate) serial: u64,
    /// The latest is last.
    pub(crate) earlier: Vec<Digest>,
    pub(crate) notice: Option<Link>,
    pub(crate) settings: SealedSettings,
    /// Sorted by tag.
    pub(crate) indexes: Vec<IndexRoot>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct IndexRoot {
    pub(crate) tag: Tag,
    /// Regular files under this label. Each object shows its tag anyway.
    pub(crate) files: u64,
    pub(crate) root: Link,
}

impl Head {
    /// Bound to the maker, so that no other writer can pass off a store as this one.
    pub(crate) fn store_id(&self) -> StoreId {
        half(&digest("treeseal v1 store id", &[&self.owner.0, &self.maker.0, &self.nonce]))
    }

    pub(crate) fn tags(&self) -> Vec<Tag> {
        self.indexes.iter().map(|index| index.tag).collect()
    }

    pub(crate) fn sign(&self, signer: &Signer) -> Vec<u8> {
        statement::sign(Kind::Head.prefix(), SIGNED, self, signer)
    }
}

/// A head that is intact, but whose signer may be anybody.
pub(crate) struct UnverifiedHead {
    pub(crate) claims: Head,
    digest: Digest,
}

/// A head signed by someone who may write this store.
pub(crate) struct VerifiedHead {
    pub(crate) head: Head,
    pub(crate) digest: Digest,
    pub(crate) sealer: Sealer,
}

impl UnverifiedHead {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let hint =
            "if a sync is running, try again after it; else restore `head` from a copy, or run `treeseal salvage`";
        Kind::Head.strip(bytes).map_err(|error| error.context("its head cannot be read").or_hint(hint))?;
        let intact = statement::open(bytes, SIGNED, |head: &Head| &head.signer)
            .filter(|head| head.earlier.len() <= ANCESTORS && head.indexes.is_sorted_by(|a, b| a.tag < b.tag));
        let claims = intact.ok_or_else(|| Error::damaged("its head is damaged").with_hint(hint))?;
        Ok(Self { claims, digest: checksum(bytes) })
    }

    /// Checks the signer against the roster. The store's notice must have been taken in.
    pub(crate) fn verify(self, keys: &Keys, accept: Accept<'_>) -> Result<VerifiedHead> {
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
pub(crate) struct Settings {
    pub(crate) label: Option<String>,
    pub(crate) excludes: Vec<String>,
    pub(crate) one_file_system: bool,
    pub(crate) exclude_caches: bool,
    /// The folders of the source on which something was mounted.
    pub(crate) mounts: Vec<Vec<u8>>,
    pub(crate) label_choice: Option<LabelChoice>,
}

/// Who chose the label, and for what. Storage can put a store anywhere, and its label must not follow.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct LabelChoice {
    pub(crate) by: PublicKey,
    /// Digests of the two paths.
    pub(crate) source: [u8; 16],
    pub(crate) location: [u8; 16],
}

/// [`Settings`] that only one writer, and so the owner, can read.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SealedSettings {
    salt: [u8; 32],
    sealed: Vec<u8>,
}

const SETTINGS: &str = "treeseal v1 settings";

impl Settings {
    /// Whether both say the same, leaving aside what is only noted in passing.
    pub(crate) fn has_same_options(&self, other: &Self) -> bool {
        (&self.label, &self.excludes) == (&other.label, &other.excludes)
            && (self.one_file_system, self.exclude_caches) == (other.one_file_system, other.exclude_caches)
    }

    pub(crate) fn check_size(&self) -> Result<()> {
        if wire::size(self) <= MAX_SETTINGS {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Limit, "the exclude patterns exceed the limit of 1 MiB")
            .with_hint("use fewer, broader patterns"))
    }

    pub(crate) fn seal(&self, keeper: &SigningSecret) -> Result<SealedSettings> {
        let salt = random()?;
        Ok(SealedSettings {
            salt,
            sealed: aead::seal_once(&keeper.0.derive(SETTINGS, &[&salt]), &wire::encode_padded(self, 512)),
        })
    }
}

impl SealedSettings {
    pub(crate) fn open(&self, keeper: &SigningSecret) -> Option<Settings> {
        let plain = aead::open_once(&keeper.0.derive(SETTINGS, &[&self.salt]), &self.sealed)?;
        // Settings that end after the patterns read as if all later fields were zero.
        wire::decode_padded(&[&plain[..], &[0; 16]].concat())
    }
}

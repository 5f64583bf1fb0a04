//! The charter: which store this is, its epoch, and who may commit to it.
//!
//! Only the owner can raise the epoch, and readers never go back to a lower one. So nothing that a
//! demoted writer signs can follow the owner's take-over.

use serde::{Deserialize, Serialize};

use super::shared::Shared;
use crate::{
    crypto::digest,
    crypto::{Digest, PublicKey, Signature, Signer, half, wire},
    keyring::OwnerId,
};

/// How far a serial may lie above its epoch's base. Without a bound, a writer could use them all up.
pub(crate) const SERIALS: u64 = 1 << 32;

pub(crate) type StoreId = [u8; 16];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Charter {
    pub(crate) owner: OwnerId,
    pub(crate) maker: PublicKey,
    pub(crate) nonce: [u8; 16],
    pub(crate) epoch: u64,
    pub(crate) base: u64,
    /// The serial of the oldest acceptable notice.
    pub(crate) notice: u64,
    pub(crate) access: Access,
}

/// Who may commit besides the owner.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Access {
    Maker,
    /// Nobody, while the maker does not reach every label.
    OwnerForNow,
    TakenOver,
    /// Each writer, to their own labels.
    Shared(Box<Shared>),
}

impl Charter {
    /// The charter of epoch 0, which has nothing to choose and so cannot fork.
    pub(crate) fn first(owner: OwnerId, maker: PublicKey, nonce: [u8; 16]) -> Self {
        Self { owner, maker, nonce, epoch: 0, base: 0, notice: 0, access: Access::Maker }
    }

    /// Bound to the maker, so that no other writer can pass off a store as this one.
    pub(crate) fn store_id(&self) -> StoreId {
        half(&digest("treeseal v1 store id", &[&self.owner.0, &self.maker.0, &self.nonce]))
    }

    pub(crate) fn shared(&self) -> Option<&Shared> {
        if let Access::Shared(shared) = &self.access { Some(shared) } else { None }
    }

    pub(crate) fn admits(&self, serial: u64) -> bool {
        serial.checked_sub(self.base).is_some_and(|above| above <= SERIALS)
    }
}

impl Signed<Charter> {
    /// Whether it is signed by the one who may make a charter of its epoch.
    pub(crate) fn is_lawful(&self, owner: &PublicKey) -> bool {
        let Charter { maker, nonce, epoch, .. } = self.body;
        match epoch {
            0 => self.signer == maker && self.body == Charter::first(self.body.owner, maker, nonce),
            _ => self.signer == *owner,
        }
    }
}

/// A statement within the head that is signed by itself, so that others can carry it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Signed<T> {
    pub(crate) body: T,
    pub(crate) signer: PublicKey,
    signature: Signature,
}

/// What can be signed so.
pub(crate) trait Part: Serialize {
    const CONTEXT: &'static str;

    fn digest(&self) -> Digest {
        digest(Self::CONTEXT, &[&wire::encode(self)])
    }
}

impl Part for Charter {
    const CONTEXT: &'static str = "treeseal v2 charter";
}

impl<T: Part> Signed<T> {
    pub(crate) fn new(body: T, signer: &Signer) -> Self {
        Self { signer: signer.public(), signature: signer.sign(&body.digest()), body }
    }

    pub(crate) fn is_intact(&self) -> bool {
        self.signer.verifies(&self.body.digest(), &self.signature)
    }
}

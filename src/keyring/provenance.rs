//! How someone who is sent a keyring can tell whose it is.
//!
//! The owner's public key is no secret, so anyone can put it into a keyring beside label secrets and
//! writers of their own choosing. A fingerprint that matches counts only with the owner's signature.

use super::{Body, Keyring, OwnerId, annex, member::MemberRing};
use crate::{
    Result,
    crypto::{Digest, Signer, digest},
    text,
};

impl OwnerId {
    /// All 128 bits, so that nobody finds another key with the same, in groups for reading aloud.
    pub(super) fn fingerprint(self) -> String {
        self.0.chunks(2).map(text::hex).collect::<Vec<_>>().join("-")
    }
}

impl Keyring {
    pub(super) fn issued(member: MemberRing, owner: &Signer) -> Result<Self> {
        let mut keyring = Self::from_body(Body::Member(Box::new(member)))?;
        keyring.signature = Some(owner.sign(&keyring.digest()));
        Ok(keyring)
    }

    /// Whether all of it is known to come from the owner whose fingerprint it shows.
    ///
    /// The owner's own keyring does. A member's is signed when issued, and stays so until it takes in a
    /// notice; only a file that is encrypted to [`Recipients`](crate::Recipients) keeps the signature.
    pub fn is_signed_by_owner(&self) -> bool {
        self.keys.is_owner()
            || self.signature.is_some_and(|signature| self.keys.owner.verifies(&self.digest(), &signature))
    }

    fn digest(&self) -> Digest {
        let (version, body) = annex::encode(&self.body);
        digest("treeseal v2 issued keyring", &[&[version], &body])
    }
}

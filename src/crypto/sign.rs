//! Ed25519 signatures over a digest that names its purpose.

use ed25519_dalek::{Signer as _, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use super::{Digest, secret_type};

secret_type! {
    /// An Ed25519 private key.
    SigningSecret
}

/// An Ed25519 signature: R and S.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Signature([u8; 32], [u8; 32]);

impl Signature {
    pub(crate) const LEN: usize = 64;
}

/// A private key expanded for use. `SigningKey` wipes itself.
pub(crate) struct Signer(SigningKey);

impl SigningSecret {
    pub(crate) fn signer(&self) -> Signer {
        Signer(SigningKey::from_bytes(self.0.expose()))
    }
}

impl Signer {
    pub(crate) fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    pub(crate) fn sign(&self, digest: &Digest) -> Signature {
        let signature = self.0.sign(digest);
        Signature(*signature.r_bytes(), *signature.s_bytes())
    }
}

/// An Ed25519 public key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PublicKey(pub(crate) [u8; 32]);

impl PublicKey {
    /// Strict verification: nobody but the signer can make a second valid signature from a first.
    pub(crate) fn verifies(&self, digest: &Digest, signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_components(signature.0, signature.1);
        VerifyingKey::from_bytes(&self.0).is_ok_and(|key| key.verify_strict(digest, &signature).is_ok())
    }
}

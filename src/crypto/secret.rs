//! Secrets that wipe themselves, and F, the one way to get a secret from another.

use hkdf::Hkdf;
use rand::{TryRng, rngs::SysRng};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, ZeroizeOnDrop};

use crate::{Error, ErrorKind, Result};

/// Bytes from the operating system's generator.
pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    fill_random(&mut bytes).map(|()| bytes)
}

fn fill_random(bytes: &mut [u8]) -> Result<()> {
    SysRng
        .try_fill_bytes(bytes)
        .map_err(|cause| Error::new(ErrorKind::Io, format!("the system gives no randomness: {cause}")))
}

/// 32 secret bytes. They live on the heap so that moving a key leaves no copy behind.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Key(Box<[u8; 32]>);

impl Key {
    /// A key whose bytes `fill` writes in place.
    pub(crate) fn filled<E>(fill: impl FnOnce(&mut [u8; 32]) -> Result<(), E>) -> Result<Self, E> {
        let mut key = Self(Box::new([0; 32]));
        fill(&mut key.0).map(|()| key)
    }

    pub(crate) fn random() -> Result<Self> {
        Self::filled(|bytes| fill_random(bytes))
    }

    /// F: HKDF-SHA256 without salt, over a constant `context` and `inputs`, each behind its length.
    pub(crate) fn derive(&self, context: &'static str, inputs: &[&[u8]]) -> Self {
        let mut info = Vec::with_capacity(256);
        for part in std::iter::once(context.as_bytes()).chain(inputs.iter().copied()) {
            info.extend_from_slice(&(part.len() as u64).to_le_bytes());
            info.extend_from_slice(part);
        }
        Self::filled(|out| Hkdf::<Sha256>::new(None, self.expose()).expand(&info, out))
            .expect("32 bytes are within the output limit of HKDF")
    }

    pub(crate) fn expose(&self) -> &[u8; 32] {
        &self.0
    }

    /// Compares with `bytes` in constant time.
    pub(crate) fn matches(&self, bytes: &[u8]) -> bool {
        self.0[..].ct_eq(bytes).into()
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.matches(other.expose())
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl ZeroizeOnDrop for Key {}

/// Declares a kind of secret that cannot be mistaken for another, copied by accident or printed.
macro_rules! secret_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, serde::Serialize, serde::Deserialize)]
        pub(crate) struct $name(pub(crate) $crate::crypto::Key);
    };
}
pub(crate) use secret_type;

secret_type! {
    /// The owner's secret: the hidden root above all labels.
    Seed
}
secret_type! {
    /// s(x): yields the key of its label and the secrets of its children.
    LabelSecret
}
secret_type! {
    /// κ(x): only encrypts.
    LabelKey
}

/// The random public name of one version of a label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Tag(pub(crate) [u8; 16]);

impl Tag {
    pub(crate) fn random() -> Result<Self> {
        random().map(Self)
    }
}

const SECRET: &str = "treeseal v1 secret";

impl Seed {
    /// The secret of a label that hangs from the hidden root.
    pub(crate) fn child(&self, tag: Tag) -> LabelSecret {
        LabelSecret(self.0.derive(SECRET, &[&tag.0]))
    }
}

impl LabelSecret {
    /// The secret of the child with this `tag`.
    pub(crate) fn child(&self, tag: Tag) -> Self {
        Self(self.0.derive(SECRET, &[&tag.0]))
    }

    /// The key of this label, whose own tag is `tag`.
    pub(crate) fn key(&self, tag: Tag) -> LabelKey {
        LabelKey(self.0.derive("treeseal v1 key", &[&tag.0]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inputs_cannot_run_into_each_other() {
        let key = Key::random().unwrap();
        assert!(key.derive("c", &[b"ab", b"c"]) == key.derive("c", &[b"ab", b"c"]));
        assert!(key.derive("c", &[b"ab", b"c"]) != key.derive("c", &[b"a", b"bc"]));
        assert!(key.derive("c", &[b"a"]) != key.derive("ca", &[]));
    }

    #[test]
    fn a_key_is_not_the_secret_of_a_child_with_the_same_tag() {
        let (secret, tag) = (LabelSecret(Key::random().unwrap()), Tag([1; 16]));
        assert!(secret.key(tag).0 != secret.child(tag).0);
    }
}

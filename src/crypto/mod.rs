//! Typed secrets, the derivation function F, the AEAD, digests, signatures and the wire encoding.

pub(crate) mod aead;
mod digest;
mod line;
pub(crate) mod magic;
mod secret;
mod sign;
pub(crate) mod statement;
pub(crate) mod wire;

pub(crate) use digest::{Digest, checksum, digest, half, padme};
pub(crate) use line::Line;
pub(crate) use secret::{Key, LabelKey, LabelSecret, Seed, Tag, random, secret_type};
pub(crate) use sign::{PublicKey, Signature, Signer, SigningSecret};

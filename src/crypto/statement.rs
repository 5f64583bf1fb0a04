//! A signed statement as a file: a prefix, a body, and a signature over both.

use serde::{Serialize, de::DeserializeOwned};

use super::{PublicKey, Signature, Signer, digest, magic, wire};

/// `context` names the kind of statement, so that no signature serves for another.
pub(crate) fn sign(mut prefix: Vec<u8>, context: &'static str, body: &impl Serialize, signer: &Signer) -> Vec<u8> {
    wire::append(&mut prefix, body);
    let signature = signer.sign(&digest(context, &[&prefix]));
    wire::append(&mut prefix, &signature);
    prefix
}

/// The body, if the key that it names has signed it. Whether that key may is for the caller to decide.
pub(crate) fn open<T: DeserializeOwned>(
    bytes: &[u8],
    context: &'static str,
    signer: fn(&T) -> &PublicKey,
) -> Option<T> {
    let (body, signature): (T, Signature) = wire::decode(bytes.get(magic::LEN..)?)?;
    signer(&body).verifies(&digest(context, &[&bytes[..bytes.len() - Signature::LEN]]), &signature).then_some(body)
}

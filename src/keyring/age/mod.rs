//! Keyrings as age files, encrypted to public keys and hardware tokens.
//!
//! Only `encrypt`, `decrypt`, `identity` and `plugin` use the `age` crate. A build without it still
//! recognises such a keyring, so that the guards spare it.

#[cfg(not(feature = "age"))]
mod absent;
#[cfg(feature = "age")]
mod decrypt;
#[cfg(feature = "age")]
mod encrypt;
mod framing;
#[cfg(feature = "age")]
mod identity;
mod keygen;
#[cfg(feature = "age")]
#[cfg_attr(target_family = "wasm", path = "no_plugin.rs")]
mod plugin;
mod recipients;
mod record;
#[cfg(all(test, feature = "age"))]
mod tests;
mod unlock;

use std::io::Read;

pub(crate) use framing::is_age;
pub(super) use framing::{MARKED_START, is_marked, starts_marked};
pub use keygen::Identity;
pub use recipients::Recipients;
pub(super) use record::{open, seal};
pub use unlock::{Prompter, Unlock};
use zeroize::Zeroizing;

#[cfg(not(feature = "age"))]
use self::absent as backend;
use crate::{Error, ErrorKind};

#[cfg(feature = "age")]
mod backend {
    pub(super) use super::{
        decrypt::{decrypt, recipients_of},
        encrypt::{check, encrypt},
        identity::generate,
    };
}

/// The limit for a file of recipients or identities.
const MAX_KEY_FILE: u64 = 1 << 20;

/// Keys are ASCII, so dropping all else undoes byte-order marks, UTF-16 and CRLF.
fn ascii(bytes: &[u8]) -> Zeroizing<String> {
    let mut text = Zeroizing::new(String::with_capacity(bytes.len()));
    text.extend(bytes.iter().filter(|byte| byte.is_ascii() && !b"\0\r".contains(byte)).map(|&byte| char::from(byte)));
    text
}

/// The lines that are neither empty nor comments, each with its number.
fn key_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// Whether `text` may hold a secret key, and so must stay out of messages.
fn looks_secret(text: &str) -> bool {
    ["AGE-SECRET-KEY-", "age-secret-key-", "AGE-PLUGIN-", "PRIVATE KEY", "PuTTY-User-Key", "TREESEAL KEYRING"]
        .iter()
        .any(|mark| text.contains(mark))
}

/// Whether `file` starts as one of age's identities does, after any comments.
pub(crate) fn is_identity(file: impl Read) -> bool {
    // Room for a post-quantum public key in a comment, in UTF-16.
    const START: usize = 8 << 10;
    let mut start = Zeroizing::new(Vec::with_capacity(2 * START));
    let is_key = |(_, line): (usize, &str)| line.starts_with("AGE-SECRET-KEY-") || line.starts_with("AGE-PLUGIN-");
    file.take(START as u64).read_to_end(&mut start).is_ok() && key_lines(&ascii(&start)).next().is_some_and(is_key)
}

/// Whether `text` starts as a public key does, valid or not.
fn looks_public(text: &str) -> bool {
    ["age1", "ssh-", "ecdsa-", "sk-"].iter().any(|start| text.starts_with(start))
}

/// The answer of what cannot take an identity.
pub(crate) fn needs_identity() -> Error {
    Error::new(ErrorKind::Identity, "it is encrypted with age, so reading it takes an identity")
}

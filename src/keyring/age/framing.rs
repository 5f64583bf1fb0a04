//! The outside of an age file: its armor, and where its header ends.

use zeroize::Zeroizing;

use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, digest},
    keyring::armor::{self, AGE, KEYRING},
};

const MAGIC: &[u8] = b"age-encryption.org/";

/// How treeseal's own files start. The stanza holds no key, so age passes over it; it lets the guards
/// tell a keyring from other age files without an identity.
const MARKED: &[u8] = b"age-encryption.org/v1\n-> treeseal-keyring\n\n";

/// The BEGIN line and the first line of base64, with room for CRLF.
pub(in crate::keyring) const MARKED_START: u64 = 34 + 2 + 64;

// The crate parses a header again after each line, and each stanza may cost a key agreement.
const MAX_HEADER: usize = 256 << 10;
const MAX_HEADER_LINES: usize = 1024;

/// Whether `contents` are an age file, armored or not.
pub(crate) fn is_age(contents: &[u8]) -> bool {
    contents.starts_with(MAGIC) || (!KEYRING.is_in(contents) && AGE.is_in(contents))
}

/// Whether `text` holds the start of an encrypted keyring, whatever stands around it.
pub(in crate::keyring) fn is_marked(text: &[u8]) -> bool {
    AGE.first_line(text).is_some_and(|line| line.starts_with(MARKED))
}

/// Whether a file with this `start` is an encrypted keyring as treeseal writes it.
pub(in crate::keyring) fn starts_marked(start: &[u8]) -> bool {
    start.starts_with(b"-----BEGIN") && is_marked(start)
}

/// An age file without its armor, whose header is within bounds.
pub(super) struct AgeFile {
    #[cfg_attr(not(feature = "age"), expect(dead_code))]
    pub(super) bytes: Zeroizing<Vec<u8>>,
    pub(super) header: Digest,
}

impl AgeFile {
    pub(super) fn parse(contents: &[u8]) -> Result<Self> {
        let bytes = if contents.starts_with(MAGIC) { Zeroizing::new(contents.to_vec()) } else { AGE.decode(contents)? };
        Ok(Self { header: header_digest(&bytes)?, bytes })
    }
}

/// Of the header at the start of `bytes`, up to and with the line of its MAC.
pub(super) fn header_digest(bytes: &[u8]) -> Result<Digest> {
    let mut len = 0;
    for line in bytes[..bytes.len().min(MAX_HEADER)].split_inclusive(|&byte| byte == b'\n').take(MAX_HEADER_LINES) {
        len += line.len();
        if line.starts_with(b"---") && line.ends_with(b"\n") {
            return Ok(digest("treeseal v2 age header", &[&bytes[..len]]));
        }
    }
    if len == bytes.len() || !bytes.starts_with(MAGIC) {
        return Err(armor::damaged("its age header is incomplete"));
    }
    Err(Error::new(ErrorKind::Limit, "its age header is too long for a keyring")
        .with_hint("encrypt the keyring to fewer recipients"))
}

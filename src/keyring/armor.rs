//! Keyrings as text that survives mail, password managers and other systems' editors.

use std::io::Read;

use base64ct::{Base64, Base64Unpadded, Encoding};
use zeroize::Zeroizing;

use super::age;
use crate::{Error, Result};

/// The two lines around base64. Without their dashes, which word processors like to replace.
pub(super) struct Armor {
    begin: &'static str,
    end: &'static str,
}

pub(super) const KEYRING: Armor = Armor { begin: "BEGIN TREESEAL KEYRING", end: "END TREESEAL KEYRING" };

/// Written as strictly as age wants it, and read as leniently as our own.
pub(super) const AGE: Armor = Armor { begin: "BEGIN AGE ENCRYPTED FILE", end: "END AGE ENCRYPTED FILE" };

/// 64 characters.
const LINE_BYTES: usize = 48;

impl Armor {
    pub(super) fn encode(&self, bytes: &[u8]) -> Zeroizing<String> {
        let mut text = Zeroizing::new(String::with_capacity(bytes.len().div_ceil(LINE_BYTES) * 65 + 80));
        text.extend(["-----", self.begin, "-----\n"]);
        for line in bytes.chunks(LINE_BYTES) {
            text.push_str(&Zeroizing::new(Base64::encode_string(line)));
            text.push('\n');
        }
        text.extend(["-----", self.end, "-----\n"]);
        text
    }

    pub(super) fn is_in(&self, text: &[u8]) -> bool {
        split(&without_zeros(text), self.begin).is_some()
    }

    /// The first bytes within the armor, for which the rest need not be there.
    pub(super) fn first_line(&self, text: &[u8]) -> Option<Vec<u8>> {
        let text = without_zeros(text);
        let line: Vec<u8> = split(&text, self.begin)?.1.iter().copied().filter(is_base64).take(64).collect();
        Base64Unpadded::decode_vec(str::from_utf8(&line).ok()?).ok()
    }

    /// What follows the armor.
    pub(super) fn after<'a>(&self, text: &'a [u8]) -> Option<&'a [u8]> {
        Some(split(text, self.end)?.1)
    }

    pub(super) fn decode(&self, text: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        let text = without_zeros(text);
        let (_, rest) = split(&text, self.begin).ok_or_else(|| {
            Error::damaged(format!("it is not a keyring: it has no line -----{}-----", self.begin))
                .with_hint("a keyring comes from `treeseal init` or `treeseal issue`")
        })?;
        let (inside, after) = split(rest, self.end).ok_or_else(|| damaged("its last line is missing"))?;
        if split(after, self.begin).is_some() {
            return Err(
                Error::damaged("it holds more than one keyring").with_hint("keep each keyring in a file of its own")
            );
        }
        // Whatever else has crept in (indentation, quoting marks, line ends) is dropped; the checksum decides.
        let mut bytes = Zeroizing::new(inside.to_vec());
        bytes.retain(is_base64);
        let len =
            Base64Unpadded::decode_in_place(&mut bytes).map_err(|_| damaged("characters are missing or wrong"))?.len();
        bytes.truncate(len);
        Ok(bytes)
    }
}

fn is_base64(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || b"+/".contains(byte)
}

/// The armor is ASCII, so dropping zero bytes is all the decoding that UTF-16 needs.
fn without_zeros(text: &[u8]) -> Zeroizing<Vec<u8>> {
    let mut narrow = Zeroizing::new(text.to_vec());
    narrow.retain(|&byte| byte != 0);
    narrow
}

/// What stands before and after the first `marker`.
fn split<'a>(text: &'a [u8], marker: &str) -> Option<(&'a [u8], &'a [u8])> {
    let at = text.windows(marker.len()).position(|window| window == marker.as_bytes())?;
    Some((&text[..at], &text[at + marker.len()..]))
}

/// Whether `text` holds a keyring as treeseal writes it, encrypted or not.
pub(crate) fn is_armored(text: &[u8]) -> bool {
    KEYRING.is_in(text) || age::is_marked(text)
}

/// Whether `path` is what a keyring, a backup of one, or a file in a folder of them is usually called.
pub(crate) fn is_keyring_name(path: &[u8]) -> bool {
    path.windows(7).any(|word| word.eq_ignore_ascii_case(b"keyring"))
}

/// Whether `file` starts as treeseal writes a keyring, encrypted or not. Text that only mentions one does not.
pub(crate) fn is_keyring(file: impl Read) -> bool {
    let mut start = Zeroizing::new(Vec::with_capacity(2 * age::MARKED_START as usize));
    file.take(age::MARKED_START).read_to_end(&mut start).is_ok()
        && (start.get(5..).is_some_and(|line| line.starts_with(KEYRING.begin.as_bytes())) || age::starts_marked(&start))
}

pub(super) fn damaged(cause: &str) -> Error {
    Error::damaged(format!("the keyring is damaged: {cause}"))
        .with_hint("copy it again, from the BEGIN line to the END line, or ask the owner to issue it again")
}

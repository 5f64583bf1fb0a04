//! Keyrings as text that survives mail, password managers and other systems' editors.

use std::io::Read;

use base64ct::{Base64, Base64Unpadded, Encoding};
use zeroize::Zeroizing;

use crate::{Error, Result};

// Without their dashes, which word processors like to replace.
const BEGIN: &str = "BEGIN TREESEAL KEYRING";
const END: &str = "END TREESEAL KEYRING";

/// 64 characters.
const LINE_BYTES: usize = 48;

pub(super) fn encode(bytes: &[u8]) -> Zeroizing<String> {
    let mut text = Zeroizing::new(String::with_capacity(bytes.len().div_ceil(LINE_BYTES) * 65 + 80));
    text.extend(["-----", BEGIN, "-----\n"]);
    for line in bytes.chunks(LINE_BYTES) {
        text.push_str(&Zeroizing::new(Base64::encode_string(line)));
        text.push('\n');
    }
    text.extend(["-----", END, "-----\n"]);
    text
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

pub(crate) fn is_armored(text: &[u8]) -> bool {
    split(&without_zeros(text), BEGIN).is_some()
}

/// Whether `file` starts as treeseal writes a keyring. Text that only mentions one does not.
pub(crate) fn is_keyring(mut file: impl Read) -> bool {
    let mut start = [0; 5 + BEGIN.len()];
    file.read_exact(&mut start).is_ok() && start.ends_with(BEGIN.as_bytes())
}

pub(super) fn decode(text: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    let text = without_zeros(text);
    let (_, rest) = split(&text, BEGIN).ok_or_else(|| {
        Error::damaged(format!("it is not a keyring: it has no line -----{BEGIN}-----"))
            .with_hint("a keyring comes from `treeseal init` or `treeseal issue`")
    })?;
    let (inside, after) = split(rest, END).ok_or_else(|| damaged("its last line is missing"))?;
    if split(after, BEGIN).is_some() {
        return Err(
            Error::damaged("it holds more than one keyring").with_hint("keep each keyring in a file of its own")
        );
    }
    // Whatever else has crept in (indentation, quoting marks, line ends) is dropped; the checksum decides.
    let mut bytes = Zeroizing::new(inside.to_vec());
    bytes.retain(|&byte| byte.is_ascii_alphanumeric() || byte == b'+' || byte == b'/');
    let len =
        Base64Unpadded::decode_in_place(&mut bytes).map_err(|_| damaged("characters are missing or wrong"))?.len();
    bytes.truncate(len);
    Ok(bytes)
}

pub(super) fn damaged(cause: &str) -> Error {
    Error::damaged(format!("the keyring is damaged: {cause}"))
        .with_hint("copy it again, from the BEGIN line to the END line, or ask the owner to issue it again")
}

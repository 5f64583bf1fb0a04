//! Reads a policy or table as people save it: any Unicode encoding, any line ending.

use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::{at_line, in_file, invalid};
use crate::{ErrorKind, Result, sys, text};

pub(super) const MAX_BYTES: u64 = 64 << 20;

pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    sys::read_bounded(path, MAX_BYTES, "policy or table").map_err(|error| match error.kind() {
        ErrorKind::Limit => invalid(format!("{} is larger than the limit of 64 MiB", text::path(path)))
            .with_hint("check that this is the right file"),
        _ => error,
    })
}

/// The text in `bytes`. A byte-order mark decides the encoding, then `declared`; a code page is never
/// guessed, because a wrong guess silently changes names. `hint` says what to do about one.
pub(super) fn decode(
    bytes: &[u8],
    declared: Option<&'static Encoding>,
    file: Option<&str>,
    hint: &str,
) -> Result<String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        let error = invalid("this is a spreadsheet, document or archive, not plain text");
        return Err(in_file(error, file).with_hint("save a table as \"CSV UTF-8\", and a policy as plain text"));
    }
    if let Some(encoding) = declared.filter(|&encoding| is_mistaken(encoding, bytes)) {
        let error = invalid(format!("this is valid UTF-8, and to read it as {} would garble names", encoding.name()));
        return Err(in_file(error, file).with_hint("leave out --encoding"));
    }
    let (name, decoded) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => ("UTF-32", utf32(bytes, u32::from_le_bytes)),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => ("UTF-32", utf32(bytes, u32::from_be_bytes)),
        _ => {
            let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
            let encoding = marked.or(declared).or_else(|| unmarked_utf16(bytes)).unwrap_or(UTF_8);
            (encoding.name(), strictly(bytes, encoding))
        }
    };
    let last_line = |before: &str| tidy(before).matches('\n').count() + 1;
    let (Ok(text) | Err(text)) = &decoded;
    if let Some((before, _)) = text.split_once('\0') {
        return Err(at_line(invalid("this is not text: it holds a zero byte"), file, last_line(before)).with_hint(hint));
    }
    // Messages about faults quote the text, and this one is secret.
    if text.contains("BEGIN TREESEAL KEYRING") {
        return Err(in_file(invalid("this is a keyring"), file).with_hint("check the order of the arguments"));
    }
    decoded.map(|text| tidy(&text)).map_err(|before| {
        let start = before.rsplit(['\n', '\r']).next().unwrap_or_default();
        let near = &start[start.char_indices().rev().nth(30).map_or(0, |(at, _)| at)..];
        let place = if near.is_empty() { "at the start of the line".into() } else { format!("after \"{near}\"") };
        let cause = if name == "UTF-8" { "; it may be in a legacy code page" } else { "" };
        at_line(invalid(format!("the text is not valid {name} {place}{cause}")), file, last_line(&before))
            .with_hint(hint)
    })
}

/// Whether `bytes` are UTF-8 though a code page was `declared`. Accented text is hardly ever that by chance.
fn is_mistaken(declared: &'static Encoding, bytes: &[u8]) -> bool {
    let is_code_page = ![UTF_8, UTF_16LE, UTF_16BE].contains(&declared);
    is_code_page && Encoding::for_bom(bytes).is_none() && !bytes.is_ascii() && str::from_utf8(bytes).is_ok()
}

/// `text` without byte-order marks or a DOS end-of-file mark, and with `\n` for every line ending.
pub(super) fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Text has no zero bytes, except in UTF-16, where every line ending and separator has one.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side: usize| bytes.chunks_exact(2).filter(|pair| pair[side] == 0).count();
    let (big, little) = (zeros(0), zeros(1));
    (big.max(little) * 20 > bytes.len()).then_some(if big > little { UTF_16BE } else { UTF_16LE })
}

/// The text, or as much of it as comes before the first fault.
fn strictly(bytes: &[u8], encoding: &'static Encoding) -> Result<String, String> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(0));
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true).0 {
        DecoderResult::InputEmpty => Ok(text),
        _ => Err(text),
    }
}

fn utf32(bytes: &[u8], number: fn([u8; 4]) -> u32) -> Result<String, String> {
    let mut text = String::new();
    for unit in bytes.chunks(4) {
        match unit.try_into().ok().map(number).and_then(char::from_u32) {
            Some(c) => text.push(c),
            None => return Err(text),
        }
    }
    Ok(text)
}

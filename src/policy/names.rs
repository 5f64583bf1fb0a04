//! What a label or member may be called, and when two spellings are the same.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::invalid;
use crate::{Result, text};

pub(super) const MAX_NAME: usize = 255;

pub(super) fn nfc(text: &str) -> String {
    if text.is_ascii() { text.to_owned() } else { text.nfc().collect() }
}

/// One spelling for all that differ only by letter case or normal form.
pub(super) fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = String::with_capacity(text.len());
    for c in text.nfd().flat_map(char::to_lowercase) {
        // The way through upper case joins ß with ss and ς with σ, as Unicode's case folding does.
        // It would also join the dotless ı with i, which that keeps apart.
        match c {
            'ı' => folded.push(c),
            _ => folded.extend(c.to_uppercase().flat_map(char::to_lowercase)),
        }
    }
    nfc(&folded)
}

/// `text` in quotes for a message, cut short if it is long.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("\"{}…\"", &text[..end]),
        None => format!("\"{text}\""),
    }
}

/// `name` in normal form, if a label or member (`what`) may be called that.
pub(super) fn check(what: &str, name: &str) -> Result<String> {
    let name = nfc(name);
    let (fault, hint) = if name.is_empty() {
        ("is empty", "give it a name")
    } else if name.len() > MAX_NAME {
        ("is longer than 255 bytes", "shorten it")
    } else if name.chars().any(text::is_unprintable) {
        ("holds a control character", "type the name again without it")
    } else if name.trim() != name {
        ("starts or ends with a space", "remove the space")
    } else {
        return Ok(name);
    };
    Err(invalid(format!("the {what} name {} {fault}", quoted(&name))).with_hint(hint))
}

/// Readers are told who sealed a file, and nobody may pass for the owner there.
pub(super) fn check_writer(name: &str) -> Result<()> {
    if fold(name) != "owner" {
        return Ok(());
    }
    Err(invalid(format!("a writer may not be called \"{name}\""))
        .with_hint("the owner can always seal and needs no entry; if this is someone else, rename them"))
}

/// How two spellings that fold alike differ, for a message.
pub(super) fn difference(one: &str, other: &str) -> &'static str {
    if nfc(one) == nfc(other) { "Unicode normal form (how an accent is encoded)" } else { "letter case" }
}

/// Names seen so far, of which no two may be mistaken for each other.
#[derive(Default)]
pub(super) struct Distinct<'a>(HashMap<String, &'a str>);

impl<'a> Distinct<'a> {
    pub(super) fn insert(&mut self, what: &str, name: &'a str) -> Result<()> {
        let Some(earlier) = self.0.insert(fold(name), name) else { return Ok(()) };
        let how = difference(earlier, name);
        Err(invalid(format!("the {what} names \"{earlier}\" and \"{name}\" differ only by {how}"))
            .with_hint("if they are the same, spell them alike; if not, rename one"))
    }
}

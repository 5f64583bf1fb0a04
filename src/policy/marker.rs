//! The marker in the name of a conflict copy, as in `budget (conflict bob 3fa9c1).ods`.
//!
//! Rules do not see it. Otherwise the copy of a file that one rule names would fall to a wider label.

use std::borrow::Cow;

use crate::text;

const START: &[u8] = b" (conflict ";
/// The most bytes of an author's name in a marker.
const LONGEST: usize = 32;

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_' || !byte.is_ascii()
}

/// `name` with a marker before its extension.
pub(crate) fn add(name: &[u8], author: &str, mark: [u8; 3]) -> Vec<u8> {
    let author: String = author.chars().map(|c| if c.is_alphanumeric() || c == '-' { c } else { '_' }).collect();
    let author = if author.is_empty() { "_" } else { &author[..author.floor_char_boundary(LONGEST)] };
    let dot = name.iter().rposition(|&byte| byte == b'.').filter(|&dot| dot > 0).unwrap_or(name.len());
    [&name[..dot], START, format!("{author} {})", text::hex(&mark)).as_bytes(), &name[dot..]].concat()
}

/// The length of the marker that `bytes` end with.
fn length_at_end(bytes: &[u8]) -> Option<usize> {
    let (rest, mark) = bytes.strip_suffix(b")")?.split_last_chunk::<6>()?;
    let rest = text::unhex::<3>(mark).and(rest.strip_suffix(b" "))?;
    let author = rest.iter().rev().take(LONGEST).take_while(|&&byte| is_plain(byte)).count();
    let before = rest[..rest.len() - author].strip_suffix(START).filter(|_| author > 0)?;
    // A name does not start with a marker, or taking that out could leave nothing.
    before.last().is_some_and(|&last| last != b'/').then(|| bytes.len() - before.len())
}

/// `path` without markers, in any of its names.
pub(crate) fn strip(path: &[u8]) -> Cow<'_, [u8]> {
    if !path.contains(&b')') {
        return path.into();
    }
    let mut plain = Vec::with_capacity(path.len());
    for &byte in path {
        plain.push(byte);
        plain.truncate(plain.len() - length_at_end(&plain).unwrap_or(0));
    }
    plain.into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_marker_goes_before_the_extension() {
        let marked = |name: &str, author| String::from_utf8(add(name.as_bytes(), author, [0x3f, 0xa9, 0xc1])).unwrap();
        assert_eq!(marked("budget.ods", "bob"), "budget (conflict bob 3fa9c1).ods");
        assert_eq!(marked(".env", "Zoë Li/x."), ".env (conflict Zoë_Li_x_ 3fa9c1)");
        for other in ["a (conflict bob)", "a (conflict bob 3FA9C1)", "a/ (conflict bob 3fa9c1)", "a (conflict  3fa9c1)"]
        {
            assert_eq!(strip(other.as_bytes()), other.as_bytes());
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn a_copy_strips_to_what_its_original_does(
            name in r"(a|\.| \(conflict |b 3fa9c1\)| \(conflict b 3fa9c1\)){1,6}",
            author in ".{0,50}",
        ) {
            let copy = add(name.as_bytes(), &author, [1, 2, 3]);
            prop_assert_eq!(strip(&copy), strip(name.as_bytes()));
        }
    }
}

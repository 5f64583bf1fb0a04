//! The ten bytes that start every format: magic, version and kind.

use crate::{Error, Result};

const MAGIC: &[u8; 8] = b"TREESEAL";
const VERSION: u8 = 1;

pub(crate) const LEN: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    LoneFile = 1,
    Object = 2,
    IndexPage = 3,
    Head = 4,
    Notice = 5,
    Keyring = 6,
}

impl Kind {
    const ALL: [Self; 6] = [Self::LoneFile, Self::Object, Self::IndexPage, Self::Head, Self::Notice, Self::Keyring];

    pub(crate) fn prefix(self) -> Vec<u8> {
        [&MAGIC[..], &[VERSION, self as u8]].concat()
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::LoneFile => "a sealed file",
            Self::Object => "an object of a store",
            Self::IndexPage => "an index page of a store",
            Self::Head => "the head of a store",
            Self::Notice => "a notice",
            Self::Keyring => "a keyring",
        }
    }

    /// The kind that `bytes` start as.
    pub(crate) fn of(bytes: &[u8]) -> Result<Self> {
        match bytes.strip_prefix(MAGIC) {
            Some(&[VERSION, kind, ..]) => {
                Self::ALL.into_iter().find(|known| *known as u8 == kind).ok_or_else(|| newer("kind", kind))
            }
            Some(&[version, _, ..]) => Err(newer("format version", version)),
            _ if bytes.is_empty() => Err(Error::damaged("it is empty")),
            _ if MAGIC.starts_with(bytes) || bytes.starts_with(MAGIC) => Err(Error::damaged("it is cut short")),
            _ if bytes.starts_with(b"\xff\xfeT\0R\0E\0E\0") || bytes.starts_with(b"\xef\xbb\xbfTREE") => {
                Err(Error::damaged("it was re-encoded as text, as PowerShell's > does")
                    .with_hint("get a binary copy; name the output file instead of redirecting"))
            }
            _ => Err(Error::damaged("treeseal did not write it, or its start is damaged")),
        }
    }

    /// What follows the prefix, if `bytes` are of this kind.
    pub(crate) fn strip(self, bytes: &[u8]) -> Result<&[u8]> {
        match Self::of(bytes)? {
            found if found == self => Ok(&bytes[LEN..]),
            found => Err(Error::damaged(format!("it is {}, not {}", found.name(), self.name()))),
        }
    }
}

/// The error for a `field` whose `value` this version does not know.
pub(crate) fn newer(field: &str, value: u8) -> Error {
    Error::damaged(format!("it has the unknown {field} {value}: it is damaged, or from a newer treeseal"))
        .with_hint("try the latest treeseal, or another copy")
}

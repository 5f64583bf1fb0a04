//! The ten bytes that start every format: magic, version and kind.

use crate::{Error, ErrorKind, Result};

const MAGIC: &[u8; 8] = b"TREESEAL";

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
        self.prefix_of(1)
    }

    pub(crate) fn prefix_of(self, version: u8) -> Vec<u8> {
        [&MAGIC[..], &[version, self as u8]].concat()
    }

    /// The latest version of this kind that there is.
    fn latest(self) -> u8 {
        if matches!(self, Self::Head | Self::Notice | Self::Keyring) { 2 } else { 1 }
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
            Some(&[0, _, ..]) => Err(Error::damaged("its start is damaged")),
            Some(&[version, kind, ..]) => match Self::ALL.into_iter().find(|known| *known as u8 == kind) {
                Some(known) if version <= known.latest() => Ok(known),
                // Until a sealed file's header has been checked, nothing tells a new version from a flipped bit.
                Some(Self::LoneFile | Self::Object | Self::IndexPage) => Err(newer("format version", version)),
                Some(_) => Err(Error::new(
                    ErrorKind::NewerFormat,
                    format!("it is in format {version}, which is newer than this treeseal"),
                )
                .with_hint("upgrade treeseal")),
                None => Err(newer("kind", kind)),
            },
            _ if bytes.is_empty() => Err(Error::damaged("it is empty")),
            _ if MAGIC.starts_with(bytes) || bytes.starts_with(MAGIC) => Err(Error::damaged("it is cut short")),
            _ if bytes.starts_with(b"\xff\xfeT\0R\0E\0E\0") || bytes.starts_with(b"\xef\xbb\xbfTREE") => {
                Err(Error::damaged("it was re-encoded as text, as PowerShell's > does")
                    .with_hint("get a binary copy; name the output file instead of redirecting"))
            }
            _ => Err(Error::damaged("treeseal did not write it, or its start is damaged")),
        }
    }

    /// The version of the format, if `bytes` are of this kind.
    pub(crate) fn version(self, bytes: &[u8]) -> Result<u8> {
        self.strip(bytes).map(|_| bytes[MAGIC.len()])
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
    Error::damaged(format!("it has the unknown {field} {value}, so it seems to be from a newer treeseal"))
        .with_hint("upgrade treeseal; if this is the latest, get another copy")
}

//! Files that iCloud Drive has moved off this machine, leaving `.NAME.icloud` in the place of `NAME`.

use std::fmt::Display;

use crate::{Error, ErrorKind, store::entry};

/// The path of what stands in for the file at `path`.
pub(super) fn placeholder(path: &[u8]) -> Vec<u8> {
    let name = [b".", entry::name(path), b".icloud"].concat();
    entry::join(entry::parent(path).unwrap_or_default(), &name).into()
}

/// The path of the file that `path` stands in for, if it is a placeholder.
pub(super) fn original(path: &[u8]) -> Option<Vec<u8>> {
    let name = entry::name(path).strip_prefix(b".")?.strip_suffix(b".icloud")?;
    Some(entry::join(entry::parent(path)?, name).into())
}

/// Such a file is out of reach for now, which is neither missing nor damaged.
pub(super) fn error(path: impl Display) -> Error {
    Error::new(ErrorKind::Io, format!("{path} has been evicted to iCloud, and is not on this machine"))
        .with_hint("download the store's folder (in the Finder: Download Now), and run the command again")
}

//! A file key with its header: the only way to seal or open frames.

use serde::{Deserialize, Serialize};

use super::{
    Header, Layout, Metadata,
    header::FileKey,
    layout::{COUNT_LEN, OVERHEAD},
    trailer::malformed,
};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, aead, digest, half, magic::Kind, wire},
    keyring::{Keys, Target},
};

/// What an index records to vouch for every byte of a sealed file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Content {
    pub(crate) size: u64,
    pub(crate) digest: Digest,
    /// Binds header and metadata, so that even a faithful re-encryption by a reader is noticed.
    pub(crate) envelope: [u8; 16],
}

impl Content {
    /// Refuses anything but the `vouched` content.
    pub(crate) fn check(&self, vouched: &Self) -> Result<()> {
        if self == vouched { Ok(()) } else { Err(not_vouched()) }
    }
}

pub(crate) fn not_vouched() -> Error {
    Error::damaged("it is not what its writer sealed")
}

/// The key of one sealed file, which comes only from making a fresh header or checking one.
pub(crate) struct Stream {
    key: FileKey,
    pub(super) kind: Kind,
    pub(super) header: Vec<u8>,
    pub(super) layout: Layout,
}

impl Stream {
    pub(crate) fn create(kind: Kind, target: &Target<'_>) -> Result<Self> {
        let (header, key) = Header::create(kind, target)?;
        Ok(Self { key, kind, header, layout: Layout::V1 })
    }

    /// Finds the key for `header`, and checks the header's commitment to it.
    pub(crate) fn unlock(header: Header, keys: &Keys) -> Result<Self> {
        keys.check_owner(header.owner)?;
        let key = keys.key(header.tag, &header.wrap).ok_or_else(|| out_of_reach(&header, keys))?;
        let file_key = header.file_key(&key)?;
        // Such a file opens today, and is lost to the owner once its label has left the keyring.
        if keys.is_wrong_wrap(header.tag, &key, &header.wrap) {
            return Err(Error::damaged("its header has a wrong copy of the key for the owner"));
        }
        Ok(Self { key: file_key, kind: header.kind, header: header.bytes, layout: Layout::V1 })
    }

    pub(super) fn envelope(&self, metadata: &Metadata) -> [u8; 16] {
        half(&digest("treeseal v1 envelope", &[&self.header, &wire::encode(metadata)]))
    }

    /// Encrypts in place a `frame` whose piece is in position and starts with `count` bytes of data.
    pub(super) fn seal_frame(&self, index: u64, last: bool, count: usize, frame: &mut [u8]) {
        frame[..COUNT_LEN].copy_from_slice(&(count as u32).to_le_bytes());
        aead::seal_in_place(&self.key.0, &nonce(index, last), frame);
    }

    /// Decrypts `frame` in place, and returns its data and the rest of its piece.
    pub(super) fn open_frame<'a>(&self, index: u64, last: bool, frame: &'a mut [u8]) -> Result<(&'a [u8], &'a [u8])> {
        let is_whole = frame.len() > OVERHEAD && (last || frame.len() == self.layout.frame());
        let opened = is_whole.then(|| aead::open_in_place(&self.key.0, &nonce(index, last), frame)).flatten();
        let (count, piece) = opened.and_then(<[u8]>::split_first_chunk).ok_or_else(|| {
            let faults = if last { "damaged, cut short or followed by other bytes" } else { "damaged or out of place" };
            Error::damaged(format!("its chunk {} is {faults}", index + 1))
        })?;
        piece.split_at_checked(u32::from_le_bytes(*count) as usize).ok_or_else(malformed)
    }
}

fn nonce(index: u64, last: bool) -> aead::Nonce {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&index.to_le_bytes());
    nonce[11] = last.into();
    nonce
}

fn out_of_reach(header: &Header, keys: &Keys) -> Error {
    if keys.is_owner() {
        return Error::damaged("its header names a key that this owner never made");
    }
    let refresh = "run `treeseal refresh` on a recent store or notice";
    let (message, hint) = match header.label.as_deref() {
        Some(name) if keys.label_names().any(|held| held == name) => (
            format!("it is sealed under a key of the label \"{name}\" that this keyring lacks"),
            format!("the keyring is out of date or revoked: {refresh}"),
        ),
        name => (
            match name {
                Some(name) => format!("this keyring does not reach its label \"{name}\""),
                None => "this keyring does not reach its label".to_owned(),
            },
            format!("ask the owner for access; if the policy has changed, {refresh}"),
        ),
    };
    Error::new(ErrorKind::Denied, message).with_hint(hint)
}

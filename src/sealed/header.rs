//! The clear header, which says whose file this is and which key opens it.

use std::io::Read;

use serde::{Deserialize, Serialize};

use super::pipeline::read_up_to;
use crate::{
    Error, Result,
    crypto::{
        Key, LabelKey, Tag, checksum,
        magic::{self, Kind},
        random, secret_type, wire,
    },
    keyring::{OwnerId, Target, Wrap},
};

/// The header up to the label's name.
#[derive(Serialize, Deserialize)]
struct Fixed {
    flags: u8,
    owner: OwnerId,
    tag: Tag,
    salt: [u8; 32],
    wrap: Wrap,
    name_len: u8,
}

const FIXED: usize = magic::LEN + 114;
const CHECKSUM: usize = 4;
const COMMITMENT: usize = 32;
pub(crate) const MAX_HEADER: usize = FIXED + 255 + CHECKSUM + COMMITMENT;

secret_type! {
    /// Encrypts the frames of one sealed file.
    FileKey
}

/// A well-formed header. Nothing in it is authentic until [`Header::file_key`] has succeeded.
pub(crate) struct Header {
    pub(crate) kind: Kind,
    pub(crate) owner: OwnerId,
    pub(crate) tag: Tag,
    /// `None` if labels are hidden.
    pub(crate) label: Option<String>,
    pub(super) wrap: Wrap,
    pub(super) bytes: Vec<u8>,
}

fn commitment(key: &LabelKey, committed: &[u8]) -> Key {
    key.0.derive("treeseal v1 commitment", &[committed])
}

fn file_key(key: &LabelKey, committed: &[u8]) -> FileKey {
    FileKey(key.0.derive("treeseal v1 file key", &[committed]))
}

impl Header {
    /// The bytes of a header with a fresh salt, and the file key that goes with them.
    pub(super) fn create(kind: Kind, target: &Target<'_>) -> Result<(Vec<u8>, FileKey)> {
        let Target { owner, tag, shown_name, key, wrap } = *target;
        let name_len = u8::try_from(shown_name.len()).expect("a policy's names have at most 255 bytes");
        let mut bytes = Vec::with_capacity(MAX_HEADER);
        bytes.extend(kind.prefix());
        wire::append(&mut bytes, &Fixed { flags: 0, owner, tag, salt: random()?, wrap, name_len });
        bytes.extend_from_slice(shown_name.as_bytes());
        // Without it, a flipped bit in the owner id or tag would look like a keyring that may not open this.
        bytes.extend(checksum::<CHECKSUM>(&bytes));
        let file_key = file_key(key, &bytes);
        bytes.extend(commitment(key, &bytes).expose());
        Ok((bytes, file_key))
    }

    /// Reads a header and not a byte more.
    pub(crate) fn read(input: &mut (impl Read + ?Sized)) -> Result<Self> {
        let cut = || Error::damaged("it is cut short within its header");
        let mut bytes = vec![0; FIXED];
        let len = read_up_to(input, &mut bytes)?;
        let kind = Kind::of(&bytes[..len])?;
        if !matches!(kind, Kind::LoneFile | Kind::Object | Kind::IndexPage) {
            return Err(Error::damaged(format!("it is {}, not a sealed file", kind.name())));
        }
        let fixed: Fixed = wire::decode(&bytes[magic::LEN..len]).ok_or_else(cut)?;
        let name_end = FIXED + usize::from(fixed.name_len);
        bytes.resize(name_end + CHECKSUM + COMMITMENT, 0);
        if FIXED + read_up_to(input, &mut bytes[FIXED..])? < bytes.len() {
            return Err(cut());
        }
        let name = str::from_utf8(&bytes[FIXED..name_end]).ok();
        let name = name.filter(|_| bytes[name_end..].starts_with(&checksum::<CHECKSUM>(&bytes[..name_end])));
        let name = name.ok_or_else(|| Error::damaged("its header is damaged"))?;
        if fixed.flags != 0 {
            return Err(magic::newer("flags", fixed.flags));
        }
        let label = (!name.is_empty()).then(|| name.to_owned());
        Ok(Self { kind, owner: fixed.owner, tag: fixed.tag, label, wrap: fixed.wrap, bytes })
    }

    /// The file key, if the header commits to `key`.
    pub(super) fn file_key(&self, key: &LabelKey) -> Result<FileKey> {
        let (committed, claimed) = self.bytes.split_at(self.bytes.len() - COMMITMENT);
        match commitment(key, committed).matches(claimed) {
            true => Ok(file_key(key, committed)),
            false => Err(Error::damaged("its header does not match the key of its label")),
        }
    }
}

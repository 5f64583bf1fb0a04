//! What follows the data inside the encryption: metadata, digests and a lone file's signature.

use serde::{Deserialize, Serialize};

use crate::{
    Error, Result,
    crypto::{Digest, Signature, digest, wire},
    keyring::Certificate,
    sys::{Stat, Time},
};

const MAX_TRAILER: usize = 12 << 20;
const PREFIX: usize = 4;

/// What a file was called and looked like when it was sealed.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Metadata {
    pub(crate) path: Vec<u8>,
    /// Mode and modification time; a pipe has none.
    pub(crate) attributes: Option<(u16, Time)>,
}

impl Metadata {
    pub(crate) fn new(path: &[u8], stat: &Stat) -> Self {
        Self { path: path.to_vec(), attributes: Some((stat.mode, stat.mtime)) }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Trailer {
    pub(super) metadata: Metadata,
    pub(super) blocks: Vec<Digest>,
    pub(super) chunks: Vec<Digest>,
    /// Lone files have one, and nothing else does.
    pub(super) seal: Option<Seal>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Seal {
    /// `None` if the owner signed.
    pub(super) certificate: Option<Certificate>,
    pub(super) signature: Signature,
}

/// What a lone file's writer signs.
pub(super) fn signed(
    header: &[u8],
    metadata: &Metadata,
    content: &Digest,
    certificate: Option<&Certificate>,
) -> Digest {
    digest("treeseal v1 lone file", &[header, &wire::encode(metadata), content, &wire::encode(&certificate)])
}

impl Trailer {
    /// The trailer behind its length.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = (wire::size(self) as u32).to_le_bytes().to_vec();
        wire::append(&mut bytes, self);
        bytes
    }
}

/// Collects a trailer from the bytes after the data, and checks that only zeros follow it.
#[derive(Default)]
pub(super) struct Collector(Vec<u8>);

impl Collector {
    pub(super) fn push(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() && !self.is_complete() {
            if self.wanted() > MAX_TRAILER {
                return Err(malformed());
            }
            let (now, later) = bytes.split_at(bytes.len().min(self.wanted() - self.0.len()));
            self.0.extend_from_slice(now);
            bytes = later;
        }
        // No early exit, which lets the compiler check many bytes at once.
        if bytes.iter().fold(0, |all, byte| all | byte) == 0 { Ok(()) } else { Err(malformed()) }
    }

    fn wanted(&self) -> usize {
        PREFIX.saturating_add(self.0.first_chunk().map_or(0, |len| u32::from_le_bytes(*len) as usize))
    }

    pub(super) fn is_complete(&self) -> bool {
        self.0.len() == self.wanted()
    }

    /// The trailer and its encoded length.
    pub(super) fn finish(self) -> Result<(Trailer, usize)> {
        let trailer = self.is_complete().then(|| wire::decode::<Trailer>(&self.0[PREFIX..])).flatten();
        let trailer = trailer.filter(|trailer| trailer.metadata.attributes.is_none_or(|(_, mtime)| mtime.is_valid()));
        Ok((trailer.ok_or_else(malformed)?, self.0.len()))
    }
}

pub(super) fn malformed() -> Error {
    Error::damaged("it decrypts, but its contents are malformed")
}

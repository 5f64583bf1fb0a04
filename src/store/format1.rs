//! Reading format 1 as if it were format 2: a store of epoch 0 with one version.

use serde::{Deserialize, Serialize};

use super::{
    charter::Charter,
    entry::{Author, Entry, FileNode, Node},
    extent::Object,
    head::{Head, IndexRoot},
    history::{Version, Versions},
    object::Link,
    page::{PageLink, Root},
    settings::{Leaving, SealedSettings, Settings},
    stamp::Stamper,
};
use crate::{
    crypto::{Digest, PublicKey, SigningSecret, Tag, statement},
    keyring::OwnerId,
    sealed::Content,
    storage::ObjectId,
    sys::Time,
};

pub(crate) const SIGNED: &str = "treeseal v1 head";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Head1 {
    pub(crate) owner: OwnerId,
    pub(crate) maker: PublicKey,
    pub(crate) nonce: [u8; 16],
    pub(crate) signer: PublicKey,
    pub(crate) serial: u64,
    pub(crate) earlier: Vec<Digest>,
    pub(crate) notice: Option<Link>,
    pub(crate) settings: SealedSettings,
    pub(crate) indexes: Vec<IndexRoot>,
}

pub(crate) fn open_head(bytes: &[u8]) -> Option<Head> {
    let Head1 { owner, maker, nonce, signer, serial, earlier, notice, settings, indexes } =
        statement::open(bytes, SIGNED, |head: &Head1| &head.signer)?;
    let (charter, spared) = (Charter::first(owner, maker, nonce), SealedSettings::default());
    Some(Head {
        charter,
        signed_charter: None,
        signer,
        serial,
        earlier,
        notice,
        oldest: 0,
        settings,
        spared,
        indexes,
        standings: Vec::new(),
        copies: Vec::new(),
    })
}

pub(crate) const SETTINGS: &str = "treeseal v1 settings";

pub(crate) fn open_settings(sealed: &SealedSettings, keeper: &SigningSecret) -> Option<Settings> {
    let (label, excludes) = sealed.open(&keeper.0, SETTINGS)?;
    Some(Settings { label, leaving: Leaving { excludes, ..Leaving::default() }, ..Settings::default() })
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Entry1 {
    #[serde(with = "serde_bytes")]
    pub(crate) path: Box<[u8]>,
    pub(crate) mode: u16,
    pub(crate) mtime: Time,
    pub(crate) node: Node1,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Node1 {
    File { object: ObjectId, tag: Tag, content: Content, ctime: Time, inode: u64 },
    Symlink(Box<[u8]>),
    EmptyFolder,
    Folder,
}

/// What format 1 does not say of an entry.
#[derive(Clone, Copy)]
pub(crate) struct Legacy<'a> {
    /// The head's signer.
    pub(crate) author: Author,
    /// For a writer, who goes by the inodes and ctimes.
    pub(crate) stamper: Option<&'a Stamper>,
}

impl Legacy<'_> {
    /// `None` if it is invalid in a way that the result could not show.
    pub(crate) fn entry(&self, Entry1 { path, mode, mtime, node }: Entry1, serial: u64) -> Option<Entry> {
        let node = match node {
            Node1::File { ctime, .. } if !ctime.is_valid() => return None,
            Node1::File { object, tag, content, ctime, inode } => {
                let ctime = Some(ctime).filter(|ctime| *ctime != Time::default());
                let stamp = self.stamper.map(|stamper| stamper.stamp(inode, ctime)).unwrap_or_default();
                Node::File(FileNode::own(&Object { id: object, tag, content, used: content.size }, stamp))
            }
            Node1::Symlink(target) => Node::Symlink(target),
            Node1::EmptyFolder => Node::EmptyFolder,
            Node1::Folder => Node::Folder,
        };
        Some(Entry { from: serial, ..Entry::new(path, mode, mtime, node, self.author) })
    }

    /// The one version has no time of its own, so that is zero until [`Versions::date_legacy`].
    pub(crate) fn root(&self, leaves: Vec<PageLink>, serial: u64) -> Root {
        let mut versions = Versions::default();
        for (serial, is_kept) in [(0, false), (serial.max(1), true)] {
            versions.push(Version { serial, time: Time::default(), author: self.author, is_kept });
        }
        Root { leaves, past: Vec::new(), versions, garbage: Vec::new() }
    }
}

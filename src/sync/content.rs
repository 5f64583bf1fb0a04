//! What a path holds, and how to tell without reading it that it still does.

use serde::{Deserialize, Serialize};

use crate::{
    crypto::{Digest, checksum, wire},
    store::{
        entry::{Entry, FileNode, Node},
        shared::ruling::Kind,
        stamp::Stamp,
    },
    sys::{Stat, Time},
};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Content {
    File { digest: Digest, size: u64, is_executable: bool },
    Symlink(Box<[u8]>),
    Folder,
}

impl Content {
    pub(super) fn of(entry: &Entry) -> Self {
        match &entry.node {
            Node::File(file) => {
                Self::File { digest: file.digest, size: file.size, is_executable: entry.mode & 0o100 != 0 }
            }
            Node::Symlink(target) => Self::Symlink(target.clone()),
            Node::EmptyFolder | Node::Folder => Self::Folder,
        }
    }

    /// As in an entry, but for where a file is stored.
    pub(super) fn node(&self) -> Node {
        match *self {
            Self::File { digest, size, .. } => {
                Node::File(FileNode { digest, ..FileNode::unread(size, Stamp::default()) })
            }
            Self::Symlink(ref target) => Node::Symlink(target.clone()),
            Self::Folder => Node::EmptyFolder,
        }
    }

    pub(super) fn mode(&self) -> u16 {
        if matches!(self, Self::File { is_executable: false, .. }) { 0o644 } else { 0o755 }
    }

    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::File { .. } => Kind::File,
            Self::Symlink(_) => Kind::Symlink,
            Self::Folder => Kind::Folder,
        }
    }

    pub(super) fn digest(&self) -> Option<&Digest> {
        if let Self::File { digest, .. } = self { Some(digest) } else { None }
    }

    /// What it is known by wherever it moves. That two files are both empty says nothing of either.
    pub(super) fn trace(&self) -> Option<Digest> {
        match self {
            Self::File { digest, size, .. } => (*size > 0).then_some(*digest),
            Self::Symlink(_) => Some(checksum(&wire::encode(self))),
            Self::Folder => None,
        }
    }

    /// Whether both are the same but for the executable bit.
    pub(super) fn has_bytes_of(&self, other: &Self) -> bool {
        self == other || (self.digest().is_some() && self.digest() == other.digest())
    }
}

/// What the file system said of a path.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Mark {
    pub(super) size: u64,
    pub(super) mtime: Time,
    pub(super) ctime: Time,
    pub(super) inode: u64,
    pub(super) is_executable: bool,
}

impl Mark {
    pub(super) fn of(stat: &Stat) -> Self {
        Self {
            size: stat.size,
            mtime: stat.mtime,
            ctime: stat.ctime,
            inode: stat.inode,
            is_executable: stat.mode & 0o100 != 0,
        }
    }

    /// The same, but such that the file is read again next time.
    pub(super) fn doubted(self) -> Self {
        Self { ctime: Time::default(), ..self }
    }
}

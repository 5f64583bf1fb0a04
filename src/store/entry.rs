//! What an index says about one path.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::backend::ObjectId;
use crate::{
    crypto::Tag,
    sealed::{Content, MAX_SIZE},
    sys::{self, Stat, Time},
    text,
};

/// The longest path or symlink target, in bytes.
pub(super) const MAX_PATH: usize = 32 << 10;
/// The most names in a path.
pub(super) const MAX_DEPTH: usize = 1024;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    /// Names joined by `/`. The empty path is the sealed folder itself.
    #[serde(with = "serde_bytes")]
    pub(super) path: Box<[u8]>,
    pub(super) mode: u16,
    pub(super) mtime: Time,
    pub(super) node: Node,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Node {
    File(FileNode),
    Symlink(Box<[u8]>),
    /// A folder with nothing in it, which has a label like a file.
    EmptyFolder,
    /// A folder that is listed because something beneath it is.
    Folder,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct FileNode {
    pub(super) object: ObjectId,
    /// The tag in the object's header: an earlier one than the index's after a lazy rotation.
    pub(super) tag: Tag,
    pub(super) content: Content,
    /// Zero if the times cannot be relied on to show the next edit.
    pub(super) ctime: Time,
    pub(super) inode: u64,
}

impl FileNode {
    /// A file that has been seen but not read.
    pub(super) fn unread(stat: &Stat) -> Self {
        let content = Content { size: stat.size, ..Content::default() };
        Self { object: ObjectId::default(), tag: Tag([0; 16]), content, ctime: stat.ctime, inode: stat.inode }
    }
}

impl Entry {
    /// A private folder for a path that something needs above it, but that no index lists.
    pub(super) fn stand_in(path: Box<[u8]>) -> Self {
        Self { path, mode: 0o700, mtime: Time::now(), node: Node::Folder }
    }

    /// A file whose path and attributes are no longer known.
    pub(super) fn nameless(file: FileNode) -> Self {
        Self { path: Box::default(), mode: 0, mtime: Time::default(), node: Node::File(file) }
    }

    pub(super) fn inode(&self) -> Option<u64> {
        self.file().map(|file| file.inode)
    }

    /// What follows the last dot of its name.
    pub(super) fn extension(&self) -> Option<&[u8]> {
        let name = name(&self.path);
        name.iter().rposition(|&byte| byte == b'.').map(|dot| &name[dot + 1..])
    }

    pub(super) fn file(&self) -> Option<&FileNode> {
        if let Node::File(file) = &self.node { Some(file) } else { None }
    }

    pub(super) fn size(&self) -> u64 {
        self.file().map_or(0, |file| file.content.size)
    }

    pub(super) fn is_folder(&self) -> bool {
        matches!(self.node, Node::Folder | Node::EmptyFolder)
    }

    pub(super) fn path_buf(&self) -> PathBuf {
        sys::path_of(&self.path).to_owned()
    }

    pub(super) fn shown(&self) -> String {
        text::escape(&self.path)
    }

    /// Whether it is safe to act on.
    pub(super) fn is_valid(&self) -> bool {
        let node_is_valid = match &self.node {
            Node::File(file) => file.content.size <= MAX_SIZE && file.ctime.is_valid(),
            Node::Symlink(target) => (1..=MAX_PATH).contains(&target.len()) && !target.contains(&0),
            Node::EmptyFolder | Node::Folder => true,
        };
        let path_is_valid = is_valid_path(&self.path) || (self.path.is_empty() && self.node == Node::Folder);
        node_is_valid && path_is_valid && self.mtime.is_valid()
    }
}

/// Whether `path` stays beneath the folder that it starts from, and within the limits.
pub(super) fn is_valid_path(path: &[u8]) -> bool {
    let mut names = path.split(|&byte| byte == b'/').enumerate();
    path.len() <= MAX_PATH
        && !path.contains(&0)
        && names.all(|(depth, name)| depth < MAX_DEPTH && !matches!(name, b"" | b"." | b".."))
}

/// The folder that holds `path`; the sealed folder itself has none.
pub(super) fn parent(path: &[u8]) -> Option<&[u8]> {
    (!path.is_empty()).then(|| &path[..path.iter().rposition(|&byte| byte == b'/').unwrap_or(0)])
}

/// The last name of `path`.
pub(super) fn name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

/// The folders above `path`, nearest first.
pub(super) fn ancestors(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(parent(path), |path| parent(path))
}

pub(super) fn join(folder: &[u8], name: &[u8]) -> Box<[u8]> {
    if folder.is_empty() { name.into() } else { [folder, b"/", name].concat().into() }
}

/// The path in a store that a user means by `path`.
pub(super) fn from_user(path: &Path) -> Vec<u8> {
    let names = sys::bytes(path).split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."));
    names.collect::<Vec<_>>().join(&b'/')
}

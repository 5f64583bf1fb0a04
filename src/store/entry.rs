//! What an index says about one path.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{
    crypto::Tag,
    sealed::{Content, MAX_SIZE},
    storage::ObjectId,
    sys::{self, Stat, Time},
    text,
};

/// The longest path or symlink target, in bytes.
pub(crate) const MAX_PATH: usize = 32 << 10;
/// The most names in a path.
pub(crate) const MAX_DEPTH: usize = 1024;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// Names joined by `/`. The empty path is the sealed folder itself.
    #[serde(with = "serde_bytes")]
    pub(crate) path: Box<[u8]>,
    pub(crate) mode: u16,
    pub(crate) mtime: Time,
    pub(crate) node: Node,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Node {
    File(FileNode),
    Symlink(Box<[u8]>),
    /// A folder with nothing in it, which has a label like a file.
    EmptyFolder,
    /// A folder that is listed because something beneath it is.
    Folder,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileNode {
    pub(crate) object: ObjectId,
    /// The tag in the object's header: an earlier one than the index's after a lazy rotation.
    pub(crate) tag: Tag,
    pub(crate) content: Content,
    /// Zero if the times cannot be relied on to show the next edit.
    pub(crate) ctime: Time,
    pub(crate) inode: u64,
}

impl FileNode {
    /// A file that has been seen but not read.
    pub(crate) fn unread(stat: &Stat) -> Self {
        let content = Content { size: stat.size, ..Content::default() };
        Self { object: ObjectId::default(), tag: Tag([0; 16]), content, ctime: stat.ctime, inode: stat.inode }
    }
}

impl Entry {
    /// A private folder for a path that something needs above it, but that no index lists.
    pub(crate) fn stand_in(path: Box<[u8]>) -> Self {
        Self { path, mode: 0o700, mtime: Time::now(), node: Node::Folder }
    }

    /// A file whose path and attributes are no longer known.
    pub(crate) fn nameless(file: FileNode) -> Self {
        Self { path: Box::default(), mode: 0, mtime: Time::default(), node: Node::File(file) }
    }

    pub(crate) fn inode(&self) -> Option<u64> {
        self.file().map(|file| file.inode)
    }

    /// What follows the last dot of its name.
    pub(crate) fn extension(&self) -> Option<&[u8]> {
        let name = name(&self.path);
        name.iter().rposition(|&byte| byte == b'.').map(|dot| &name[dot + 1..])
    }

    pub(crate) fn file(&self) -> Option<&FileNode> {
        if let Node::File(file) = &self.node { Some(file) } else { None }
    }

    pub(crate) fn size(&self) -> u64 {
        self.file().map_or(0, |file| file.content.size)
    }

    pub(crate) fn is_folder(&self) -> bool {
        matches!(self.node, Node::Folder | Node::EmptyFolder)
    }

    pub(crate) fn path_buf(&self) -> PathBuf {
        sys::path_of(&self.path).to_owned()
    }

    pub(crate) fn shown(&self) -> String {
        text::escape(&self.path)
    }

    /// Whether it is safe to act on.
    pub(crate) fn is_valid(&self) -> bool {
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
pub(crate) fn is_valid_path(path: &[u8]) -> bool {
    let mut names = path.split(|&byte| byte == b'/').enumerate();
    path.len() <= MAX_PATH
        && !path.contains(&0)
        && names.all(|(depth, name)| depth < MAX_DEPTH && !matches!(name, b"" | b"." | b".."))
}

/// The folder that holds `path`; the sealed folder itself has none.
pub(crate) fn parent(path: &[u8]) -> Option<&[u8]> {
    (!path.is_empty()).then(|| &path[..path.iter().rposition(|&byte| byte == b'/').unwrap_or(0)])
}

/// The last name of `path`.
pub(crate) fn name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

/// The folders above `path`, nearest first.
pub(crate) fn ancestors(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(parent(path), |path| parent(path))
}

pub(crate) fn join(folder: &[u8], name: &[u8]) -> Box<[u8]> {
    if folder.is_empty() { name.into() } else { [folder, b"/", name].concat().into() }
}

/// The path in a store that a user means by `path`.
pub(crate) fn from_user(path: &Path) -> Vec<u8> {
    let names = sys::bytes(path).split(|&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."));
    names.collect::<Vec<_>>().join(&b'/')
}

//! Opening one file of a store.

use std::path::Path;

use super::{Store, list::ListEntry};
use crate::{
    Error, ErrorKind, Problem, Result, StoreFile,
    store::entry,
    store::entry::{Entry, Node},
    text,
};

impl Store {
    /// Opens the regular file at `path`, reading only the index pages that this takes.
    pub fn file(&self, path: impl AsRef<Path>) -> Result<StoreFile> {
        let (tree, _) = self.tree(&[&path])?;
        let path = entry::from_user(path.as_ref());
        match tree.find(&path) {
            Some(listed) => self.open_file(&listed.entry),
            None => Problem::summarize(&tree.walked.problems, "the file cannot be found")
                .and_then(|()| Err(self.not_found(&path))),
        }
    }

    /// Opens a regular file from a listing of this store, without reading the index again.
    pub fn open_entry(&self, entry: &ListEntry) -> Result<StoreFile> {
        self.open_file(&entry.entry)
    }

    fn open_file(&self, entry: &Entry) -> Result<StoreFile> {
        let what = match &entry.node {
            Node::File(file) => {
                return StoreFile::open(&self.view.reader, file, &self.progress)
                    .map_err(|error| error.context(entry.shown()));
            }
            Node::Symlink(target) => format!("a symlink to \"{}\"", text::escape(target)),
            Node::EmptyFolder | Node::Folder => "a folder".to_owned(),
        };
        Err(Error::new(ErrorKind::Usage, format!("\"{}\" is {what}, not a file", entry.shown()))
            .with_hint("name a regular file"))
    }
}

//! The directory being sealed.

use std::path::{Path, PathBuf};

use crate::{
    Error, ErrorKind, Result,
    crypto::{digest, half},
    storage::Location,
    sys::{self, Dir, Mount, Mounts},
    text,
};

pub(crate) struct Source {
    pub(super) path: PathBuf,
    pub(super) resolved: PathBuf,
    /// A digest of the resolved path.
    pub(super) name: [u8; 16],
    pub(super) dir: Dir,
    pub(super) mounts: Mounts,
    /// The mount point of the disk that a local store is on.
    pub(super) store_mount: Option<PathBuf>,
}

impl Source {
    pub(crate) fn open(path: &Path, dest: &Location) -> Result<Self> {
        let dir = Dir::open(path).map_err(|cause| Error::io("read", path, cause))?;
        if dest.within(path)?.is_some() {
            let message = format!("the store {dest} would lie inside the source {}", text::path(path));
            return Err(
                Error::new(ErrorKind::Usage, message).with_hint("keep plain files and the store in separate folders")
            );
        }
        let resolve = |path: &Path| sys::resolve(path).map_err(|cause| Error::io("reach", path, cause));
        let (resolved, store) = (resolve(path)?, dest.as_local().map(resolve).transpose()?);
        let mounts = Mounts::read();
        if mounts.holding(&resolved).is_some_and(Mount::is_pseudo) {
            return Err(Error::new(ErrorKind::Usage, format!("the kernel makes up what is in {}", text::path(path)))
                .with_hint("copy what you need from there to a folder, and seal that"));
        }
        let store_mount = store.and_then(|store| Some(mounts.holding(&store)?.point.clone()));
        let name = half(&digest("treeseal v2 source", &[sys::bytes(&resolved)]));
        Ok(Self { path: path.to_owned(), resolved, name, dir, mounts, store_mount })
    }
}

//! Options for sealing and rekeying.

use std::path::PathBuf;

use crate::{Keep, Progress, sys::Time};

/// Options for [`seal`](crate::seal) and [`rekey`](crate::rekey).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SealOptions {
    /// The label for files that no rule matches, instead of the policy's default. The store remembers it.
    pub label: Option<String>,
    /// Which earlier versions to keep. The store remembers it, and starts with none.
    pub keep: Option<Keep>,
    /// Whether to join small files in packs. The store remembers it, and a new one starts with packs.
    pub pack: Option<bool>,
    /// Whether to compress what is sealed from now on. The store remembers it, and starts without.
    pub compress: Option<bool>,
    /// Gitignore patterns of paths to leave out. The store adds them to those that it remembers.
    pub excludes: Vec<String>,
    /// Files with more such patterns, one to a line, as in a `.gitignore`.
    pub exclude_from: Vec<PathBuf>,
    /// Leave out what is in folders that a `CACHEDIR.TAG` marks. The store remembers this.
    pub exclude_caches: bool,
    /// Leave out what is on other file systems than the source's top. The store remembers this.
    pub one_file_system: bool,
    /// Read every file, even one whose size and times say that it has not changed.
    pub reread: bool,
    /// Do not take a new inode number for a change, on file systems that make them up.
    pub ignore_inode: bool,
    /// First drop the label that the store remembers, and all that it leaves out.
    pub forget: bool,
    /// Change nothing, and report what would change.
    pub dry_run: bool,
    /// Go on although much has vanished from the source.
    pub allow_delete: bool,
    /// Go on although files would gain readers.
    pub allow_wider: bool,
    /// Build on a store that is older than one seen before, has forked, or has replaced another; or make
    /// one although the disk that held it is absent.
    pub allow_rollback: bool,
    /// Also delete objects that nothing refers to and that this machine did not leave behind, rid all
    /// packs of their remnants, and let many versions expire at once.
    pub prune: bool,
    /// Let files of a rotated label keep their old key until they change.
    pub lazy: bool,
    /// Read every object first, and seal again from the source those that are damaged. Implies `reread`.
    pub repair: bool,
    /// As the owner, vouch for a store that a former writer sealed, once this machine has read that version.
    pub take_over: bool,
    /// The keyring's own file, so that it is noticed in the source under any name.
    pub keyring_path: Option<PathBuf>,
    /// The identities that open the keyring, which are guarded in the source as it is.
    pub identity_paths: Vec<PathBuf>,
    /// Where to remember heads, instead of `TREESEAL_STATE_DIR` or the platform's state folder.
    pub state_dir: Option<PathBuf>,
    /// Counters to watch.
    pub progress: Progress,
    /// Make the store shared, or make a new shared one.
    pub(crate) share: bool,
    /// The time to go by, for tests of expiry.
    pub(crate) now: Option<Time>,
}

//! A folder that the whole team writes: the three-way merge, and the working folder.

mod adopt;
mod advice;
mod amend;
mod arrivals;
mod commit;
mod content;
mod folder;
mod guards;
mod incoming;
mod mend;
mod merge;
mod moves;
mod outgoing;
mod plan;
mod receive;
mod remote;
mod report;
mod rights;
mod round;
mod run;
mod scan;
mod sharing;
mod spelling;
mod state;
pub(crate) mod trial;
mod unmade;
mod unsent;
mod upkeep;
mod upload;
mod watch;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

pub use report::{Conflict, HeldBack, SyncReport, Synced};
#[cfg(any(test, fuzzing))]
pub(crate) use run::sync_on;
pub use watch::Watcher;

use crate::{Keep, Keyring, Progress, Result, storage::Location, sys::Time};

/// Options for [`sync`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SyncOptions {
    /// As the owner, first make the store shared, or make a new shared one.
    pub share: bool,
    /// As the owner, which earlier versions a shared store keeps beyond 30 days. The store remembers it.
    pub keep: Option<Keep>,
    /// Gitignore patterns of paths that are neither sent nor received. The folder remembers them.
    pub excludes: Vec<String>,
    /// First drop the patterns that the folder remembers.
    pub forget: bool,
    /// Change nothing, and report what would change.
    pub dry_run: bool,
    /// Go on although a label would lose most of its files, in the store or in the folder.
    pub allow_delete: bool,
    /// Go on although files would gain readers.
    pub allow_wider: bool,
    /// Go on with a store that is older than one seen before, has forked, or has replaced another.
    /// What it lacks is sent again or set aside, never deleted.
    pub allow_rollback: bool,
    /// Also list objects that nothing refers to as garbage, rid packs of remnants, and let many versions
    /// expire at once.
    pub prune: bool,
    /// Leave files that were written within this time to a later sync.
    pub settle: Duration,
    /// Files that are never replaced, and sent only with `allow_wider`: the keyring and its passphrase file.
    pub in_use: Vec<PathBuf>,
    /// Where to remember heads, instead of `TREESEAL_STATE_DIR` or the platform's state folder.
    pub state_dir: Option<PathBuf>,
    /// Counters to watch.
    pub progress: Progress,
    /// The time to go by, for tests of expiry and garbage.
    pub(crate) now: Option<Time>,
}

/// Brings into `folder` what others have changed in `store`, and sends what `keyring` may write. Of a
/// store that is not shared, `folder` is a one-way copy.
///
/// If the store carries a newer notice, `keyring` takes it in. No error and no crash loses an edit.
///
/// ```
/// use treeseal::{Keyring, Policy, SyncOptions};
///
/// # let scratch = tempfile::tempdir()?;
/// # std::env::set_current_dir(&scratch)?;
/// let policy = "default_label = 'staff'\nlabels.staff = []\nmembers.bob = 'staff'\nwrite.staff = 'bob'";
/// let mut owner = Keyring::init(&Policy::parse(policy)?)?;
/// let mut bob = owner.issue("bob")?;
/// let mut options = SyncOptions::default();
/// (options.share, options.state_dir) = (true, Some("state".into()));
/// std::fs::create_dir("drive")?;
/// treeseal::sync("drive", "store", &mut owner, &options)?.check()?;
///
/// options.share = false;
/// std::fs::create_dir("bobs")?;
/// std::fs::write("bobs/budget", "figures")?;
/// assert_eq!(treeseal::sync("bobs", "store", &mut bob, &options)?.sent, 1);
/// assert_eq!(treeseal::sync("drive", "store", &mut owner, &options)?.received, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn sync(
    folder: impl AsRef<Path>,
    store: impl Into<Location>,
    keyring: &mut Keyring,
    options: &SyncOptions,
) -> Result<SyncReport> {
    let store = store.into();
    run::sync_on(folder.as_ref(), &store, &|| store.connect(), keyring, options)
        .map_err(|error| error.context(format!("cannot sync with {store}")))
}

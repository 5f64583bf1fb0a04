//! What a sync did, or would do.

use std::path::PathBuf;

use serde::Serialize;

use crate::{Difference, Error, ErrorKind, Problem, Result, text};

/// One file, symlink or folder that came in or went out.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Synced {
    /// The path within the folder.
    #[serde(serialize_with = "text::serialize_path")]
    pub path: PathBuf,
    /// What happened to it.
    pub change: Difference,
    /// Its label.
    pub label: String,
    /// Who made the change, as far as the store tells. Any writer of the label could misstate this.
    pub author: Option<String>,
}

/// A path that two sides changed.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Conflict {
    /// The path, which one version keeps.
    #[serde(serialize_with = "text::serialize_path")]
    pub path: PathBuf,
    /// Where the other version is.
    #[serde(serialize_with = "text::serialize_path")]
    pub copy: PathBuf,
}

/// A change that did not go out, or did not come in.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct HeldBack {
    /// The path within the folder.
    #[serde(serialize_with = "text::serialize_path")]
    pub path: PathBuf,
    /// Why.
    pub reason: String,
    /// The way forward.
    pub hint: String,
}

/// The result of [`sync`](crate::sync).
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
#[must_use = "some changes may have been held back: call `check`"]
pub struct SyncReport {
    /// The store's id in hexadecimal; none in a dry run for a new store.
    pub store: Option<String>,
    /// The version of the store.
    pub serial: u64,
    /// Otherwise the folder is a one-way copy.
    pub is_shared: bool,
    /// Whether this sync made the store shared.
    pub became_shared: bool,
    /// How many paths went out.
    pub sent: u64,
    /// How many came in.
    pub received: u64,
    /// Those that went out.
    pub outgoing: Vec<Synced>,
    /// Those that came in.
    pub incoming: Vec<Synced>,
    /// The conflict copies that this sync made or received.
    pub conflicts: Vec<Conflict>,
    /// What stays as it is, on either side.
    pub held_back: Vec<HeldBack>,
    /// Files that were written too lately to be sent; see [`SyncOptions::settle`](crate::SyncOptions::settle).
    pub unsettled: u64,
    /// Objects that were deleted.
    pub objects_deleted: u64,
    /// What could not be read or written.
    pub problems: Vec<Problem>,
    /// What the user should know.
    pub warnings: Vec<String>,
}

impl SyncReport {
    /// Fails if there were problems, or if anything was held back. A conflict is no failure.
    pub fn check(&self) -> Result<()> {
        Problem::summarize(&self.problems, "all else is in step")?;
        let Some(first) = self.held_back.first() else { return Ok(()) };
        let message = format!("{} held back; all else is in step", text::counted(self.held_back.len(), "change"));
        Err(Error::new(ErrorKind::Guard, message).with_hint(&first.hint))
    }

    pub(super) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

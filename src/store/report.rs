//! What the reports of all commands on stores have in common.

use std::path::PathBuf;

use serde::Serialize;

use super::entry::Entry;
use crate::{Error, ErrorKind, Result, Sealer, sys, text};

/// Something that went wrong for one path or one part of a store, while the rest went on.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// The path within the sealed directory, where one is known.
    #[serde(serialize_with = "text::serialize_optional_path")]
    pub path: Option<PathBuf>,
    /// What went wrong. Its message names the path.
    #[serde(flatten)]
    pub error: Error,
}

impl Problem {
    pub(crate) fn at(path: &[u8], error: Error) -> Self {
        Self { path: Some(sys::path_of(path).to_owned()), error: error.context(text::escape(path)) }
    }

    /// Names the version too, if `entry` is of the past.
    pub(crate) fn of(entry: &Entry, error: Error) -> Self {
        let mut problem = Self::at(&entry.path, error.clone());
        if entry.until != 0 {
            problem.error = error.context(format!("{} (version {})", entry.shown(), entry.from));
        }
        problem
    }

    pub(crate) fn general(error: Error) -> Self {
        Self { path: None, error }
    }

    /// One error that stands for all of `problems`, of the gravest kind among them.
    pub(crate) fn summarize(problems: &[Self], outcome: &str) -> Result<()> {
        let gravity = |problem: &&Self| match problem.error.kind() {
            ErrorKind::Damaged | ErrorKind::Forged => 0,
            ErrorKind::Incomplete => 1,
            ErrorKind::Rollback | ErrorKind::Fork | ErrorKind::Swapped => 2,
            _ => 3,
        };
        let Some(gravest) = problems.iter().min_by_key(gravity) else { return Ok(()) };
        let cause = match gravest.error.kind() {
            ErrorKind::Damaged | ErrorKind::Forged => "the store is damaged: ",
            ErrorKind::Incomplete => "the store is incomplete: ",
            _ => "",
        };
        let error =
            Error::new(gravest.error.kind(), format!("{cause}{}; {outcome}", text::counted(problems.len(), "problem")));
        Err(match gravest.error.hint() {
            Some(hint) => error.with_hint(hint),
            None => error,
        })
    }
}

/// Which store was read, who vouches for it, and how much of it is out of the keyring's reach.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Origin {
    /// The store's id in hexadecimal.
    pub store: String,
    /// The version that was read. It rises with each change.
    pub serial: u64,
    /// Who signed the store's head.
    pub sealed_by: Sealer,
    /// The labels in the store that the keyring reaches.
    pub labels: Vec<String>,
    /// How many labels in the store it does not reach.
    pub labels_out_of_reach: usize,
    /// How many files those labels have.
    pub files_out_of_reach: u64,
}

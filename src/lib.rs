//! Encrypt a directory for untrusted storage, so that each person opens only their part.

mod crypto;
mod error;
mod keyring;
mod parallel;
mod policy;
mod progress;
mod scheme;
mod sealed;
mod store;
mod sys;
#[cfg(test)]
mod testing;
mod text;

pub use error::{Error, ErrorKind, Result};
pub use keyring::{
    ApplyOptions, Change, Keyring, KeyringFile, KeyringInfo, MemberChange, Notice, Passphrase, Role, Sealer,
};
pub use policy::Policy;
pub use progress::Progress;
pub use sealed::{FileOptions, FileReport, Input, Output, open_file, seal_file, verify_file};
#[cfg(feature = "mount")]
pub use store::Mount;
pub use store::{
    EntryKind, Inspection, LabelInfo, LabelSummary, ListEntry, Listing, Location, Origin, PathChange, PlannedPath,
    Problem, ReadOptions, RestoreOptions, RestoreReport, SalvageReport, SealOptions, SealReport, SealedFileInfo, Store,
    StoreFile, StoreInfo, VerifyReport, inspect, rekey, salvage, seal, store_notice,
};
pub use sys::remove_temporary_files;
pub use text::path as display_path;

/// Which implementation of ChaCha20-Poly1305 this build uses for file data.
pub const CIPHER_IMPLEMENTATION: &str = crypto::aead::CODE_PATH;

pub mod planning {
    //! What a [`Policy`](crate::Policy) costs, the paper's five schemes, and policies from access tables.

    pub use crate::policy::{AssignedKey, Import, KeyAssignment, LabelPlan, MemberPlan, Minimize, Plan, Share};
    pub use crate::scheme::{Figures, Scheme};
}

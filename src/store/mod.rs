//! A sealed directory: sealed files, an index for each label, and a signed head.

mod backend;
mod entry;
mod head;
mod index;
mod inspect;
mod location;
mod memory;
mod notices;
mod object;
mod read;
mod report;
#[cfg(any(test, fuzzing))]
mod simulation;
mod snapshot;
#[cfg(test)]
mod tests;
mod write;

pub use inspect::{Inspection, LabelInfo, SealedFileInfo, StoreInfo, inspect};
pub use location::Location;
pub use notices::catch_up;
#[cfg(feature = "mount")]
pub use read::Mount;
pub use read::{
    EntryKind, ListEntry, Listing, ReadOptions, RestoreOptions, RestoreReport, SalvageReport, Store, StoreFile,
    VerifyReport, salvage,
};
pub use report::{Origin, Problem};
#[cfg(any(test, fuzzing))]
pub(crate) use simulation::fuzz;
pub use snapshot::store_notice;
pub use write::{LabelSummary, PathChange, PlannedPath, SealOptions, SealReport, rekey, seal};

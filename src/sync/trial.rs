//! The places at which the simulation crashes a sync, edits under its hands, or takes a safeguard out.
//! Outside tests they do nothing.

#[cfg(test)]
pub(crate) use crate::testing::sync::hooks::{keeps, step};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Safeguard {
    /// A local file is replaced only if it is still what was scanned.
    LastLook,
    /// Descent that cannot be proved deletes and overwrites nothing.
    Descent,
    /// What cannot be read is not thereby deleted.
    Unknown,
    /// A conflict keeps both sides.
    ConflictCopy,
    /// Rival sections are joined.
    Join,
    /// A writer heeds the rules beyond their reach.
    AllRules,
    /// Nothing is written under a retired tag, or against a newer policy.
    NewerPolicy,
    /// Garbage is deleted only if no kept version needs it.
    GarbageCheck,
}

#[cfg(not(test))]
pub(super) fn keeps(_: Safeguard) -> bool {
    true
}

#[cfg(not(test))]
pub(super) fn step() -> crate::Result<()> {
    Ok(())
}

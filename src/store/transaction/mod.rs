//! Changing a store.

pub(crate) mod journal;

//! For tests and fuzzing: storage in memory, and a writer who signs whatever it is given.
#![cfg_attr(fuzzing, allow(dead_code, reason = "fuzzing needs no faults"))]

pub(super) mod disk;
pub(super) mod forger;
pub(crate) mod fuzz;

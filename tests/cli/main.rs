//! The real binary, run as users run it.

mod basics;
#[path = "../common/mod.rs"]
mod common;
mod everyday_restore;
mod everyday_source;
mod everyday_storage;
mod fixtures;
mod incremental;
mod interrupts;
mod leaks;
mod limits;
mod lone_files;
mod losses;
mod manual;
mod people;
mod released;
mod terminal;

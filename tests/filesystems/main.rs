//! The real binary on real file systems that are not like a local Linux one.

#[path = "../common/mod.rs"]
mod common;
mod disk;
mod names;
mod sharing;
mod story;
#[path = "../common/team.rs"]
mod team;
mod writing;

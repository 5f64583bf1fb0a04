//! All that depends on the operating system.

#[cfg(not(unix))]
compile_error!("treeseal runs on Unix-like systems only");

mod acl;
mod attributes;
mod command;
mod dir;
mod finish;
mod flush;
#[cfg(feature = "mount")]
mod fuse;
mod linux;
mod mounts;
mod names;
mod paths;
mod pending;
mod probe;
mod quiet;
mod reader;
mod rename;
mod stat;
mod steady;
mod streams;
mod swap;
mod writer;

pub(crate) use acl::own_mode;
pub(crate) use attributes::{ACLS, Attributes, Owner, attributes, clear_attribute, set_attribute, set_full_mode};
pub(crate) use command::CommandOutput;
pub(crate) use dir::{Cursor, Dir};
pub(crate) use finish::close;
pub(crate) use flush::Flusher;
#[cfg(feature = "mount")]
pub(crate) use fuse::{fuse_threads, user_and_group};
pub(crate) use mounts::{Mount, Mounts};
pub(crate) use names::{clashing, fold, is_refused_name, is_same_path};
pub(crate) use paths::{
    absolute, bytes, config_home, create_folder, path_below, path_of, read_bounded, resolve, split, state_home,
};
pub use pending::remove_temporary_files;
pub(crate) use pending::{Pending, Temporary, is_temporary_name, write_atomically, write_whole};
pub(crate) use probe::{CACHE_TAG, aliases, neutral_folders, stdin_path};
pub(crate) use quiet::open_input;
pub(crate) use reader::read_once;
pub(crate) use rename::{companion_prefix, set_aside};
pub(crate) use stat::{FileKind, Stat, Time, set_attributes, set_mtime, umask};
pub(crate) use steady::Steady;
#[cfg(test)]
pub(crate) use steady::WAITS_FOR_TICKS;
pub(crate) use streams::{Named, append_at, open_stream, stdin, stdout};
pub(crate) use swap::{clear_swaps, swap};
pub(crate) use writer::{FileWriter, LARGE};

//! All that depends on the operating system.

#[cfg(not(unix))]
compile_error!("treeseal runs on Unix-like systems only");

mod dir;
mod flush;
#[cfg(feature = "mount")]
mod fuse;
mod linux;
mod mounts;
mod paths;
mod pending;
mod probe;
mod reader;
mod stat;
mod steady;
mod streams;
mod writer;

pub(crate) use dir::{Cursor, Dir};
pub(crate) use flush::Flusher;
#[cfg(feature = "mount")]
pub(crate) use fuse::{fuse_threads, user_and_group};
pub(crate) use mounts::{Mount, Mounts};
pub(crate) use paths::{
    absolute, bytes, config_home, create_folder, path_below, path_of, read_bounded, resolve, split, state_home,
};
pub use pending::remove_temporary_files;
pub(crate) use pending::{Pending, write_atomically, write_whole};
pub(crate) use probe::{CACHE_TAG, aliases, neutral_folders, stdin_path};
pub(crate) use reader::ReadOnce;
pub(crate) use stat::{FileKind, Stat, Time, set_attributes};
pub(crate) use steady::Steady;
pub(crate) use streams::{Named, append_at, open_stream, stdin, stdout};
pub(crate) use writer::{FileWriter, LARGE};

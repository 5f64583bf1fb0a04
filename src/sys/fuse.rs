//! What a mount needs to know of the system.

use rustix::process;

pub(crate) fn user_and_group() -> (u32, u32) {
    (process::getuid().as_raw(), process::getgid().as_raw())
}

/// Only on Linux can several threads serve one mount.
pub(crate) fn fuse_threads(wanted: usize) -> usize {
    if cfg!(target_os = "linux") { wanted } else { 1 }
}

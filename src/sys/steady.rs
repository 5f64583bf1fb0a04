//! Reading a file that someone may be editing.

use std::{
    fs::File,
    io::{self, Read},
    time::Duration,
};

use super::{Stat, Time};
use crate::{Error, ErrorKind};

/// Reads a file, and fails with [`ErrorKind::Busy`] instead of ending if it has changed meanwhile.
pub(crate) struct Steady {
    file: File,
    stat: Stat,
    is_settled: bool,
    read: u64,
    failed: bool,
}

impl Steady {
    /// `stat` is of the open `file`.
    ///
    /// The file system's clock moves in ticks, and two edits within one tick leave the same times.
    /// So this first waits until the tick of the last edit is over.
    pub(crate) fn new(file: File, stat: Stat) -> Self {
        // Whole seconds suggest a coarse file system; FAT's tick is two of them.
        let tick: i128 = if stat.ctime.nanos == 0 { 2_020_000_000 } else { 20_000_000 };
        let left = stat.ctime.as_nanos() + tick - Time::now().as_nanos();
        // A ctime in the future comes from another clock than ours, which waiting cannot outrun.
        let is_settled = left <= tick;
        if is_settled && left > 0 {
            std::thread::sleep(Duration::from_nanos(left as u64));
        }
        Self { file, stat, is_settled, read: 0, failed: false }
    }

    pub(crate) fn stat(&self) -> &Stat {
        &self.stat
    }

    /// Whether any later edit is sure to change the ctime.
    pub(crate) fn is_settled(&self) -> bool {
        self.is_settled
    }

    /// Whether an error came from this file, rather than from where its bytes went.
    pub(crate) fn has_failed(&self) -> bool {
        self.failed
    }

    fn read_and_check(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read(buffer)?;
        self.read += len as u64;
        if (len == 0 || self.read > self.stat.size) && Stat::of(&self.file)? != self.stat {
            let changed = Error::new(ErrorKind::Busy, "it changed while it was being read");
            return Err(changed.with_hint("seal again once it is at rest").into());
        }
        Ok(len)
    }
}

impl Read for Steady {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_and_check(buffer).inspect_err(|error| self.failed |= error.kind() != io::ErrorKind::Interrupted)
    }
}

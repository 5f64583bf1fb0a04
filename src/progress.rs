//! Counters that another thread can watch while a long job runs.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

/// How far a job has come. Clones share their counters: put one in the options and poll another.
#[derive(Debug, Clone, Default)]
pub struct Progress(Arc<Counters>);

#[derive(Debug, Default)]
struct Counters {
    found: AtomicU64,
    done: AtomicU64,
    total: AtomicU64,
}

impl Progress {
    /// Entries found so far while scanning a source.
    pub fn entries_found(&self) -> u64 {
        self.0.found.load(Relaxed)
    }

    /// Bytes of file data handled so far.
    pub fn bytes_done(&self) -> u64 {
        self.0.done.load(Relaxed)
    }

    /// Bytes of file data to handle: zero while unknown, and it may grow.
    pub fn bytes_total(&self) -> u64 {
        self.0.total.load(Relaxed)
    }

    pub(crate) fn found(&self, entries: u64) {
        self.0.found.fetch_add(entries, Relaxed);
    }

    pub(crate) fn advance(&self, bytes: u64) {
        self.0.done.fetch_add(bytes, Relaxed);
    }

    pub(crate) fn expect(&self, bytes: u64) {
        self.0.total.fetch_add(bytes, Relaxed);
    }
}

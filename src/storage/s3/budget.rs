//! A bound on the memory that all transfers hold together.

use std::sync::{Arc, Condvar, Mutex, PoisonError};

use crate::parallel::lock;

/// Bytes that all threads together may hold in buffers.
#[derive(Clone)]
pub(super) struct Budget {
    total: usize,
    free: Arc<(Mutex<usize>, Condvar)>,
}

/// Part of a budget, which goes back when this is dropped.
pub(super) struct Share(Budget, usize);

impl Budget {
    pub(super) fn new(total: usize) -> Self {
        Self { total, free: Arc::new((Mutex::new(total), Condvar::new())) }
    }

    /// Waits for `len` bytes. Two shares always fit, so that one huge part is sent while the next fills.
    pub(super) fn take(&self, len: usize) -> Share {
        let (len, (free, returned)) = (len.min(self.total / 2), &*self.free);
        *returned.wait_while(lock(free), |free| *free < len).unwrap_or_else(PoisonError::into_inner) -= len;
        Share(self.clone(), len)
    }

    pub(super) fn try_take(&self, len: usize) -> Option<Share> {
        let mut free = lock(&self.free.0);
        *free = free.checked_sub(len)?;
        Some(Share(self.clone(), len))
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let (free, returned) = &*self.0.free;
        *lock(free) += self.1;
        returned.notify_all();
    }
}

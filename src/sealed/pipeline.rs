//! Batches are read in order, worked on in parallel, and written in order.

use std::{
    io::{self, Read},
    sync::{Condvar, Mutex, PoisonError},
};

use crate::{
    Progress, Result,
    parallel::{self, lock},
};

/// Chunks in a batch: few enough to stay in a core's cache from reading to writing.
pub(super) const BATCH: usize = 4;

/// The means for working through files: threads, a buffer that is reused, and counters.
pub(crate) struct Work {
    threads: usize,
    buffer: Vec<u8>,
    pub(crate) progress: Progress,
}

impl Work {
    /// For small files, where a thread would cost more than it saves.
    pub(crate) fn serial(progress: &Progress) -> Self {
        Self { threads: 1, buffer: Vec::new(), progress: progress.clone() }
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads
    }

    /// For one large file at a time.
    pub(crate) fn parallel(progress: &Progress) -> Self {
        Self { threads: parallel::cores(), ..Self::serial(progress) }
    }
}

/// Fills `buffer` unless the input ends first, and returns the length read.
pub(super) fn read_up_to(input: &mut (impl Read + ?Sized), buffer: &mut [u8]) -> io::Result<usize> {
    let mut len = 0;
    while len < buffer.len() {
        match input.read(&mut buffer[len..]) {
            Ok(0) => break,
            Ok(more) => len += more,
            Err(interrupted) if interrupted.kind() == io::ErrorKind::Interrupted => {}
            Err(other) => return Err(other),
        }
    }
    Ok(len)
}

/// Passes buffers of `len` bytes through `fill` until it gives `None`, `process` and `drain`.
///
/// Each thread takes one batch all the way, so no data moves between cores. Errors surface in
/// order: every batch before a failing one is drained, and none after it.
pub(super) fn run<A, B>(
    work: &mut Work,
    len: usize,
    mut fill: impl FnMut(&mut [u8]) -> Result<Option<A>> + Send,
    process: impl Fn(&mut [u8], A) -> B + Sync,
    mut drain: impl FnMut(&mut [u8], B) -> Result<()> + Send,
) -> Result<()> {
    if work.threads == 1 {
        if work.buffer.len() < len {
            work.buffer = vec![0; len];
        }
        let buffer = &mut work.buffer[..len];
        while let Some(batch) = fill(buffer)? {
            let batch = process(buffer, batch);
            drain(buffer, batch)?;
        }
        return Ok(());
    }
    // With each end, the number of the next batch, or `None` once that end has stopped.
    let (source, sink) = (Mutex::new((fill, Some(0u64))), Mutex::new((drain, Some(0u64))));
    let turn = Condvar::new();
    parallel::on_threads(work.threads, || {
        let _stop_on_panic = OnPanic(|| {
            lock(&sink).1 = None;
            turn.notify_all();
        });
        let mut buffer = vec![0; len];
        loop {
            let mut source = lock(&source);
            let Some(number) = source.1.take() else { return Ok(()) };
            let Some(batch) = (source.0)(&mut buffer).transpose() else { return Ok(()) };
            source.1 = batch.is_ok().then_some(number + 1);
            drop(source);
            let batch = batch.map(|batch| process(&mut buffer, batch));

            let waiting = turn.wait_while(lock(&sink), |sink| sink.1.is_some_and(|next| next != number));
            let mut sink = waiting.unwrap_or_else(PoisonError::into_inner);
            if sink.1.take().is_none() {
                return Ok(());
            }
            let drained = batch.and_then(|batch| (sink.0)(&mut buffer, batch));
            sink.1 = drained.is_ok().then_some(number + 1);
            drop(sink);
            turn.notify_all();
            drained?;
        }
    })
}

/// A caller's reader or writer may panic, and the other threads must not wait for ever.
struct OnPanic<F: Fn()>(F);

impl<F: Fn()> Drop for OnPanic<F> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0();
        }
    }
}

//! Spreading independent jobs over threads.

use std::{
    sync::{
        LazyLock, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use crate::Result;

/// Threads for work that keeps a core busy. The cap bounds memory on large machines.
pub(crate) fn cores() -> usize {
    // Finding out reads several files, and callers ask once for each file that they handle.
    static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from).min(16));
    *CORES
}

/// Locks `mutex`. A panic in another thread surfaces when that thread is joined, not here.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` on `threads` threads, this one among them, and returns the first error.
pub(crate) fn on_threads(threads: usize, work: impl Fn() -> Result<()> + Sync) -> Result<()> {
    thread::scope(|scope| {
        // Where the system gives fewer threads, those that exist do all the work.
        let others: Vec<_> =
            (1..threads).filter_map(|_| thread::Builder::new().spawn_scoped(scope, &work).ok()).collect();
        let mine = work();
        let joined =
            others.into_iter().map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        joined.fold(mine, Result::and)
    })
}

/// Calls `job` for each of `items`, stopping at the first error.
///
/// Each thread has its own `state` and takes runs of neighbouring items, which keeps threads in
/// different folders and lets them reuse handles and buffers.
pub(crate) fn for_each<T: Send, S>(
    items: &mut [T],
    threads: usize,
    state: impl Fn() -> S + Sync,
    job: impl Fn(&mut S, &mut T) -> Result<()> + Sync,
) -> Result<()> {
    let run = (items.len() / (threads.max(1) * 16)).clamp(1, 256);
    in_runs(items, run, threads, state, job)
}

/// The same for items that are each much work, and so are handed out one by one.
pub(crate) fn for_each_alone<T: Send, S>(
    items: &mut [T],
    threads: usize,
    state: impl Fn() -> S + Sync,
    job: impl Fn(&mut S, &mut T) -> Result<()> + Sync,
) -> Result<()> {
    in_runs(items, 1, threads, state, job)
}

fn in_runs<T: Send, S>(
    items: &mut [T],
    run: usize,
    threads: usize,
    state: impl Fn() -> S + Sync,
    job: impl Fn(&mut S, &mut T) -> Result<()> + Sync,
) -> Result<()> {
    let threads = threads.min(items.len());
    let runs = Mutex::new(items.chunks_mut(run));
    let failures = AtomicUsize::new(0);
    on_threads(threads, || {
        let mut state = state();
        loop {
            let Some(run) = lock(&runs).next() else { return Ok(()) };
            for item in run {
                if failures.load(Ordering::Relaxed) > 0 {
                    return Ok(());
                }
                job(&mut state, item).inspect_err(|_| _ = failures.fetch_add(1, Ordering::Relaxed))?;
            }
        }
    })
}

/// The result of `job` for each of `items`, in order.
pub(crate) fn map<'a, T: Sync, R: Send>(
    items: &'a [T],
    threads: usize,
    job: impl Fn(&'a T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut slots: Vec<(&T, Option<R>)> = items.iter().map(|item| (item, None)).collect();
    for_each(&mut slots, threads, || (), |(), (item, slot)| job(item).map(|result| *slot = Some(result)))?;
    Ok(slots.into_iter().filter_map(|(_, result)| result).collect())
}

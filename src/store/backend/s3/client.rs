//! Requests as tasks that ordinary threads wait for, with retries and a bound on memory.

use std::{
    sync::{Arc, Condvar, Mutex, PoisonError, mpsc},
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream};
use object_store::{ObjectStore, PutMode, PutPayload, RetryConfig, aws::AmazonS3, path::Path};
use tokio::{runtime::Runtime, task::AbortHandle};

use super::{
    failure::{Failure, Outcome},
    settings::Settings,
    transport::Transport,
};
use crate::{
    Error, Result,
    crypto::random,
    parallel::{self, lock},
};

#[derive(Clone)]
pub(super) struct Client {
    pub(super) store: AmazonS3,
    pub(super) timeout: Duration,
    attempts: u32,
    runtime: Arc<Background>,
}

/// A runtime of our own. Nothing here enters it or waits for it to end, since tokio forbids both to
/// a caller that is inside another runtime.
struct Background(Option<Runtime>);

impl Drop for Background {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl Client {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(parallel::cores().min(8))
            .thread_name("treeseal-s3")
            .enable_all()
            .build()
            .map_err(|cause| Error::from(cause).context("cannot start the S3 client"))?;
        let runtime = Arc::new(Background(Some(runtime)));
        // Its own retries leave out cut listings and conditional puts, and hide whether a put landed.
        let once = RetryConfig { max_retries: 0, ..RetryConfig::default() };
        let builder = settings.builder.clone().with_retry(once).with_http_connector(Transport::new(settings)?);
        let store = builder.build().map_err(|cause| Failure::from(cause).to("start the S3 client"))?;
        Ok(Self { store, timeout: settings.timeout, attempts: settings.attempts, runtime })
    }

    pub(super) fn spawn<T: Send + 'static>(&self, job: impl Future<Output = Outcome<T>> + Send + 'static) -> Task<T> {
        let (done, outcome) = mpsc::sync_channel(1);
        let spawn = |runtime: &Runtime| runtime.spawn(async move { _ = done.send(job.await) }).abort_handle();
        Task { outcome, handle: self.runtime.0.as_ref().map(spawn) }
    }

    /// Starts `request`, and repeats it for as long as that may help.
    pub(super) fn start<T: Send + 'static, F: Future<Output = object_store::Result<T>> + Send>(
        &self,
        request: impl Fn(AmazonS3) -> F + Send + 'static,
    ) -> Task<T> {
        let (store, mut retries) = (self.store.clone(), self.retries());
        self.spawn(async move {
            loop {
                match request(store.clone()).await {
                    Ok(answer) => return Ok(answer),
                    Err(error) => retries.after(error.into()).await?,
                }
            }
        })
    }

    pub(super) fn retries(&self) -> Retries {
        Retries { attempts: self.attempts, patience: self.timeout * 4, failures: 0, since: None }
    }

    pub(super) fn put(&self, key: Path, payload: PutPayload, mode: PutMode) -> Outcome<()> {
        let request = move |store: AmazonS3| {
            let (key, payload, mode) = (key.clone(), payload.clone(), mode.clone());
            async move { store.put_opts(&key, payload, mode.into()).await.map(drop) }
        };
        self.start(request).wait()
    }

    /// A key that does not exist is no error.
    pub(super) fn delete(&self, keys: Vec<Path>) -> Outcome<()> {
        let request = move |store: AmazonS3| {
            let mut outcomes = store.delete_stream(stream::iter(keys.clone()).map(Ok).boxed());
            async move {
                while let Some(outcome) = outcomes.next().await {
                    match outcome {
                        Err(error) if !Failure::of(&error).is_no_such_key() => return Err(error),
                        _ => {}
                    }
                }
                Ok(())
            }
        };
        self.start(request).wait()
    }
}

/// Work under way. Dropping it cancels the work.
pub(super) struct Task<T> {
    outcome: mpsc::Receiver<Outcome<T>>,
    handle: Option<AbortHandle>,
}

impl<T> Task<T> {
    pub(super) fn wait(self) -> Outcome<T> {
        self.outcome.recv().unwrap_or(Err(Failure::Nonsense("stopped the client")))
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.handle.iter().for_each(AbortHandle::abort);
    }
}

/// The failures of one request in a row.
pub(super) struct Retries {
    attempts: u32,
    /// How long to go on after the first.
    patience: Duration,
    failures: u32,
    since: Option<Instant>,
}

impl Retries {
    /// Counts a failure. Returns how long to wait, at random so that threads spread out, or `None`
    /// when it is time to give up.
    pub(super) fn pause(&mut self) -> Option<Duration> {
        self.failures += 1;
        let is_over =
            self.failures >= self.attempts || self.since.get_or_insert_with(Instant::now).elapsed() > self.patience;
        let longest = Duration::from_millis(50 << self.failures.min(7));
        (!is_over).then(|| longest / 2 + longest / 512 * random::<1>().map_or(0, |[byte]| byte.into()))
    }

    /// Waits before the next attempt, or gives `failure` back if there is to be none.
    pub(super) async fn after(&mut self, failure: Failure) -> Outcome<()> {
        let pause = failure.is_transient().then(|| self.pause()).flatten().ok_or(failure)?;
        tokio::time::sleep(pause).await;
        Ok(())
    }

    /// Starts counting afresh, because the request has got further.
    pub(super) fn reset(&mut self) {
        (self.failures, self.since) = (0, None);
    }
}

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

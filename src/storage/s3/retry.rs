//! Whether to repeat a request, and after how long.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use super::{
    failure::{Failure, Outcome},
    timing::{FEW_ATTEMPTS, FIRST_PAUSE, LONGEST_PAUSE, LONGEST_SPREAD},
};
use crate::crypto::random;

/// What holds for all requests to one server.
#[derive(Debug, Clone)]
pub(super) struct RetryPolicy {
    /// The user's limit, if any.
    attempts: Option<u32>,
    /// How long to go on after a request's first failure.
    patience: Duration,
    has_worked: Arc<AtomicBool>,
}

impl RetryPolicy {
    pub(super) fn new(attempts: Option<u32>, patience: Duration) -> Self {
        Self { attempts, patience, has_worked: Arc::default() }
    }

    /// The address is right, so from now on a failure is an outage that is worth sitting out.
    pub(super) fn note_that_the_server_works(&self) {
        self.has_worked.store(true, Relaxed);
    }

    pub(super) fn start(&self) -> Retries {
        Retries { policy: self.clone(), failures: 0, since: None }
    }
}

/// The failures of one request in a row.
#[derive(Clone)]
pub(super) struct Retries {
    policy: RetryPolicy,
    failures: u32,
    since: Option<Instant>,
}

impl Retries {
    /// Gives up after `patience` at the latest.
    pub(super) fn within(mut self, patience: Duration) -> Self {
        self.policy.patience = self.policy.patience.min(patience);
        self
    }

    /// Counts `failure`. Returns how long to wait, or `None` when it is time to give up.
    pub(super) fn pause_after(&mut self, failure: &Failure) -> Option<Duration> {
        let waited = self.waited();
        self.pause_at(waited, failure)
    }

    /// The same for a request that met another writer, or does not see its own write yet.
    pub(super) fn brief_pause(&mut self) -> Option<Duration> {
        let waited = self.waited();
        self.next_pause(waited, FEW_ATTEMPTS, None)
    }

    /// Waits before the next attempt, or gives `failure` back if there is to be none.
    pub(super) async fn after(&mut self, failure: Failure) -> Outcome<()> {
        let Some(pause) = self.pause_after(&failure) else { return Err(failure) };
        tokio::time::sleep(pause).await;
        Ok(())
    }

    /// Repeats `request` for as long as that may help.
    pub(super) async fn run<T, E: Into<Failure>, F: Future<Output = Result<T, E>>>(
        mut self,
        mut request: impl FnMut() -> F,
    ) -> Outcome<T> {
        loop {
            let failure = match request().await {
                Ok(answer) => return Ok(answer),
                Err(error) => error.into(),
            };
            self.after(failure).await?;
        }
    }

    /// Starts counting afresh, because the request has got further.
    pub(super) fn reset(&mut self) {
        (self.failures, self.since) = (0, None);
    }

    fn waited(&mut self) -> Duration {
        self.since.get_or_insert_with(Instant::now).elapsed()
    }

    fn pause_at(&mut self, waited: Duration, failure: &Failure) -> Option<Duration> {
        if !failure.is_transient() {
            return None;
        }
        let will_pass = failure.is_throttling() || self.policy.has_worked.load(Relaxed);
        let attempts = if will_pass { u32::MAX } else { FEW_ATTEMPTS };
        self.next_pause(waited, attempts, failure.retry_after())
    }

    fn next_pause(&mut self, waited: Duration, default_attempts: u32, asked: Option<Duration>) -> Option<Duration> {
        let growing = FIRST_PAUSE.saturating_mul(2u32.saturating_pow(self.failures)).min(LONGEST_PAUSE);
        self.failures += 1;
        if self.failures >= self.policy.attempts.unwrap_or(default_attempts) {
            return None;
        }
        let left = self.policy.patience.checked_sub(waited)?;
        match asked {
            // Coming back earlier than asked would only be refused again.
            Some(asked) if asked > left => None,
            Some(asked) => Some(asked + spread(growing.min(LONGEST_SPREAD))),
            None => Some(spread(growing)),
        }
    }
}

/// Between half of `pause` and all of it, so that threads spread out.
fn spread(pause: Duration) -> Duration {
    let [fraction] = random::<1>().unwrap_or_default();
    pause / 2 + pause / 512 * u32::from(fraction)
}

#[cfg(test)]
mod tests {
    use http::HeaderMap;

    use super::{
        super::timing::{DEFAULT_TIMEOUT, PATIENCE_IN_TIMEOUTS},
        *,
    };

    fn policy() -> RetryPolicy {
        RetryPolicy::new(None, DEFAULT_TIMEOUT * PATIENCE_IN_TIMEOUTS)
    }

    /// For how many seconds a request that always gets `status` is repeated.
    fn persistence(policy: &RetryPolicy, status: u16) -> u64 {
        let (mut retries, mut waited) = (policy.start(), Duration::ZERO);
        while let Some(pause) = retries.pause_at(waited, &Failure::refused(status, "", &HeaderMap::new())) {
            waited += pause;
        }
        waited.as_secs()
    }

    #[test]
    fn throttling_is_sat_out_for_minutes() {
        for status in [429, 503] {
            assert!((300..310).contains(&persistence(&policy(), status)));
        }
    }

    #[test]
    fn an_outage_is_sat_out_only_if_the_server_has_worked() {
        let policy = policy();
        assert!((6..13).contains(&persistence(&policy, 502)));
        policy.note_that_the_server_works();
        assert!((300..310).contains(&persistence(&policy, 502)));
        assert_eq!(persistence(&policy, 403), 0);
    }
}

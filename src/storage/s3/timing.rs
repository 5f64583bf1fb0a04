//! How long to wait and how often to try, each with its reason.

use std::time::Duration;

/// How long a request may stand still, unless `TREESEAL_S3_TIMEOUT` says otherwise.
pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// A host that takes longer to accept a connection is better tried again.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Servers close idle connections after some 20 seconds.
pub(super) const IDLE_CONNECTION: Duration = Duration::from_secs(15);

/// For how many time-outs a failing request is repeated. Five minutes, by default, outlast a spell
/// of throttling or a server's restart, and still let a nightly job end.
pub(super) const PATIENCE_IN_TIMEOUTS: u32 = 10;

/// Attempts where waiting is unlikely to help: the server has never worked, so its address is
/// probably wrong, or another seal is in the way. They take about ten seconds.
pub(super) const FEW_ATTEMPTS: u32 = 8;

/// Pauses double from the first to the longest, so that a hiccup costs little and the end of an
/// outage is noticed soon.
pub(super) const FIRST_PAUSE: Duration = Duration::from_millis(100);
pub(super) const LONGEST_PAUSE: Duration = Duration::from_millis(6400);

/// The most that is added to a server's `Retry-After`, so that not all threads return at once.
pub(super) const LONGEST_SPREAD: Duration = Duration::from_secs(1);

/// A probe or lock older than this was left by a run that died. Releases that share a store must
/// agree on it.
pub(super) const LEASE: Duration = Duration::from_secs(120);

/// The holder of a lock starts no write later than this, which leaves the write a minute to land.
pub(super) const USABLE_LEASE: Duration = Duration::from_secs(60);

/// For how many time-outs a `credential_process` may run. Two minutes, by default, let a person
/// unlock a vault or touch a key.
pub(super) const PROCESS_IN_TIMEOUTS: u32 = 4;

/// How often to look whether a `credential_process` that has closed its output has also ended.
pub(super) const PROCESS_POLL: Duration = Duration::from_millis(5);

/// Credentials are renewed this long before they expire, since the server's clock may be ahead.
pub(super) const RENEWAL_MARGIN: Duration = Duration::from_secs(300);

/// How long a `credential_process` that has failed is left alone, or every thread would run it in turn.
pub(super) const PROCESS_REST: Duration = Duration::from_secs(10);

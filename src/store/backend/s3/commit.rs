//! Replacing the head only if it is still the one that was read.

use std::{
    thread,
    time::{Duration, Instant},
};

use object_store::{
    GetOptions, ObjectStore, PutMode, PutPayload, UpdateVersion, list::PaginatedListOptions, path::Path,
};

use super::{
    S3, download,
    failure::{Failure, Outcome},
};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, checksum, random},
    parallel::lock,
    store::backend::{HEAD, MAX_HEAD, busy, head_too_large},
    text,
};

/// How the names of probes and locks start. They lie beside the head, for a moment each.
pub(super) const TEMPORARY: &str = "treeseal-tmp-";
const LOCK: &str = "treeseal-tmp-lock-";
const PROBE: &str = "treeseal-tmp-probe-";

/// A probe or lock older than this was left by a run that died.
const LEASE: Duration = Duration::from_secs(120);

/// What keeps two seals from replacing the same head.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Guard {
    Condition,
    Lock,
}

#[derive(Clone)]
pub(super) struct HeadVersion {
    digest: Digest,
    e_tag: Option<String>,
}

/// A key of our own, deleted when this is dropped.
struct Temporary<'a> {
    s3: &'a S3,
    key: Path,
}

impl Drop for Temporary<'_> {
    fn drop(&mut self) {
        let _ = self.s3.client.delete(vec![self.key.clone()]);
    }
}

fn if_match(e_tag: String) -> PutMode {
    PutMode::Update(UpdateVersion { e_tag: Some(e_tag), version: None })
}

impl S3 {
    /// A mutable object and its ETag, or `None` if it is longer than a head may be. It is never
    /// resumed, which could join two versions.
    fn read_whole(&self, key: Path) -> Outcome<Option<(Vec<u8>, Option<String>)>> {
        let (store, timeout, mut retries) = (self.client.store.clone(), self.client.timeout, self.client.retries());
        let read = async move {
            loop {
                let attempt = async {
                    let answer = download::open(&store, &key, GetOptions::new()).await?;
                    if answer.meta.size > MAX_HEAD {
                        return Ok(None);
                    }
                    let (mut bytes, e_tag) = (Vec::new(), answer.meta.e_tag.clone());
                    download::receive(answer, &mut bytes, timeout).await.map(|()| Some((bytes, e_tag)))
                };
                match attempt.await {
                    Err(failure) => retries.after(failure).await?,
                    read => return read,
                }
            }
        };
        self.client.spawn(read).wait()
    }

    pub(super) fn head_now(&self) -> Result<Option<(Vec<u8>, HeadVersion)>> {
        match self.read_whole(self.key(HEAD)) {
            Ok(Some((bytes, e_tag))) => {
                let version = HeadVersion { digest: checksum(&bytes), e_tag };
                Ok(Some((bytes, version)))
            }
            Ok(None) => Err(head_too_large()),
            Err(failure) if failure.is_no_such_key() => Ok(None),
            Err(failure) => Err(failure.to("read its head")),
        }
    }

    fn temporary(&self, kind: &str) -> Result<Temporary<'_>> {
        let key = self.key(format_args!("{kind}{}", text::hex(&random::<16>()?)));
        self.client
            .put(key.clone(), kind.to_owned().into(), PutMode::Overwrite)
            .map_err(|failure| failure.to("write to the store"))?;
        Ok(Temporary { s3: self, key })
    }

    /// Whether another run holds a lock. Deletes what dead runs have left, going by the time that
    /// the server gave `ours`, since this machine's clock may be wrong.
    fn is_locked(&self, ours: &Temporary<'_>) -> Result<bool> {
        let found = self.page(TEMPORARY, PaginatedListOptions::default()).map_err(|failure| failure.listing())?;
        let (own, others): (Vec<_>, Vec<_>) =
            found.result.objects.into_iter().partition(|object| object.location == ours.key);
        let (stale, live): (Vec<_>, Vec<_>) = others
            .into_iter()
            .filter(|other| self.within(&other.location).is_some_and(|name| name.starts_with(TEMPORARY)))
            .partition(|other| {
                own.first()
                    .is_some_and(|own| (own.last_modified - other.last_modified).to_std().is_ok_and(|age| age > LEASE))
            });
        let _ = self.client.delete(stale.into_iter().map(|object| object.location).collect());
        Ok(live.iter().any(|other| self.within(&other.location).is_some_and(|name| name.starts_with(LOCK))))
    }

    /// Finds out, on a key of our own, whether the server refuses a put exactly when its condition fails.
    pub(super) fn probe(&self) -> Result<Guard> {
        let probe = self.temporary(PROBE)?;
        self.is_locked(&probe)?;
        let failed = |failure: Failure| failure.to("try out conditional writes");
        let Some((_, Some(e_tag))) = self.read_whole(probe.key.clone()).map_err(failed)? else {
            return Ok(Guard::Lock);
        };
        let wrong = format!("\"{}\"", "0".repeat(32));
        for (mode, should_pass) in [(PutMode::Create, false), (if_match(wrong), false), (if_match(e_tag), true)] {
            match self.client.put(probe.key.clone(), PROBE.into(), mode) {
                Ok(()) if should_pass => {}
                Err(failure) if failure.is_conflict() && !should_pass => {}
                Err(failure) if failure.is_transient() => return Err(failed(failure)),
                _ => return Ok(Guard::Lock),
            }
        }
        Ok(Guard::Condition)
    }

    /// Writes a lock and then looks for others. Of two runs that do so, at least one sees the other,
    /// provided that listings are up to date.
    fn take_lock(&self) -> Result<Temporary<'_>> {
        let mut retries = self.client.retries();
        loop {
            let ours = self.temporary(LOCK)?;
            if !self.is_locked(&ours)? {
                return Ok(ours);
            }
            drop(ours);
            thread::sleep(retries.pause().ok_or_else(|| {
                Error::new(ErrorKind::Busy, "another seal holds the store's lock")
                    .with_hint("nothing is lost; run this again. The lock of a seal that died lapses after two minutes")
            })?);
        }
    }

    pub(super) fn commit(&self, head: &[u8]) -> Result<()> {
        let mut current = lock(&self.head).clone();
        let (base, ours) = (current.as_ref().map(|base| base.digest), checksum(head));
        let is_conditional =
            self.guard.get() == Some(&Guard::Condition) && current.as_ref().is_none_or(|base| base.e_tag.is_some());
        let held = (!is_conditional).then(|| self.take_lock().map(|held| (held, Instant::now()))).transpose()?;
        let (mut retries, mut failure) = (self.client.retries(), None::<Failure>);
        loop {
            // A put that seemed to fail may have landed, and only the head itself tells.
            if held.is_some() || failure.is_some() {
                current = self.head_now()?.map(|(_, version)| version);
                match current.as_ref().map(|now| now.digest) {
                    Some(now) if now == ours => break,
                    now if now != base => return Err(busy()),
                    _ => {}
                }
            }
            if let Some(failure) = failure.take() {
                let pause = (failure.is_transient() || failure.is_conflict()).then(|| retries.pause()).flatten();
                thread::sleep(pause.ok_or_else(|| failure.to("replace its head"))?);
            }
            if held.as_ref().is_some_and(|(_, since)| since.elapsed() > LEASE / 2) {
                return Err(
                    Failure::Network("it is too slow to finish under the lock".to_owned()).to("replace its head")
                );
            }
            let mode = match current.take() {
                _ if !is_conditional => PutMode::Overwrite,
                Some(HeadVersion { e_tag: Some(e_tag), .. }) => if_match(e_tag),
                _ => PutMode::Create,
            };
            let (store, key, payload) = (self.client.store.clone(), self.key(HEAD), PutPayload::from(head.to_vec()));
            match self.client.spawn(async move { Ok(store.put_opts(&key, payload, mode.into()).await?) }).wait() {
                Ok(_) => break,
                Err(failed) => failure = Some(failed),
            }
        }
        Ok(())
    }
}

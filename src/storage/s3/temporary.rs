//! Probes and locks: keys that lie beside the head for a moment each.

use std::{
    thread,
    time::{Instant, SystemTime},
};

use object_store::{PutMode, path::Path};

use super::{
    S3,
    listing::endless,
    page::Page,
    settings::is_plain,
    timing::{LEASE, USABLE_LEASE},
};
use crate::{Error, ErrorKind, Result, crypto::random, text};

const TEMPORARY: &str = "treeseal-tmp-";
const LOCK: &str = "treeseal-tmp-lock-";
pub(super) const PROBE: &str = "treeseal-tmp-probe-";

/// Far more than all the runs that can have died since the last seal.
const MAX_TEMPORARIES: usize = 100_000;

/// Whether a probe or lock could have this `name`.
pub(super) fn is_temporary(name: &str) -> bool {
    name.starts_with(TEMPORARY) && is_plain(name)
}

/// A key of our own, which holds its name and is deleted when this is dropped.
pub(super) struct Temporary<'a> {
    s3: &'a S3,
    pub(super) name: String,
    pub(super) key: Path,
    /// No later than the server's time for it.
    created: Instant,
}

impl Temporary<'_> {
    /// Whether other runs may soon take it for that of a dead one.
    pub(super) fn is_lapsing(&self) -> bool {
        self.created.elapsed() > USABLE_LEASE
    }
}

impl Drop for Temporary<'_> {
    fn drop(&mut self) {
        self.s3.discard(vec![self.key.clone()]);
    }
}

impl S3 {
    pub(super) fn temporary(&self, kind: &str) -> Result<Temporary<'_>> {
        let name = format!("{kind}{}", text::hex(&random::<16>()?));
        let (key, created) = (self.key(&name), Instant::now());
        self.client
            .put(key.clone(), name.clone().into(), PutMode::Overwrite)
            .map_err(|failure| failure.to("write to the store"))?;
        Ok(Temporary { s3: self, name, key, created })
    }

    /// What cannot be deleted lapses by itself, so it is not worth a longer wait or an error.
    fn discard(&self, keys: Vec<Path>) {
        let _ = self.delete_singly(keys, self.client.retries().within(LEASE));
    }

    /// The names of all probes and locks, with the time that the server gave each.
    fn list_temporaries(&self) -> Result<Vec<(String, Option<SystemTime>)>> {
        let mut found = Vec::new();
        let take_in = |page: Page| {
            let known = found.len();
            for object in page.objects {
                if let Some(name) = self.within(&object.key).filter(|name| is_temporary(name)) {
                    found.push((name.to_owned(), object.modified));
                }
            }
            if found.len() > MAX_TEMPORARIES { Err(endless()) } else { Ok(found.len() > known) }
        };
        self.list(TEMPORARY, take_in).map_err(|failure| failure.listing())?;
        Ok(found)
    }

    /// Deletes what dead runs have left, and returns the names of what living ones hold. Ages go by
    /// the time that the server gave `ours`, since this machine's clock may be wrong.
    pub(super) fn sweep(&self, ours: &Temporary<'_>) -> Result<Vec<String>> {
        let found = self.list_temporaries()?;
        let now = found.iter().find(|(name, _)| *name == ours.name).and_then(|(_, modified)| *modified);
        let (mut dead, mut living) = (Vec::new(), Vec::new());
        for (name, modified) in found {
            let age = now.zip(modified).and_then(|(now, modified)| now.duration_since(modified).ok());
            if age.is_some_and(|age| age > LEASE) {
                dead.push(self.key(name));
            } else if name != ours.name {
                living.push(name);
            }
        }
        self.discard(dead);
        Ok(living)
    }

    /// Writes a lock and then looks for others. Of two runs that do so, at least one sees the other,
    /// provided that listings are up to date.
    pub(super) fn take_lock(&self) -> Result<Temporary<'_>> {
        let mut retries = self.client.retries();
        loop {
            let ours = self.temporary(LOCK)?;
            if !self.sweep(&ours)?.iter().any(|name| name.starts_with(LOCK)) {
                return Ok(ours);
            }
            drop(ours);
            thread::sleep(retries.brief_pause().ok_or_else(|| {
                Error::new(ErrorKind::Busy, "another seal holds the store's lock")
                    .with_hint("nothing is lost; run this again. The lock of a seal that died lapses after two minutes")
            })?);
        }
    }
}

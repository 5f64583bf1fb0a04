//! Whether a head may follow the latest one that a reader has seen.

use serde::{Deserialize, Serialize};

use super::{
    charter::{Charter, Signed},
    head::{ANCESTORS, VerifiedHead},
};
use crate::{Error, ErrorKind, Result, crypto::Line};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Seen {
    pub(crate) line: Line,
    /// `None` for a head of format 1.
    pub(crate) charter: Option<Signed<Charter>>,
}

impl Seen {
    pub(crate) fn of(VerifiedHead { head, digest, .. }: &VerifiedHead) -> Self {
        Self { line: Line::new(head.serial, &head.earlier, *digest), charter: head.signed_charter.clone() }
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.charter.as_ref().map_or(0, |charter| charter.body.epoch)
    }

    /// Whether `later` is so much later that it no longer names this head.
    pub(crate) fn is_out_of_sight_of(&self, later: &Self) -> bool {
        later.shared_charter().is_none() && later.line.serial.saturating_sub(self.line.serial) > ANCESTORS as u64
    }

    /// Whether the two have different charters of one epoch.
    pub(crate) fn rivals(&self, other: &Self) -> bool {
        let charters = self.charter.as_ref().zip(other.charter.as_ref());
        charters.is_some_and(|(ours, theirs)| ours.body.epoch == theirs.body.epoch && ours.body != theirs.body)
    }

    fn shared_charter(&self) -> Option<&Charter> {
        self.charter.as_ref().map(|charter| &charter.body).filter(|charter| charter.shared().is_some())
    }

    /// The heads of a shared store form no line. Its sections are checked one by one.
    fn check_shared(&self, charter: &Charter, is_rival: bool) -> Result<()> {
        if charter.epoch < self.epoch() {
            return Err(rolled_back(
                "this is the store as it was before the owner last rekeyed it or erased from it".to_owned(),
            ));
        }
        if is_rival || (self.shared_charter().is_none() && charter.base <= self.line.serial) {
            return Err(Error::new(ErrorKind::Fork, "its history has forked: the owner has changed two copies of it")
                .with_hint("the owner joins them with `treeseal rekey STORE --allow-rollback`"));
        }
        Ok(())
    }

    /// Refuses a head that does not descend from this one.
    pub(crate) fn check(&self, found: &Self) -> Result<()> {
        let (seen, serial) = (self.line.serial, found.line.serial);
        if let Some(charter) = found.shared_charter() {
            return self.check_shared(charter, self.rivals(found));
        }
        let is_earlier = found.line.leads_to(&self.line) || found.is_out_of_sight_of(self);
        if found.epoch() < self.epoch() && !is_earlier {
            return Err(rolled_back(format!(
                "version {serial} builds on the store as it was before the owner last rekeyed it, erased from it or took it over"
            )));
        }
        let is_later = self.line.leads_to(&found.line) || self.is_out_of_sight_of(found);
        if is_later && found.epoch() >= self.epoch() && !self.rivals(found) {
            return Ok(());
        }
        if is_earlier && found.epoch() <= self.epoch() {
            return Err(rolled_back(format!("this is version {serial}, and this machine has seen version {seen}")));
        }
        let message = format!(
            "its history has forked: version {serial} here does not descend from version {seen}, which this machine has seen"
        );
        Err(Error::new(ErrorKind::Fork, message).with_hint(
            "two copies were sealed separately; ask the writer which is right, and pass --allow-rollback to go on with this one",
        ))
    }
}

fn rolled_back(how: String) -> Error {
    Error::new(ErrorKind::Rollback, format!("it has been rolled back: {how}"))
        .with_hint("wait for the sync, or use a newer copy; if you mean to use this older one, pass --allow-rollback")
}

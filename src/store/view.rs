//! From a location to a head that can be believed: notice, signer, and descent from what was seen.

use super::{
    head::{UnverifiedHead, VerifiedHead},
    memory::{Memory, Seen},
    object::Link,
};
use crate::{
    Error, ErrorKind, Keyring, Notice, Result,
    keyring::{Accept, MAX_NOTICE},
    storage::{Backend, HEAD, Location},
    text,
};

/// The verified head, if the store has a head. Takes in the store's notice on the way.
pub(crate) fn load(
    backend: &dyn Backend,
    keyring: &mut Keyring,
    memory: &Memory,
    accept: Accept<'_>,
    allow_rollback: bool,
    warnings: &mut Vec<String>,
) -> Result<Option<VerifiedHead>> {
    let mut bytes = backend.read_head()?;
    loop {
        let Some(current) = &bytes else { return Ok(None) };
        let head = verify(current, backend, keyring, accept)?;
        let Err(error) = memory.check(&head.head.store_id(), &Seen::of(&head.head, head.digest), warnings) else {
            return Ok(Some(head));
        };
        if allow_rollback {
            warnings.push(format!("going on with the store although {error}"));
            return Ok(Some(head));
        }
        // A seal on this machine may have finished since the head was read. Heads only move forward,
        // so this ends.
        let again = backend.read_head()?;
        let is_later =
            |bytes: &Vec<u8>| UnverifiedHead::parse(bytes).is_ok_and(|next| next.claims.serial > head.head.serial);
        if !again.as_ref().is_some_and(is_later) {
            return Err(error);
        }
        bytes = again;
    }
}

pub(crate) fn verify(
    bytes: &[u8],
    backend: &dyn Backend,
    keyring: &mut Keyring,
    accept: Accept<'_>,
) -> Result<VerifiedHead> {
    let head = UnverifiedHead::parse(bytes)?;
    keyring.keys().check_owner(head.claims.owner)?;
    // The notice may introduce the signer, so it comes first; the owner's signature vouches for it.
    if let Some(link) = head.claims.notice.filter(|link| !keyring.knows_notice(&link.digest)) {
        let notice = fetch_notice(backend, &link)?;
        if notice.owner_id() != head.claims.owner {
            return Err(Error::new(ErrorKind::Forged, "its notice is not signed by the owner")
                .with_hint("get another copy of the store"));
        }
        keyring.refresh(&notice)?;
    }
    head.verify(keyring.keys(), accept)
}

pub(crate) fn fetch_notice(backend: &dyn Backend, link: &Link) -> Result<Notice> {
    link.fetch(backend, MAX_NOTICE).and_then(Notice::from_bytes).map_err(|error| error.context("its notice"))
}

/// The head as anyone can read it, without a keyring.
pub(crate) fn unverified_head(backend: &dyn Backend) -> Result<UnverifiedHead> {
    UnverifiedHead::parse(&backend.read_head()?.ok_or_else(|| no_head(backend))?)
}

/// The notice that a store carries, if any, for [`Keyring::refresh`].
pub fn store_notice(location: impl Into<Location>) -> Result<Option<Notice>> {
    let location = location.into();
    let read = || {
        let backend = location.connect()?;
        let head = unverified_head(&*backend)?;
        head.claims.notice.map(|link| fetch_notice(&*backend, &link)).transpose()
    };
    read().map_err(|error| error.context(format!("cannot read {location}")))
}

/// Why a place that should hold a store has no head.
pub(crate) fn no_head(backend: &dyn Backend) -> Error {
    match backend.inventory() {
        Ok(inventory) if !inventory.objects.is_empty() => Error::new(ErrorKind::Incomplete, "the store is incomplete: it has objects but no head")
            .with_hint("try again after the sync or first seal has finished; if the head is lost, run `treeseal salvage STORE DEST`"),
        Err(error) => error,
        Ok(_) => Error::new(ErrorKind::NotFound, "there is no store there").with_hint("check the path; a store is a folder with `head` and `objects`"),
    }
}

/// Like [`no_head`], but knowing whether this machine has seen a store there.
pub(crate) fn lost_head(backend: &dyn Backend, memory: &Memory) -> Error {
    match no_head(backend) {
        error if error.kind() == ErrorKind::NotFound && memory.store_here(&mut Vec::new()).is_some() => {
            Error::new(ErrorKind::Incomplete, "the store that this machine has seen there is gone").with_hint(
                "check that the storage is mounted and any sync has finished; else use another copy, or seal again",
            )
        }
        error => error,
    }
}

/// A warning for each copy of the head that a sync client has set aside.
pub(crate) fn conflicted_heads(neighbours: &[Vec<u8>]) -> impl Iterator<Item = String> {
    let is_copy = |name: &&Vec<u8>| {
        name.strip_prefix(HEAD.as_bytes()).and_then(<[u8]>::first).is_some_and(|next| !next.is_ascii_alphabetic())
    };
    neighbours.iter().filter(is_copy).map(|name| {
        format!(
            "\"{}\" looks like a sync client's conflicted copy of `head`, left when two machines seal one store. \
             It is ignored: seal again from the source that is right, then delete it",
            text::escape(name)
        )
    })
}

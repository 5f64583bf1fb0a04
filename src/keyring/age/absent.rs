//! What a build without the feature `age` answers.

use zeroize::Zeroizing;

use super::{Recipients, Unlock, framing::AgeFile};
use crate::{Error, ErrorKind, Result, crypto::Digest};

fn absent<T>() -> Result<T> {
    Err(Error::new(ErrorKind::Usage, "this build of treeseal cannot encrypt or decrypt with age")
        .with_hint("build it with the feature `age`, or use the program age itself on the keyring"))
}

pub(super) fn check(_: &str) -> Result<Option<String>> {
    absent()
}

pub(super) fn encrypt(_: &Recipients, _: &[u8], _: impl FnOnce(Digest) -> String) -> Result<Vec<u8>> {
    absent()
}

pub(super) fn decrypt(_: &AgeFile, _: &std::path::Path, _: &Unlock) -> Result<(Zeroizing<Vec<u8>>, Vec<String>)> {
    absent()
}

pub(super) fn recipients_of(_: &Unlock) -> Result<Vec<String>> {
    absent()
}

pub(super) fn generate(_: bool) -> Result<(Zeroizing<String>, String)> {
    absent()
}

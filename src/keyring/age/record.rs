//! What stands inside the encryption: a keyring's armor, and after it a record of lines.
//!
//! An age header does not tell its recipients, so the record does, for encrypting to them again. Readers
//! of armor ignore what follows it, so what `age -d` prints is a keyring as it stands.

use std::path::Path;

use zeroize::Zeroizing;

use super::{Recipients, Unlock, backend, framing::AgeFile, recipients::MAX_RECIPIENTS};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, Signature, wire},
    keyring::{
        Keyring,
        armor::{AGE, KEYRING},
        envelope,
    },
    text,
};

/// Ties the record to one encryption. Once someone has decrypted the file and encrypted it to others,
/// the list is stale, and following it would let the old recipients back in and lock the new ones out.
const HEADER: &str = "header: ";
const RECIPIENT: &str = "recipient: ";
const SIGNATURE: &str = "signature: ";

/// The armored age file of `keyring`.
pub(in crate::keyring) fn seal(keyring: &Keyring, recipients: &Recipients) -> Result<Zeroizing<String>> {
    if recipients.keys.is_empty() {
        return Err(Error::new(ErrorKind::Usage, "there is no recipient to encrypt the keyring to"));
    }
    let record = |header: Digest| {
        let mut lines = vec![format!("{HEADER}{}\n", text::hex(&header))];
        lines.extend(recipients.keys.iter().map(|key| format!("{RECIPIENT}{key}\n")));
        lines.extend(
            keyring.signature.map(|signature| format!("{SIGNATURE}{}\n", text::hex(&wire::encode(&signature)))),
        );
        lines.concat()
    };
    Ok(AGE.encode(&backend::encrypt(recipients, envelope::seal(keyring, None)?.as_bytes(), record)?))
}

/// The keyring in the age file at `path`, and its recipients: none if it has no record of them.
pub(in crate::keyring) fn open(contents: &[u8], path: &Path, unlock: &Unlock) -> Result<(Keyring, Recipients)> {
    let file = AgeFile::parse(contents)?;
    let (plaintext, own_plugins) = backend::decrypt(&file, path, unlock)?;
    let (mut keyring, passphrase) = envelope::open(&plaintext, || unlock.prompter.passphrase(path))?;

    let record = KEYRING.after(&plaintext).and_then(|record| str::from_utf8(record).ok()).unwrap_or_default();
    let values = |name: &'static str| record.lines().filter_map(move |line| line.strip_prefix(name));
    keyring.signature =
        values(SIGNATURE).next().and_then(|hex| wire::decode(&text::unhex::<{ Signature::LEN }>(hex.as_bytes())?));

    let mut recipients = Recipients::new(unlock.prompter.clone());
    // Anyone can write this list, so it must not choose which programs run.
    recipients.allowed_plugins = Some([own_plugins, unlock.plugins.clone()].concat());
    let is_of_this_file = values(HEADER).eq([text::hex(&file.header)]);
    if is_of_this_file && passphrase.is_none() && values(RECIPIENT).count() <= MAX_RECIPIENTS {
        recipients.keys = values(RECIPIENT).map(text::printable).collect();
    }
    Ok((keyring, recipients))
}

//! A keyring's bytes: checksummed, and optionally wrapped under a passphrase.

use std::{fmt, ops::RangeInclusive, path::Path};

use argon2::{Algorithm, Argon2, Params, Version};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::{Keyring, Recipients, age, annex, armor};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Key, aead, checksum, magic::Kind, random, wire},
    sys, text,
};

/// A passphrase for a keyring. It is wiped on drop.
#[derive(Clone)]
pub struct Passphrase {
    normal: Zeroizing<String>,
    /// SSH and age do not normalise theirs.
    #[cfg(feature = "age")]
    typed: Zeroizing<String>,
}

impl Passphrase {
    /// Takes `text`, which must not be empty. Its Unicode normal form does not matter.
    pub fn new(text: String) -> Result<Self> {
        let text = Zeroizing::new(text);
        if text.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "the passphrase is empty"));
        }
        let mut normal = Zeroizing::new(String::with_capacity(3 * text.len()));
        normal.extend(text.nfc());
        Ok(Self {
            normal,
            #[cfg(feature = "age")]
            typed: text,
        })
    }

    #[cfg(feature = "age")]
    pub(super) fn as_typed(&self) -> &str {
        &self.typed
    }

    /// Reads the first line of a UTF-8 file or pipe.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = Zeroizing::new(sys::read_bounded(path, 1 << 16, "passphrase file")?);
        let contents = str::from_utf8(&bytes).map_err(|_| {
            Error::new(ErrorKind::Usage, format!("{} is not UTF-8", text::path(path))).with_hint("save it as UTF-8")
        })?;
        let line = contents.trim_start_matches('\u{feff}').lines().next().unwrap_or_default();
        Self::new(line.to_owned()).map_err(|error| error.context(text::path(path)))
    }
}

impl PartialEq for Passphrase {
    fn eq(&self, other: &Self) -> bool {
        self.normal == other.normal
    }
}

impl Eq for Passphrase {}

impl fmt::Debug for Passphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Passphrase(..)")
    }
}

/// Argon2id's inputs besides the passphrase.
#[derive(Clone, Serialize, Deserialize)]
struct Stretching {
    memory_kib: u32,
    passes: u32,
    lanes: u32,
    salt: [u8; 16],
}

// The lower bounds keep a file from passing as protected when it hardly is; the upper ones keep a
// hostile file from exhausting the machine.
const MEMORY_KIB: RangeInclusive<u32> = 19 * 1024..=1 << 20;
const PASSES: RangeInclusive<u32> = 2..=16;
const LANES: RangeInclusive<u32> = 1..=16;

/// A stretched passphrase, kept so that an updated keyring is wrapped again without asking.
#[derive(Clone)]
pub(super) struct Protection {
    stretching: Stretching,
    key: Key,
}

impl Protection {
    /// With the second recommended setting of RFC 9106.
    pub(super) fn new(passphrase: &Passphrase) -> Result<Self> {
        Self::stretch(Stretching { memory_kib: 64 * 1024, passes: 3, lanes: 4, salt: random()? }, || {
            Ok(passphrase.clone())
        })
    }

    fn stretch(stretching: Stretching, passphrase: impl FnOnce() -> Result<Passphrase>) -> Result<Self> {
        let Stretching { memory_kib, passes, lanes, salt } = stretching;
        if !(MEMORY_KIB.contains(&memory_kib) && PASSES.contains(&passes) && LANES.contains(&lanes)) {
            return Err(armor::damaged("its Argon2 parameters are out of bounds"));
        }
        let passphrase = passphrase()?;
        let key = Key::filled(|key| {
            let params = Params::new(memory_kib, passes, lanes, Some(key.len()))?;
            Argon2::new(Algorithm::Argon2id, Version::V0x13, params).hash_password_into(
                passphrase.normal.as_bytes(),
                &salt,
                key,
            )
        });
        let key = key.map_err(|cause| Error::new(ErrorKind::Io, format!("cannot stretch the passphrase: {cause}")))?;
        Ok(Self { stretching, key })
    }

    fn wrapping_key(&self, nonce: &[u8; 32]) -> Key {
        self.key.derive("treeseal v1 keyring", &[nonce])
    }
}

const CHECKSUM: usize = 16;

/// The armored text of `keyring`.
pub(super) fn seal(keyring: &Keyring, protection: Option<&Protection>) -> Result<Zeroizing<String>> {
    let nonce: [u8; 32] = random()?;
    let (version, mut body) = annex::encode(&keyring.body);
    if let Some(protection) = protection {
        body = Zeroizing::new(aead::seal_once(&protection.wrapping_key(&nonce), &body));
    }
    let mut bytes = Zeroizing::new(Vec::with_capacity(body.len() + 128));
    bytes.extend(Kind::Keyring.prefix_of(version));
    wire::append(&mut bytes, &protection.map(|protection| (&protection.stretching, nonce)));
    bytes.extend_from_slice(&body);
    let sum = checksum::<CHECKSUM>(&bytes);
    bytes.extend(sum);
    Ok(armor::KEYRING.encode(&bytes))
}

/// The keyring in `text`. `passphrase` is called only if one is needed.
pub(super) fn open(
    text: &[u8],
    passphrase: impl FnOnce() -> Result<Passphrase>,
) -> Result<(Keyring, Option<Protection>)> {
    if age::is_age(text) {
        return Err(age::needs_identity());
    }
    let bytes = armor::KEYRING.decode(text)?;
    let checked = bytes.split_last_chunk::<CHECKSUM>().filter(|(contents, sum)| checksum(contents) == **sum);
    let (contents, _) = checked.ok_or_else(|| armor::damaged("its checksum is wrong"))?;
    let (version, mut rest) = (Kind::Keyring.version(contents)?, Kind::Keyring.strip(contents)?);
    let malformed = || armor::damaged("it is malformed");
    let (body, protection) = match wire::take::<Option<(Stretching, [u8; 32])>>(&mut rest).ok_or_else(malformed)? {
        None => (annex::decode(version, rest), None),
        Some((stretching, nonce)) => {
            let protection = Protection::stretch(stretching, passphrase)?;
            let body = aead::open_once(&protection.wrapping_key(&nonce), rest).ok_or_else(|| {
                Error::new(ErrorKind::Passphrase, "the passphrase is wrong")
                    .with_hint("try again; a member who has lost theirs can ask the owner to issue the keyring again")
            })?;
            (annex::decode(version, &body), Some(protection))
        }
    };
    Ok((Keyring::from_body(body.ok_or_else(malformed)?)?, protection))
}

/// The answer to a request for a passphrase that nobody can give.
pub(super) fn no_passphrase() -> Error {
    Error::new(ErrorKind::Passphrase, "the keyring is protected by a passphrase")
}

impl Keyring {
    /// Reads a keyring from its armored text, whatever else stands around it.
    pub fn from_armor(text: &[u8], passphrase: Option<&Passphrase>) -> Result<Self> {
        Ok(open(text, || passphrase.cloned().ok_or_else(no_passphrase))?.0)
    }

    /// Writes the keyring as armored text. Without a passphrase, that text is as secret as the keys.
    pub fn write_armor(&self, mut out: impl std::io::Write, passphrase: Option<&Passphrase>) -> Result<()> {
        let protection = passphrase.map(Protection::new).transpose()?;
        Ok(out.write_all(seal(self, protection.as_ref())?.as_bytes())?)
    }

    /// Writes the keyring as an armored age file, which each of `recipients` can open.
    pub fn write_for(&self, mut out: impl std::io::Write, recipients: &Recipients) -> Result<()> {
        Ok(out.write_all(age::seal(self, recipients)?.as_bytes())?)
    }
}

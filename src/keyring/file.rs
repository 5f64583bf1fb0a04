//! A keyring on disk.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use super::{
    Keyring, Passphrase,
    envelope::{self, Protection},
};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, checksum},
    sys::{self, Dir, FileKind, Stat},
    text,
};

const MAX_KEYRING: u64 = 192 << 20;

/// The file that a [`Keyring`] came from, for writing it back under the same passphrase.
///
/// ```
/// use treeseal::{Keyring, KeyringFile, Passphrase, Policy};
///
/// # let scratch = tempfile::tempdir()?;
/// # let path = scratch.path().join("owner.keyring");
/// let policy = Policy::parse("labels = { staff = [] }\nmembers = { bob = 'staff' }")?;
/// let passphrase = Passphrase::new("correct horse".to_owned())?;
/// KeyringFile::create(&path, &Keyring::init(&policy)?, Some(&passphrase))?;
///
/// let (mut file, mut owner) = KeyringFile::open(&path, || Ok(passphrase))?;
/// assert_eq!(owner.revoke("bob")?.rotated, ["staff"]);
/// file.save(&owner)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct KeyringFile {
    path: PathBuf,
    protection: Option<Protection>,
    /// Of the contents as last read or written, to notice another process's update.
    digest: Digest,
}

impl KeyringFile {
    /// The keyring in the user's config folder.
    pub fn default_path() -> Option<PathBuf> {
        Some(sys::config_home()?.join("keyring"))
    }

    /// Writes `keyring` to a new file of mode 0600, creating missing folders. It never overwrites.
    pub fn create(path: impl AsRef<Path>, keyring: &Keyring, passphrase: Option<&Passphrase>) -> Result<Self> {
        let path = path.as_ref();
        let (folder, _) = sys::split(path)?;
        sys::create_folder(folder, 0o700).map_err(|cause| Error::io("create", folder, cause))?;
        let protection = passphrase.map(Protection::new).transpose()?;
        let mut file = Self { path: path.to_owned(), protection, digest: Digest::default() };
        let contents = file.encode(keyring)?;
        sys::write_atomically(path, contents.as_bytes(), 0o600, false)?;
        file.digest = checksum(contents.as_bytes());
        Ok(file)
    }

    /// Reads a keyring. `passphrase` is called only if the file has one.
    pub fn open(path: impl AsRef<Path>, passphrase: impl FnOnce() -> Result<Passphrase>) -> Result<(Self, Keyring)> {
        let path = path.as_ref();
        let contents = read(path)?;
        let (keyring, protection) =
            envelope::open(&contents, passphrase).map_err(|error| error.context(text::path(path)))?;
        Ok((Self { path: path.to_owned(), protection, digest: checksum(&contents) }, keyring))
    }

    /// Replaces the file atomically. It refuses if the file is read-only, or has changed since it was read.
    pub fn save(&mut self, keyring: &Keyring) -> Result<()> {
        let shown = text::path(&self.path);
        let failed = |cause| Error::io("update", &self.path, cause);
        let stat = Stat::at(&self.path).map_err(failed)?;
        if stat.kind != FileKind::File || stat.mode & 0o200 == 0 {
            return Err(Error::new(ErrorKind::Io, format!("cannot update {shown}: it is read-only"))
                .with_hint(format!("make it a writable file: chmod 600 {shown}")));
        }
        // A symlink stays a symlink.
        let real = self.path.canonicalize().map_err(failed)?;
        let (folder, name) = sys::split(&real)?;
        let folder = Dir::open(folder).map_err(failed)?;
        folder.lock_briefly().map_err(failed)?;
        let contents = self.encode(keyring)?;
        let is_unchanged = || Ok(checksum(&read(&real)?) == self.digest);
        let is_replaced = match folder.is_local() {
            // The lock holds here, and a kill leaves no half-written copy of the secrets behind.
            true if is_unchanged()? => sys::write_whole(&folder, name, contents.as_bytes(), 0o600, true).map(|()| true),
            true => Ok(false),
            false => sys::swap(&folder, name, contents.as_bytes(), 0o600, is_unchanged)
                .and_then(|is_replaced| folder.sync().map(|()| is_replaced)),
        };
        if !is_replaced.map_err(failed)? {
            return Err(Error::new(ErrorKind::Busy, format!("another process has changed {shown} meanwhile"))
                .with_hint("run the command again"));
        }
        self.digest = checksum(contents.as_bytes());
        Ok(())
    }

    /// Sets, changes or removes the passphrase, from the next [`Self::save`] on.
    pub fn set_passphrase(&mut self, passphrase: Option<&Passphrase>) -> Result<()> {
        self.protection = passphrase.map(Protection::new).transpose()?;
        Ok(())
    }

    /// Where the file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it has a passphrase.
    pub fn is_protected(&self) -> bool {
        self.protection.is_some()
    }

    /// Whether its mode lets other users read or write it.
    pub fn is_exposed(&self) -> bool {
        Stat::at(&self.path).is_ok_and(|stat| stat.kind == FileKind::File && stat.mode & 0o066 != 0)
    }

    fn encode(&self, keyring: &Keyring) -> Result<Zeroizing<String>> {
        let contents = envelope::seal(keyring, self.protection.as_ref())?;
        if contents.len() as u64 > MAX_KEYRING {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("the keyring would exceed its limit of {} MiB", MAX_KEYRING >> 20),
            ));
        }
        Ok(contents)
    }
}

fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    sys::read_bounded(path, MAX_KEYRING, "keyring").map(Zeroizing::new)
}

impl fmt::Debug for KeyringFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyringFile").field("path", &self.path).finish_non_exhaustive()
    }
}

//! A new identity and its file.

use std::{fmt, io::Write, path::Path};

use zeroize::Zeroizing;

use super::backend;
use crate::{Error, Result, sys};

/// A new age identity: the secret key that opens what is encrypted to its recipient. It is wiped on drop.
pub struct Identity {
    /// In the layout of `age-keygen`.
    file: Zeroizing<String>,
    recipient: String,
}

impl Identity {
    /// Makes a post-quantum one, of ML-KEM-768 and X25519.
    pub fn post_quantum() -> Result<Self> {
        backend::generate(true).map(Self::new)
    }

    /// Makes one of X25519 alone, which every version of age reads.
    pub fn classic() -> Result<Self> {
        backend::generate(false).map(Self::new)
    }

    fn new((secret, recipient): (Zeroizing<String>, String)) -> Self {
        Self { file: Zeroizing::new(["# public key: ", &recipient, "\n", &secret, "\n"].concat()), recipient }
    }

    /// The public key.
    pub fn recipient(&self) -> &str {
        &self.recipient
    }

    /// Writes it to a new file of mode 0600, creating missing folders. It never overwrites.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let (folder, _) = sys::split(path)?;
        sys::create_folder(folder, 0o700).map_err(|cause| Error::io("create", folder, cause))?;
        sys::write_atomically(path, self.file.as_bytes(), 0o600, false)
    }

    /// Writes the text of that file, which is secret.
    pub fn write(&self, mut out: impl Write) -> Result<()> {
        Ok(out.write_all(self.file.as_bytes())?)
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Identity(..)")
    }
}

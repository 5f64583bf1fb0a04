//! What opens a protected keyring, and how its holder is asked.

use std::{
    fmt,
    panic::RefUnwindSafe,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::backend;
use crate::{Error, ErrorKind, Passphrase, Result, sys};

/// Asks the user on behalf of the library, which never prompts. By default nobody answers.
///
/// Texts come from age plugins, with their control characters escaped.
// With these bounds, the types that hold one keep the auto traits that they were released with.
pub trait Prompter: Send + Sync + RefUnwindSafe {
    /// The passphrase of the keyring or identity in `file`.
    fn passphrase(&self, file: &Path) -> Result<Passphrase> {
        let _ = file;
        Err(Error::new(ErrorKind::Passphrase, "it is protected by a passphrase"))
    }

    /// Shows a message, such as that a token waits for a touch.
    fn tell(&self, message: &str) {
        let _ = message;
    }

    /// Asks for something that is no secret.
    fn ask(&self, question: &str) -> Option<String> {
        let _ = question;
        None
    }

    /// Asks for a secret, such as a token's PIN.
    fn ask_secret(&self, question: &str) -> Option<Passphrase> {
        let _ = question;
        None
    }
}

pub(super) struct Nobody;

impl Prompter for Nobody {}

/// The means to open a keyring of any kind, for [`KeyringFile::open_with`](crate::KeyringFile::open_with).
#[derive(Clone)]
#[non_exhaustive]
pub struct Unlock {
    /// Files of age identities, or SSH private keys. They are read only if the keyring is an age file.
    pub identities: Vec<PathBuf>,
    /// The age plugins that saving the keyring may run, besides those that `identities` name.
    pub plugins: Vec<String>,
    /// Who is asked for passphrases and PINs.
    pub prompter: Arc<dyn Prompter>,
    /// Where there is no file system: what the one file of `identities` holds.
    #[cfg(feature = "age")]
    pub(crate) contents: Option<zeroize::Zeroizing<Vec<u8>>>,
}

impl Unlock {
    /// The identity in the user's config folder.
    pub fn default_identity() -> Option<PathBuf> {
        Some(sys::config_home()?.join("identity"))
    }

    /// The public keys of the identities.
    pub fn recipients(&self) -> Result<Vec<String>> {
        backend::recipients_of(self)
    }
}

impl Default for Unlock {
    fn default() -> Self {
        Self {
            identities: Vec::new(),
            plugins: Vec::new(),
            prompter: Arc::new(Nobody),
            #[cfg(feature = "age")]
            contents: None,
        }
    }
}

/// Without the paths, since a careless caller may have put a key in the place of one.
impl fmt::Debug for Unlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unlock").field("plugins", &self.plugins).finish_non_exhaustive()
    }
}

//! The public keys that a keyring is encrypted to, as users give them.

use std::{fmt, path::Path, sync::Arc};

use super::{MAX_KEY_FILE, Prompter, ascii, backend, key_lines, looks_public, looks_secret, unlock::Nobody};
use crate::{Error, ErrorKind, Result, sys, text};

pub(super) const MAX_RECIPIENTS: usize = 64;

const KINDS: &str = "a recipient is an age public key (age1...), an ssh-ed25519 or ssh-rsa one, or a file of them";

/// Public keys to encrypt a keyring to. The identity of any one of them opens it.
///
/// ```
/// # #[cfg(feature = "age")] {
/// use treeseal::{Identity, Keyring, KeyringFile, Policy, Recipients, Unlock};
///
/// # let scratch = tempfile::tempdir()?;
/// # let (path, key) = (scratch.path().join("bob.keyring"), scratch.path().join("bob.key"));
/// let identity = Identity::post_quantum()?;
/// identity.create(&key)?;
///
/// let owner = Keyring::init(&Policy::parse("labels = { staff = [] }\nmembers = { bob = 'staff' }")?)?;
/// let mut recipients = Recipients::default();
/// recipients.add(identity.recipient())?;
/// KeyringFile::create_for(&path, &owner.issue("bob")?, &recipients)?;
///
/// let mut unlock = Unlock::default();
/// unlock.identities.push(key);
/// let (_, bob) = KeyringFile::open_with(&path, &unlock)?;
/// assert!(bob.is_signed_by_owner() && bob.info().fingerprint == owner.info().fingerprint);
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Recipients {
    pub(super) keys: Vec<String>,
    /// For a list that came out of a keyring, the only plugins that it may run.
    pub(super) allowed_plugins: Option<Vec<String>>,
    #[cfg_attr(not(feature = "age"), expect(dead_code))]
    pub(super) prompter: Arc<dyn Prompter>,
    skipped: Vec<String>,
}

impl Recipients {
    /// An empty list, whose plugins speak through `prompter`.
    pub fn new(prompter: Arc<dyn Prompter>) -> Self {
        Self { keys: Vec::new(), allowed_plugins: None, prompter, skipped: Vec::new() }
    }

    /// Adds an age recipient, a plugin's, or an SSH public key; or several, one to a line.
    pub fn add(&mut self, keys: &str) -> Result<()> {
        self.add_lines(keys.as_bytes(), None)
    }

    /// Adds those of a file or pipe, one to a line. Lines that start with `#` are comments.
    pub fn add_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let contents = zeroize::Zeroizing::new(sys::read_bounded(path, MAX_KEY_FILE, "file of recipients")?);
        self.add_lines(&contents, Some(path))
    }

    /// Adds what a user gave, be it a key or the name of a file. No error repeats a secret key.
    pub fn add_key_or_file(&mut self, given: impl AsRef<Path>) -> Result<()> {
        let (path, text) = (given.as_ref(), given.as_ref().to_string_lossy());
        // As a key first, so that a file which is named like one cannot stand in for it.
        match self.add(&text) {
            Ok(()) => Ok(()),
            Err(_) if path.symlink_metadata().is_ok() => self.add_file(path),
            Err(error) if looks_secret(&text) || looks_public(text.trim()) || text.contains('\n') => Err(error),
            Err(_) => Err(usage(format!("\"{}\" is neither a recipient nor a file", text::path(path)))),
        }
    }

    /// The keys, without their comments.
    pub fn keys(&self) -> &[String] {
        &self.keys
    }

    /// What to tell whoever chose these: keys that were left out, and weaknesses of the rest.
    pub fn warnings(&self) -> Vec<String> {
        let starting =
            |starts: &[&str]| self.keys.iter().filter(|key| starts.iter().any(|start| key.starts_with(start))).count();
        let mut warnings = self.skipped.clone();
        if (1..self.keys.len()).contains(&starting(&["age1pq1", "age1tagpq1"])) {
            warnings.push(
                "not every recipient is known to be post-quantum, and the keyring is only as strong as the weakest"
                    .to_owned(),
            );
        }
        if starting(&["age1tag1", "age1tagpq1"]) > 0 {
            warnings.push(
                "an age1tag recipient needs a plugin that reads p256tagv2 or mlkem768p256tagv2 stanzas; \
                 check that the token opens the keyring"
                    .to_owned(),
            );
        }
        warnings
    }

    /// Adds all or nothing.
    fn add_lines(&mut self, contents: &[u8], file: Option<&Path>) -> Result<()> {
        let (text, mut grown) = (ascii(contents), self.clone());
        let subject = file.map_or_else(|| "the recipient".to_owned(), text::path);
        if key_lines(&text).any(|(_, line)| looks_secret(line)) {
            return Err(usage(format!("{subject} is a secret, not a public key"))
                .with_hint("keep it to yourself; `treeseal keygen --show -i FILE` prints an identity's recipient"));
        }
        let mut usable = 0;
        for (number, line) in key_lines(&text) {
            let place = if file.is_some() { format!("{subject}, line {number}") } else { subject.clone() };
            match backend::check(line).map_err(|error| error.context(&place).or_hint(KINDS))? {
                Some(key) => {
                    usable += 1;
                    grown.push(key)?;
                }
                // People's lists of SSH keys often hold such a one beside others.
                None => grown.skipped.push(format!("{place}: left out, since age cannot use this type of SSH key")),
            }
        }
        match usable {
            0 if grown.skipped.len() > self.skipped.len() => {
                Err(usage(format!("{subject}: age cannot use this type of SSH key")))
            }
            0 => Err(usage(format!("{subject} holds no public key"))),
            _ => {
                *self = grown;
                Ok(())
            }
        }
    }

    fn push(&mut self, key: String) -> Result<()> {
        if self.keys.contains(&key) {
            return Ok(());
        }
        if self.keys.len() >= MAX_RECIPIENTS {
            return Err(Error::new(ErrorKind::Limit, format!("a keyring has at most {MAX_RECIPIENTS} recipients"))
                .with_hint("give people keyrings of their own"));
        }
        self.keys.push(key);
        Ok(())
    }
}

fn usage(message: String) -> Error {
    Error::new(ErrorKind::Usage, message).with_hint(KINDS)
}

impl Default for Recipients {
    fn default() -> Self {
        Self::new(Arc::new(Nobody))
    }
}

impl fmt::Debug for Recipients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recipients").field(&self.keys).finish()
    }
}

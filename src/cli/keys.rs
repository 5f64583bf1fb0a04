//! Finding, unlocking and updating the keyring that a command uses.

use std::{
    env,
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

use clap::Args;
use treeseal::{Error, ErrorKind, Keyring, KeyringFile, Passphrase, Result, Role, display_path};

use super::{interrupt, ui::Ui, usage};

pub const PASSPHRASE: &str = "TREESEAL_PASSPHRASE";
pub const NEW_PASSPHRASE: &str = "TREESEAL_NEW_PASSPHRASE";

#[derive(Args)]
pub struct KeyArgs {
    /// Your keyring [default: $TREESEAL_KEYRING, else the one in your config folder]
    #[arg(short, long, value_name = "KEYRING")]
    pub keyring: Option<PathBuf>,
    /// Read the keyring's passphrase from the first line of this file
    #[arg(long, value_name = "FILE")]
    pub passphrase_file: Option<PathBuf>,
}

/// An unlocked keyring and its file.
pub struct Held {
    pub keyring: Keyring,
    pub file: KeyringFile,
    saved_serial: u64,
}

pub fn default_keyring() -> Result<PathBuf> {
    let named = env::var_os("TREESEAL_KEYRING").filter(|path| !path.is_empty()).map(PathBuf::from);
    named
        .or_else(KeyringFile::default_path)
        .ok_or_else(|| usage("there is no home folder to keep a keyring in", "name the keyring's file"))
}

impl KeyArgs {
    /// The files that a command must not write over or delete.
    pub fn files(&self) -> Vec<PathBuf> {
        let keyring = self.keyring.clone().or_else(|| default_keyring().ok());
        keyring.into_iter().chain(self.passphrase_file.clone()).collect()
    }

    pub fn load(&self, ui: &Ui) -> Result<Held> {
        let path = self.keyring.clone().map_or_else(default_keyring, Ok)?;
        if self.keyring.is_none() && !path.exists() {
            return Err(usage(
                format!("there is no keyring at {}", display_path(&path)),
                "pass yours with -k, or make one with `treeseal init`",
            ));
        }
        load(&path, self.passphrase_file.as_deref(), ui)
    }
}

pub fn load(path: &Path, passphrase_file: Option<&Path>, ui: &Ui) -> Result<Held> {
    let shown = display_path(path);
    let (file, keyring) = KeyringFile::open(path, || match given(passphrase_file, PASSPHRASE)? {
        Some(passphrase) => Ok(passphrase),
        None if io::stdin().is_terminal() || io::stderr().is_terminal() => {
            prompt(&format!("Passphrase for {shown}: "))?
                .ok_or_else(|| Error::new(ErrorKind::Passphrase, "no passphrase was given"))
        }
        None => Err(no_terminal()),
    })?;
    if file.is_exposed() {
        ui.warn(format_args!("other users can read or change the keyring {shown}; run: chmod 600 {shown}"));
    }
    Ok(Held { saved_serial: keyring.serial(), keyring, file })
}

fn no_terminal() -> Error {
    Error::new(ErrorKind::Passphrase, "it has a passphrase, and there is no terminal to ask on")
        .with_hint(format!("pass --passphrase-file, or set {PASSPHRASE}"))
}

impl Held {
    /// Runs `job`, and saves the keyring if it took in a notice, whatever else came of the job.
    pub fn using<T>(&mut self, ui: &Ui, job: impl FnOnce(&mut Keyring) -> Result<T>) -> Result<T> {
        let result = job(&mut self.keyring);
        let serial = self.keyring.serial();
        if serial > std::mem::replace(&mut self.saved_serial, serial) {
            match self.file.save(&self.keyring) {
                Ok(()) => ui.note(format_args!(
                    "the policy has changed: {} took in notice {serial}",
                    display_path(self.file.path())
                )),
                Err(error) if self.keyring.info().role == Role::Reader => {
                    ui.warn(format_args!("notice {serial} counts for this run only: {error}"));
                }
                Err(error) => ui
                    .warn(format_args!("notice {serial} is kept only in the state folder, for the next seal: {error}")),
            }
        }
        result
    }
}

/// The passphrase in `file`, else the one in the environment `variable`.
pub fn given(file: Option<&Path>, variable: &str) -> Result<Option<Passphrase>> {
    match (file, env::var(variable)) {
        (Some(file), _) => Passphrase::from_file(file).map(Some),
        (None, Ok(text)) if !text.is_empty() => Passphrase::new(text).map(Some),
        (None, Err(env::VarError::NotUnicode(_))) => {
            Err(usage(format!("{variable} is not UTF-8"), "use a UTF-8 passphrase"))
        }
        (None, _) => Ok(None),
    }
}

/// Whether someone is there to answer a question that need not be asked.
pub fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Asks twice for a new passphrase. An empty answer means none.
pub fn offer(subject: &str) -> Result<Option<Passphrase>> {
    let Some(first) = prompt(&format!("New passphrase for {subject} (leave empty for none): "))? else {
        return Ok(None);
    };
    match prompt("Repeat it: ")? {
        Some(second) if second == first => Ok(Some(first)),
        _ => Err(usage("the two passphrases differ", "nothing was changed; run the command again")),
    }
}

fn prompt(question: &str) -> Result<Option<Passphrase>> {
    let answer = interrupt::prompting(|| rpassword::prompt_password(question)).map_err(|cause| {
        Error::new(ErrorKind::Passphrase, format!("cannot ask for the passphrase: {}", Error::from(cause)))
            .with_hint(format!("pass --passphrase-file, or set {PASSPHRASE}"))
    })?;
    (!answer.is_empty()).then(|| Passphrase::new(answer)).transpose()
}

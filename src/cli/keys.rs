//! Finding, unlocking and updating the keyring that a command uses.

use std::{
    env,
    path::{Path, PathBuf},
};

use clap::Args;
use treeseal::{ErrorKind, Keyring, KeyringFile, Result, Role, Unlock, display_path};

use super::{prompt::User, system, ui::Ui, usage};

const IDENTITY: &str = "TREESEAL_IDENTITY";

#[derive(Args)]
pub struct KeyArgs {
    /// Your keyring [default: $TREESEAL_KEYRING, else the one in your config folder]
    #[arg(short, long, value_name = "KEYRING")]
    pub keyring: Option<PathBuf>,
    #[command(flatten)]
    pub identity: IdentityArgs,
    /// Read the passphrase of the keyring or identity from the first line of this file
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    pub passphrase_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct IdentityArgs {
    /// The age identity or SSH private key for an encrypted keyring; may be repeated [default:
    /// $TREESEAL_IDENTITY, else the one in your config folder]
    // With hyphens, since the parser's complaint would repeat an SSH key that was given in place of its file.
    #[arg(short, long, value_name = "FILE", allow_hyphen_values = true)]
    identity: Vec<PathBuf>,
}

impl IdentityArgs {
    pub fn files(&self) -> Vec<PathBuf> {
        if !self.identity.is_empty() {
            return self.identity.clone();
        }
        let in_config = || Unlock::default_identity().filter(|path| path.exists());
        path_in(IDENTITY).or_else(in_config).into_iter().collect()
    }

    pub fn unlock(&self, passphrase_file: Option<&Path>) -> Unlock {
        let plugins = env::var("TREESEAL_AGE_PLUGINS").unwrap_or_default();
        let mut unlock = Unlock::default();
        (unlock.identities, unlock.prompter) = (self.files(), User::new(passphrase_file));
        unlock.plugins = plugins.split([',', ' ']).filter(|name| !name.is_empty()).map(str::to_owned).collect();
        unlock
    }
}

/// An unlocked keyring and its file.
pub struct Held {
    pub keyring: Keyring,
    pub file: KeyringFile,
    saved_serial: u64,
}

fn path_in(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).filter(|path| !path.is_empty()).map(PathBuf::from)
}

pub fn default_identity() -> Result<PathBuf> {
    // Other tools take the key itself from the environment. It must become neither a file's name nor a message.
    if path_in(IDENTITY).is_some_and(|path| {
        ["AGE-SECRET-KEY-", "AGE-PLUGIN-", "PRIVATE KEY"].iter().any(|mark| path.to_string_lossy().contains(mark))
    }) {
        return Err(usage(format!("{IDENTITY} holds a secret key"), "set it to the name of a file, or pass -o"));
    }
    path_in(IDENTITY)
        .or_else(Unlock::default_identity)
        .ok_or_else(|| usage("there is no home folder to keep an identity in", "name the identity's file"))
}

pub fn default_keyring() -> Result<PathBuf> {
    path_in("TREESEAL_KEYRING")
        .or_else(KeyringFile::default_path)
        .ok_or_else(|| usage("there is no home folder to keep a keyring in", "name the keyring's file"))
}

impl KeyArgs {
    /// The files that a command must not write over or delete.
    pub fn files(&self) -> Vec<PathBuf> {
        let keyring = self.keyring.clone().or_else(|| default_keyring().ok());
        keyring.into_iter().chain(self.passphrase_file.clone()).chain(self.identity.files()).collect()
    }

    pub fn load(&self, ui: &Ui) -> Result<Held> {
        let path = self.keyring.clone().map_or_else(default_keyring, Ok)?;
        if self.keyring.is_none() && !path.exists() {
            return Err(usage(
                format!("there is no keyring at {}", display_path(&path)),
                "pass yours with -k, or make one with `treeseal init`",
            ));
        }
        load(&path, &self.identity.unlock(self.passphrase_file.as_deref()), ui)
    }
}

pub fn load(path: &Path, unlock: &Unlock, ui: &Ui) -> Result<Held> {
    let shown = display_path(path);
    let (file, keyring) = KeyringFile::open_with(path, unlock)?;
    if file.is_exposed() {
        let remedy = system::how_to_make_private(&shown);
        ui.warn(format_args!("other users can read or change the keyring {shown}; {remedy}"));
    }
    Ok(Held { saved_serial: keyring.serial(), keyring, file })
}

impl Held {
    /// Saves the owner's keyring with its new notice. This machine keeps that too, in case a backup is put in its place.
    pub fn save_change(&mut self, ui: &Ui) -> Result<()> {
        self.file.save(&self.keyring)?;
        if treeseal::catch_up(&mut self.keyring, None).is_err_and(|error| error.kind() == ErrorKind::Fork) {
            ui.warn(
                "this machine has seen changes that this keyring lacks, so the history has forked; \
                 join the two with `treeseal apply POLICY --merge STORE_OR_NOTICE`",
            );
        }
        Ok(())
    }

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
                Err(error) => {
                    let fate = match self.keyring.info().role {
                        Role::Reader => "counts for this run only",
                        _ => "is kept only in the state folder, for the next seal",
                    };
                    // Being read-only may be meant; what keeps an age file from being saved hardly is.
                    let hint = error.hint().filter(|_| self.file.recipients().is_some());
                    let hint = hint.map(|hint| format!("; {hint}")).unwrap_or_default();
                    ui.warn(format_args!("notice {serial} {fate}: {error}{hint}"));
                }
            }
        }
        result
    }
}

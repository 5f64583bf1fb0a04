//! `init`, `issue` and `passphrase`: making keyrings and protecting them.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
};

use clap::Args;
use serde_json::{Value, json};
use treeseal::{Error, ErrorKind, Keyring, KeyringFile, Passphrase, Policy, Result, display_path};

use super::{
    export, is_dash,
    keys::{self, Held, KeyArgs, NEW_PASSPHRASE, PASSPHRASE},
    must_be_complete,
    ui::Ui,
    usage, words,
};

const STARTER: &str = "policy.toml";

/// Make the owner's keyring for a policy
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal init --policy policy.toml -o owner.keyring")]
pub struct Init {
    /// The policy [default: ./policy.toml; if there is none, a starter is written there]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Where to put the keyring [default: $TREESEAL_KEYRING, else your config folder]
    #[arg(short, long, value_name = "OWNER_KEYRING")]
    output: Option<PathBuf>,
    /// Protect the keyring with the passphrase on the first line of this file
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// Set no passphrase, and do not ask for one
    #[arg(long, conflicts_with = "passphrase_file")]
    no_passphrase: bool,
}

fn check_free(path: &Path, hint: &str) -> Result<()> {
    match path.symlink_metadata() {
        Ok(_) => Err(Error::new(ErrorKind::Exists, format!("{} already exists", display_path(path))).with_hint(hint)),
        Err(_) => Ok(()),
    }
}

/// The passphrase for a new keyring: the one given, or else what the user answers.
fn new_passphrase(file: Option<&Path>, variable: &str, declined: bool, subject: &str) -> Result<Option<Passphrase>> {
    match declined {
        true => Ok(None),
        false => match keys::given(file, variable)? {
            None if keys::is_interactive() => keys::offer(subject),
            given => Ok(given),
        },
    }
}

fn described(keyring: &Keyring, path: &Path) -> Value {
    let mut description = json!(keyring.info());
    description["keyring"] = display_path(path).into();
    description
}

impl Init {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let path = self.output.clone().map_or_else(keys::default_keyring, Ok)?;
        check_free(
            &path,
            "it may be the only key to sealed data, so it is left alone; pass -o for another, or `treeseal apply` a new policy",
        )?;
        let policy_path = self.policy.as_deref().unwrap_or(Path::new(STARTER));
        let is_starter = self.policy.is_none() && policy_path.symlink_metadata().is_err();
        if is_starter {
            File::create_new(policy_path).and_then(|file| export::fill(file, Policy::STARTER.as_bytes())).map_err(
                |cause| {
                    Error::new(ErrorKind::Io, format!("cannot write a starter {STARTER} here: {}", Error::from(cause)))
                        .with_hint("run this in a folder that you can write to, or pass --policy")
                },
            )?;
        }
        let keyring = Keyring::init(&Policy::load(policy_path)?)?;
        let passphrase =
            new_passphrase(self.passphrase_file.as_deref(), PASSPHRASE, self.no_passphrase, "the owner's keyring")?;
        KeyringFile::create(&path, &keyring, passphrase.as_ref())?;

        let (labels, shown) = (words::count(keyring.info().labels.len() as u64, "label"), display_path(policy_path));
        match is_starter {
            true => ui.note(format_args!("wrote the starter policy {shown}, under which only you open anything")),
            false => ui.note(format_args!("applied the policy {shown} ({labels})")),
        }
        ui.note(format_args!("wrote the owner's keyring {}", display_path(&path)));
        ui.note(
            "back it up now, away from the sealed data: it opens all that is ever sealed, and nothing can replace it",
        );
        let mut report = described(&keyring, &path);
        report["policy"] = shown.into();
        ui.report(&report)
    }
}

/// Make a member's keyring, or let a revoked member in again
#[derive(Args)]
#[command(
    after_help = "Examples:\n  treeseal issue bob -o bob.keyring -k owner.keyring\n  treeseal issue --all -o keyrings -k owner.keyring"
)]
pub struct Issue {
    /// A member of the applied policy
    #[arg(required_unless_present = "all", conflicts_with = "all")]
    name: Option<String>,
    /// Write DIR/NAME.keyring for every member who is not revoked and has no such file yet
    #[arg(long)]
    all: bool,
    /// The file to write, or - for stdout; with --all, the folder [default: NAME.keyring]
    #[arg(short, long, value_name = "KEYRING|DIR")]
    output: Option<PathBuf>,
    /// Protect the new keyring with the passphrase on the first line of this file
    #[arg(long, value_name = "FILE")]
    new_passphrase_file: Option<PathBuf>,
    /// Set no passphrase, and do not ask for one
    #[arg(long, conflicts_with = "new_passphrase_file")]
    no_passphrase: bool,
    #[command(flatten)]
    key: KeyArgs,
}

/// One name in a folder, whatever the member is called.
fn file_name(member: &str) -> String {
    format!("{}.keyring", member.replace('%', "%25").replace('/', "%2F"))
}

impl Issue {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let mut owner = self.key.load(ui)?;
        match &self.name {
            Some(name) => self.issue_one(name, &mut owner, ui),
            None => self.issue_all(&owner.keyring, ui),
        }
    }

    fn issue_one(&self, name: &str, owner: &mut Held, ui: &Ui) -> Result<()> {
        let path = self.output.clone().unwrap_or_else(|| file_name(name).into());
        let (to_stdout, issued) = (is_dash(&path), owner.keyring.issue(name));
        let is_revoked = issued.as_ref().is_err_and(|error| error.kind() == ErrorKind::Revoked);
        let issued =
            if is_revoked { owner.keyring.readmit(name).and_then(|_| owner.keyring.issue(name)) } else { issued }?;
        let info = issued.info();
        let name = info.name.as_deref().unwrap_or_default();
        if !to_stdout {
            check_free(&path, "pass -o with another name, or remove that file")?;
        }
        let passphrase = new_passphrase(
            self.new_passphrase_file.as_deref(),
            NEW_PASSPHRASE,
            self.no_passphrase,
            &format!("the keyring of {name}"),
        )?;
        if is_revoked {
            owner.file.save(&owner.keyring)?;
            ui.note(format_args!("{name} was revoked, and is now let in again; the old keyring stays revoked"));
        }
        if to_stdout {
            ui.reserve_stdout();
            issued.write_armor(io::stdout(), passphrase.as_ref()).map_err(must_be_complete)?;
        } else {
            KeyringFile::create(&path, &issued, passphrase.as_ref())?;
        }
        let secrets = words::count(info.secrets as u64, "secret");
        ui.note(format_args!("wrote {}: {secrets} for {}", display_path(&path), words::list(&info.labels)));
        ui.note(format_args!("give it to {name} by a way that you trust"));
        let mut report = described(&issued, &path);
        report["readmitted"] = is_revoked.into();
        ui.report(&report)
    }

    fn issue_all(&self, owner: &Keyring, ui: &Ui) -> Result<()> {
        let folder = self.output.as_deref().ok_or_else(|| usage("--all needs a folder to write to", "add -o DIR"))?;
        let passphrase =
            if self.no_passphrase { None } else { keys::given(self.new_passphrase_file.as_deref(), NEW_PASSPHRASE)? };
        let (mut written, mut existing) = (Vec::new(), Vec::new());
        for issued in owner.issue_all()? {
            let issued = issued?;
            let path = folder.join(file_name(&issued.info().name.unwrap_or_default()));
            match KeyringFile::create(&path, &issued, passphrase.as_ref()) {
                Ok(_) => written.push(described(&issued, &path)),
                Err(error) if error.kind() == ErrorKind::Exists => existing.push(display_path(&path)),
                Err(error) => return Err(error),
            }
        }
        ui.note(format_args!("wrote {} to {}", words::count(written.len() as u64, "keyring"), display_path(folder)));
        if !existing.is_empty() {
            ui.warn(format_args!("already there, and left alone: {}", words::list(&existing)));
        }
        let revoked = owner.revoked();
        if !revoked.is_empty() {
            ui.note(format_args!(
                "skipped as revoked: {}; `treeseal issue NAME` lets one in again",
                words::list(&revoked)
            ));
        }
        ui.report(&json!({ "keyrings": written, "existing": existing, "revoked": revoked }))
    }
}

/// Set, change or remove a keyring's passphrase
#[derive(Args)]
#[command(after_help = "Examples:\n  treeseal passphrase bob.keyring\n  treeseal passphrase bob.keyring --remove")]
pub struct SetPassphrase {
    /// The keyring [default: $TREESEAL_KEYRING, else the one in your config folder]
    keyring: Option<PathBuf>,
    /// Read the present passphrase from this file; for a keyring that has none, the new one
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
    /// Read the new passphrase from this file
    #[arg(long, value_name = "FILE")]
    new_passphrase_file: Option<PathBuf>,
    /// Remove the passphrase
    #[arg(long, conflicts_with = "new_passphrase_file")]
    remove: bool,
}

impl SetPassphrase {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let path = self.keyring.clone().map_or_else(keys::default_keyring, Ok)?;
        let (mut held, shown) = (keys::load(&path, self.passphrase_file.as_deref(), ui)?, display_path(&path));
        let given = match keys::given(self.new_passphrase_file.as_deref(), NEW_PASSPHRASE)? {
            None if !held.file.is_protected() => keys::given(self.passphrase_file.as_deref(), PASSPHRASE)?,
            given => given,
        };
        let passphrase = match given {
            _ if self.remove => None,
            Some(passphrase) => Some(passphrase),
            None if keys::is_interactive() => keys::offer(&shown)?,
            None => {
                return Err(usage(
                    "there is no terminal to ask for the new passphrase",
                    format!("pass --new-passphrase-file or --remove, or set {NEW_PASSPHRASE}"),
                ));
            }
        };
        held.file.set_passphrase(passphrase.as_ref())?;
        held.file.save(&held.keyring)?;
        match passphrase {
            Some(_) => ui.note(format_args!("{shown} has its new passphrase; earlier copies of the file do not")),
            None => ui.note(format_args!("{shown} has no passphrase")),
        }
        ui.report(&json!({ "keyring": shown, "protected": held.file.is_protected() }))
    }
}

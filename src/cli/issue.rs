//! `issue`: making members' keyrings.

use std::{
    collections::HashMap,
    io,
    path::{Path, PathBuf},
};

use clap::Args;
use serde_json::{Value, json};
use treeseal::{Error, ErrorKind, Keyring, Recipients, Result, display_path};

use super::{
    is_dash,
    keys::{Held, KeyArgs},
    must_be_complete,
    prompt::{self, NEW_PASSPHRASE},
    protect::{self, Protection, ToArgs},
    system,
    ui::Ui,
    usage, words,
};

const COMPARE: &str = "anyone can encrypt to a public key, so pass the fingerprint on separately, as by a call; `treeseal inspect` must show it as signed";

pub fn check_free(path: &Path, hint: &str) -> Result<()> {
    match path.symlink_metadata() {
        Ok(_) => Err(Error::new(ErrorKind::Exists, format!("{} already exists", display_path(path))).with_hint(hint)),
        Err(_) => Ok(()),
    }
}

pub fn described(keyring: &Keyring, path: &Path, protection: &Protection) -> Value {
    let mut description = json!(keyring.info());
    (description["keyring"], description["recipients"]) = (display_path(path).into(), json!(protection.recipients()));
    description
}

/// Make a member's keyring, or let a revoked member in again
#[derive(Args)]
#[command(
    after_help = "Examples:\n  treeseal issue bob -o bob.keyring -k owner.keyring\n  treeseal issue --all -o keyrings -k owner.keyring\n  treeseal issue bob --to bob.pub\n  treeseal issue --all -o keyrings --to-dir public-keys"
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
    #[arg(long, value_name = "FILE", conflicts_with_all = ["to", "to_dir"], hide_short_help = true)]
    new_passphrase_file: Option<PathBuf>,
    /// Set no passphrase, and do not ask for one
    #[arg(long, conflicts_with = "new_passphrase_file", hide_short_help = true)]
    no_passphrase: bool,
    #[command(flatten)]
    to: ToArgs,
    /// Encrypt each member's keyring to the public keys in DIR/NAME.pub; who has none gets no keyring
    #[arg(long, value_name = "DIR", hide_short_help = true)]
    to_dir: Option<PathBuf>,
    #[command(flatten)]
    key: KeyArgs,
}

/// One name in a folder, whatever the member is called.
fn file_name(member: &str, extension: &str) -> String {
    format!("{}.{extension}", system::escape_name(member.replace('%', "%25").replace('/', "%2F")))
}

impl Issue {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        if let Some(folder) = self.to_dir.as_deref().filter(|folder| !folder.is_dir()) {
            let message = format!("{} is not a folder", display_path(folder));
            return Err(usage(message, "--to-dir takes a folder with a file NAME.pub for each member"));
        }
        let common = self.to.recipients()?;
        let mut owner = self.key.load(ui)?;
        match &self.name {
            Some(name) => self.issue_one(name, &mut owner, &common, ui),
            None => self.issue_all(&owner.keyring, common, ui),
        }
    }

    fn issue_one(&self, name: &str, owner: &mut Held, common: &Recipients, ui: &Ui) -> Result<()> {
        let path = self.output.clone().unwrap_or_else(|| file_name(name, "keyring").into());
        let (to_stdout, issued) = (is_dash(&path), owner.keyring.issue(name));
        let is_revoked = issued.as_ref().is_err_and(|error| error.kind() == ErrorKind::Revoked);
        let issued =
            if is_revoked { owner.keyring.readmit(name).and_then(|_| owner.keyring.issue(name)) } else { issued }?;
        let info = issued.info();
        let name = info.name.as_deref().unwrap_or_default();
        if !to_stdout {
            check_free(&path, "pass -o with another name, or remove that file")?;
        }
        let recipients = self.recipients_of(name, common)?.ok_or_else(|| {
            let message = format!("the folder of public keys has no {}", file_name(name, "pub"));
            usage(message, format!("ask {name} for one, as `treeseal keygen` prints it"))
        })?;
        let protection = match recipients.keys() {
            [] => Protection::offered(
                self.new_passphrase_file.as_deref(),
                NEW_PASSPHRASE,
                self.no_passphrase,
                &format!("the keyring of {name}"),
            )?,
            _ => Protection::to(recipients, NEW_PASSPHRASE, ui),
        };
        if is_revoked {
            owner.save_change(ui)?;
            ui.note(format_args!("{name} was revoked, and is now let in again; the old keyring stays revoked"));
        }
        if to_stdout {
            ui.reserve_stdout();
            protection.write(io::stdout(), &issued).map_err(must_be_complete)?;
        } else {
            protection.create(&path, &issued)?;
        }
        let secrets = words::count(info.secrets as u64, "secret");
        ui.note(format_args!("wrote {}: {secrets} for {}", display_path(&path), words::list(&info.labels)));
        ui.note(format_args!("the owner's fingerprint is {}", info.fingerprint));
        match protection.recipients() {
            Some(keys) => {
                ui.note(format_args!("it is encrypted to {}, and may go by mail", protect::list(keys)));
                ui.note(COMPARE);
            }
            None => ui.note(format_args!("give it to {name} by a way that you trust")),
        }
        let mut report = described(&issued, &path, &protection);
        report["readmitted"] = is_revoked.into();
        ui.report(&report)
    }

    /// Those of `--to`, and with `--to-dir` the member's own. Nothing if that folder has no file for them.
    fn recipients_of(&self, name: &str, common: &Recipients) -> Result<Option<Recipients>> {
        let mut recipients = common.clone();
        if let Some(folder) = &self.to_dir {
            let path = folder.join(file_name(name, "pub"));
            if path.symlink_metadata().is_err_and(|cause| cause.kind() == io::ErrorKind::NotFound) {
                return Ok(None);
            }
            recipients.add_file(path)?;
        }
        Ok(Some(recipients))
    }

    /// The recipients of each member who has a file in `--to-dir`. One bad file stops all before any is written.
    fn enrolled(&self, owner: &Keyring, common: &Recipients, ui: &Ui) -> Result<HashMap<String, Protection>> {
        let mut enrolled = HashMap::new();
        for issued in owner.issue_all()? {
            let name = issued?.info().name.unwrap_or_default();
            if let Some(recipients) = self.recipients_of(&name, common)? {
                recipients.warnings().iter().for_each(|warning| ui.warn(format_args!("{name}: {warning}")));
                enrolled.insert(name, Protection::Recipients(recipients));
            }
        }
        Ok(enrolled)
    }

    fn issue_all(&self, owner: &Keyring, common: Recipients, ui: &Ui) -> Result<()> {
        let folder = self.output.as_deref().ok_or_else(|| usage("--all needs a folder to write to", "add -o DIR"))?;
        let (own, for_all) = if self.to_dir.is_some() {
            protect::warn_of_unused(NEW_PASSPHRASE, ui);
            (self.enrolled(owner, &common, ui)?, None)
        } else if !common.keys().is_empty() {
            (HashMap::new(), Some(Protection::to(common, NEW_PASSPHRASE, ui)))
        } else {
            let given = || prompt::given(self.new_passphrase_file.as_deref(), NEW_PASSPHRASE);
            (HashMap::new(), Some(Protection::Passphrase(if self.no_passphrase { None } else { given()? })))
        };
        let (mut written, mut existing, mut without) = (Vec::new(), Vec::new(), Vec::new());
        for issued in owner.issue_all()? {
            let issued = issued?;
            let name = issued.info().name.unwrap_or_default();
            let path = folder.join(file_name(&name, "keyring"));
            match own.get(&name).or(for_all.as_ref()) {
                _ if path.symlink_metadata().is_ok() => existing.push(display_path(&path)),
                None => without.push(name),
                Some(protection) => match protection.create(&path, &issued) {
                    Ok(()) => written.push(described(&issued, &path, protection)),
                    Err(error) if error.kind() == ErrorKind::Exists => existing.push(display_path(&path)),
                    Err(error) => return Err(error),
                },
            }
        }
        ui.note(format_args!("wrote {} to {}", words::count(written.len() as u64, "keyring"), display_path(folder)));
        let fingerprint = owner.info().fingerprint;
        ui.note(format_args!("the owner's fingerprint is {fingerprint}"));
        if written.iter().any(|keyring| !keyring["recipients"].is_null()) {
            ui.note(COMPARE);
        }
        if !existing.is_empty() {
            ui.warn(format_args!("already there, and left alone: {}", words::list(&existing)));
        }
        if let Some(keys) = self.to_dir.as_deref().filter(|_| !without.is_empty()) {
            ui.warn(format_args!(
                "no NAME.pub in {}, and so no keyring, for: {}",
                display_path(keys),
                without.join(", ")
            ));
        }
        let revoked = owner.revoked();
        if !revoked.is_empty() {
            ui.note(format_args!(
                "skipped as revoked: {}; `treeseal issue NAME` lets one in again",
                words::list(&revoked)
            ));
        }
        ui.report(&json!({ "keyrings": written, "existing": existing, "revoked": revoked,
            "without_recipient": without, "fingerprint": fingerprint }))
    }
}

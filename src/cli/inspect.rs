//! `inspect`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use clap::Args;
use serde_json::json;
use treeseal::{ErrorKind, Inspection, Result, Role, SealedFileInfo, StoreInfo};

use super::{
    keys::{self, Held, IdentityArgs},
    protect,
    ui::Ui,
    words,
};

/// Describe a keyring, sealed file, notice or store; never prints a secret
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal inspect bob.keyring")]
pub struct Inspect {
    /// What to describe
    file: PathBuf,
    /// Print the applied policy that the owner's or a writer's keyring holds
    #[arg(long)]
    policy: bool,
    #[command(flatten)]
    identity: IdentityArgs,
    /// Read the passphrase of a keyring or identity from the first line of this file
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    passphrase_file: Option<PathBuf>,
}

impl Inspect {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        if self.policy {
            let policy = self.load(ui)?.keyring.policy_text()?;
            return ui
                .print(|out| out.write_all(policy.as_bytes()))
                .and_then(|()| ui.report(&json!({ "policy": policy })));
        }
        let inspection = match treeseal::inspect(&self.file) {
            // Only decrypting it tells whether age itself has encrypted a keyring.
            Err(error) if error.kind() == ErrorKind::Identity => return self.keyring(ui),
            inspection => inspection?,
        };
        match &inspection {
            Inspection::Keyring => return self.keyring(ui),
            Inspection::SealedFile(file) => ui.print(|out| print_file("sealed file", file, out))?,
            Inspection::StoreObject(file) => ui.print(|out| print_file("object of a store", file, out))?,
            Inspection::IndexPage(file) => ui.print(|out| print_file("index page of a store", file, out))?,
            Inspection::Notice { owner, serial, .. } => {
                ui.print(|out| writeln!(out, "notice {serial}\nowner:  {owner}"))?
            }
            Inspection::Store(store) => ui.print(|out| print_store(store, out))?,
            _ => {}
        }
        ui.report(&inspection)
    }

    fn load(&self, ui: &Ui) -> Result<Held> {
        keys::load(&self.file, &self.identity.unlock(self.passphrase_file.as_deref()), ui)
    }

    fn keyring(&self, ui: &Ui) -> Result<()> {
        let held = self.load(ui)?;
        let (info, is_signed, recipients) =
            (held.keyring.info(), held.keyring.is_signed_by_owner(), held.file.recipients());
        ui.print(|out| {
            match (&info.name, info.role) {
                (Some(name), Role::Writer) => writeln!(out, "keyring of {name}, who may open and seal")?,
                (Some(name), _) => writeln!(out, "keyring of {name}, who may open")?,
                (None, _) => writeln!(out, "keyring of the owner")?,
            }
            writeln!(out, "owner:       {}", info.owner)?;
            let worth = match info.role {
                Role::Owner => "",
                _ if is_signed => " (signed by that owner)",
                _ => " (NOT signed: no proof of who made this keyring)",
            };
            writeln!(out, "fingerprint: {}{worth}", info.fingerprint)?;
            writeln!(out, "labels:      {}", info.labels.join(", "))?;
            if info.role == Role::Reader && !info.writes.is_empty() {
                writeln!(out, "writes:      {}, in shared stores", info.writes.join(", "))?;
            }
            writeln!(
                out,
                "secrets:     {}, and {}",
                info.secrets,
                words::count(info.retired_keys as u64, "retired key")
            )?;
            writeln!(out, "writers:     {}", words::readers(&info.writers))?;
            writeln!(
                out,
                "notice:      {}",
                if info.serial == 0 { "none".to_owned() } else { info.serial.to_string() }
            )?;
            match recipients {
                None => writeln!(out, "passphrase:  {}", if held.file.is_protected() { "yes" } else { "no" }),
                Some([]) => writeln!(out, "recipients:  unknown, since another program encrypted it"),
                Some(keys) => keys.iter().try_for_each(|key| writeln!(out, "recipient:   {}", protect::short(key))),
            }
        })?;
        let mut report = json!(info);
        (report["kind"], report["signed_by_owner"]) = ("keyring".into(), is_signed.into());
        (report["protected"], report["recipients"]) = (held.file.is_protected().into(), json!(recipients));
        ui.report(&report)
    }
}

fn print_file(kind: &str, file: &SealedFileInfo, out: &mut dyn Write) -> io::Result<()> {
    writeln!(
        out,
        "{kind}\nowner:  {}\nlabel:  {}\ntag:    {}",
        file.owner,
        file.label.as_deref().unwrap_or("(hidden)"),
        file.tag
    )
}

fn print_store(store: &StoreInfo, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "store {}\nowner:    {}\nversion:  {}", store.store, store.owner, store.serial)?;
    writeln!(out, "format:   {}{}", store.format, if store.is_shared { ", shared" } else { "" })?;
    writeln!(out, "notice:   {}", if store.has_notice { "yes" } else { "no" })?;
    store.labels.iter().try_for_each(|index| {
        writeln!(
            out,
            "label:    {}, tag {}, {}",
            index.label.as_deref().unwrap_or("(hidden)"),
            index.tag,
            words::count(index.files, "file")
        )
    })
}

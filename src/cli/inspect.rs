//! `inspect`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use clap::Args;
use serde_json::json;
use treeseal::{Inspection, Result, Role, SealedFileInfo, StoreInfo};

use super::{keys, ui::Ui, words};

/// Describe a keyring, sealed file, notice or store; never prints a secret
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal inspect bob.keyring")]
pub struct Inspect {
    /// What to describe
    file: PathBuf,
    /// Print the applied policy that the owner's or a writer's keyring holds
    #[arg(long)]
    policy: bool,
    /// Read a keyring's passphrase from the first line of this file
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

impl Inspect {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        if self.policy {
            let policy = keys::load(&self.file, self.passphrase_file.as_deref(), ui)?.keyring.policy_text()?;
            return ui
                .print(|out| out.write_all(policy.as_bytes()))
                .and_then(|()| ui.report(&json!({ "policy": policy })));
        }
        let inspection = treeseal::inspect(&self.file)?;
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

    fn keyring(&self, ui: &Ui) -> Result<()> {
        let held = keys::load(&self.file, self.passphrase_file.as_deref(), ui)?;
        let (info, protected) = (held.keyring.info(), held.file.is_protected());
        ui.print(|out| {
            match (&info.name, info.role) {
                (Some(name), Role::Writer) => writeln!(out, "keyring of {name}, who may open and seal")?,
                (Some(name), _) => writeln!(out, "keyring of {name}, who may open")?,
                (None, _) => writeln!(out, "keyring of the owner")?,
            }
            writeln!(out, "owner:       {}", info.owner)?;
            writeln!(out, "labels:      {}", info.labels.join(", "))?;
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
            writeln!(out, "passphrase:  {}", if protected { "yes" } else { "no" })
        })?;
        let mut report = json!(info);
        (report["kind"], report["protected"]) = ("keyring".into(), protected.into());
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
    writeln!(out, "format:   {}", store.format)?;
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

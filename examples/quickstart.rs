//! The whole story in a scratch folder: seal, open with each keyring, edit together, revoke, and open again.
//!
//! Run it with `cargo run --release --example quickstart`.

use std::{error::Error, fs, path::Path};

use treeseal::{Keyring, Policy, ReadOptions, RestoreOptions, SealOptions, Store, SyncOptions};

const FILES: [&str; 8] = [
    "board/minutes.md",
    "engineering/deploy.pem",
    "engineering/design.md",
    "finance/budget.csv",
    "finance/payroll/june.csv",
    "handbook/holidays.md",
    "lunch-menu.txt",
    "people/reviews.md",
];

fn main() -> Result<(), Box<dyn Error>> {
    let scratch = tempfile::tempdir()?;
    let [source, store, state] = ["source", "store", "state"].map(|name| scratch.path().join(name));
    for file in FILES {
        fs::create_dir_all(source.join(file).parent().ok_or("a file has a folder")?)?;
        fs::write(source.join(file), format!("the text of {file}\n"))?;
    }

    let mut owner = Keyring::init(&Policy::parse(include_str!("company.toml"))?)?;
    let mut members = owner.issue_all()?.collect::<Result<Vec<_>, _>>()?;
    let mut sealing = SealOptions::default();
    sealing.state_dir = Some(state.clone());
    let sealed = treeseal::seal(&source, &store, &mut owner, &sealing)?;
    sealed.check()?;
    println!("Sealed {} files under {} labels of examples/company.toml.\n", sealed.files, sealed.labels.len());
    show_who_opens_what(&mut members, scratch.path(), "first")?;

    work_together(&mut owner, scratch.path())?;

    let change = owner.revoke("bob")?;
    let rekeyed = treeseal::rekey(&store, &mut owner, &sealing)?;
    rekeyed.check()?;
    println!("\nRevoked bob. New keys for {}; {} files re-encrypted.", change.rotated.join(", "), rekeyed.resealed);
    println!("Everyone uses the keyring that they already had:\n");
    show_who_opens_what(&mut members, scratch.path(), "second")
}

/// Shares the store, and has Bob and Carol change it from folders of their own.
fn work_together(owner: &mut Keyring, scratch: &Path) -> Result<(), Box<dyn Error>> {
    let sync = |folder: &str, keyring: &mut Keyring, share: bool| {
        let mut options = SyncOptions::default();
        (options.share, options.state_dir) = (share, Some(scratch.join("state")));
        let report = treeseal::sync(scratch.join(folder), scratch.join("store"), keyring, &options)?;
        report.check().map(|()| report)
    };
    let _ = sync("source", owner, true)?;
    let (mut bob, mut carol) = (owner.issue("bob")?, owner.issue("carol")?);
    let _ = (sync("bob", &mut bob, false)?, sync("carol", &mut carol, false)?);

    println!("\nShared the store. Bob and Carol both edit the budget, and Carol the handbook too.");
    fs::write(scratch.join("bob/finance/budget.csv"), "Bob's figures\n")?;
    fs::write(scratch.join("carol/finance/budget.csv"), "Carol's figures\n")?;
    fs::write(scratch.join("carol/handbook/holidays.md"), "one more day\n")?;
    let _ = (sync("bob", &mut bob, false)?, sync("carol", &mut carol, false)?);
    for change in sync("source", owner, false)?.incoming {
        println!("The owner receives {} from {}.", change.path.display(), change.author.unwrap_or_default());
    }
    Ok(())
}

/// Has each member restore the store, and prints what really arrived.
fn show_who_opens_what(members: &mut [Keyring], scratch: &Path, round: &str) -> Result<(), Box<dyn Error>> {
    let mut reading = ReadOptions::default();
    reading.state_dir = Some(scratch.join("state"));
    let names: Vec<String> = members.iter().filter_map(|member| member.info().name).collect();
    let mut refusals = Vec::new();
    for (member, name) in members.iter_mut().zip(&names) {
        match Store::open(scratch.join("store"), member, &reading) {
            Ok(store) => store.restore(scratch.join(round).join(name), &RestoreOptions::default())?.check()?,
            Err(error) => refusals.push(format!("{name} is refused: {:?}", error.kind())),
        }
    }
    let row = |title: &str, cells: Vec<String>| {
        println!("{title:26}{}", cells.iter().map(|cell| format!("{cell:7}")).collect::<String>().trim_end())
    };
    row("", names.clone());
    row("secrets in the keyring", members.iter().map(|member| member.info().secrets.to_string()).collect());
    for file in FILES {
        let original = fs::read(scratch.join("source").join(file))?;
        let opens = |name: &String| {
            fs::read(scratch.join(round).join(name).join(file)).is_ok_and(|restored| restored == original)
        };
        row(file, names.iter().map(|name| if opens(name) { "opens" } else { "-" }.to_owned()).collect());
    }
    refusals.iter().for_each(|refusal| println!("{refusal}"));
    Ok(())
}

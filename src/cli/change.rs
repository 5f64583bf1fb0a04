//! `apply`, `revoke` and `refresh`: changing who reads what, and hearing of it.

use std::{
    fmt::Write as _,
    path::{Path, PathBuf},
};

use clap::Args;
use serde_json::json;
use treeseal::{ApplyOptions, Change, Keyring, Location, MemberChange, Notice, Policy, Result, display_path};

use super::{keys::KeyArgs, ui::Ui, usage, words};

#[derive(Args)]
struct ChangeArgs {
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also write the notice to this file, for those who will not see a store
    #[arg(short, long, value_name = "NOTICE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    key: KeyArgs,
}

/// Make a changed policy the applied one, rotating only the keys that must change
#[derive(Args)]
#[command(
    after_help = "Example:\n  treeseal apply policy.toml -k owner.keyring\n  treeseal rekey sealed -k owner.keyring"
)]
pub struct Apply {
    /// The policy file
    policy: PathBuf,
    /// Also rotate what it takes to return to the tree with the fewest secrets
    #[arg(long, hide_short_help = true)]
    replan: bool,
    /// Join the history of another copy of the owner's keyring, and rotate all labels
    #[arg(long, value_name = "STORE_OR_NOTICE", hide_short_help = true)]
    merge: Option<PathBuf>,
    #[command(flatten)]
    change: ChangeArgs,
}

impl Apply {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let policy = Policy::load(&self.policy)?;
        let mut options = ApplyOptions::default();
        options.replan = self.replan;
        if let Some(path) = &self.merge {
            let none = || {
                usage(
                    format!("{} carries no notice", display_path(path)),
                    "there is nothing to merge: leave --merge out",
                )
            };
            options.merge = Some(read_notice(path)?.ok_or_else(none)?);
        }
        self.change.run(ui, |keyring| keyring.apply(&policy, &options))
    }
}

/// Shut a member's keyring out for good, and rotate every key that it reached
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal revoke bob -k owner.keyring\n  treeseal rekey sealed -k owner.keyring")]
pub struct Revoke {
    /// The member
    name: String,
    #[command(flatten)]
    change: ChangeArgs,
}

impl Revoke {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        self.change.run(ui, |keyring| keyring.revoke(&self.name))
    }
}

impl ChangeArgs {
    fn run(&self, ui: &Ui, make: impl FnOnce(&mut Keyring) -> Result<Change>) -> Result<()> {
        let mut owner = self.key.load(ui)?;
        let change = make(&mut owner.keyring)?;
        // The keyring comes first: a notice that its owner has no record of would fork the history.
        if !self.dry_run {
            owner.save_change(ui)?;
        }
        let mut report = json!(change);
        report["dry_run"] = self.dry_run.into();
        match self.dry_run {
            true => ui.print(|out| writeln!(out, "{}dry run: nothing was changed", explain(&change)))?,
            false => ui.note(explain(&change).trim_end()),
        }
        if let Some(path) = self.output.as_deref().filter(|_| !self.dry_run) {
            let hint = "the change itself is saved; run the command again with another -o to get the notice";
            match owner.keyring.notice()? {
                Some(notice) => {
                    notice.save(path).map_err(|error| error.with_hint(hint))?;
                    ui.note(format_args!(
                        "wrote notice {} to {}; it is safe to send by any way",
                        notice.serial(),
                        display_path(path)
                    ));
                }
                None => ui.warn("the policy has never changed, so there is no notice to write"),
            }
        }
        ui.report(&report)
    }
}

fn explain_member(member: &MemberChange) -> String {
    let is_back = !member.gains.is_empty();
    let parts = [
        member.revoked.then(|| if is_back { "is revoked in an earlier keyring" } else { "is revoked" }.to_owned()),
        member.joins.then(|| "joins".to_owned()),
        (!member.loses.is_empty()).then(|| format!("loses {}", words::list(&member.loses))),
        (!member.gains.is_empty()).then(|| format!("gains {}", words::list(&member.gains))),
        member.becomes_writer.then(|| "may now seal".to_owned()),
        (!member.gains_write.is_empty()).then(|| {
            let labels = words::list(&member.gains_write);
            format!("may now write {labels} in shared stores, and sees the patterns of all rules")
        }),
        (!member.loses_write.is_empty() && !member.revoked)
            .then(|| format!("may no longer write {}", words::list(&member.loses_write))),
        (member.stops_writing && !member.revoked).then(|| "may no longer seal".to_owned()),
    ];
    format!("{} {}", member.name, parts.into_iter().flatten().collect::<Vec<_>>().join("; "))
}

/// Who gains and loses what, what rotates, and what to do next, a line each.
fn explain(change: &Change) -> String {
    let mut text = String::new();
    let mut line = |line: String| _ = writeln!(text, "{line}");
    change.members.iter().map(explain_member).for_each(&mut line);
    let lists = [
        ("new labels", &change.labels_added),
        ("removed labels, whose files only the owner opens until they are relabelled", &change.labels_removed),
        ("labels that rotate to new keys", &change.rotated),
        ("still revoked, until `treeseal issue NAME`", &change.still_revoked),
    ];
    lists
        .iter()
        .filter(|(_, names)| !names.is_empty())
        .for_each(|(what, names)| line(format!("{what}: {}", words::list(*names))));
    match change.changed {
        false => line("nothing changes".to_owned()),
        true if change.rotated.is_empty() => line("no key rotates".to_owned()),
        true => {}
    }
    if change.rules_changed {
        line("the rules change, so files may get other labels".to_owned());
    }
    if change.members.iter().any(|member| !member.loses.is_empty()) {
        line(
            "what someone could read until now they may have kept, and old copies of sealed data stay readable to them"
                .to_owned(),
        );
    }
    if change.members.iter().any(|member| !member.gains.is_empty()) {
        line(
            "whoever gains a label reads its kept history, and can open all that it ever held in any old copy, even files that are narrower now"
                .to_owned(),
        );
    }
    line(match change.secrets - change.best_secrets {
        0 => format!("the tree costs {}, and no plan does better", words::count(change.secrets, "secret")),
        drift => format!(
            "the tree costs {} secrets, {drift} more than the best plan; `treeseal apply POLICY --replan` returns to that",
            change.secrets
        ),
    });
    if change.changed {
        next_steps(change).into_iter().for_each(|step| line(format!("next: {step}")));
    }
    text
}

fn next_steps(change: &Change) -> Vec<String> {
    let joiners: Vec<_> = change.members.iter().filter(|member| member.joins).map(|member| &member.name).collect();
    let (refreshing, discredited) = (&change.writers_to_refresh, &change.writers_to_take_over);
    let steps = [
        (!joiners.is_empty()).then(|| format!("`treeseal issue NAME` for {}", words::list(joiners))),
        Some("`treeseal rekey STORE` on each store, which also carries the change to its readers' keyrings".to_owned()),
        (!refreshing.is_empty()).then(|| {
            format!(
                "{} must `treeseal refresh` from a rekeyed store or a notice (-o NOTICE) before sealing again",
                words::list(refreshing)
            )
        }),
        (!discredited.is_empty()).then(|| {
            format!(
                "what {} sealed may now be refused: look at it with `open --allow-former-writer`, then `rekey STORE --take-over`; \
                 on a shared store, `rekey` lists what you have not seen",
                words::list(discredited)
            )
        }),
    ];
    steps.into_iter().flatten().collect()
}

fn read_notice(path: &Path) -> Result<Option<Notice>> {
    match Location::from(path).as_local() {
        Some(file) if !file.is_dir() => Notice::load(file).map(Some),
        _ => treeseal::store_notice(path),
    }
}

/// Bring a keyring up to date from a store or a notice file
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal refresh sealed -k bob.keyring")]
pub struct Refresh {
    /// A store, or a notice that `apply -o` or `revoke -o` wrote
    #[arg(value_name = "STORE_OR_NOTICE")]
    source: PathBuf,
    #[command(flatten)]
    key: KeyArgs,
}

impl Refresh {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let mut held = self.key.load(ui)?;
        let notice = read_notice(&self.source)?;
        let changed = notice.as_ref().map(|notice| held.keyring.refresh(notice)).transpose()? == Some(true);
        if changed {
            // First, so that a writer's keyring that cannot be saved has the notice at its next seal.
            let _ = treeseal::catch_up(&mut held.keyring, None);
            held.file.save(&held.keyring)?;
        }
        let (info, shown) = (held.keyring.info(), display_path(held.file.path()));
        match notice.map(|notice| notice.serial()) {
            _ if changed => ui.note(format_args!(
                "{shown} took in notice {}, and reaches {}",
                info.serial,
                words::list(&info.labels)
            )),
            Some(serial) if serial < info.serial => {
                ui.note(format_args!("notice {serial} is old: {shown} already has notice {}", info.serial))
            }
            Some(serial) => ui.note(format_args!("{shown} already has notice {serial}")),
            None => ui.note("that store carries no notice, so there is nothing to take in"),
        }
        let mut report = json!(info);
        report["changed"] = changed.into();
        ui.report(&report)
    }
}

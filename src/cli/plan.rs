//! `plan`.

use std::path::PathBuf;

use clap::Args;
use treeseal::{Policy, Result};

use super::ui::Ui;

/// Show the derivation tree for a policy, and the secrets that it costs
#[derive(Args)]
#[command(after_help = "Example:\n  treeseal plan policy.toml")]
pub struct Plan {
    /// The policy file
    policy: PathBuf,
}

impl Plan {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        let plan = Policy::load(&self.policy)?.plan()?;
        ui.print(|out| {
            plan.tree.iter().try_for_each(|label| {
                writeln!(
                    out,
                    "{}: parent {}, {} secrets",
                    label.name,
                    label.parent.as_deref().unwrap_or("none"),
                    label.secrets
                )
            })
        })?;
        ui.report(&plan)
    }
}

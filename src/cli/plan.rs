//! `plan`.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    path::PathBuf,
};

use clap::Args;
use serde::Serialize;
use treeseal::{
    Policy, Result, display_path,
    planning::{self, Figures, LabelPlan, Minimize, PathAccess, Scheme},
};
use unicode_width::UnicodeWidthStr;

use super::{export::Export, ui::Ui, usage, words};

/// Show the derivation tree for a policy, and the secrets that it costs
#[derive(Args)]
#[command(
    after_help = "Examples:\n  treeseal plan policy.toml\n  treeseal plan policy.toml --compare --svg policy.svg\n  \
                  treeseal plan policy.toml --who finance/budget.xlsx handbook/"
)]
pub struct Plan {
    /// The policy file
    policy: PathBuf,
    /// Also show what the basic, iterative, direct, chain and tree schemes would cost
    #[arg(long)]
    compare: bool,
    /// Draw the labels and the tree as SVG (- for stdout)
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Write the same picture for Graphviz (- for stdout)
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    dot: Option<PathBuf>,
    /// Replace a picture that exists
    #[arg(long)]
    force: bool,
    /// Instead, show the label, rule, readers and writers of these paths. End a folder with /
    #[arg(long, value_name = "PATH", num_args = 1.., conflicts_with_all = ["compare", "svg", "dot"])]
    who: Vec<PathBuf>,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    plan: planning::Plan,
    #[serde(skip_serializing_if = "Option::is_none")]
    schemes: Option<BTreeMap<Scheme, Figures>>,
}

impl Plan {
    pub fn run(&self, ui: &Ui) -> Result<()> {
        if !self.who.is_empty() {
            let paths = Policy::load(&self.policy)?.who(&self.who)?;
            ui.print(|out| paths.iter().try_for_each(|path| explain_path(out, path)))?;
            return ui.report(&serde_json::json!({ "paths": paths }));
        }
        if self.svg.is_some() && self.svg == self.dot {
            return Err(usage("--svg and --dot name the same place", "give each its own file"));
        }
        let [svg, dot] = [&self.svg, &self.dot]
            .map(|path| path.as_deref().map(|path| Export::new(path, &self.policy, self.force)).transpose());
        let (svg, dot) = (svg?, dot?);
        let policy = Policy::load(&self.policy)?;
        let report = Report { plan: policy.plan()?, schemes: self.compare.then(|| policy.compare()) };

        if let Some(svg) = &svg {
            svg.write(&report.plan.to_svg()?, ui)?;
        }
        if let Some(dot) = &dot {
            dot.write(&report.plan.to_dot(), ui)?;
        }
        if !svg.iter().chain(&dot).any(Export::is_stdout) {
            ui.print(|out| explain(out, &report))?;
        }
        ui.report(&report)
    }
}

fn explain_path(out: &mut dyn Write, access: &PathAccess) -> io::Result<()> {
    let path = display_path(&access.path);
    writeln!(out, "{path}")?;
    if let Some(label) = &access.label {
        let rule = match &access.rule {
            Some(rule) => format!("{} (number {})", words::pattern(&rule.pattern), rule.number),
            None => "none matches, so default_label applies".to_owned(),
        };
        // All of them, however many: the one left off would be the one to check.
        let all = |members: &[String]| [&["the owner".to_owned()], members].concat().join(", ");
        writeln!(out, "  label    {label}\n  rule     {rule}\n  readers  {}", all(&access.readers))?;
        if let Some(writers) = &access.writers {
            writeln!(out, "  writers  {}", all(writers))?;
        }
    } else {
        writeln!(out, "  label    none: no rule matches and there is no default_label, so it would stop a seal")?;
    }
    if let Some(label) = &access.label_as_folder {
        writeln!(out, "  that is for a file; the folder {path}/ has the label {label}")?;
    }
    Ok(())
}

fn explain(out: &mut dyn Write, Report { plan, schemes }: &Report) -> io::Result<()> {
    let mut labels: Vec<&LabelPlan> = plan.tree.iter().collect();
    labels.sort_by_key(|label| label.readers);
    let rows = labels.iter().map(|label| {
        let parent = label.parent.clone().unwrap_or_else(|| "(owner's seed)".to_owned());
        let members = if label.members.is_empty() { "-".to_owned() } else { words::list(&label.members) };
        let whose = if label.holds.is_empty() { String::new() } else { format!(": {}", words::list(&label.holds)) };
        [label.name.clone(), parent, members, format!("{}{whose}", label.secrets)]
    });
    table(out, ["label", "derived from", "members", "secrets"], rows, 4)?;

    // The others hold just what their label's row says.
    let mut several = plan.keyrings.iter().filter(|member| member.labels.len() > 1).peekable();
    if several.peek().is_some() {
        let rows = several.map(|member| [member.name.clone(), words::list(&member.labels), member.secrets.to_string()]);
        table(out, ["member", "labels", "secrets"], rows, 3)?;
    }

    if labels.iter().any(|label| label.writers.is_some()) {
        writers(out, plan, &labels)?;
    }

    summary(out, plan)?;
    let Some(schemes) = schemes else { return Ok(()) };
    let rows = schemes.iter().map(|(scheme, row)| {
        let [total, issued, most, public, hops] =
            [row.total_secrets, row.issued_secrets, row.max_secrets, row.public_items, row.max_hops]
                .map(|figure| figure.to_string());
        [scheme.to_string(), total, issued, most, public, hops]
    });
    writeln!(out)?;
    table(out, ["scheme", "total K", "issued K̂", "most held k", "public items p", "hops d"], rows, 1)?;
    writeln!(out, "Each is at its best without bounds. Keyrings can use those that need no public items.")
}

fn writers(out: &mut dyn Write, plan: &planning::Plan, labels: &[&LabelPlan]) -> io::Result<()> {
    let rows = labels.iter().map(|label| {
        let names = match label.writers.as_deref().unwrap_or_default() {
            [] => "-".to_owned(),
            names if label.unlisted_writers == 0 => words::list(names),
            names => format!("{} and {} more", names.join(", "), label.unlisted_writers),
        };
        [label.name.clone(), names]
    });
    table(out, ["label", "written by, besides the owner"], rows, 2)?;
    let sealers: Vec<String> =
        plan.keyrings.iter().filter(|member| member.writer).map(|member| member.name.clone()).collect();
    writeln!(out, "Who may seal: {}. Any others write only in shared stores.\n", words::readers(&sealers))
}

fn summary(out: &mut dyn Write, plan: &planning::Plan) -> io::Result<()> {
    let figures = plan.figures;
    let verdict = |figure: Minimize, value: u64| match plan.optimal {
        _ if figure != plan.minimize => String::new(),
        true => " (optimal)".to_owned(),
        false => {
            let (gap, bound) = (value - plan.lower_bound, plan.lower_bound);
            let percent = 100.0 * gap as f64 / bound as f64;
            format!(" (heuristic: {gap} or {percent:.1}% above the lower bound of {bound})")
        }
    };
    let (labels, members) =
        (words::count(plan.labels as u64, "label"), words::count(plan.keyrings.len() as u64, "member"));
    writeln!(out, "{labels}, {members}, {} scheme", plan.scheme)?;
    for (name, value, verdict) in [
        ("secrets issued to members", figures.issued_secrets, verdict(Minimize::Issued, figures.issued_secrets)),
        ("total, one member a label", figures.total_secrets, verdict(Minimize::Total, figures.total_secrets)),
        ("most in one keyring", figures.max_secrets, String::new()),
        ("most hops to a secret", figures.max_hops, String::new()),
        ("leaves", figures.leaves, String::new()),
    ] {
        writeln!(out, "  {name:<25}  {value}{verdict}")?;
    }
    Ok(())
}

/// Columns, of which those from `numbers` on are flush right, and then an empty line.
fn table<const N: usize>(
    out: &mut dyn Write,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    numbers: usize,
) -> io::Result<()> {
    // A long cell pushes on the rest of its own row, and not of every row.
    const WIDEST: usize = 40;
    let rows: Vec<[String; N]> = [header.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).fold(0, usize::max).min(WIDEST));
    for row in rows {
        let cells = row.iter().zip(widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            if column < numbers { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    writeln!(out)
}

//! Pictures of a plan: the Hasse diagram, with the tree's arcs, the writers and the extra secrets marked.

mod dot;
mod layout;
mod svg;

use std::collections::HashMap;

use super::{LabelPlan, Plan};
use crate::{Result, text};

const INK: &str = "#1f2933";
const FAINT: &str = "#7b8794";
const TREE: &str = "#1d5fbf";
const EXTRA: &str = "#b4480b";
const WRITERS: &str = "#1a7344";
const FILL: &str = "#f5f7fa";
const TOP_FILL: &str = "#dbe9fc";

impl Plan {
    /// The plan as an SVG picture. Fails if it is too large to look at: above 2,000 labels, or about
    /// 100,000 arcs.
    pub fn to_svg(&self) -> Result<String> {
        svg::draw(self)
    }

    /// The plan in the DOT language of Graphviz.
    pub fn to_dot(&self) -> String {
        dot::draw(self)
    }
}

/// An arc of the Hasse diagram, of the tree, or of both.
struct Arc {
    upper: usize,
    lower: usize,
    in_tree: bool,
}

fn arcs(plan: &Plan) -> Vec<Arc> {
    let index: HashMap<&str, usize> = plan.tree.iter().map(|label| label.name.as_str()).zip(0..).collect();
    let find = |name: &String| index.get(name.as_str()).copied();
    let parents: Vec<Option<usize>> = plan.tree.iter().map(|label| label.parent.as_ref().and_then(find)).collect();
    let mut arcs = Vec::new();
    for (x, label) in plan.tree.iter().enumerate() {
        arcs.extend(parents[x].map(|upper| Arc { upper, lower: x, in_tree: true }));
        let unused = label.covers.iter().filter_map(find).filter(|&lower| parents[lower] != Some(x));
        arcs.extend(unused.map(|lower| Arc { upper: x, lower, in_tree: false }));
    }
    arcs
}

/// The lines in a label's box with their colours: its name, its members, their extra secrets, and its writers.
fn caption(label: &LabelPlan) -> Vec<(String, &'static str)> {
    let mut lines = vec![(shorten(&label.name), INK)];
    if !label.members.is_empty() {
        lines.push((abridge(&label.members, 0, LINE), "#52606d"));
    }
    match label.holds.get(1..) {
        Some([]) => {}
        Some(extra) => lines.push((format!("+ {}", abridge(extra, 0, LINE)), EXTRA)),
        None if label.secrets > 1 => lines.push((format!("+ {} more", label.secrets - 1), EXTRA)),
        None => {}
    }
    if let Some(writers) = label.writers.as_ref().filter(|writers| !writers.is_empty()) {
        lines.push((format!("write: {}", abridge(writers, label.unlisted_writers, WRITERS_LINE)), WRITERS));
    }
    lines
}

fn has_writers(plan: &Plan) -> bool {
    plan.tree.iter().any(|label| label.writers.is_some())
}

const LINE: usize = 32;
/// Writers come from all the labels above too, so there tend to be more of them than members.
const WRITERS_LINE: usize = 40;

fn shorten(name: &str) -> String {
    // XML has no way to write the last two.
    let name = text::printable(name).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    if name.chars().count() > LINE { name.chars().take(LINE - 1).chain(['…']).collect() } else { name }
}

/// As many of `names` as fit in `room` characters, and how many more there are, counting the `unlisted`.
fn abridge(names: &[String], unlisted: u64, room: usize) -> String {
    let mut line = shorten(&names[0]);
    for (shown, name) in names.iter().enumerate().skip(1) {
        if line.chars().count() + name.chars().count() + 2 > room {
            return format!("{line} and {} more", (names.len() - shown) as u64 + unlisted);
        }
        line = format!("{line}, {}", shorten(name));
    }
    if unlisted > 0 { format!("{line} and {unlisted} more") } else { line }
}

fn fill(label: &LabelPlan) -> &'static str {
    if label.parent.is_none() { TOP_FILL } else { FILL }
}

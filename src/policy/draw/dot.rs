//! A plan for Graphviz.

use std::fmt::Write;

use super::{FAINT, Plan, TREE, arcs, caption, fill, svg::escape};

pub(super) fn draw(plan: &Plan) -> String {
    let mut out = String::from(
        "// Solid arcs derive secrets; dashed ones only order labels. \"+\" lists a label's extra secrets.\n\
         digraph policy {\n  node [shape=box, style=\"rounded,filled\", fontname=\"Helvetica\", fontsize=11];\n",
    );
    for (x, label) in plan.tree.iter().enumerate() {
        // Graphviz expands \N and the like even in HTML labels.
        let line = |(text, colour): &(String, &str)| {
            format!("<font color=\"{colour}\">{}</font>", escape(text).replace('\\', "\\\\"))
        };
        let lines: Vec<String> = caption(label).iter().map(line).collect();
        let _ = writeln!(out, "  n{x} [label=<{}>, fillcolor=\"{}\"];", lines.join("<br/>"), fill(label));
    }
    for arc in arcs(plan) {
        let _ = match arc.in_tree {
            true => writeln!(out, "  n{} -> n{} [color=\"{TREE}\", penwidth=2];", arc.upper, arc.lower),
            false => writeln!(out, "  n{} -> n{} [color=\"{FAINT}\", style=dashed, dir=none];", arc.upper, arc.lower),
        };
    }
    out + "}\n"
}

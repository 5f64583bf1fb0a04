//! A plan as SVG.

use std::fmt::{self, Write};

use unicode_width::UnicodeWidthChar;

use super::{Arc, EXTRA, FAINT, INK, Plan, TOP_FILL, TREE, WRITERS, arcs, caption, fill, has_writers, layout::Layout};
use crate::{Error, ErrorKind, Result};

const MAX_LABELS: usize = 2000;
const MARGIN: f64 = 20.0;
const LINE_HEIGHT: f64 = 16.0;
const PADDING: f64 = 7.0;
const ARROW: f64 = 8.0;
const LEGEND: (f64, f64) = (540.0, 66.0);
const LEGEND_ROW: f64 = 20.0;

pub(super) fn draw(plan: &Plan) -> Result<String> {
    let too_large = || {
        Error::new(ErrorKind::Limit, format!("{} labels and their arcs are too many for one picture", plan.tree.len()))
            .with_hint(format!("SVG takes up to {MAX_LABELS} labels; DOT has no limit"))
    };
    if plan.tree.len() > MAX_LABELS {
        return Err(too_large());
    }
    let mut out = String::new();
    let _ = Picture::new(plan).ok_or_else(too_large)?.write(&mut out);
    Ok(out)
}

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// The viewer chooses the font, so this errs on the wide side.
fn text_width(text: &str, size: f64) -> f64 {
    let ems = |c: char| match c {
        'i' | 'j' | 'l' | 'f' | 't' | 'r' | ' ' | ',' | '.' | '-' => 0.42,
        'm' | 'w' | 'M' | 'W' | '@' | '%' | '…' => 1.0,
        _ if c.width() == Some(2) => 1.1,
        _ if c.is_uppercase() || c.is_ascii_punctuation() => 0.8,
        _ => 0.66,
    };
    text.chars().map(ems).sum::<f64>() * size
}

struct Picture<'a> {
    plan: &'a Plan,
    captions: Vec<Vec<(String, &'static str)>>,
    widths: Vec<f64>,
    arcs: Vec<Arc>,
    layout: Layout,
    /// The top and bottom of each row.
    bands: Vec<(f64, f64)>,
}

impl<'a> Picture<'a> {
    fn new(plan: &'a Plan) -> Option<Self> {
        let captions: Vec<_> = plan.tree.iter().map(caption).collect();
        let width = |lines: &Vec<(String, &str)>| {
            let widths =
                lines.iter().enumerate().map(|(at, line)| text_width(&line.0, if at == 0 { 14.0 } else { 11.0 }));
            widths.fold(28.0, f64::max) + 2.0 * PADDING + 4.0
        };
        let widths: Vec<f64> = captions.iter().map(width).collect();
        let arcs = arcs(plan);
        let layout = Layout::new(widths.clone(), &arcs)?;

        let rows = layout.row.iter().max().map_or(0, |last| last + 1);
        let (mut lines, mut gaps) = (vec![1; rows], vec![40.0f64; rows]);
        for (caption, &row) in captions.iter().zip(&layout.row) {
            lines[row] = lines[row].max(caption.len());
        }
        // Arcs that run far sideways need more height to be told apart.
        for step in layout.routes.iter().flat_map(|route| route.windows(2)) {
            let gap = &mut gaps[layout.row[step[0]]];
            *gap = gap.max(((layout.x[step[0]] - layout.x[step[1]]).abs() / 6.0).min(200.0));
        }
        let mut top = 0.0;
        let band = |(lines, gap): (usize, f64)| {
            let band = (top, top + lines as f64 * LINE_HEIGHT + 2.0 * PADDING);
            top = band.1 + gap;
            band
        };
        let bands = lines.into_iter().zip(gaps).map(band).collect();
        Some(Self { plan, captions, widths, arcs, layout, bands })
    }

    fn write(&self, out: &mut String) -> fmt::Result {
        let inner = self.layout.width.max(LEGEND.0);
        let legend_top = MARGIN + self.bands.last().map_or(0.0, |band| band.1) + 28.0;
        let legend_height = LEGEND.1 + self.writers_row();
        let (width, height) = ((inner + 2.0 * MARGIN).ceil(), (legend_top + legend_height + MARGIN / 2.0).ceil());
        writeln!(
            out,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif" font-size="11">
<title>The labels of a treeseal policy, and how their secrets are derived</title>
<defs><marker id="arrow" viewBox="0 0 8 8" refX="1" refY="4" markerWidth="9" markerHeight="9" markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L8 4L0 8z" fill="{TREE}"/></marker></defs>
<rect width="{width}" height="{height}" fill="white"/>
<g transform="translate({:.1} {MARGIN})" text-anchor="middle">"#,
            MARGIN + (inner - self.layout.width) / 2.0
        )?;
        let [starts, ends] = self.ends();
        for in_tree in [false, true] {
            writeln!(out, "<g {}>", stroke(in_tree))?;
            for arc in (0..self.arcs.len()).filter(|&arc| self.arcs[arc].in_tree == in_tree) {
                self.write_arc(out, arc, starts[arc], ends[arc])?;
            }
            writeln!(out, "</g>")?;
        }
        (0..self.captions.len()).try_for_each(|label| self.write_label(out, label))?;
        writeln!(out, "</g>")?;
        self.write_legend(out, MARGIN + (inner - LEGEND.0) / 2.0, legend_top)?;
        writeln!(out, "</svg>")
    }

    /// Where each arc leaves its upper box and meets its lower one: side by side, so that none hides another.
    fn ends(&self) -> [Vec<f64>; 2] {
        let Layout { x, routes, .. } = &self.layout;
        [true, false].map(|upper| {
            let mut ends = vec![0.0; routes.len()];
            let mut at_label = vec![Vec::new(); self.widths.len()];
            for (arc, route) in routes.iter().enumerate() {
                let (own, next) = if upper { (0, 1) } else { (route.len() - 1, route.len() - 2) };
                at_label[route[own]].push((x[route[next]], arc));
            }
            for (label, mut arcs) in at_label.into_iter().enumerate() {
                arcs.sort_by(|a, b| a.0.total_cmp(&b.0));
                let count = arcs.len() as f64;
                let pitch = ((self.widths[label] - 12.0) / count).min(16.0);
                for (at, (_, arc)) in arcs.into_iter().enumerate() {
                    ends[arc] = x[label] + (at as f64 - (count - 1.0) / 2.0) * pitch;
                }
            }
            ends
        })
    }

    fn write_arc(&self, out: &mut String, arc: usize, mut x: f64, last_x: f64) -> fmt::Result {
        let route = &self.layout.routes[arc];
        let mut y = self.band(route[0]).1;
        write!(out, r#"<path d="M{x:.1} {y:.1}"#)?;
        for (at, &node) in route.iter().enumerate().skip(1) {
            let (top, bottom) = self.band(node);
            let is_last = at + 1 == route.len();
            let to_x = if is_last { last_x } else { self.layout.x[node] };
            let to_y = if is_last && self.arcs[arc].in_tree { top - ARROW - 2.0 } else { top };
            let middle = y.midpoint(to_y);
            write!(out, "C{x:.1} {middle:.1} {to_x:.1} {middle:.1} {to_x:.1} {to_y:.1}")?;
            (x, y) = (to_x, if is_last { top.min(to_y + 2.0) } else { bottom });
            write!(out, "V{y:.1}")?;
        }
        writeln!(out, r#""/>"#)
    }

    fn write_label(&self, out: &mut String, label: usize) -> fmt::Result {
        let (x, width, (top, bottom)) = (self.layout.x[label], self.widths[label], self.band(label));
        writeln!(
            out,
            r#"<rect x="{:.1}" y="{top:.1}" width="{width:.1}" height="{:.1}" rx="6" fill="{}" stroke="{FAINT}"/>"#,
            x - width / 2.0,
            bottom - top,
            fill(&self.plan.tree[label])
        )?;
        let lines = &self.captions[label];
        let first = top.midpoint(bottom) - (lines.len() - 1) as f64 * LINE_HEIGHT / 2.0 + 4.0;
        for (at, (text, colour)) in lines.iter().enumerate() {
            let font = if at == 0 { r#" font-size="13" font-weight="bold""# } else { "" };
            let y = first + at as f64 * LINE_HEIGHT;
            writeln!(out, r#"<text x="{x:.1}" y="{y:.1}" fill="{colour}"{font}>{}</text>"#, escape(text))?;
        }
        Ok(())
    }

    fn write_legend(&self, out: &mut String, left: f64, top: f64) -> fmt::Result {
        let figures = self.plan.figures;
        let writers = match has_writers(self.plan) {
            true => format!(
                r#"<text y="50" fill="{WRITERS}">write:</text><text x="38" y="50">who may write this label, besides the owner</text>"#
            ),
            false => String::new(),
        };
        writeln!(
            out,
            r#"<g transform="translate({left:.1} {top:.1})" fill="{INK}">
<path d="M0 6h22" {}/><text x="38" y="10">the lower secret is derived from the upper</text>
<path d="M0 26h30" {}/><text x="38" y="30">above, but not derived this way</text>
<rect x="290" width="24" height="13" rx="3" fill="{TOP_FILL}" stroke="{FAINT}"/><text x="322" y="10">derived from the owner's seed</text>
<text x="294" y="30" fill="{EXTRA}">+ x</text><text x="322" y="30">members here also hold the secret of x</text>{writers}
<text x="{}" y="{}" text-anchor="middle" fill="{FAINT}">secrets issued: {} · most in one keyring: {} · most hops: {}</text>
</g>"#,
            stroke(true),
            stroke(false),
            LEGEND.0 / 2.0,
            56.0 + self.writers_row(),
            figures.issued_secrets,
            figures.max_secrets,
            figures.max_hops,
        )
    }

    /// The height that explaining the writers adds to the legend.
    fn writers_row(&self) -> f64 {
        if has_writers(self.plan) { LEGEND_ROW } else { 0.0 }
    }

    fn band(&self, node: usize) -> (f64, f64) {
        self.bands[self.layout.row[node]]
    }
}

fn stroke(in_tree: bool) -> String {
    if in_tree {
        format!(r#"fill="none" stroke="{TREE}" stroke-width="2" marker-end="url(#arrow)""#)
    } else {
        format!(r#"fill="none" stroke="{FAINT}" stroke-dasharray="4 4""#)
    }
}

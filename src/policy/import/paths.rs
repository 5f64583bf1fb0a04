//! From a path as a table spells it to one from the top of the sealed folder.

use std::collections::HashSet;

use super::{
    block::Block,
    clutter::is_formula_error,
    layout::{LAYOUTS, Layout},
    sheet::{Place, Row},
};
use crate::{
    Result,
    policy::names::{fold, quoted},
    text,
};

const MAX_PATH: usize = 4096;
pub(super) const MERGED: &str = "if merged cells left this one empty, repeat the value in each row, or import the \
    .xlsx or .ods workbook itself";

pub(super) struct CleanPath {
    /// With `/` between names, and empty for the top.
    pub(super) text: String,
    /// Whether it ended in `/*`.
    pub(super) had_star: bool,
}

pub(super) fn clean(cell: &str, prefix: Option<&str>, place: Place<'_>) -> Result<CleanPath> {
    let fault = |what: &str, hint: &str| Err(place.error(format!("the path {} {what}", quoted(cell)), hint));
    if cell.is_empty() {
        return Err(place.error("a path is missing", format!("{MERGED}; else {LAYOUTS}")));
    }
    if cell.contains('\n') {
        let hint = "look for a quote that is not closed; a cell holds one path";
        return Err(place.error(format!("the cell {} runs over several lines", quoted(cell)), hint));
    }
    if cell.len() > MAX_PATH {
        return fault(&format!("is longer than {MAX_PATH} bytes"), "list a folder above it");
    }
    if cell.chars().any(text::is_unprintable) {
        return fault("holds a control character", "type it again without that");
    }
    if is_formula_error(cell) {
        return fault("is a spreadsheet's error", "mend the formula");
    }
    if cell.starts_with(['└', '├', '│', '↳']) {
        return fault("is drawn as part of a tree", "write each path in full, as in finance/payroll");
    }
    let mut parts = names_in(cell);
    if parts.contains(&"..") {
        return fault("has .. in it", "write it from the top of the folder to be sealed");
    }

    let is_elsewhere = is_outside(cell);
    if let Some(prefix) = prefix {
        let top = names_in(prefix);
        let is_under = parts.len() >= top.len() && top.iter().zip(&parts).all(|(one, other)| fold(one) == fold(other));
        let is_rooted = |path: &str| is_outside(path) || path.starts_with(['/', '\\']);
        if is_under && !top.is_empty() {
            parts.drain(..top.len());
        } else if is_elsewhere || (!top.is_empty() && (is_rooted(cell) || !is_rooted(prefix))) {
            let what = format!("does not start with {}", quoted(prefix));
            return fault(&what, "give --strip-prefix a folder that holds all the paths, or remove this row");
        }
    } else if is_elsewhere {
        let above = cell.trim_end_matches(['/', '\\']).rsplit_once(['/', '\\']).map_or(cell, |(above, _)| above);
        let hint = format!("say which folder will be sealed, as in --strip-prefix '{above}'");
        return fault("starts at a drive or server, not in the folder to be sealed", &hint);
    }
    let had_star = parts.pop_if(|last| matches!(*last, "*" | "**" | "*.*")).is_some();
    Ok(CleanPath { text: parts.join("/"), had_star })
}

fn names_in(path: &str) -> Vec<&str> {
    path.split(['/', '\\']).filter(|name| !matches!(*name, "" | ".")).collect()
}

/// Whether `path` starts with a drive, a server or a URL's scheme.
fn is_outside(path: &str) -> bool {
    let is_drive =
        matches!(path.as_bytes(), [letter, b':'] | [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic());
    let is_url =
        path.split_once("://").is_some_and(|(scheme, _)| scheme.bytes().all(|byte| byte.is_ascii_alphabetic()));
    is_drive || is_url || path.starts_with("\\\\") || (path.starts_with("//") && names_in(path).len() > 1)
}

/// Each row's path as the table spells it: the cells of several columns joined, or indented ones nested.
pub(super) fn of_rows(block: &Block<'_>, layout: &Layout, notes: &mut Vec<String>) -> Result<Vec<String>> {
    if let [column] = layout.path[..] {
        return unindent(block, column, layout.columns[column].choice.is_some(), notes);
    }
    let join = |row: &Row| {
        let mut parts: Vec<&str> = layout.path.iter().map(|&column| row.cell(column)).collect();
        while parts.pop_if(|part| part.is_empty()).is_some() {}
        if parts.contains(&"") {
            return Err(block.at(row).error("a folder of this path is missing", MERGED));
        }
        Ok(parts.join("/"))
    };
    block.rows.iter().map(join).collect()
}

fn unindent(block: &Block<'_>, column: usize, may_nest: bool, notes: &mut Vec<String>) -> Result<Vec<String>> {
    // One space is a slip of the hand after a separator, or where other cells have such spaces too.
    let is_sloppy = column > 0 || block.rows.iter().any(|row| row.has_indent_besides(column));
    let least_step = if is_sloppy { 2 } else { 1 };
    let margin = block.rows.iter().map(|row| row.indent(column)).min().unwrap_or(0);
    let at_margin: HashSet<&str> =
        block.rows.iter().filter(|row| row.indent(column) == margin).map(|row| row.cell(column)).collect();

    let mut paths: Vec<String> = Vec::with_capacity(block.rows.len());
    // The rows that the next one may lie in, as their indents and places in `paths`.
    let mut open: Vec<(usize, usize)> = Vec::new();
    let mut has_nested = false;
    for row in &block.rows {
        let (cell, indent) = (row.cell(column), row.indent(column));
        while open.pop_if(|(above, _)| indent < *above + least_step).is_some() {}
        let parent = open.last().map(|&(_, at)| paths[at].as_str());
        // Numbers are aligned to the right, and a path that is spelled out needs no parent.
        let is_whole = |parent: &str| {
            let is_known = at_margin.contains(cell) && !may_nest;
            let is_inside = names_in(cell).len() > 1 && names_in(cell).starts_with(&names_in(parent));
            is_known || is_inside || (!may_nest && cell.parse::<u32>().is_ok() && parent.parse::<u32>().is_ok())
        };
        let path = match parent.filter(|parent| !is_whole(parent)) {
            None => cell.to_owned(),
            // That is refused later, and must not grow meanwhile.
            Some(parent) if parent.len() > MAX_PATH => parent.to_owned(),
            Some(parent) if may_nest => {
                has_nested = true;
                format!("{parent}/{cell}")
            }
            Some(parent) => {
                return Err(block.at(row).error(
                    format!("{} is indented, so it may lie inside {}", quoted(cell), quoted(parent)),
                    format!(
                        "pass --path-column {} to read indents as folders within folders, or remove the spaces",
                        block.title(column)
                    ),
                ));
            }
        };
        open.push((indent, paths.len()));
        paths.push(path);
    }
    if has_nested {
        notes.push("indented paths were read as lying inside the folder above them".to_owned());
    }
    Ok(paths)
}

//! Tells where a table starts and how it is laid out.

use super::{
    cells::Row,
    words::{Heading, heading, mark},
};
use crate::policy::names::fold;

/// How many rows may come before the header.
const PREAMBLE: usize = 10;

pub(super) enum Shape {
    /// A header, then a person and a path in these columns.
    List { people: usize, paths: usize },
    /// A person and a path in each row, and no header.
    BareList,
    /// A header, then a name in the column `key` and yes or no in the others.
    Grid { key: usize },
}

/// The first row that is no title, and the shape of the table from there on.
pub(super) fn of(rows: &[Row]) -> (usize, Shape) {
    let top = rows.len().min(PREAMBLE);
    if let Some(list) = (0..top).find_map(|at| Some((at, list(&rows[at], &rows[at + 1..])?))) {
        return list;
    }
    let has_corner = |row: &Row| row.width() > 1 && (row[0].is_empty() || heading(&row[0]).is_some());
    let is_header =
        |&at: &usize| has_corner(&rows[at]) && rows[..at].iter().all(|title| title.width() < rows[at].width());
    let Some(start) = (0..top).find(is_header).or_else(|| (0..top).find(|&at| rows[at].width() > 1)) else {
        return (0, Shape::BareList);
    };
    let (first, rest) = (&rows[start], &rows[start + 1..]);
    if first.width() == 2 && !(has_corner(first) && has_only_marks(rest, 1)) {
        return (start, Shape::BareList);
    }
    let key = (0..first.width()).find(|&column| heading(&first[column]).is_some() && !has_only_marks(rest, column));
    (start, Shape::Grid { key: key.unwrap_or(0) })
}

/// The list that `header` heads, if it names a column of people and one of paths.
fn list(header: &Row, rows: &[Row]) -> Option<Shape> {
    // In a grid, someone may be called "user" or a folder "files".
    let has_names = |&column: &usize| header.width() == 2 || !has_only_marks(rows, column);
    let find = |test: &dyn Fn(&str) -> bool| (0..header.width()).filter(|&at| test(&header[at])).find(has_names);
    let headed = |wanted| find(&|cell| heading(cell) == Some(wanted));
    // Plain "path" beats a word that might mean something else, such as "permission".
    let paths = find(&|cell| fold(cell) == "path").or_else(|| headed(Heading::Path))?;
    Some(Shape::List { people: headed(Heading::Person).or_else(|| headed(Heading::Name))?, paths })
}

pub(super) fn has_only_marks(rows: &[Row], column: usize) -> bool {
    !rows.is_empty() && rows.iter().all(|row| mark(row.cell(column)).is_some())
}

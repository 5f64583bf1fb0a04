//! One table: a header, if it has one, and its rows.

use super::{
    access,
    headings::{Heading, heading},
    options::headed,
    sheet::{Origin, Place, Row},
};
use crate::policy::names::quoted;

pub(super) struct Block<'a> {
    pub(super) origin: &'a Origin,
    /// Without cells if the table has no header. Its line is where the table starts.
    pub(super) header: Row,
    pub(super) rows: Vec<Row>,
    /// How many of the sheet's columns lie to its left.
    pub(super) offset: usize,
}

impl<'a> Block<'a> {
    pub(super) fn has_header(&self) -> bool {
        !self.header.is_empty()
    }

    pub(super) fn width(&self) -> usize {
        if self.has_header() { self.header.len() } else { self.rows.first().map_or(0, |row| row.len()) }
    }

    pub(super) fn start(&self) -> Place<'a> {
        self.at(&self.header)
    }

    pub(super) fn at(&self, row: &Row) -> Place<'a> {
        self.origin.at(row.line)
    }

    pub(super) fn cells(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row.cell(column))
    }

    pub(super) fn filled(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.cells(column).filter(|cell| !cell.is_empty())
    }

    pub(super) fn is_blank(&self, column: usize) -> bool {
        self.filled(column).next().is_none()
    }

    /// Whether no cell of `column` could be a name or a path.
    pub(super) fn has_only_marks(&self, column: usize) -> bool {
        !self.rows.is_empty() && self.filled(column).all(access::is_no_name)
    }

    /// The column as a message or an option names it: by heading, or by number if it has none.
    pub(super) fn title(&self, column: usize) -> String {
        match self.header.cell(column) {
            "" => (self.offset + column + 1).to_string(),
            heading => quoted(heading),
        }
    }

    /// The columns that an option means by `name`.
    pub(super) fn columns_named(&self, name: &str) -> Vec<usize> {
        let by_heading = headed(&self.header, name);
        // Numbers count the columns of the access table, which is seldom laid out like that of groups.
        if !by_heading.is_empty() || self.origin.is_groups_file || self.looks_like_memberships() {
            return by_heading;
        }
        let column = name.parse::<usize>().ok().and_then(|number| number.checked_sub(self.offset + 1));
        Vec::from_iter(column.filter(|&column| column < self.width()))
    }

    /// Whether the header speaks of members and groups, and not of paths.
    pub(super) fn looks_like_memberships(&self) -> bool {
        let headings: Vec<Heading> = self.header.filled().filter_map(heading).collect();
        let has = |test: fn(Heading) -> bool| headings.iter().copied().any(test);
        has(Heading::is_group) && has(Heading::is_people) && !has(Heading::may_be_path)
    }
}

//! Decides whether a column may be set aside. It must be known to describe, and its cells must agree.

use std::collections::HashMap;

use super::{
    access,
    block::Block,
    dates,
    headings::{self, Heading},
    keys::{has_part, is_nobody},
    layout::{Layout, is_numbering},
    reading::TableShape,
    sheet::Row,
};
use crate::{
    Error, Result,
    policy::names::{fold, quoted},
};

/// Fails unless `column`, which is not empty, cannot bear on access.
pub(super) fn check(layout: &Layout, block: &Block<'_>, column: usize) -> Result<()> {
    let aside = Aside { layout, block, column, title: block.title(column) };
    let heading = layout.columns[column].heading;
    let is_unheaded_first = column == 0 && block.header.cell(0).is_empty();
    if (heading == Some(Heading::Remark) || is_unheaded_first) && is_numbering(block, column) {
        return Ok(());
    }
    match heading {
        Some(Heading::Inherited) => Ok(()),
        Some(Heading::Remark | Heading::Total) => aside.has_no_objection(),
        Some(Heading::Kind) if block.filled(column).all(is_kind_of_entry) => Ok(()),
        // Where the other rows have a level as their role, one without any may have no access.
        Some(Heading::Group) if block.filled(column).all(|cell| access::parse(cell).is_some()) => {
            Err(aside.unexplained())
        }
        Some(Heading::Group | Heading::MemberOf) if layout.shape != TableShape::Memberships => aside.has_no_objection(),
        Some(Heading::End | Heading::Deny) => aside.has_not_ended(),
        Some(Heading::Start) if block.filled(column).all(|cell| dates::is_date(cell) || is_nobody(cell)) => {
            aside.has_started()
        }
        Some(Heading::Holders(_)) => Err(aside.unexplained()),
        Some(heading) if heading == Heading::Trait || heading.is_people() => aside.describes_the_person(heading),
        Some(heading) if heading.may_be_path() && !heading.is_access() => aside.repeats_the_path(),
        // A date in only some rows marks those out, and nothing says as what.
        _ if block.cells(column).all(dates::is_date) => Ok(()),
        _ => Err(aside.unexplained()),
    }
}

struct Aside<'a> {
    layout: &'a Layout,
    block: &'a Block<'a>,
    column: usize,
    title: String,
}

impl Aside<'_> {
    fn find(&self, test: impl Fn(&str) -> bool) -> Option<&Row> {
        self.block.rows.iter().find(|row| !row.cell(self.column).is_empty() && test(row.cell(self.column)))
    }

    fn unexplained(&self) -> Error {
        let (title, example) = (&self.title, quoted(self.block.filled(self.column).next().unwrap_or_default()));
        self.block.start().error(
            format!("cannot tell what the column {title}, with values such as {example}, means for access"),
            format!(
                "pass --ignore-column {title} if it has no bearing on who may read, or --access-column {title} if a \
                 yes in it grants access; if a yes denies it, head the column \"deny\"; if it is part of a name or \
                 path, give each part its --person-column or --path-column"
            ),
        )
    }

    fn doubt(&self, row: &Row, what: &str) -> Error {
        let (title, cell) = (&self.title, quoted(row.cell(self.column)));
        self.block.at(row).error(
            format!("{cell} under {title} {what}"),
            format!("remove the rows that grant nothing, or pass --ignore-column {title} if all of them count"),
        )
    }

    fn has_no_objection(&self) -> Result<()> {
        let cells = || self.block.cells(self.column);
        let has_yes = cells().any(access::grants);
        if has_yes
            && cells().all(|cell| access::mark(cell).is_some())
            && cells().any(|cell| access::mark(cell) == Some(false))
        {
            return Err(self.unexplained());
        }
        // "none" and "-" only fill a gap, unless other cells hold levels.
        let has_levels = cells().any(|cell| access::mark(cell).is_none() && access::parse(cell).is_some());
        let says_no = |cell: &str| {
            let is_word = cell.starts_with(char::is_alphabetic) && !is_nobody(cell);
            access::mark(cell) == Some(false) && (is_word || has_levels)
        };
        match self.find(|cell| says_no(cell) || access::objects(cell)) {
            Some(row) => Err(self.doubt(row, "may take access away")),
            None => Ok(()),
        }
    }

    fn has_not_ended(&self) -> Result<()> {
        let is_open = |cell: &str| is_nobody(cell) || matches!(&*fold(cell), "never" | "permanent" | "unlimited");
        match self.find(|cell| !is_open(cell) && !dates::is_to_come(cell)) {
            Some(row) => Err(self.doubt(row, "may mean that this access has ended")),
            None => Ok(()),
        }
    }

    fn has_started(&self) -> Result<()> {
        match self.find(dates::is_to_come) {
            Some(row) => Err(self.doubt(row, "may mean that this access has not begun")),
            None => Ok(()),
        }
    }

    /// One name with two surnames, addresses or departments may be two people.
    fn describes_the_person(&self, heading: Heading) -> Result<()> {
        self.has_no_objection()?;
        let follows_path = self.layout.path.last().is_some_and(|&last| last + 1 == self.column);
        if heading == Heading::Name && follows_path && self.find(looks_like_file).is_some() {
            return Err(self.unexplained());
        }
        let Some(people) = self.layout.people.first() else {
            // Beside a grid's paths, this may be a column of readers.
            return if heading == Heading::Trait { Ok(()) } else { Err(self.unexplained()) };
        };
        let Some((earlier, row)) = self.varies_for(&people.columns) else { return Ok(()) };
        // An account is one person's, whatever their posts; and a "name" beside it may be the folder's.
        let is_account = self.layout.columns[people.columns[0]].heading == Some(Heading::Person);
        let names_path = || heading == Heading::Name && self.varies_for(&self.layout.path).is_none();
        if is_account && (heading == Heading::Trait || names_path()) {
            return Ok(());
        }
        let parts: Vec<&str> = people.columns.iter().map(|&column| row.cell(column)).collect();
        let (title, name) = (&self.title, quoted(&parts.join(" ")));
        let (one, other) = (quoted(row.cell(self.column)), quoted(earlier.cell(self.column)));
        Err(self.block.at(row).error(
            format!(
                "{name} may be two people: under {title} this has {one}, but {} has {other}",
                self.block.at(earlier)
            ),
            format!("name the columns that tell people apart with --person-column, or pass --ignore-column {title}"),
        ))
    }

    /// Two rows that agree in the columns `key`, and differ in this one.
    fn varies_for(&self, key: &[usize]) -> Option<(&Row, &Row)> {
        let mut first_rows: HashMap<Vec<&str>, &Row> = HashMap::new();
        for row in self.block.rows.iter().filter(|row| !row.cell(self.column).is_empty()) {
            let first = *first_rows.entry(key.iter().map(|&column| row.cell(column)).collect()).or_insert(row);
            if fold(first.cell(self.column)) != fold(row.cell(self.column)) {
                return Some((first, row));
            }
        }
        None
    }

    /// A second column of paths adds nothing if each cell is a part of the row's path.
    fn repeats_the_path(&self) -> Result<()> {
        let is_repeated = |row: &Row| {
            let cell = row.cell(self.column);
            cell.is_empty() || self.layout.path.iter().any(|&path| has_part(row.cell(path), cell))
        };
        if self.block.rows.iter().all(is_repeated) { Ok(()) } else { Err(self.unexplained()) }
    }
}

/// As "folder", "file", "user" or "group".
fn is_kind_of_entry(cell: &str) -> bool {
    headings::heading(cell).is_some_and(|kind| kind.is_path() || kind.is_people() || kind.is_group())
}

fn looks_like_file(cell: &str) -> bool {
    let is_extension = |end: &str| (2..=4).contains(&end.len()) && end.bytes().all(|byte| byte.is_ascii_alphanumeric());
    cell.rsplit_once('.').is_some_and(|(_, end)| is_extension(end))
}

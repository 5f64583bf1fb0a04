//! Finds the columns of people, paths and groups, and from those the shape of a table.

use super::{
    access::{self, Access},
    block::Block,
    headings::Heading,
    layout::{LAYOUTS, Layout},
    options::Choice,
    reading::{ColumnRole, TableShape},
};
use crate::{Error, Result, policy::names::fold};

/// A source of people in each row.
pub(super) struct People {
    /// Several are joined into one name.
    pub(super) columns: Vec<usize>,
    /// What the heading gives them, if it does, as "writers" or "deny".
    pub(super) access: Option<Access>,
    /// Whether the heading says that these are groups.
    pub(super) are_groups: bool,
}

impl People {
    fn in_columns(columns: Vec<usize>) -> Self {
        Self { columns, access: None, are_groups: false }
    }
}

/// Sets the shape of `layout`, and the roles of the columns that say who and what.
pub(super) fn find(layout: &mut Layout, block: &Block<'_>, notes: &mut Vec<String>) -> Result<()> {
    let search = Search { layout, block };
    let (mut path, mut people) = (search.path(), search.people());
    let mut groups = search.headed(Heading::is_group);
    if people.is_empty() && !groups.is_empty() {
        people.push(People { are_groups: true, ..People::in_columns(vec![groups.remove(0)]) });
    }
    if people.is_empty() && !path.is_empty() {
        people = search.people_by_right();
    }
    if path.is_empty() && !people.is_empty() {
        path = search.path_at_a_pinch();
    }
    let shape = match (people.is_empty(), path.is_empty()) {
        (false, false) => TableShape::List,
        (false, true) if !groups.is_empty() && (block.origin.is_groups_file || !search.has_marks()) => {
            TableShape::Memberships
        }
        (false, true) => search.check_people_in_rows(&people)?,
        (true, false) => TableShape::PathsInRows,
        (true, true) => {
            path = vec![search.unheaded_paths()?];
            notes.push("rows were read as paths and columns as people".to_owned());
            TableShape::PathsInRows
        }
    };
    if block.origin.is_groups_file && shape != TableShape::Memberships {
        let hint = "head it \"person,group\", and put a member and their group in each row";
        return Err(block.start().error("this does not say who is in which group", hint));
    }

    let groups = if shape == TableShape::Memberships { search.alike(groups[0]) } else { Vec::new() };
    groups.iter().for_each(|&column| layout.columns[column].role = Some(ColumnRole::Group));
    path.iter().for_each(|&column| layout.columns[column].role = Some(ColumnRole::Path));
    for source in &people {
        let role = if source.access == Some(Access::Denied) { ColumnRole::DeniedPerson } else { ColumnRole::Person };
        source.columns.iter().for_each(|&column| layout.columns[column].role = Some(role));
    }
    (layout.shape, layout.people, layout.path) = (shape, people, path);
    Ok(())
}

struct Search<'a> {
    layout: &'a Layout,
    block: &'a Block<'a>,
}

impl Search<'_> {
    fn heading(&self, column: usize) -> Option<Heading> {
        self.layout.columns[column].heading
    }

    /// The columns that no option names.
    fn free(&self) -> impl Iterator<Item = usize> {
        (0..self.layout.columns.len()).filter(|&column| self.layout.columns[column].choice.is_none())
    }

    /// The free columns of names whose heading passes `test`. In a grid, someone may be called "user".
    fn headed(&self, test: impl Fn(Heading) -> bool) -> Vec<usize> {
        let is_pair = self.layout.columns.len() == 2;
        let has_names = |column: usize| is_pair || !self.block.has_only_marks(column);
        self.free().filter(|&column| self.heading(column).is_some_and(&test) && has_names(column)).collect()
    }

    fn first(&self, wanted: Heading) -> Option<usize> {
        self.headed(|heading| heading == wanted).first().copied()
    }

    /// A heading without its number, so that "User 1" and "User 2" are alike.
    fn stem(&self, column: usize) -> String {
        fold(self.block.header.cell(column)).trim_end_matches(|c: char| c.is_ascii_digit() || c == ' ').to_owned()
    }

    /// `column` and the later ones that are headed like it.
    fn alike(&self, column: usize) -> Vec<usize> {
        let stem = self.stem(column);
        let is_alike = |other: usize| !stem.is_empty() && self.stem(other) == stem && !self.block.has_only_marks(other);
        [column].into_iter().chain(self.free().filter(|&other| other > column && is_alike(other))).collect()
    }

    fn path(&self) -> Vec<usize> {
        let chosen = self.layout.chosen(Choice::Path);
        if !chosen.is_empty() {
            return chosen;
        }
        let (folders, leaves) = (self.headed(|is| is == Heading::Path), self.headed(|is| is == Heading::Leaf));
        let plain = folders.iter().find(|&&column| self.stem(column).ends_with("path"));
        let Some(&folder) = plain.or(folders.first()) else { return leaves.into_iter().take(1).collect() };
        let pairs = |leaf: usize| self.block.cells(folder).zip(self.block.cells(leaf));
        let mut path = vec![folder];
        for leaf in leaves {
            // Where one column may repeat the other, to join them would be a guess.
            let overlaps = |(folder, leaf): (&str, &str)| {
                !leaf.is_empty() && !folder.is_empty() && (has_part(folder, leaf) || has_part(leaf, folder))
            };
            if leaf > folder && !pairs(leaf).any(overlaps) {
                path.push(leaf);
            }
        }
        path
    }

    /// A column whose heading stands for paths only if no other does.
    fn path_at_a_pinch(&self) -> Vec<usize> {
        let is_level = |cell: &str| access::parse(cell).is_some() && cell.parse::<u8>().is_err();
        let permission = self.first(Heading::Permission).filter(|&column| !self.block.filled(column).any(is_level));
        Vec::from_iter(self.first(Heading::Share).filter(|_| !self.has_marks()).or(permission))
    }

    fn people(&self) -> Vec<People> {
        let each = |columns: Vec<usize>| columns.into_iter().map(|column| People::in_columns(vec![column])).collect();
        let chosen = self.layout.chosen(Choice::Person);
        if let Some(&first) = chosen.first() {
            let are_alike =
                !self.stem(first).is_empty() && chosen.iter().all(|&column| self.stem(column) == self.stem(first));
            return if are_alike { each(chosen) } else { vec![People::in_columns(chosen)] };
        }
        if let Some(&first) = self.headed(|is| matches!(is, Heading::Person | Heading::People)).first() {
            let mut people: Vec<People> = each(self.alike(first));
            if self.heading(first) == Some(Heading::People) {
                people.extend(self.holders(|is| matches!(is, Heading::Holders(_))));
            }
            return people;
        }
        if !self.headed(|is| matches!(is, Heading::Holders(_))).is_empty() {
            return self.people_by_right();
        }
        let name = self.name_parts();
        if name.is_empty() { Vec::new() } else { vec![People::in_columns(name)] }
    }

    /// The columns that make up a name, the given name first.
    fn name_parts(&self) -> Vec<usize> {
        let (name, given, surname) =
            (self.first(Heading::Name), self.first(Heading::GivenName), self.first(Heading::Surname));
        let is_in_name =
            |part: usize, name: usize| self.block.rows.iter().all(|row| row.cell(name).contains(row.cell(part)));
        match (given, name, surname) {
            (Some(given), None, Some(surname)) => vec![given, surname],
            (Some(given), Some(name), None) if !is_in_name(given, name) => vec![given, name],
            (None, Some(name), Some(surname)) if !is_in_name(surname, name) => vec![name, surname],
            _ => Vec::from_iter(name.or(given).or(surname)),
        }
    }

    /// The people in a table such as `folder,read,write,deny`.
    fn people_by_right(&self) -> Vec<People> {
        self.holders(|is| matches!(is, Heading::Holders(_) | Heading::Right(_) | Heading::Deny))
    }

    fn holders(&self, test: fn(Heading) -> bool) -> Vec<People> {
        let is_mark = |cell: &str| access::is_no_name(cell) && !is_nobody(cell);
        let columns = self.headed(test).into_iter().filter(|&column| !self.block.filled(column).any(is_mark));
        let people = columns.map(|column| {
            let access = match self.heading(column) {
                Some(Heading::Holders(level) | Heading::Right(level)) => Access::Grant(level),
                _ => Access::Denied,
            };
            People { access: Some(access), ..People::in_columns(vec![column]) }
        });
        people.collect()
    }

    /// Whether some column looks like one of a grid.
    fn has_marks(&self) -> bool {
        let is_marks = |column: usize| !self.block.is_blank(column) && self.block.has_only_marks(column);
        self.free().any(|column| self.heading(column).is_none() && is_marks(column))
    }

    fn check_people_in_rows(&self, people: &[People]) -> Result<TableShape> {
        let first = people[0].columns[0];
        let is_just_name = people[0].columns.len() == 1 && self.heading(first) == Some(Heading::Name);
        if is_just_name && self.layout.columns[first].choice.is_none() {
            return Err(self.people_or_paths(first));
        }
        Ok(TableShape::PeopleInRows)
    }

    /// The column of paths in a grid whose corner says nothing.
    fn unheaded_paths(&self) -> Result<usize> {
        let first = self.free().next().filter(|&column| !self.block.has_only_marks(column));
        let Some(column) = first else {
            return Err(self.block.start().error(
                "this grid has no column of paths: its first holds only marks",
                format!("{LAYOUTS}; or name that column with --path-column"),
            ));
        };
        let is_nested = |cell: &str| cell.contains('/');
        let is_address = |cell: &str| cell.contains('@');
        let has_paths_on_top = self.block.header[column + 1..].iter().any(|cell| is_nested(cell));
        if (has_paths_on_top && !self.block.cells(column).any(is_nested)) || self.block.filled(column).any(is_address) {
            return Err(self.people_or_paths(column));
        }
        Ok(column)
    }

    fn people_or_paths(&self, column: usize) -> Error {
        let title = self.block.title(column);
        self.block.start().error(
            format!("cannot tell whether the column {title} has people or paths"),
            format!("head it \"person\" or \"path\", or pass --person-column {title} or --path-column {title}"),
        )
    }
}

/// What stands in a list of people for there being none.
pub(super) fn is_nobody(cell: &str) -> bool {
    matches!(&*fold(cell), "-" | "–" | "—" | "none" | "n/a")
}

/// Whether `part` is one or more whole names of `path`.
pub(super) fn has_part(path: &str, part: &str) -> bool {
    let framed = |text: &str| format!("/{}/", fold(text).replace('\\', "/").trim_matches('/'));
    framed(path).contains(&framed(part))
}

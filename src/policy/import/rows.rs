//! Turns the rows of a table, whose columns have their roles, into facts.

use std::collections::HashSet;

use super::{
    access::{Access, Level},
    block::Block,
    editing::Editing,
    facts::{Facts, Statement},
    headings::Heading,
    keys::{People, is_nobody},
    layout::{LAYOUTS, Layout},
    options::ImportOptions,
    paths::{self, MERGED},
    people::{self, Cells},
    reading::{ColumnReading, ColumnRole, TableReading, TableShape},
    sheet::Row,
    switches::Switches,
};
use crate::{
    Result,
    policy::names::{fold, quoted},
    text,
};

pub(super) fn read<'a>(
    block: &Block<'a>,
    layout: &Layout,
    options: &ImportOptions,
    facts: &mut Facts<'a>,
    notes: &mut Vec<String>,
) -> Result<TableReading> {
    let switches = Switches::new(block, layout)?;
    let known = known_names(block, layout);
    let reader = Reader { block, layout, options, switches: &switches, known: &known };
    match layout.shape {
        TableShape::List => reader.list(facts, notes)?,
        TableShape::PathsInRows => reader.paths_in_rows(facts, notes)?,
        TableShape::PeopleInRows => reader.people_in_rows(facts)?,
        TableShape::Memberships => reader.memberships(facts)?,
    }
    notes.extend(doubt_about_header(block, layout));
    Ok(reader.reading())
}

struct Reader<'a, 'b> {
    block: &'b Block<'a>,
    layout: &'b Layout,
    options: &'b ImportOptions,
    switches: &'b Switches<'b>,
    known: &'b HashSet<&'b str>,
}

/// Someone in a row, with what their column's heading gives them.
struct Listed {
    name: usize,
    access: Access,
    editing: Editing,
}

/// What a row says about writing for all who are in it.
struct RowWriting {
    editing: Editing,
    /// Whether a remark speaks against it.
    is_doubted: bool,
}

impl RowWriting {
    /// What that comes to with what is said of one person or path alone.
    fn with(&self, own: Editing) -> Editing {
        match self.editing.and(own) {
            // Beside a remark, a bare mark must not leave the person to a group that writes either.
            Editing::Granted | Editing::Unsaid if self.is_doubted => Editing::Unclear,
            editing => editing,
        }
    }
}

impl<'a> Reader<'a, '_> {
    fn list(&self, facts: &mut Facts<'a>, notes: &mut Vec<String>) -> Result<()> {
        for (row, path) in self.block.rows.iter().zip(paths::of_rows(self.block, self.layout, notes)?) {
            let (of_row, place) = (self.switches.row(row)?, self.block.at(row));
            let people = self.people(row, facts)?;
            let path = self.path(&path, row, facts)?;
            let writing = self.writing(row);
            for Listed { name, access, editing } in people {
                facts.state(Statement {
                    path,
                    name,
                    access: of_row.max(access),
                    editing: writing.with(editing),
                    place,
                })?;
            }
        }
        Ok(())
    }

    fn paths_in_rows(&self, facts: &mut Facts<'a>, notes: &mut Vec<String>) -> Result<()> {
        let mut people = Vec::new();
        for column in self.layout.with_role(ColumnRole::Marks) {
            people.push((column, facts.name(self.name_on_top(column)?, self.block.start())?));
        }
        for (row, path) in self.block.rows.iter().zip(paths::of_rows(self.block, self.layout, notes)?) {
            let (of_row, place) = (self.switches.row(row)?, self.block.at(row));
            let path = self.path(&path, row, facts)?;
            let writing = self.writing(row);
            for &(column, name) in people.iter().filter(|(column, _)| !row.cell(*column).is_empty()) {
                let access = of_row.max(self.switches.cell(row, column));
                let editing = writing.with(self.switches.editing_in(row, column));
                facts.state(Statement { path, name, access, editing, place })?;
            }
        }
        Ok(())
    }

    fn people_in_rows(&self, facts: &mut Facts<'a>) -> Result<()> {
        let mut paths = Vec::new();
        for column in self.layout.with_role(ColumnRole::Marks) {
            paths.push((column, self.path(self.name_on_top(column)?, &self.block.header, facts)?));
        }
        for row in &self.block.rows {
            let (of_row, place) = (self.switches.row(row)?, self.block.at(row));
            let people = self.people(row, facts)?;
            let writing = self.writing(row);
            for &(column, path) in paths.iter().filter(|(column, _)| !row.cell(*column).is_empty()) {
                let of_cell = of_row.max(self.switches.cell(row, column));
                for &Listed { name, access, editing } in &people {
                    let editing = writing.with(editing.and(self.switches.editing_in(row, column)));
                    facts.state(Statement { path, name, access: of_cell.max(access), editing, place })?;
                }
            }
        }
        Ok(())
    }

    fn memberships(&self, facts: &mut Facts<'a>) -> Result<()> {
        let group_columns = self.layout.with_role(ColumnRole::Group);
        let person_columns = self.layout.with_role(ColumnRole::Person);
        let has_groups_first = group_columns[0] < self.layout.people[0].columns[0];
        for row in &self.block.rows {
            let place = self.block.at(row);
            let mut groups = Vec::new();
            for &column in &group_columns {
                groups.extend(self.names(row, column, facts)?);
            }
            // A group may be empty and a person in none, but a gap on the left is what merged cells leave.
            if groups.is_empty() && has_groups_first {
                return Err(place.error("a group's name is missing", MERGED));
            }
            let has_nobody = person_columns.iter().all(|&at| row.cell(at).is_empty());
            let people = if has_nobody && has_groups_first { Vec::new() } else { self.people(row, facts)? };
            let of_row = self.switches.row(row)?;
            // A group's rights go to all its members alike, so one who is in it only to read would write.
            let is_limited = !matches!(self.writing(row).with(Editing::Unsaid), Editing::Unsaid | Editing::Granted);
            if self.options.write && is_limited && of_row.grants() {
                return Err(place.error(
                    "cannot tell whether this member may write what their group may",
                    "put them in a group that only reads; or, if all members have the group's rights, name the \
                     column that says otherwise with --ignore-column",
                ));
            }
            let members: Vec<usize> = people
                .into_iter()
                .filter(|listed| of_row.max(listed.access).grants())
                .map(|listed| listed.name)
                .collect();
            groups.into_iter().try_for_each(|group| facts.enrol(group, &members, place))?;
        }
        Ok(())
    }

    fn name_on_top(&self, column: usize) -> Result<&str> {
        let heading = self.block.header.cell(column);
        if !heading.is_empty() {
            return Ok(heading);
        }
        let title = self.block.title(column);
        let hint = format!("give it one, also where cells were merged, or pass --ignore-column {title}");
        Err(self.block.start().error(format!("the column {title} has marks, but no heading"), hint))
    }

    fn path(&self, cell: &str, row: &Row, facts: &mut Facts<'a>) -> Result<usize> {
        let is_chosen = self.layout.path.iter().any(|&column| self.layout.columns[column].choice.is_some());
        facts.path(cell, self.options.strip_prefix.as_deref(), is_chosen, self.block.at(row))
    }

    fn writing(&self, row: &Row) -> RowWriting {
        let is_doubted = self.options.write && self.switches.has_remark_against_writing(row);
        RowWriting { editing: self.switches.editing(row), is_doubted }
    }

    fn people(&self, row: &Row, facts: &mut Facts<'a>) -> Result<Vec<Listed>> {
        let mut people = Vec::new();
        for source in &self.layout.people {
            let names = match source.columns[..] {
                [column] => self.names(row, column, facts)?,
                _ => self.joined_name(row, source, facts)?,
            };
            let editing = match source.access {
                Some(Access::Grant(level)) => Editing::of_level(self.block.header.cell(source.columns[0]), level),
                _ => Editing::Unsaid,
            };
            for name in names {
                facts.names[name].must_be_group |= source.are_groups;
                people.push(Listed { name, access: source.access.unwrap_or(Access::Grant(Level::Read)), editing });
            }
        }
        let is_blank = |source: &People| source.columns.iter().all(|&column| row.cell(column).is_empty());
        if matches!(&self.layout.people[..], [only] if is_blank(only)) {
            return Err(self.block.at(row).error("a person's name is missing", format!("{MERGED}; else {LAYOUTS}")));
        }
        Ok(people)
    }

    fn names(&self, row: &Row, column: usize, facts: &mut Facts<'a>) -> Result<Vec<usize>> {
        let (cell, place) = (row.cell(column), self.block.at(row));
        let is_plural = is_plural(self.block, self.layout, column);
        if cell.is_empty() || (is_plural && is_nobody(cell)) {
            return Ok(Vec::new());
        }
        let cells = Cells { known: self.known, is_plural, is_chosen: self.layout.columns[column].choice.is_some() };
        cells.names(cell, place)?.into_iter().map(|name| facts.name(name, place)).collect()
    }

    fn joined_name(&self, row: &Row, source: &People, facts: &mut Facts<'a>) -> Result<Vec<usize>> {
        let parts: Vec<&str> = source.columns.iter().map(|&at| row.cell(at)).filter(|part| !part.is_empty()).collect();
        if parts.is_empty() {
            return Ok(Vec::new());
        }
        Ok(vec![facts.name(&parts.join(" "), self.block.at(row))?])
    }

    fn reading(&self) -> TableReading {
        let columns = self.layout.columns.iter().enumerate().filter_map(|(at, column)| {
            let heading = self.block.header.cell(at);
            Some(ColumnReading {
                number: self.block.offset + at + 1,
                heading: text::printable(heading),
                role: column.role.or((!heading.is_empty()).then_some(ColumnRole::Ignored))?,
                granted: self.switches.values(at, true),
                denied: self.switches.values(at, false),
            })
        });
        TableReading {
            file: self.block.origin.file.clone(),
            sheet: self.block.origin.sheet.as_deref().map(text::printable),
            line: self.block.header.line,
            shape: self.layout.shape,
            rows: self.block.rows.len(),
            columns: columns.collect(),
        }
    }
}

fn is_plural(block: &Block<'_>, layout: &Layout, column: usize) -> bool {
    match layout.columns[column].heading {
        Some(Heading::People | Heading::Holders(_) | Heading::Right(_) | Heading::Deny | Heading::MemberOf) => true,
        Some(Heading::Group) => fold(block.header.cell(column)).ends_with('s'),
        _ => false,
    }
}

/// The names that stand in the table beyond doubt. They help to read cells with commas.
fn known_names<'b>(block: &'b Block<'_>, layout: &Layout) -> HashSet<&'b str> {
    let columns = [ColumnRole::Person, ColumnRole::DeniedPerson, ColumnRole::Group].map(|role| layout.with_role(role));
    let mut known = HashSet::new();
    for column in columns.into_iter().flatten() {
        let is_plural = is_plural(block, layout, column);
        known.extend(block.filled(column).flat_map(|cell| people::sure_names(cell, is_plural)));
    }
    known
}

fn doubt_about_header(block: &Block<'_>, layout: &Layout) -> Option<String> {
    if !block.has_header() {
        let first = block.rows.first()?;
        let (person, path) = (first.cell(layout.people.first()?.columns[0]), first.cell(*layout.path.first()?));
        let place = block.at(first);
        return Some(format!("there is no header, so {place} says that {} may read {}", quoted(person), quoted(path)));
    }
    // Members' names keep their case, and rules ignore it.
    let has_lower_case = |cell: &str| cell.contains(char::is_lowercase);
    let is_restyled = !block.header.filled().any(has_lower_case) && block.header.cell(0).contains(char::is_uppercase);
    let first_name = block.header.cell(*layout.with_role(ColumnRole::Marks).first()?);
    (layout.shape == TableShape::PathsInRows && is_restyled).then(|| {
        format!(
            "the header is all in capitals, so the members' names are too, as in {}; if that is only its style, \
             spell them as they should be",
            quoted(first_name)
        )
    })
}

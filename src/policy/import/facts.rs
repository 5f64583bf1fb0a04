//! All that the tables say, with each name and path numbered.

use std::collections::{HashMap, hash_map::Entry};

use super::{access::Access, clutter::is_formula_error, editing::Editing, paths, people::is_account, sheet::Place};
use crate::{
    Result,
    policy::names::{self, fold, quoted},
};

/// Statements and memberships together; cells with many names multiply them.
const MAX_FACTS: usize = 1 << 25;

/// What one row says about one person or group and one path.
#[derive(Clone, Copy)]
pub(super) struct Statement<'a> {
    pub(super) path: usize,
    pub(super) name: usize,
    pub(super) access: Access,
    pub(super) editing: Editing,
    pub(super) place: Place<'a>,
}

/// A person or a group.
pub(super) struct Name<'a> {
    pub(super) text: String,
    /// Where it was first seen.
    pub(super) place: Place<'a>,
    /// Those directly in it, if a table of memberships has it as a group.
    pub(super) members: Option<Vec<usize>>,
    /// Whether it stood in a column of groups.
    pub(super) must_be_group: bool,
    /// A spelling in other letter case that was taken for the same.
    pub(super) also_spelled: Option<String>,
}

pub(super) struct ListedPath<'a> {
    pub(super) text: String,
    pub(super) place: Place<'a>,
    pub(super) had_star: bool,
    /// Whether an option named its column, so that it is meant as it stands.
    pub(super) is_chosen: bool,
}

#[derive(Default)]
pub(super) struct Facts<'a> {
    pub(super) names: Vec<Name<'a>>,
    pub(super) paths: Vec<ListedPath<'a>>,
    pub(super) statements: Vec<Statement<'a>>,
    /// The first path that had a backslash.
    pub(super) backslash: Option<(String, Place<'a>)>,
    name_numbers: HashMap<String, usize>,
    path_numbers: HashMap<String, usize>,
    count: usize,
}

impl<'a> Facts<'a> {
    /// The number of the person or group called `text`.
    pub(super) fn name(&mut self, text: &str, place: Place<'a>) -> Result<usize> {
        names::check("member", text).map_err(|error| place.locate(error))?;
        if is_formula_error(text) {
            return Err(place.error(format!("the name {} is a spreadsheet's error", quoted(text)), "mend the formula"));
        }
        let number = match self.name_numbers.entry(fold(text)) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                let name =
                    Name { text: text.to_owned(), place, members: None, must_be_group: false, also_spelled: None };
                self.names.push(name);
                *entry.insert(self.names.len() - 1)
            }
        };
        let earlier = &mut self.names[number];
        if earlier.text == text {
            return Ok(number);
        }
        if !is_account(text) || !text.eq_ignore_ascii_case(&earlier.text) {
            let message = format!("the names {}", clash(text, &earlier.text, earlier.place));
            return Err(place.error(message, "if they are one person, spell them alike; if not, rename one"));
        }
        // Lower case sorts last and wins, so that the order of the rows does not choose the name.
        let mut other = text.to_owned();
        if other > earlier.text {
            std::mem::swap(&mut other, &mut earlier.text);
        }
        earlier.also_spelled = Some(other);
        Ok(number)
    }

    /// The name `text`, if it is known and is no group's.
    pub(super) fn person(&self, text: &str) -> Option<&Name<'a>> {
        self.name_numbers.get(&fold(text)).map(|&number| &self.names[number]).filter(|name| name.members.is_none())
    }

    /// The number of the path that `cell` spells.
    pub(super) fn path(
        &mut self,
        cell: &str,
        prefix: Option<&str>,
        is_chosen: bool,
        place: Place<'a>,
    ) -> Result<usize> {
        let paths::CleanPath { text, had_star } = paths::clean(cell, prefix, place)?;
        if self.backslash.is_none() && prefix.is_none() && cell.contains('\\') {
            self.backslash = Some((cell.to_owned(), place));
        }
        let number = *self.path_numbers.entry(fold(&text)).or_insert(self.paths.len());
        let Some(earlier) = self.paths.get(number) else {
            self.paths.push(ListedPath { text, place, had_star, is_chosen });
            return Ok(number);
        };
        if earlier.text != text {
            let message = format!("the paths {}", clash(&text, &earlier.text, earlier.place));
            return Err(place.error(message, "rules cannot tell them apart: spell them alike, or rename one"));
        }
        if earlier.had_star != had_star {
            let message =
                format!("{} is listed both with and without /*, here and on {}", quoted(&text), earlier.place);
            return Err(place.error(message, "a folder and all that is in it have the same readers: spell them alike"));
        }
        Ok(number)
    }

    pub(super) fn is_listed(&self, path: &str) -> bool {
        self.path_numbers.contains_key(&fold(path))
    }

    /// The number of the nearest listed path above `path`.
    pub(super) fn folder_above(&self, path: &str) -> Option<usize> {
        let folded = fold(path);
        let ends = folded.rmatch_indices('/').map(|(end, _)| end).chain((!path.is_empty()).then_some(0));
        ends.into_iter().find_map(|end| self.path_numbers.get(&folded[..end]).copied())
    }

    pub(super) fn state(&mut self, statement: Statement<'a>) -> Result<()> {
        self.count_one(statement.place)?;
        self.statements.push(statement);
        Ok(())
    }

    /// Makes `group` a group, with `members` among its own.
    pub(super) fn enrol(&mut self, group: usize, members: &[usize], place: Place<'a>) -> Result<()> {
        members.iter().try_for_each(|_| self.count_one(place))?;
        self.names[group].members.get_or_insert_default().extend(members);
        Ok(())
    }

    fn count_one(&mut self, place: Place<'a>) -> Result<()> {
        self.count += 1;
        if self.count <= MAX_FACTS {
            return Ok(());
        }
        Err(place.error(format!("the table has more than the limit of {MAX_FACTS} entries"), "split the table"))
    }
}

fn clash(text: &str, earlier: &str, place: Place<'_>) -> String {
    format!("{} and {} on {place} differ only by {}", quoted(text), quoted(earlier), names::difference(text, earlier))
}

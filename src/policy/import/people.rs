//! The people in a cell. A comma may part two people, or a surname from a given name.

use std::collections::HashSet;

use super::sheet::Place;
use crate::{Result, policy::names::quoted};

/// What is known of a column of people.
pub(super) struct Cells<'a> {
    /// The names that stand somewhere without any doubt about them.
    pub(super) known: &'a HashSet<&'a str>,
    /// Whether the heading leads one to expect several in a cell.
    pub(super) is_plural: bool,
    /// Whether an option named the column, so that a doubtful cell is one name.
    pub(super) is_chosen: bool,
}

impl Cells<'_> {
    pub(super) fn names<'c>(&self, cell: &'c str, place: Place<'_>) -> Result<Vec<&'c str>> {
        if cell.contains('\n') {
            return lines(cell, place);
        }
        if cell.contains(';') {
            return Ok(parts(cell, ';'));
        }
        let words = parts(cell, ' ');
        if !cell.contains(',') {
            return Ok(if words.iter().all(|word| is_address(word)) { words } else { vec![cell] });
        }
        let parts = parts(cell, ',');
        if is_plain_list(cell) || parts.iter().all(|part| self.known.contains(part)) {
            return Ok(parts);
        }
        let has_known_part = parts.iter().any(|part| self.known.contains(part));
        let may_be_one = may_be_one_name(&parts);
        match (self.is_plural, may_be_one) {
            (true, false) => Ok(parts),
            (true, true) if has_known_part => Ok(parts),
            (false, true) if !has_known_part => Ok(vec![cell]),
            _ if self.is_chosen => Ok(vec![cell]),
            _ => Err(place.error(
                format!("cannot tell whether {} is one person or several", quoted(cell)),
                "separate people with semicolons, or name the column with --person-column to take this for one name",
            )),
        }
    }
}

/// The names in `cell` that are beyond doubt, whatever other cells hold.
pub(super) fn sure_names(cell: &str, is_plural: bool) -> Vec<&str> {
    let by_comma = parts(cell, ',');
    if cell.contains([';', '\n']) {
        cell.split([';', '\n']).map(str::trim).collect()
    } else if by_comma.len() == 1 || is_plain_list(cell) || (is_plural && !may_be_one_name(&by_comma)) {
        by_comma
    } else {
        Vec::new()
    }
}

fn parts(cell: &str, separator: char) -> Vec<&str> {
    cell.split(separator).map(str::trim).filter(|part| !part.is_empty()).collect()
}

fn lines<'c>(cell: &'c str, place: Place<'_>) -> Result<Vec<&'c str>> {
    let names: Vec<&str> = parts(cell, '\n').into_iter().map(|line| line.trim_end_matches([';', ','])).collect();
    // In a text file, lines with separators are more likely rows that a stray quote has swallowed.
    if names.iter().any(|name| name.contains([',', ';', '\t', '|'])) {
        return Err(place.error(
            format!("the cell {} runs over several lines", quoted(cell)),
            "look for a quote that is not closed; or put just one name on each line, or all on one with semicolons",
        ));
    }
    Ok(names.into_iter().filter(|name| !name.is_empty()).collect())
}

/// Whether commas part whole accounts, of which no half is a name.
fn is_plain_list(cell: &str) -> bool {
    parts(cell, ',').iter().all(|part| is_account(part))
}

/// As "Doe, Ann", "Doe, Ann, Jr." and "CN=Ann,OU=Staff" may be.
fn may_be_one_name(parts: &[&str]) -> bool {
    let is_lower_case =
        |part: &&str| part.starts_with(char::is_lowercase) || part.starts_with(|c: char| c.is_ascii_digit());
    match parts {
        [_] => true,
        [_, given] => !is_lower_case(given),
        [_, _, suffix] if suffix.ends_with('.') || matches!(*suffix, "Jr" | "Sr" | "II" | "III" | "PhD") => true,
        _ => parts.iter().all(|part| part.contains('=')),
    }
}

fn is_address(name: &str) -> bool {
    let is_word = |part: &str| !part.is_empty() && !part.contains([' ', '<', '(']);
    name.split_once('@').is_some_and(|(user, host)| is_word(user) && is_word(host))
}

/// A mail address or a Windows account, in which letter case does not count.
pub(super) fn is_account(name: &str) -> bool {
    is_address(name) || name.split_once('\\').is_some_and(|(domain, user)| !domain.is_empty() && !user.is_empty())
}

//! The sheets that `--sheet` leaves out. One of them may say that a name is a group.

use std::collections::HashSet;

use super::{
    facts::Facts,
    headings::{Heading, heading},
    sheet::Sheet,
};
use crate::{Result, policy::names::quoted, text};

/// Refuses a name that is taken for a person, and stands under a heading of groups on one of `sheets`. What is
/// denied to that group would not reach its members.
pub(super) fn check(sheets: &[Sheet], facts: &Facts<'_>) -> Result<()> {
    for Sheet { origin, rows } in sheets {
        let mut of_groups = HashSet::new();
        for (column, cell) in rows.iter().flat_map(|row| row.iter().enumerate()) {
            if !of_groups.contains(&column) {
                of_groups.extend(heading(cell).is_some_and(Heading::is_group).then_some(column));
            } else if let Some(name) = cell.split([',', ';', '\n']).find_map(|part| facts.person(part.trim())) {
                let sheet = quoted(origin.sheet.as_deref().unwrap_or_default());
                return Err(name.place.error(
                    format!("{} is a group on the sheet {sheet}, which is left out", quoted(&name.text)),
                    format!("add --sheet {sheet} if that lists its members, or else delete that sheet from a copy"),
                ));
            }
        }
    }
    Ok(())
}

/// A note on the sheets called `names`, which cannot be read and so escape [`check`].
pub(super) fn unchecked(names: &[String]) -> Option<String> {
    let listed = text::some_of(names.iter().map(|name| quoted(name)));
    (!names.is_empty())
        .then(|| format!("some of what is left out cannot be read; check that it defines no groups: {listed}"))
}

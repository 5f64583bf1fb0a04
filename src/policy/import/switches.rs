//! Reads the cells that say yes, no or a level, and remembers which values did what.

use std::collections::{BTreeMap, HashMap};

use super::{
    access::{self, Access, Level},
    block::Block,
    editing::{self, Editing},
    headings::Heading,
    layout::{Column, Layout},
    options::Choice,
    reading::ColumnRole,
    sheet::Row,
};
use crate::{Error, Result, policy::names::quoted};

pub(super) struct Switches<'a> {
    block: &'a Block<'a>,
    layout: &'a Layout,
    /// The columns that decide for a whole row.
    deciding: Vec<usize>,
    /// For each column of access or marks, what each of its values means there.
    meanings: HashMap<usize, BTreeMap<&'a str, Access>>,
    /// The same for writing.
    editings: HashMap<usize, BTreeMap<&'a str, Editing>>,
}

impl<'a> Switches<'a> {
    /// Fails if any cell of those columns is unclear.
    pub(super) fn new(block: &'a Block<'a>, layout: &'a Layout) -> Result<Self> {
        let deciding = layout.with_role(ColumnRole::Access);
        let columns = [deciding.clone(), layout.with_role(ColumnRole::Marks)].concat();
        let mut switches = Self { block, layout, deciding, meanings: HashMap::new(), editings: HashMap::new() };
        for column in columns {
            let mut meanings = BTreeMap::new();
            for row in &block.rows {
                if !meanings.contains_key(row.cell(column)) {
                    meanings.insert(row.cell(column), switches.meaning(row, column)?);
                }
            }
            let (heading, title) = (switches.heading(column), block.header.cell(column));
            let editings =
                meanings.iter().map(|(&cell, &access)| (cell, Editing::of_cell(cell, access, heading, title)));
            switches.editings.insert(column, editings.collect());
            switches.meanings.insert(column, meanings);
        }
        switches.refuse_x_beside_ticks()?;
        Ok(switches)
    }

    fn heading(&self, column: usize) -> Option<Heading> {
        let column = &self.layout.columns[column];
        column.heading.filter(|_| column.role == Some(ColumnRole::Access))
    }

    fn is_chosen(&self, column: usize) -> bool {
        self.layout.columns[column].choice == Some(Choice::Access)
    }

    fn meaning(&self, row: &Row, column: usize) -> Result<Access> {
        let cell = row.cell(column);
        let by_number = || cell.parse::<u32>().ok().filter(|_| self.is_chosen(column));
        let plain = access::parse(cell).or_else(|| Some(if by_number()? > 0 { GRANT } else { Access::No }));
        let meaning = match (self.heading(column), access::mark(cell)) {
            (Some(Heading::Deny), Some(true)) => Some(Access::Denied),
            (Some(Heading::Deny), Some(false)) => Some(GRANT),
            (Some(Heading::Deny), None) => plain.filter(|&access| access >= Access::Withheld),
            (Some(Heading::Right(level)), _) if plain == Some(GRANT) => Some(Access::Grant(level)),
            _ => plain,
        };
        meaning.ok_or_else(|| self.unclear(row, column))
    }

    fn unclear(&self, row: &Row, column: usize) -> Error {
        let (cell, title) = (row.cell(column), self.block.title(column));
        let hint = if self.layout.columns[column].role == Some(ColumnRole::Marks) {
            format!(
                "in a grid, write x or leave the cell empty; if the column is something else, pass --ignore-column \
                 {title}, or name a list's columns with --person-column and --path-column"
            )
        } else if cell.parse::<u32>().is_ok() {
            format!("pass --access-column {title} if every number above 0 may read, or --ignore-column {title}")
        } else {
            format!("write yes, no, read, write or deny there, or pass --ignore-column {title} if every row grants")
        };
        self.block.at(row).error(format!("cannot tell whether {} under {title} means yes or no", quoted(cell)), hint)
    }

    fn refuse_x_beside_ticks(&self) -> Result<()> {
        let values = || self.meanings.values().flat_map(|meanings| meanings.keys());
        let Some(tick) = values().filter(|value| access::is_tick(value)).min() else { return Ok(()) };
        let has_x = |row: &&Row| self.meanings.keys().any(|&column| row.cell(column).eq_ignore_ascii_case("x"));
        let Some(row) = self.block.rows.iter().find(has_x) else { return Ok(()) };
        Err(self.block.at(row).error(
            format!("the table has both {tick} and x, and beside ticks an x may mean no"),
            "replace each x with yes or no; if a whole column is something else, name it with --ignore-column",
        ))
    }

    /// What `row` has in a column of access or marks.
    pub(super) fn cell(&self, row: &Row, column: usize) -> Access {
        self.meanings[&column][row.cell(column)]
    }

    /// What all the columns of access make of `row`. Each must agree to a grant.
    pub(super) fn row(&self, row: &Row) -> Result<Access> {
        let is_right = |column: &usize| matches!(self.heading(*column), Some(Heading::Right(_)));
        let (rights, others): (Vec<usize>, Vec<usize>) = self.deciding.iter().copied().partition(is_right);
        let mut said: Vec<Access> = others.iter().map(|&column| self.cell(row, column)).collect();
        let strongest = said.iter().copied().max().unwrap_or(GRANT);

        // Windows exports the rights and the word "Deny" in two columns.
        let is_plain_denial = |column: &usize| {
            self.heading(*column) != Some(Heading::Deny) && row.cell(*column).eq_ignore_ascii_case("deny")
        };
        let objections = said.iter().filter(|access| !access.grants()).count();
        if said.contains(&Access::Grant(Level::Write)) && objections == 1 && others.iter().any(is_plain_denial) {
            return Ok(Access::Silent);
        }
        if !rights.is_empty() && strongest.grants() {
            let has_level =
                others.iter().any(|&at| matches!(self.heading(at), Some(Heading::Access | Heading::Permission)));
            said.push(self.rights(row, &rights, has_level)?);
        }
        Ok(said.into_iter().max().unwrap_or(GRANT))
    }

    /// What columns such as "read" and "write" make of `row`. `has_level` if another column grants reading.
    fn rights(&self, row: &Row, columns: &[usize], has_level: bool) -> Result<Access> {
        let reading = columns.iter().copied().find(|&at| self.heading(at) == Some(Heading::Right(Level::Read)));
        let said = || columns.iter().map(|&column| self.cell(row, column));
        let best_grant = said().filter(|access| access.grants()).max();
        match (reading, best_grant) {
            (Some(read), Some(grant)) if self.cell(row, read).grants() => Ok(grant),
            (Some(read), Some(_)) if row.cell(read).is_empty() => {
                let title = self.block.title(read);
                Err(self.block.at(row).error(
                    format!("this row grants more than reading, but its cell under {title} is empty"),
                    "write yes or no there, or name the other columns with --ignore-column",
                ))
            }
            (Some(read), _) => Ok(self.cell(row, read)),
            (None, Some(grant)) => Ok(grant),
            (None, None) if has_level => Ok(GRANT),
            (None, None) if columns.iter().any(|&column| self.is_chosen(column)) => {
                Ok(said().max().unwrap_or(Access::No))
            }
            (None, None) => {
                let title = self.block.title(columns[0]);
                Err(self.block.at(row).error(
                    format!("cannot tell whether a row without a yes under {title} may still read"),
                    format!("pass --ignore-column {title} if it may, or --access-column {title} if not"),
                ))
            }
        }
    }

    /// What `row` says about writing in a column of access or marks.
    pub(super) fn editing_in(&self, row: &Row, column: usize) -> Editing {
        self.editings[&column][row.cell(column)]
    }

    /// What the columns of access say about writing in `row`.
    pub(super) fn editing(&self, row: &Row) -> Editing {
        let (mut of_rights, mut of_others) = (Editing::Unsaid, Editing::Unsaid);
        for &column in &self.deciding {
            match self.heading(column) {
                Some(Heading::Right(_)) => of_rights = of_rights.plus(self.editing_in(row, column)),
                _ => of_others = of_others.and(self.editing_in(row, column)),
            }
        }
        of_rights.and(of_others)
    }

    /// Whether a column that was ignored without an option has a remark such as "read only" in `row`.
    pub(super) fn has_remark_against_writing(&self, row: &Row) -> bool {
        let is_remark = |column: &Column| column.role == Some(ColumnRole::Ignored) && column.choice.is_none();
        self.layout.columns.iter().enumerate().any(|(at, column)| is_remark(column) && editing::objects(row.cell(at)))
    }

    /// The values of `column` that grant, or else those that do not.
    pub(super) fn values(&self, column: usize, granting: bool) -> Vec<String> {
        let meanings = self.meanings.get(&column).into_iter().flatten();
        meanings
            .filter(|(_, access)| access.grants() == granting)
            .map(|(value, _)| crate::text::printable(value))
            .collect()
    }
}

const GRANT: Access = Access::Grant(Level::Read);

//! A sheet's cells as they are gathered, within the limits of the whole workbook.

use std::collections::BTreeMap;

use super::{MAX_CELLS, MAX_TEXT, too_large};
use crate::{
    Result,
    policy::import::sheet::{Origin, Row, Sheet},
};

/// What the sheets so far have taken.
#[derive(Default)]
pub(super) struct Budget {
    cells: usize,
    text: usize,
}

impl Budget {
    pub(super) fn spend(&mut self, cells: usize, text: usize, origin: &Origin) -> Result<()> {
        self.cells = self.cells.saturating_add(cells);
        self.text = self.text.saturating_add(text);
        if self.cells > MAX_CELLS {
            return Err(too_large(origin, format!("{MAX_CELLS} cells")));
        }
        if self.text > MAX_TEXT {
            return Err(too_large(origin, "64 MiB of text"));
        }
        Ok(())
    }
}

/// Merged cells, from the first row and column to the last, counted from 0.
pub(super) struct Merge {
    pub(super) first: (usize, usize),
    pub(super) last: (usize, usize),
}

pub(super) struct Canvas<'a> {
    pub(super) origin: Origin,
    /// Whether the sheet is imported. One that is left out is only searched for groups, so no doubt about a cell stops it.
    pub(super) counts: bool,
    rows: BTreeMap<usize, Vec<String>>,
    budget: &'a mut Budget,
}

impl<'a> Canvas<'a> {
    pub(super) fn new(origin: Origin, counts: bool, budget: &'a mut Budget) -> Self {
        Self { origin, counts, rows: BTreeMap::new(), budget }
    }

    pub(super) fn put(&mut self, row: usize, column: usize, text: &str) -> Result<()> {
        if text.is_empty() {
            return Ok(());
        }
        let cells = self.rows.entry(row).or_default();
        let width = column.saturating_add(1);
        self.budget.spend(width.saturating_sub(cells.len()).max(1), text.len(), &self.origin)?;
        if cells.len() < width {
            cells.resize(width, String::new());
        }
        cells[column] = text.replace("\r\n", "\n");
        Ok(())
    }

    /// Gives each cell of a merge the value that the whole shows.
    pub(super) fn finish(mut self, merges: &[Merge]) -> Result<Sheet> {
        for Merge { first, last } in merges {
            let Some(cells) = self.rows.get(&first.0) else { continue };
            let Some(text) = cells.get(first.1).filter(|text| !text.is_empty()).cloned() else { continue };
            self.budget.spend(1, 0, &self.origin)?;
            // A title is spread over the table's width, and is still one cell.
            let is_title = cells.len() == first.1 + 1 && cells[..first.1].iter().rev().all(String::is_empty);
            let last_column = if is_title { first.1 } else { last.1 };
            for row in first.0..=last.0 {
                for column in (first.1..=last_column).filter(|&column| (row, column) != *first) {
                    self.put(row, column, &text)?;
                }
            }
        }
        let rows = self.rows.into_iter().map(|(row, cells)| Row::new(row + 1, cells));
        Ok(Sheet { origin: self.origin, rows: rows.filter(|row| !row.is_empty()).collect() })
    }
}

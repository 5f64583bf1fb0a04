//! OpenDocument workbooks.
//!
//! `calamine` spells out every repeated row and cell as it opens one, and does not tell which cells are
//! merged. So a first pass over the content measures it and finds the merges.

use std::io::Cursor;

use calamine::{Ods, Reader};
use workbook_xml::events::{BytesStart, Event};

use super::{
    Book, STRUCK_OUT,
    canvas::{Budget, Merge},
};
use crate::{Result, policy::import::sheet::Loaded};

pub(super) fn sheets(book: &Book<'_>, content: &[u8]) -> Result<Loaded> {
    let merges = Survey::of(book, content)?;
    let mut workbook: Ods<_> = Ods::new(Cursor::new(book.bytes)).map_err(|cause| book.unreadable(cause))?;
    let names = workbook.sheet_names();
    if names.len() != merges.len() {
        return Err(book.unreadable("a sheet has no name"));
    }
    book.gather(&names, |at, mut canvas| {
        let range = workbook.worksheet_range(&names[at]).map_err(|cause| book.unreadable(cause))?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            canvas.put(top as usize + row, left as usize + column, &value.to_string())?;
        }
        canvas.finish(&merges[at])
    })
}

/// The elements that hold a sheet's cells, each inside the one before.
#[derive(Clone, Copy, PartialEq)]
enum Within {
    Document,
    Table,
    Row,
    Cell,
}

fn opens(name: &str) -> Option<(Within, Within)> {
    match name {
        "table:table" => Some((Within::Document, Within::Table)),
        "table:table-row" => Some((Within::Table, Within::Row)),
        "table:table-cell" | "table:covered-table-cell" => Some((Within::Row, Within::Cell)),
        _ => None,
    }
}

struct Survey<'a> {
    book: &'a Book<'a>,
    budget: Budget,
    /// Those of each sheet.
    merges: Vec<Vec<Merge>>,
    within: Within,
    /// The first row and column that the current cell stands for, and how many of each.
    at: (usize, usize),
    repeats: (usize, usize),
    /// The rows and columns up to the last with a value, in this sheet.
    extent: (usize, usize),
    /// How many cells of this row have been paid for.
    paid: usize,
    cell_has_value: bool,
}

impl<'a> Survey<'a> {
    /// The merges of each sheet, if the workbook is within the limits.
    fn of(book: &'a Book<'a>, content: &[u8]) -> Result<Vec<Vec<Merge>>> {
        let mut survey = Self {
            book,
            budget: Budget::default(),
            merges: Vec::new(),
            within: Within::Document,
            at: (0, 0),
            repeats: (1, 1),
            extent: (0, 0),
            paid: 0,
            cell_has_value: false,
        };
        let mut xml = workbook_xml::Reader::from_reader(content);
        xml.config_mut().expand_empty_elements = true;
        loop {
            let before = xml.buffer_position();
            match xml.read_event().map_err(|cause| book.unreadable(cause))? {
                Event::Start(element) => survey.start(&element)?,
                Event::End(element) => survey.end(element.name().0),
                Event::Eof => return Ok(survey.merges),
                _ => survey.spend_text((xml.buffer_position() - before) as usize)?,
            }
        }
    }

    fn start(&mut self, element: &BytesStart<'_>) -> Result<()> {
        let name = element.name().0;
        let Some((outer, inner)) = opens(name) else { return self.start_other(element) };
        if self.within != outer {
            return Err(self.book.unreadable("it has a table within a table"));
        }
        self.within = inner;
        match inner {
            Within::Table if self.merges.len() == super::MAX_PARTS => {
                return Err(super::too_large(self.book.origin, format!("{} sheets", super::MAX_PARTS)));
            }
            Within::Table => {
                self.merges.push(Vec::new());
                (self.at, self.extent) = ((0, 0), (0, 0));
            }
            Within::Row => {
                self.repeats.0 = self.count(element, "table:number-rows-repeated")?;
                (self.at.1, self.paid) = (0, 0);
            }
            Within::Cell | Within::Document => self.start_cell(element)?,
        }
        Ok(())
    }

    fn start_cell(&mut self, element: &BytesStart<'_>) -> Result<()> {
        self.repeats.1 = self.count(element, "table:number-columns-repeated")?;
        let mut value_bytes = 0;
        self.cell_has_value = false;
        for attribute in element.attributes() {
            let attribute = attribute.map_err(|cause| self.book.unreadable(cause))?;
            let key = attribute.key.0;
            if key.starts_with("office:") || key == "table:formula" || key == "calcext:value-type" {
                self.cell_has_value = true;
                value_bytes += attribute.value.len();
            }
        }
        self.spend_text(value_bytes)?;

        // Empty cells take memory as soon as any cell follows them in their row.
        let area_before = self.extent.0.saturating_mul(self.extent.1);
        let mut cells = 0;
        if self.cell_has_value {
            let end = (self.at.0.saturating_add(self.repeats.0), self.at.1.saturating_add(self.repeats.1));
            self.extent = (self.extent.0.max(end.0), self.extent.1.max(end.1));
            cells = self.extent.0.saturating_mul(self.extent.1) - area_before;
            self.paid = end.1;
        } else if self.at.1 > self.paid {
            (cells, self.paid) = (self.at.1 - self.paid, self.at.1);
        }
        self.budget.spend(cells, 0, self.book.origin)?;

        let rows = self.count(element, "table:number-rows-spanned")?;
        let columns = self.count(element, "table:number-columns-spanned")?;
        if let Some(merges) = self.merges.last_mut().filter(|_| self.cell_has_value && (rows, columns) != (1, 1)) {
            let last = (self.at.0.saturating_add(rows - 1), self.at.1.saturating_add(columns - 1));
            merges.push(Merge { first: self.at, last });
        }
        Ok(())
    }

    fn start_other(&mut self, element: &BytesStart<'_>) -> Result<()> {
        match element.name().0 {
            "text:s" => self.spend_text(self.count(element, "text:c")?),
            // The content has only the styles that are in use.
            "style:text-properties" => match self.attribute(element, "style:text-line-through-style")? {
                Some(line) if line != "none" => {
                    Err(self.book.origin.error("some text is struck out, which may take access away", STRUCK_OUT))
                }
                _ => Ok(()),
            },
            _ => self.spend_text(1),
        }
    }

    fn end(&mut self, name: &str) {
        let Some((outer, inner)) = opens(name) else { return };
        self.within = outer;
        match inner {
            Within::Row => self.at.0 = self.at.0.saturating_add(self.repeats.0),
            Within::Cell => self.at.1 = self.at.1.saturating_add(self.repeats.1),
            Within::Document | Within::Table => {}
        }
    }

    /// Pays for `bytes` of the current cell, once for each time that it is repeated.
    fn spend_text(&mut self, bytes: usize) -> Result<()> {
        if self.within != Within::Cell || !self.cell_has_value {
            return Ok(());
        }
        self.budget.spend(0, bytes.saturating_mul(self.repeats.0).saturating_mul(self.repeats.1), self.book.origin)
    }

    fn attribute(&self, element: &BytesStart<'_>, name: &str) -> Result<Option<String>> {
        let attribute = element.try_get_attribute(name).map_err(|cause| self.book.unreadable(cause))?;
        Ok(attribute.map(|attribute| attribute.value.into_owned()))
    }

    /// A number of repeats, which is 1 unless it is given.
    fn count(&self, element: &BytesStart<'_>, name: &str) -> Result<usize> {
        let Some(text) = self.attribute(element, name)? else { return Ok(1) };
        let count = text.parse().ok().filter(|&count| count > 0);
        count.ok_or_else(|| self.book.unreadable(format!("{name} is not a count")))
    }
}

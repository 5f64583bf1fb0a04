//! Rows of cells, and where they came from.

use std::{fmt, ops::Deref};

use crate::{
    Error,
    policy::{at_line, in_file, invalid, names::quoted},
};

/// A text file, or one sheet of a workbook.
pub(super) struct Sheet {
    pub(super) origin: Origin,
    pub(super) rows: Vec<Row>,
}

/// The sheets of one file.
#[derive(Default)]
pub(super) struct Loaded {
    pub(super) sheets: Vec<Sheet>,
    /// Those that `--sheet` does not name.
    pub(super) left_out: Vec<Sheet>,
    /// The names of any more of those, which cannot be read. That may be why they are left out.
    pub(super) unreadable: Vec<String>,
}

impl Loaded {
    pub(super) fn text(sheet: Sheet) -> Self {
        Self { sheets: vec![sheet], ..Self::default() }
    }
}

#[derive(Clone, Default)]
pub(super) struct Origin {
    pub(super) file: Option<String>,
    pub(super) sheet: Option<String>,
    /// Whether this is the separate file of groups.
    pub(super) is_groups_file: bool,
}

impl Origin {
    pub(super) fn at(&self, line: usize) -> Place<'_> {
        Place { origin: self, line }
    }

    /// An error about the whole file or sheet.
    pub(super) fn error(&self, message: impl AsRef<str>, hint: impl AsRef<str>) -> Error {
        let mut error = invalid(message).with_hint(hint);
        if let Some(sheet) = &self.sheet {
            error = error.context(format!("sheet {}", quoted(sheet)));
        }
        in_file(error, self.file.as_deref())
    }
}

/// A line of a file, or a row of a sheet.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub(super) origin: &'a Origin,
    pub(super) line: usize,
}

impl Place<'_> {
    pub(super) fn error(self, message: impl AsRef<str>, hint: impl AsRef<str>) -> Error {
        self.locate(invalid(message).with_hint(hint))
    }

    pub(super) fn locate(self, error: Error) -> Error {
        let file = self.origin.file.as_deref();
        match &self.origin.sheet {
            Some(sheet) => in_file(error.context(format!("sheet {}, row {}", quoted(sheet), self.line)), file),
            None => at_line(error, file, self.line),
        }
    }
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.origin.sheet {
            Some(sheet) => write!(f, "row {} of the sheet {}", self.line, quoted(sheet))?,
            None => write!(f, "line {}", self.line)?,
        }
        match &self.origin.file {
            Some(file) if self.origin.is_groups_file => write!(f, " of {file}"),
            _ => Ok(()),
        }
    }
}

/// Trimmed cells, up to the last that is not empty.
#[derive(Default)]
pub(super) struct Row {
    pub(super) line: usize,
    cells: Vec<String>,
    /// The columns whose cells began with spaces, in order, and with how many.
    indents: Vec<(usize, usize)>,
}

impl Row {
    pub(super) fn new(line: usize, raw_cells: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut row = Self { line, ..Self::default() };
        for raw in raw_cells {
            let (cell, indent) = clean(raw.as_ref());
            if indent > 0 && !cell.is_empty() {
                row.indents.push((row.cells.len(), indent));
            }
            row.cells.push(cell);
        }
        row.drop_empty_end();
        row
    }

    /// The cell in `column`; those beyond the end of the row are empty.
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The cells that are not empty.
    pub(super) fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
    }

    /// The number of empty cells at the start.
    pub(super) fn margin(&self) -> usize {
        self.cells.iter().take_while(|cell| cell.is_empty()).count()
    }

    pub(super) fn indent(&self, column: usize) -> usize {
        self.indents.binary_search_by_key(&column, |pair| pair.0).map_or(0, |at| self.indents[at].1)
    }

    pub(super) fn has_indent_besides(&self, column: usize) -> bool {
        self.indents.iter().any(|pair| pair.0 != column)
    }

    /// Takes away the cells from `column` on, as a row of their own.
    pub(super) fn split_off(&mut self, column: usize) -> Self {
        let cells = self.cells.split_off(column.min(self.cells.len()));
        let mut indents = self.indents.split_off(self.indents.partition_point(|pair| pair.0 < column));
        indents.iter_mut().for_each(|pair| pair.0 -= column);
        self.drop_empty_end();
        Self { line: self.line, cells, indents }
    }

    /// Takes `marker` off each cell that has it at both ends.
    pub(super) fn unwrap_cells(&mut self, marker: &str) {
        for cell in &mut self.cells {
            let inner = cell.strip_prefix(marker).and_then(|rest| rest.strip_suffix(marker));
            if let Some(inner) = inner.filter(|inner| !inner.is_empty()) {
                *cell = inner.to_owned();
            }
        }
    }

    fn drop_empty_end(&mut self) {
        self.cells.truncate(self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    }
}

impl Deref for Row {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.cells
    }
}

/// The cell without the spaces around it, and the width of those before it.
fn clean(raw: &str) -> (String, usize) {
    let is_space = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
    let width = |c: char| match c {
        '\t' | '\u{3000}' => 2,
        c => usize::from(c.is_whitespace()),
    };
    let indent = raw.chars().take_while(|&c| is_space(c)).map(width).sum();
    let trimmed = raw.trim_matches(is_space);
    // After a stray space, the CSV reader takes quotes for text.
    match trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) if raw.starts_with(is_space) => (inner.trim_matches(is_space).replace("\"\"", "\""), indent),
        _ => (trimmed.to_owned(), indent),
    }
}

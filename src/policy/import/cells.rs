//! Splits a table's text into rows of trimmed cells, whatever separates them.

use std::ops::Deref;

/// In the order of preference: a comma is more often part of a name than a tab or semicolon is.
const SEPARATORS: [u8; 4] = *b"\t;,|";

/// How many rows decide the separator.
const SAMPLE: usize = 200;

/// A row that is not blank.
pub(super) struct Row {
    pub(super) line: usize,
    cells: Vec<String>,
}

impl Row {
    /// The cell in `column`; those beyond the end of the row are empty.
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The number of cells up to the last that is not empty.
    pub(super) fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

impl Deref for Row {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.cells
    }
}

pub(super) fn rows(text: &str) -> Vec<Row> {
    // Excel honours a first line such as `sep=;`.
    let first = text.lines().next().unwrap_or_default();
    let declared = first.trim_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    let mut rows: Vec<Row> = match declared.or_else(|| separator(text)) {
        Some(separator) => split(text, separator).filter(|row| declared.is_none() || row.line > 1).collect(),
        None => (text.lines().zip(1..))
            .map(|(words, line)| Row { line, cells: words.split_whitespace().map(clean).collect() })
            .filter(|row| row.width() > 0)
            .collect(),
    };
    // Comments, and the fences that come along when a table is copied from a chat or wiki.
    rows.retain(|row| !(row.len() == 1 && (row[0].starts_with('#') || row[0].starts_with("```"))));
    // A table need not start in a sheet's first column.
    let indent = |row: &Row| row.iter().take_while(|cell| cell.is_empty()).count();
    let margin = rows.iter().map(indent).min().unwrap_or(0);
    rows.iter_mut().for_each(|row| drop(row.cells.drain(..margin)));
    rows
}

/// The separator that splits most rows, if it splits half of them or spaces would not do better.
fn separator(text: &str) -> Option<u8> {
    let splits = |separator| split(text, separator).take(SAMPLE).filter(|row| row.len() > 1).count();
    let (count, best) = SEPARATORS.into_iter().rev().map(|each| (splits(each), each)).max_by_key(|pair| pair.0)?;
    let lines = text.lines().filter(|line| !line.trim().is_empty()).take(SAMPLE);
    let pairs = lines.filter(|line| line.split_whitespace().count() == 2).count();
    (count > 0 && 2 * count >= pairs).then_some(best)
}

fn split(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Flexible records from UTF-8 in memory cannot fail.
    let rows = reader.into_byte_records().flatten().map(move |record| {
        // A record's position is before the empty lines that were skipped to reach it.
        let (line, byte) = record.position().map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        let skipped = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        Row { line: line + skipped, cells: record.iter().map(|cell| clean(&String::from_utf8_lossy(cell))).collect() }
    });
    rows.filter(|row| row.width() > 0)
}

fn clean(cell: &str) -> String {
    let is_space = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
    let trimmed = cell.trim_matches(is_space);
    // After a stray space, the CSV reader takes quotes for text.
    match trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) if cell.starts_with(is_space) => inner.trim_matches(is_space).replace("\"\"", "\""),
        _ => trimmed.to_owned(),
    }
}

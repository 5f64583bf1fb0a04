//! Splits a table's text into rows of cells, whatever separates them.

use super::sheet::{Origin, Row, Sheet};
use crate::{Result, policy::names::quoted};

/// In the order of preference: a comma is more often part of a name than a tab or semicolon is.
const SEPARATORS: [u8; 4] = *b"\t;,|";

/// How many rows decide the separator.
const SAMPLE: usize = 200;

/// A row that is not blank, and whether any separator divided it.
struct Line {
    row: Row,
    is_divided: bool,
}

pub(super) fn sheet(text: &str, origin: Origin) -> Result<Sheet> {
    refuse_listings(text, &origin)?;
    // Excel honours a first line such as `sep=;`.
    let first = text.lines().next().unwrap_or_default();
    let declared = first.trim_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    let separator = declared.or_else(|| separator(text));
    let mut lines: Vec<Line> = match separator {
        Some(separator) => split(text, separator).filter(|line| declared.is_none() || line.row.line > 1).collect(),
        None => split_at_spaces(text).collect(),
    };
    if let Some(Line { row, .. }) = lines.last() {
        refuse_open_quote(text, row, &origin)?;
    }
    // Comments, and the fences that come along when a table is copied from a chat or wiki.
    lines.retain(|line| line.is_divided || !(line.row[0].starts_with('#') || line.row[0].starts_with("```")));

    let mut rows: Vec<Row> = lines.into_iter().map(|line| line.row).collect();
    if separator == Some(b'|') && rows.iter().any(is_ruled_line) {
        for marker in ["**", "`"] {
            rows.iter_mut().for_each(|row| row.unwrap_cells(marker));
        }
    }
    rows.retain(|row| !is_ruled_line(row));
    Ok(Sheet { origin, rows })
}

/// These tools print what looks like rows of two words, and means something else.
fn refuse_listings(text: &str, origin: &Origin) -> Result<()> {
    let has_line = |test: fn(&str) -> bool| text.lines().take(SAMPLE).any(test);
    let is_icacls = |line: &str| {
        let rights = line.trim_end().rsplit_once(":(").and_then(|(_, rights)| rights.strip_suffix(')'));
        let is_code = |code: &str| code.len() <= 4 && code.bytes().all(|byte| byte.is_ascii_uppercase());
        rights.is_some_and(|rights| rights.split(['(', ')', ',']).all(is_code))
    };
    if has_line(is_icacls) {
        return Err(origin.error(
            "this is the output of icacls, not a table",
            "in PowerShell, export Path, IdentityReference, FileSystemRights and AccessControlType from Get-Acl \
             with Export-Csv, and import that with --strip-prefix",
        ));
    }
    if has_line(|line| line.starts_with("# file: ")) && has_line(|line| line.starts_with("user::")) {
        return Err(origin.error(
            "this is the output of getfacl, not a table",
            "it does not say who is in a group; bring a CSV table headed \"person,path\", with a row for each reader",
        ));
    }
    Ok(())
}

/// A quote that is never closed takes all the rows after it into one cell.
fn refuse_open_quote(text: &str, last: &Row, origin: &Origin) -> Result<()> {
    let cell = last.cell(last.len() - 1);
    let last_line = text.trim_end().rsplit('\n').next().unwrap_or_default();
    if !cell.contains('\n') || last_line.contains('"') {
        return Ok(());
    }
    let message = format!("the cell {} runs over several lines, to the end of the table", quoted(cell));
    Err(origin.at(last.line).error(message, "close its quote"))
}

/// The line under a Markdown header, and the like.
fn is_ruled_line(row: &Row) -> bool {
    let is_rule = |cell: &str| cell.contains(['-', '=']) && cell.chars().all(|c| matches!(c, '-' | '=' | ':' | '+'));
    row.filled().all(is_rule)
}

/// The separator that splits most rows, if it splits half of them or spaces would not do better.
fn separator(text: &str) -> Option<u8> {
    let splits = |separator| split(text, separator).take(SAMPLE).filter(|line| line.is_divided).count();
    let (count, best) = SEPARATORS.into_iter().rev().map(|each| (splits(each), each)).max_by_key(|pair| pair.0)?;
    let lines = text.lines().filter(|line| !line.trim().is_empty()).take(SAMPLE);
    let pairs = lines.filter(|line| line.split_whitespace().count() == 2).count();
    (count > 0 && 2 * count >= pairs).then_some(best)
}

fn split(text: &str, separator: u8) -> impl Iterator<Item = Line> {
    let reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Flexible records from UTF-8 in memory cannot fail.
    let lines = reader.into_byte_records().flatten().map(move |record| {
        // A record's position is before the empty lines that were skipped to reach it.
        let (line, byte) = record.position().map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        let skipped = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        Line { row: Row::new(line + skipped, record.iter().map(String::from_utf8_lossy)), is_divided: record.len() > 1 }
    });
    lines.filter(|line| !line.row.is_empty())
}

fn split_at_spaces(text: &str) -> impl Iterator<Item = Line> {
    let rows = text.lines().zip(1..).map(|(line, number)| {
        // The first cell keeps the spaces before it, which may be a folder's indent.
        let words = line.trim_start();
        let first_end = line.len() - words.len() + words.find(char::is_whitespace).unwrap_or(words.len());
        let (first, rest) = line.split_at(first_end);
        Row::new(number, [first].into_iter().chain(rest.split_whitespace()))
    });
    rows.filter(|row| !row.is_empty()).map(|row| Line { is_divided: row.len() > 1, row })
}

//! From files to a settled table: reads their sheets, and accounts for each.

use std::path::Path;

use super::{
    access,
    block::Block,
    cells,
    facts::Facts,
    layout::Layout,
    left_out,
    options::ImportOptions,
    reading::{TableReading, TableShape},
    rows,
    sheet::{Loaded, Origin, Row},
    split,
    table::{self, Table},
    workbook,
};
use crate::{
    Error, ErrorKind, Result,
    policy::{input, names::quoted},
    text,
};

/// Each has its own columns to judge and its own lines in the summary.
const MAX_TABLES: usize = 1000;

pub(super) struct Outcome {
    pub(super) table: Table,
    pub(super) readings: Vec<TableReading>,
    pub(super) notes: Vec<String>,
}

pub(super) fn load(path: &Path, is_groups_file: bool, options: &ImportOptions) -> Result<Loaded> {
    let encoding = options.code_page()?;
    let origin = Origin { file: Some(text::path(path)), sheet: None, is_groups_file };
    let bytes = input::read(path)?;
    if workbook::is_one(&bytes) {
        return workbook::load(&bytes, &origin, if is_groups_file { &[] } else { &options.sheets });
    }
    let hint = "save the table as \"CSV UTF-8\", or name its code page, as in --encoding windows-1252";
    let text = input::decode(&bytes, encoding, origin.file.as_deref(), hint)?;
    Ok(Loaded::text(cells::sheet(&text, origin)?))
}

/// Reads the sheets of the file `origin`, with the file of groups if the options name one.
pub(super) fn read(loaded: Loaded, origin: &Origin, options: &ImportOptions) -> Result<Outcome> {
    let Loaded { mut sheets, left_out, unreadable } = loaded;
    if !options.sheets.is_empty() && sheets.iter().any(|sheet| sheet.origin.sheet.is_none()) {
        let error = Error::new(ErrorKind::Usage, "--sheet is for workbooks, and this table is text");
        return Err(error.with_hint("leave it out"));
    }
    if let Some(groups) = &options.groups {
        sheets.extend(load(groups, true, options)?.sheets);
    }
    let (origins, rows): (Vec<Origin>, Vec<Vec<Row>>) =
        sheets.into_iter().map(|sheet| (sheet.origin, sheet.rows)).unzip();
    let has_several_sheets = origins.iter().filter(|origin| !origin.is_groups_file).count() > 1;
    let with_sheet_hint = |error: Error| match error.hint() {
        Some(hint) if has_several_sheets => {
            let hint = format!("{hint}; to leave a sheet out, name the others with --sheet");
            error.with_hint(hint)
        }
        _ => error,
    };

    let mut notes = Vec::new();
    let mut blocks = Vec::new();
    for (origin, rows) in origins.iter().zip(rows) {
        if has_several_sheets && origin.sheet.is_some() && rows.iter().all(|row| row.filled().count() == 1) {
            notes.extend(skip_prose(origin, &rows).map_err(with_sheet_hint)?);
        } else {
            blocks.extend(split::tables(origin, rows, options, &mut notes).map_err(with_sheet_hint)?);
        }
    }
    if let Some(block) = blocks.get(MAX_TABLES) {
        return Err(block
            .start()
            .error(format!("there are more than {MAX_TABLES} tables"), "put them under one header"));
    }
    check_named_columns(&blocks, options)?;

    let mut facts = Facts::default();
    let mut readings = Vec::new();
    for block in blocks.iter().filter(|block| !block.rows.is_empty()) {
        let layout = Layout::of(block, options, &mut notes).map_err(with_sheet_hint)?;
        readings.push(rows::read(block, &layout, options, &mut facts, &mut notes).map_err(with_sheet_hint)?);
    }
    if options.sheets.is_empty() {
        check_access_sheets(&readings, origin)?;
    }
    left_out::check(&left_out, &facts)?;
    notes.extend(left_out::unchecked(&unreadable));
    let table = table::settle(&facts, origin, options.write, &mut notes)?;
    Ok(Outcome { table, readings, notes })
}

/// A sheet with one cell to a row pairs nobody with a path.
fn skip_prose(origin: &Origin, rows: &[Row]) -> Result<Option<String>> {
    let name = origin.sheet.as_deref().unwrap_or_default();
    let Some(first) = rows.first() else { return Ok(None) };
    if access::objects(name) || first.filled().any(access::objects) {
        return Err(origin.error("this may be a list of people who are denied access", "remove their grants"));
    }
    Ok(Some(format!("the sheet {} has no table, and was skipped", quoted(name))))
}

/// A second sheet of access may be last year's, and one called "Revoked" may mean the opposite.
fn check_access_sheets(readings: &[TableReading], origin: &Origin) -> Result<()> {
    let mut all: Vec<&str> = readings.iter().filter_map(|table| table.sheet.as_deref()).collect();
    all.dedup();
    if let Some(name) = all.into_iter().find(|name| access::objects(name)) {
        let message = format!("the name of the sheet {} may mean that its rows deny access", quoted(name));
        return Err(origin.error(message, "name each sheet that is to be read as it stands with --sheet"));
    }
    let of_access = readings.iter().filter(|table| table.shape != TableShape::Memberships);
    let mut names: Vec<String> = of_access.filter_map(|table| table.sheet.as_deref()).map(quoted).collect();
    names.dedup();
    if names.len() < 2 {
        return Ok(());
    }
    let message = format!("several sheets grant access: {}", text::some_of(names));
    Err(origin.error(message, "name each sheet that counts with --sheet, also one of groups"))
}

/// A mistyped option must not pass for one that was obeyed.
fn check_named_columns(blocks: &[Block<'_>], options: &ImportOptions) -> Result<()> {
    for (choice, name) in options.choices() {
        if blocks.iter().all(|block| block.columns_named(name).is_empty()) {
            let headings = blocks.iter().flat_map(|block| block.header.filled());
            let hint = match text::some_of(headings.map(quoted)) {
                none if none.is_empty() => "the table has no header; give the column's number, from 1".to_owned(),
                some => format!("give its number, from 1, or one of the headings: {some}"),
            };
            let message = format!("{}: there is no column {}", choice.flag(), quoted(name));
            return Err(Error::new(ErrorKind::Usage, message).with_hint(hint));
        }
    }
    Ok(())
}

//! Excel's workbooks, read cell by cell so that the distance between cells costs nothing.

use std::{borrow::Cow, io::Cursor};

use calamine::{DataRef, Reader, SheetType, Xlsx};

use super::{
    Book, Part, STRUCK_OUT,
    canvas::{Canvas, Merge},
    too_large,
};
use crate::{
    Result,
    policy::{
        import::sheet::{Loaded, Origin},
        names::quoted,
    },
};

/// Sheets times the largest part, as all of them could be that one part.
const MAX_READ: usize = 1 << 30;
/// Elements of the styles times the longest, as each style gets its own copy of the font's name.
const MAX_STYLES: usize = 1 << 28;
/// What a style takes in memory besides such names, rounded up.
const STYLE_SIZE: usize = 512;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) fn sheets(book: &Book<'_>, parts: Vec<Part>) -> Result<Loaded> {
    let largest = parts.iter().map(|part| part.bytes.len()).max().unwrap_or(0);
    for styles in parts.into_iter().filter(|part| part.name.to_ascii_lowercase().ends_with("styles.xml")) {
        // A `<` may stand inside a quoted name, but the quotes of that name are then further apart.
        let longest = styles.bytes.split(|&byte| byte == b'"').map(<[u8]>::len).skip(1).step_by(2).max();
        let tags = styles.bytes.split(|&byte| byte == b'<');
        let longest = tags.clone().map(<[u8]>::len).max().max(longest).unwrap_or(0);
        if tags.count().saturating_mul(longest.max(STYLE_SIZE)) > MAX_STYLES {
            return Err(too_large(book.origin, "256 MiB of cell styles"));
        }
    }
    let mut workbook: Workbook<'_> = Xlsx::new(Cursor::new(book.bytes)).map_err(|cause| book.unreadable(cause))?;
    let worksheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let names: Vec<String> = worksheets.map(|sheet| sheet.name.clone()).collect();
    if names.len() > super::MAX_PARTS || names.len().saturating_mul(largest) > MAX_READ {
        return Err(too_large(book.origin, "1 GiB for its sheets times the largest"));
    }

    book.gather(&names, |at, mut canvas| {
        let name = &names[at];
        read_cells(book, &mut workbook, name, &mut canvas)?;
        if canvas.counts {
            refuse_formulas_without_values(book, &mut workbook, name, &canvas.origin)?;
        }
        let position = |(row, column): (u32, u32)| (row as usize, column as usize);
        let merges = workbook.merge_cells_by_sheet_name(name).map_err(|cause| book.unreadable(cause))?;
        let merges: Vec<Merge> =
            merges.iter().map(|merge| Merge { first: position(merge.start), last: position(merge.end) }).collect();
        canvas.finish(&merges)
    })
}

fn read_cells(book: &Book<'_>, workbook: &mut Workbook<'_>, name: &str, canvas: &mut Canvas<'_>) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(|cause| book.unreadable(cause))?;
    while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(|cause| book.unreadable(cause))? {
        let (row, column) = cell.get_position();
        let text = text(cell.get_value());
        if text.is_empty() {
            continue;
        }
        let style = cells.styles().get(style);
        if canvas.counts && style.and_then(|style| style.font.as_ref()).is_some_and(|font| font.strikethrough) {
            let message = format!("{} is struck out, which may take access away", quoted(&text));
            return Err(canvas.origin.at(row as usize + 1).error(message, STRUCK_OUT));
        }
        // Excel can indent a cell without putting spaces in it.
        let indent = style.and_then(|style| style.alignment.as_ref()?.indent).unwrap_or(0);
        canvas.put(row as usize, column as usize, &("  ".repeat(indent.into()) + &text))?;
    }
    Ok(())
}

/// A program that writes a formula need not work it out, and an empty cell under "deny" would grant access.
fn refuse_formulas_without_values(
    book: &Book<'_>,
    workbook: &mut Workbook<'_>,
    name: &str,
    origin: &Origin,
) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(|cause| book.unreadable(cause))?;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(|cause| book.unreadable(cause))? {
        if cell.formula.is_some() && cell.value == DataRef::Empty {
            let hint = "open the workbook in a spreadsheet program and save it again";
            return Err(origin.at(cell.pos.0 as usize + 1).error("a formula has no saved value", hint));
        }
    }
    Ok(())
}

fn text<'a>(value: &'a DataRef<'_>) -> Cow<'a, str> {
    match value {
        DataRef::Empty => "".into(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.into(),
        DataRef::Int(number) => number.to_string().into(),
        DataRef::Float(number) => number.to_string().into(),
        DataRef::Bool(value) => value.to_string().into(),
        DataRef::Error(error) => error.to_string().into(),
        // Day 2,958,465 is the last of the year 9999.
        DataRef::DateTime(time) if (0.0..2_958_466.0).contains(&time.as_f64()) => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}").into()
        }
        DataRef::DateTime(time) => time.as_f64().to_string().into(),
    }
}

//! The sheets of an `.xlsx` or `.ods` workbook.
//!
//! A small file can stand for a vast one: by compression, by far-flung cells, or by repeating a cell or a
//! string. Each of these is bounded before the memory for it is taken.

mod canvas;
mod ods;
mod xlsx;

use std::{
    fmt::Display,
    io::{Cursor, Read},
};

use zip::ZipArchive;

use self::canvas::{Budget, Canvas};
use super::sheet::{Loaded, Origin, Sheet};
use crate::{
    Error, ErrorKind, Result,
    policy::names::{fold, quoted},
    text,
};

const MAX_PARTS: usize = 10_000;
const MAX_UNPACKED: usize = 128 << 20;
/// Cells in all sheets, with the empty ones to the left of others.
const MAX_CELLS: usize = 4_000_000;
const MAX_TEXT: usize = 64 << 20;

const SAVE_AS_CSV: &str = "save the sheet as \"CSV UTF-8\" and import that";

pub(super) fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

/// Reads the sheets that are `named`, or all if none is.
pub(super) fn load(bytes: &[u8], origin: &Origin, named: &[String]) -> Result<Loaded> {
    let book = Book { bytes, origin, named };
    let parts = book.unpack()?;
    if let Some(content) = parts.iter().find(|part| part.name == "content.xml") {
        ods::sheets(&book, &content.bytes)
    } else if parts.iter().any(|part| part.name.ends_with("workbook.xml")) {
        xlsx::sheets(&book, parts)
    } else {
        Err(origin.error("this is a document or archive, not an .xlsx or .ods workbook", SAVE_AS_CSV))
    }
}

struct Book<'a> {
    bytes: &'a [u8],
    origin: &'a Origin,
    named: &'a [String],
}

/// A file inside the workbook.
struct Part {
    name: String,
    bytes: Vec<u8>,
}

impl Book<'_> {
    /// Unpacks everything, because the sizes that an archive states may be false.
    fn unpack(&self) -> Result<Vec<Part>> {
        let mut archive = ZipArchive::new(Cursor::new(self.bytes)).map_err(|cause| self.unreadable(cause))?;
        if archive.len() > MAX_PARTS {
            return Err(too_large(self.origin, format!("{MAX_PARTS} parts")));
        }
        let mut parts = Vec::new();
        let mut room = MAX_UNPACKED;
        for index in 0..archive.len() {
            let file = archive.by_index(index).map_err(|cause| self.unreadable(cause))?;
            let name = String::from_utf8_lossy(file.name_raw()).into_owned();
            let mut bytes = Vec::new();
            file.take(room as u64 + 1).read_to_end(&mut bytes).map_err(|cause| self.unreadable(cause))?;
            room = room.checked_sub(bytes.len()).ok_or_else(|| too_large(self.origin, "128 MiB when unpacked"))?;
            parts.push(Part { name, bytes });
        }
        // Readers differ on which of two parts of one name they take.
        let mut names: Vec<String> = parts.iter().map(|part| fold(&part.name).replace('\\', "/")).collect();
        names.sort_unstable();
        if names.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(self.unreadable("two of its parts have one name"));
        }
        Ok(parts)
    }

    /// Has `read` put each of the sheets called `names` on a canvas. It is told the sheet's number.
    fn gather(&self, names: &[String], mut read: impl FnMut(usize, Canvas<'_>) -> Result<Sheet>) -> Result<Loaded> {
        // A vast sheet that is left out must not use up the room of those that count.
        let (mut budget, mut spare_budget) = (Budget::default(), Budget::default());
        let mut loaded = Loaded::default();
        for (at, is_selected) in self.select(names)?.into_iter().enumerate() {
            let origin = Origin { sheet: Some(names[at].clone()), ..self.origin.clone() };
            if is_selected {
                loaded.sheets.push(read(at, Canvas::new(origin, true, &mut budget))?);
            } else if let Ok(sheet) = read(at, Canvas::new(origin, false, &mut spare_budget)) {
                loaded.left_out.push(sheet);
            } else {
                loaded.unreadable.push(names[at].clone());
            }
        }
        Ok(loaded)
    }

    /// Whether each of the sheets called `names` counts.
    fn select(&self, names: &[String]) -> Result<Vec<bool>> {
        let mut folded: Vec<String> = names.iter().map(|name| fold(name)).collect();
        let named: Vec<String> = self.named.iter().map(|name| fold(name)).collect();
        if let Some(missing) = named.iter().position(|name| !folded.contains(name)) {
            let message = format!("--sheet: there is no sheet {}", quoted(&self.named[missing]));
            let hint = format!("the workbook has {}", text::some_of(names.iter().map(|name| quoted(name))));
            return Err(Error::new(ErrorKind::Usage, message).with_hint(hint));
        }
        let selected = folded.iter().map(|name| named.is_empty() || named.contains(name)).collect();
        folded.sort_unstable();
        if folded.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(self.unreadable("two of its sheets have one name"));
        }
        Ok(selected)
    }

    fn unreadable(&self, cause: impl Display) -> Error {
        let cause: String = cause.to_string().chars().take(200).collect();
        let hint = format!("save it again without a password, or {SAVE_AS_CSV}");
        self.origin.error(format!("cannot read the workbook: {cause}"), hint)
    }
}

fn too_large(origin: &Origin, limit: impl Display) -> Error {
    let hint = format!("delete what lies outside the table, or {SAVE_AS_CSV}");
    origin.error(format!("the workbook is larger than the limit of {limit}"), hint)
}

const STRUCK_OUT: &str = "delete what no longer counts, or take the line off it";

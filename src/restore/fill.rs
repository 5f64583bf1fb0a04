//! Putting the contents of a stored file on disk.

use std::fs::File;

use crate::{
    Result,
    store::{entry::FileNode, reader::Contents},
    sys::FileWriter,
};

/// Writes `file` into an `empty` one, holes and all, and returns its length. That must be thrown away if this fails.
pub(crate) fn fill(empty: &File, file: &FileNode, contents: Contents<'_>) -> Result<u64> {
    let mut writer = match file.has_holes() {
        true => FileWriter::sparse(empty),
        false => FileWriter::new(empty, Some(file.size))?,
    };
    contents.write_to(file, &mut writer)?;
    Ok(writer.finish()?.1)
}

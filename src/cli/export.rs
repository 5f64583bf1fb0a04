//! Where `plan` and `import` put the text that they make.

use std::{
    fs::{self, Permissions},
    io::{self, Write},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::Path,
};

use treeseal::{Error, ErrorKind, Result, display_path};

use super::{is_dash, ui::Ui, usage};

/// A file, or `-` for stdout, that may be written.
pub struct Export<'a> {
    path: &'a Path,
    force: bool,
}

impl<'a> Export<'a> {
    /// Refuses what is in the way before any work is done. Not even `force` replaces the `input`.
    pub fn new(path: &'a Path, input: &Path, force: bool) -> Result<Self> {
        let (export, shown) = (Self { path, force }, display_path(path));
        if export.is_stdout() || path.symlink_metadata().is_err() {
            return Ok(export);
        }
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        if identity(path).is_some() && identity(path) == identity(input) {
            Err(usage(format!("{shown} is the input"), "name another file to write"))
        } else if !path.is_file() {
            Err(usage(format!("{shown} is not a regular file"), "name a file to write, or - for stdout"))
        } else if !force {
            Err(Error::new(ErrorKind::Exists, format!("{shown} already exists"))
                .with_hint("pass --force to replace it, or name another file"))
        } else {
            Ok(export)
        }
    }

    pub fn is_stdout(&self) -> bool {
        is_dash(self.path)
    }

    /// Writes all of `text`, or leaves the file as it was.
    pub fn write(&self, text: &str, ui: &Ui) -> Result<()> {
        if self.is_stdout() {
            ui.reserve_stdout();
            return Ok(io::stdout().write_all(text.as_bytes())?);
        }
        self.write_file(text).map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot write {}: {}", display_path(self.path), Error::from(cause)))
                .with_hint("check that its folder exists, has room and is yours to write to")
        })?;
        ui.note(format_args!("wrote {}", display_path(self.path)));
        Ok(())
    }

    fn write_file(&self, text: &str) -> io::Result<()> {
        let folder = self.path.parent().unwrap_or(Path::new("."));
        let mode = fs::metadata(self.path).map_or(Permissions::from_mode(0o666), |old| old.permissions());
        let mut file = tempfile::Builder::new().permissions(mode).tempfile_in(folder)?;
        file.write_all(text.as_bytes())?;
        if self.force { file.persist(self.path) } else { file.persist_noclobber(self.path) }?;
        Ok(())
    }
}

//! The standard streams, pipes and other things to read and write that are not plain files.

use std::{
    fs::{File, OpenOptions},
    io::{self, Write},
    os::{fd::AsFd, unix::fs::FileTypeExt},
    path::Path,
};

use crate::Error;

/// The standard input, without the standard library's buffer.
pub(crate) fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// The standard output, without the standard library's line buffer.
pub(crate) fn stdout() -> io::Result<File> {
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

/// Opens `path` for writing if it is something that must be written to rather than replaced: a
/// pipe, a character device, or a name for an open descriptor such as `/dev/stdout`.
pub(crate) fn open_stream(path: &Path) -> io::Result<Option<File>> {
    let Ok(kind) = path.metadata().map(|metadata| metadata.file_type()) else { return Ok(None) };
    let is_descriptor = path == Path::new("/dev/stdout") || path.starts_with("/dev/fd") || path.starts_with("/proc");
    if kind.is_block_device() || kind.is_socket() && !is_descriptor {
        return Err(io::Error::other("it is a block device or a socket"));
    }
    let is_stream = kind.is_fifo() || kind.is_char_device() || is_descriptor;
    is_stream.then(|| OpenOptions::new().append(true).open(path)).transpose()
}

/// Reads from `offset` into the spare capacity of `buffer`, which so need not be zeroed first.
pub(crate) fn append_at(file: &File, offset: u64, buffer: &mut Vec<u8>) -> io::Result<usize> {
    Ok(rustix::io::retry_on_intr(|| rustix::io::pread(file, rustix::buffer::spare_capacity(buffer), offset))?)
}

/// A writer whose errors name its path.
pub(crate) struct Named<'a, W> {
    pub(crate) inner: W,
    pub(crate) path: &'a Path,
}

impl<W: Write> Write for Named<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner.write(bytes).map_err(|cause| Error::io("write", self.path, cause).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

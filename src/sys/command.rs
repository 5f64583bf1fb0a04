//! Reading what another program prints.

use std::{
    io::{self, Read},
    process::{Child, Command, Stdio},
};

use crate::{Error, ErrorKind, Result, text};

/// A program's standard output, which ends with an error unless the program has succeeded.
pub(crate) struct CommandOutput {
    child: Child,
    program: String,
}

impl CommandOutput {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let program = text::path(command.get_program().as_ref());
        match command.stdout(Stdio::piped()).spawn() {
            Ok(child) => Ok(Self { child, program }),
            Err(cause) => Err(Error::from(cause)
                .context(format!("cannot run {program}"))
                .with_hint("check the program's name; for a pipeline, run: bash -o pipefail -c '...'")),
        }
    }
}

impl Read for CommandOutput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.child.stdout.as_mut().map_or(Ok(0), |output| output.read(buffer))?;
        if len > 0 || buffer.is_empty() {
            return Ok(len);
        }
        let status = self.child.wait()?;
        if status.success() {
            return Ok(0);
        }
        let failed =
            Error::new(ErrorKind::Io, format!("{} failed ({status}), so its output is not kept", self.program));
        Err(failed.with_hint("mend the command and seal again").into())
    }
}

/// If its output is no longer wanted, the program is treated as in a pipe whose reader has gone.
impl Drop for CommandOutput {
    fn drop(&mut self) {
        drop(self.child.stdout.take());
        let _ = self.child.try_wait();
    }
}

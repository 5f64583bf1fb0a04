//! Data on stdout; summaries, warnings and errors on stderr.

use std::{
    cell::Cell,
    fmt::Display,
    io::{self, BufWriter, IsTerminal, Write},
};

use serde::Serialize;
use treeseal::{Error, Problem, Progress, Result};

use super::progress;

pub struct Ui {
    pub json: bool,
    quiet: bool,
    stdout_has_data: Cell<bool>,
    has_reported: Cell<bool>,
}

/// A line on stderr. If that is closed, there is nowhere to say so.
pub fn say(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

impl Ui {
    pub fn new(json: bool, quiet: bool) -> Self {
        Self { json, quiet, stdout_has_data: Cell::new(false), has_reported: Cell::new(false) }
    }

    /// Keeps JSON off stdout, which is about to carry a file.
    pub fn reserve_stdout(&self) {
        self.stdout_has_data.set(true);
    }

    /// A line of the summary, which `--json` and `--quiet` leave out.
    pub fn note(&self, line: impl Display) {
        if !self.json && !self.quiet {
            say(line);
        }
    }

    pub fn warn(&self, line: impl Display) {
        say(format_args!("warning: {line}"));
    }

    pub fn warnings(&self, warnings: &[String]) {
        warnings.iter().for_each(|warning| self.warn(warning));
    }

    /// Names each path that went wrong. The hint comes once, with the error that sums them up.
    pub fn problems(&self, problems: &[Problem]) {
        problems.iter().for_each(|problem| say(format_args!("error: {}", problem.error)));
    }

    /// Writes the command's one JSON object, if `--json` was given.
    pub fn report(&self, value: &impl Serialize) -> Result<()> {
        if self.has_reported.replace(true) { Ok(()) } else { self.report_line(value) }
    }

    /// The same for a command that goes on running, and has one object for each thing that it does.
    pub fn report_line(&self, value: &impl Serialize) -> Result<()> {
        if !self.json {
            return Ok(());
        }
        let out: Box<dyn Write> =
            if self.stdout_has_data.get() { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
        let mut out = BufWriter::new(out);
        serde_json::to_writer(&mut out, value).map_err(io::Error::from)?;
        Ok(writeln!(out).and_then(|()| out.flush())?)
    }

    /// Writes text that is the command's result to stdout, unless `--json` takes its place.
    pub fn print(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        if self.json {
            return Ok(());
        }
        let mut out = BufWriter::new(io::stdout().lock());
        Ok(write(&mut out).and_then(|()| out.flush())?)
    }

    pub fn fail(&self, error: &Error) {
        say(format_args!("error: {error}"));
        error.hint().inspect(|hint| say(format_args!("hint: {hint}")));
        let _ = self.report(&serde_json::json!({ "error": error }));
    }

    /// Runs `job`, showing `progress` meanwhile if stderr is a terminal that no data is going to.
    pub fn watch<T>(&self, verb: &str, progress: &Progress, job: impl FnOnce() -> T) -> T {
        let shares_terminal = self.stdout_has_data.get() && io::stdout().is_terminal();
        if self.quiet || shares_terminal || !io::stderr().is_terminal() {
            job()
        } else {
            progress::show(verb, progress, job)
        }
    }
}

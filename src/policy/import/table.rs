//! Finds who may read what in a table's rows. What could be read in two ways is an error, because a
//! misreading would give someone access.

use std::collections::{HashMap, hash_map::Entry};

use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

use super::{
    cells::{self, Row},
    shape::{self, Shape},
    words::{Heading, heading, is_remark, mark},
};
use crate::{
    Error, Result,
    policy::{
        at_line, in_file, invalid,
        names::{self, fold, quoted},
    },
    text,
};

const MAX_PATH: usize = 4096;
const LAYOUTS: &str = "head the table \"person,path\" and put one of each in a row, \
    or head it \"path,alice,bob\" and put an x under each reader";

pub(super) struct Table {
    /// Everyone who may read something, sorted.
    pub(super) people: Vec<String>,
    /// Each path with its sorted readers, a folder before all that is in it. The top is the empty path.
    pub(super) paths: Vec<(String, Vec<usize>)>,
    pub(super) notes: Vec<String>,
}

pub(super) fn read(text: &str, file: Option<&str>) -> Result<Table> {
    let mut reader = Reader { file, ..Reader::default() };
    let rows = cells::rows(text);
    let (start, shape) = shape::of(&rows);
    for row in &rows[..start] {
        reader.notes.push(format!("line {} was skipped as a title: {}", row.line, quoted(row.join(" ").trim())));
    }
    if let [first, rest @ ..] = &rows[start..] {
        match shape {
            Shape::List { people, paths } => reader.list(first, rest, people, paths)?,
            Shape::Grid { key } => reader.grid(first, rest, key)?,
            Shape::BareList => reader.bare_list(&rows[start..])?,
        }
    }
    reader.finish()
}

/// Spellings in the order of first sight, with their lines.
#[derive(Default)]
struct Spellings {
    list: Vec<(String, usize)>,
    by_fold: HashMap<String, usize>,
}

impl Spellings {
    /// The number of `text`, or what it can be mistaken for.
    fn number(&mut self, text: &str, line: usize) -> Result<usize, String> {
        match self.by_fold.entry(fold(text)) {
            Entry::Vacant(entry) => {
                self.list.push((text.to_owned(), line));
                Ok(*entry.insert(self.list.len() - 1))
            }
            Entry::Occupied(entry) => match &self.list[*entry.get()] {
                (earlier, _) if earlier == text => Ok(*entry.get()),
                (earlier, line) => Err(format!(
                    "{} and {} on line {line} differ only by {}",
                    quoted(text),
                    quoted(earlier),
                    names::difference(text, earlier)
                )),
            },
        }
    }
}

/// What one line says about one person and one path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Verdict {
    path: usize,
    person: usize,
    granted: bool,
    line: usize,
}

#[derive(Default)]
struct Reader<'a> {
    file: Option<&'a str>,
    people: Spellings,
    paths: Spellings,
    verdicts: Vec<Verdict>,
    notes: Vec<String>,
}

impl Reader<'_> {
    /// Rows of a person and a path under `header`.
    fn list(&mut self, header: &Row, rows: &[Row], people: usize, paths: usize) -> Result<()> {
        let rows: Vec<&Row> = rows.iter().filter(|row| row[..] != header[..]).collect();
        let mut switches = Vec::new();
        for column in (0..header.width()).filter(|&column| column != people && column != paths) {
            // To ignore a column that says no would grant what the table denies.
            let cells = || rows.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty());
            let is_switch = cells().next().is_some() && cells().all(|cell| mark(cell).is_some());
            let says_no = cells().any(|cell| mark(cell) == Some(false) && cell.starts_with(char::is_alphabetic));
            if is_switch || says_no {
                switches.push(column);
                self.notes.push(format!("only rows with a yes in the column {} grant access", quoted(&header[column])));
            } else if cells().next().is_some() {
                self.notes.push(format!("the column {} was ignored", quoted(&header[column])));
            }
        }
        for row in rows {
            self.fits(row, header.width())?;
            let mut granted = true;
            for &column in &switches {
                granted &= self.mark(row, column, header)?;
            }
            let person = self.person(row.cell(people), row.line)?;
            let path = self.path(row.cell(paths), row.line)?;
            self.verdicts.push(Verdict { path, person, granted, line: row.line });
        }
        Ok(())
    }

    /// Rows of a person and a path, without a header.
    fn bare_list(&mut self, rows: &[Row]) -> Result<()> {
        let first = &rows[0];
        let is_heading = |column| {
            let cell = first.cell(column);
            heading(cell).is_some() && rows[1..].iter().all(|row| row.cell(column) != cell)
        };
        if first.width() == 2 && (is_heading(0) || is_heading(1)) {
            let message = format!("cannot tell whether {} is a header", quoted(&first[..2].join(", ")));
            return Err(self.at(first.line, invalid(message)).with_hint("make \"person,path\" the first row"));
        }
        for row in rows {
            self.fits(row, 2)?;
            let (person, path) = (self.person(row.cell(0), row.line)?, self.path(row.cell(1), row.line)?);
            self.verdicts.push(Verdict { path, person, granted: true, line: row.line });
        }
        let (person, path) = (quoted(&first[0]), quoted(&first[1]));
        self.notes.push(format!("there is no header, so line {} says that {person} may read {path}", first.line));
        Ok(())
    }

    /// A path in each row and a person in each column, or the reverse if the `key` column says so.
    fn grid(&mut self, header: &Row, rows: &[Row], key: usize) -> Result<()> {
        let people_in_rows = match heading(&header[key]) {
            Some(Heading::Name) => {
                let message = format!("cannot tell whether the column {} has people or paths", quoted(&header[key]));
                return Err(self.at(header.line, invalid(message)).with_hint("head it \"person\" or \"path\""));
            }
            None => {
                self.notes.push("rows were read as paths and columns as people".to_owned());
                false
            }
            known => known == Some(Heading::Person),
        };
        let name = |this: &mut Self, is_person: bool, cell: &str, line: usize| {
            if is_person { this.person(cell, line) } else { this.path(cell, line) }
        };
        let mut columns = Vec::new();
        for column in (0..header.width()).filter(|&column| column != key) {
            if is_remark(&header[column]) && !shape::has_only_marks(rows, column) {
                self.notes.push(format!("the column {} was ignored", quoted(&header[column])));
            } else if !header[column].is_empty() || rows.iter().any(|row| !row.cell(column).is_empty()) {
                columns.push((column, name(self, !people_in_rows, &header[column], header.line)?));
            }
        }
        for row in rows.iter().filter(|row| row[..] != header[..]) {
            self.fits(row, header.width())?;
            let own = name(self, people_in_rows, row.cell(key), row.line)?;
            for &(column, other) in columns.iter().take_while(|(column, _)| *column < row.width()) {
                let (path, person) = if people_in_rows { (other, own) } else { (own, other) };
                if !row[column].is_empty() {
                    let granted = self.mark(row, column, header)?;
                    self.verdicts.push(Verdict { path, person, granted, line: row.line });
                }
            }
        }
        Ok(())
    }

    fn fits(&self, row: &Row, width: usize) -> Result<()> {
        if row.width() <= width {
            return Ok(());
        }
        Err(self
            .at(row.line, invalid(format!("this row has {} cells, but the table has {width} columns", row.width())))
            .with_hint("separate cells with commas, and put a cell that holds a comma in double quotes"))
    }

    fn mark(&self, row: &Row, column: usize, header: &Row) -> Result<bool> {
        mark(row.cell(column)).ok_or_else(|| {
            let (cell, column) = (quoted(&row[column]), quoted(&header[column]));
            self.at(row.line, invalid(format!("cannot tell whether {cell} under {column} means yes or no")))
                .with_hint(LAYOUTS)
        })
    }

    fn person(&mut self, cell: &str, line: usize) -> Result<usize> {
        if cell.is_empty() {
            return Err(self.at(line, invalid("a person's name is missing")).with_hint(LAYOUTS));
        }
        self.one_line(cell, line)?;
        names::check("member", cell).map_err(|error| self.at(line, error))?;
        self.people.number(cell, line).map_err(|clash| {
            self.at(line, invalid(format!("the names {clash}")))
                .with_hint("if they are one person, spell them alike; if not, rename one")
        })
    }

    fn path(&mut self, cell: &str, line: usize) -> Result<usize> {
        self.one_line(cell, line)?;
        let parts: Vec<&str> = cell.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
        let (fault, hint) = if cell.is_empty() {
            ("a path is missing".to_owned(), LAYOUTS)
        } else if cell.len() > MAX_PATH {
            (format!("the path {} is longer than {MAX_PATH} bytes", quoted(cell)), "list a folder above it")
        } else if parts.contains(&"..") {
            (format!("the path {} has .. in it", quoted(cell)), "write it from the top of the folder to be sealed")
        } else if cell.chars().any(text::is_unprintable) {
            (format!("the path {} holds a control character", quoted(cell)), "type it again without that")
        } else {
            match self.paths.number(&parts.join("/"), line) {
                Ok(number) => return Ok(number),
                Err(clash) => {
                    (format!("the paths {clash}"), "rules cannot tell them apart: spell them alike, or rename one")
                }
            }
        };
        Err(self.at(line, invalid(fault)).with_hint(hint))
    }

    fn one_line(&self, cell: &str, line: usize) -> Result<()> {
        if !cell.contains('\n') {
            return Ok(());
        }
        Err(self
            .at(line, invalid(format!("the cell {} runs over several lines", quoted(cell))))
            .with_hint("look for a quote that is not closed; a cell holds one person or one path"))
    }

    fn at(&self, line: usize, error: Error) -> Error {
        at_line(error, self.file, line)
    }

    fn finish(mut self) -> Result<Table> {
        self.verdicts.sort_unstable();
        for same in self.verdicts.chunk_by(|a, b| (a.path, a.person) == (b.path, b.person)) {
            if let [no @ Verdict { granted: false, .. }, .., Verdict { granted: true, line, .. }] = same {
                let (person, path) = (quoted(&self.people.list[no.person].0), quoted(&self.paths.list[no.path].0));
                let message = format!("this says that {person} may not read {path}, but line {line} says they may");
                return Err(self.at(no.line, invalid(message)).with_hint("remove one of the two"));
            }
        }
        self.verdicts.retain(|verdict| verdict.granted);
        if self.verdicts.is_empty() {
            return Err(in_file(invalid("the table lets nobody read anything"), self.file).with_hint(LAYOUTS));
        }

        let names: Vec<String> = self.people.list.iter().map(|(name, _)| names::nfc(name)).collect();
        let mut readers: Vec<usize> = self.verdicts.iter().map(|verdict| verdict.person).collect();
        readers.sort_unstable_by_key(|&person| &names[person]);
        readers.dedup();
        let mut place = vec![None; names.len()];
        readers.iter().enumerate().for_each(|(sorted, &person)| place[person] = Some(sorted));
        let idle: Vec<&str> = names.iter().zip(&place).filter(|pair| pair.1.is_none()).map(|pair| &**pair.0).collect();
        if !idle.is_empty() {
            self.notes.push(format!("left out because they may read nothing: {}", super::write::some_of(&idle)));
        }
        let mut by_letters = HashMap::new();
        for name in &names {
            let letters: String = name.nfkc().filter(|&c| c.is_alphanumeric() || is_combining_mark(c)).collect();
            if let Some(other) = by_letters.insert(fold(&letters), name).filter(|_| !letters.is_empty()) {
                self.notes.push(format!("\"{other}\" and \"{name}\" look alike, but were taken for two people"));
            }
        }
        if let Some((path, line)) = self.paths.list.iter().find(|(path, _)| path.contains('\\')) {
            let path = quoted(path);
            self.notes
                .push(format!("line {line}: a backslash, as in {path}, is part of a name; only / separates folders"));
        }

        let mut paths: Vec<_> = self.paths.list.iter().map(|(path, _)| (names::nfc(path), Vec::new())).collect();
        self.verdicts.iter().for_each(|&Verdict { path, person, .. }| paths[path].1.extend(place[person]));
        for (_, readers) in &mut paths {
            readers.sort_unstable();
            readers.dedup();
        }
        paths.sort_by_cached_key(|(path, _)| fold(path).replace('/', "\0"));
        Ok(Table { people: readers.iter().map(|&person| names[person].clone()).collect(), paths, notes: self.notes })
    }
}

//! What a row says about writing. This is read beside `access` and never changes who may read.

use super::{
    access::{self, Access, Level},
    headings::Heading,
    words::{List, words},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Editing {
    /// No level is named, as in "x" or "allow".
    Unsaid,
    /// A level that stops at reading. Another row may add to it.
    ReadOnly,
    /// "Read only", or a no under a heading such as "write". It contradicts a grant to the same name.
    Refused,
    Granted,
    /// It may mean either, as "full read" does.
    Unclear,
    /// It beats every grant.
    Denied,
}

impl Editing {
    /// What two parts of one row say together. Both must agree to a grant.
    pub(super) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Denied, _) | (_, Self::Denied) => Self::Denied,
            (Self::Unsaid, only) | (only, Self::Unsaid) => only,
            _ if self == other => self,
            (Self::ReadOnly, Self::Refused) | (Self::Refused, Self::ReadOnly) => Self::Refused,
            _ => Self::Unclear,
        }
    }

    /// The same for columns such as "read", "write" and "full control", whose rights add up.
    pub(super) fn plus(self, other: Self) -> Self {
        match (self, other) {
            (Self::ReadOnly, Self::Granted) | (Self::Granted, Self::ReadOnly) => Self::Granted,
            _ => self.and(other),
        }
    }

    /// What a cell or heading whose `text` stands for `level` says.
    pub(super) fn of_level(text: &str, level: Level) -> Self {
        const READING: List = List("r ro rx read readonly view reader readers viewer viewers commenter lesen lecture");
        const LIMITS: List = List("only ro readonly");
        // These say how far a right goes or who has it. Beside "read" they need not mean writing.
        const RANKS: List = List("full fullcontrol owner admin");
        const CHANGING: List = List("w rw rwx write readwrite modify change edit schreiben écriture ändern");
        let words = words(text);
        let names_reading = READING.has_any(&words);
        let is_ranked_reading = names_reading && RANKS.has_any(&words) && !CHANGING.has_any(&words);
        match level {
            Level::Read if LIMITS.has_any(&words) => Self::Refused,
            Level::Read if names_reading || text == "r-x" => Self::ReadOnly,
            Level::Read => Self::Unsaid,
            _ if is_ranked_reading || LIMITS.has_any(&words) => Self::Unclear,
            _ => Self::Granted,
        }
    }

    /// What `cell`, which means `access` for reading, says under the `heading` that is spelled `title`.
    pub(super) fn of_cell(cell: &str, access: Access, heading: Option<Heading>, title: &str) -> Self {
        let of_heading = match heading {
            // A yes under "read" leaves writing to the other columns.
            Some(Heading::Right(Level::Read)) => Self::Unsaid,
            Some(Heading::Right(level) | Heading::Holders(level)) => Self::of_level(title, level),
            _ => Self::Unsaid,
        };
        let is_about_writing = matches!(of_heading, Self::Granted | Self::Unclear);
        match access {
            Access::Silent => Self::Denied,
            Access::Grant(_) => match access::parse(cell) {
                Some(Access::Grant(level)) => of_heading.and(Self::of_level(cell, level)),
                _ => of_heading,
            },
            _ if !is_about_writing => Self::Unsaid,
            Access::Denied | Access::Withheld => Self::Denied,
            // Full control is more than writing, so one may lack it and still write.
            Access::No if cell.is_empty() || List("full").has_any(&words(title)) => Self::ReadOnly,
            Access::No => Self::Refused,
        }
    }
}

/// Whether free text may be taking the right to write away.
pub(super) fn objects(text: &str) -> bool {
    const NEGATION: List = List("no not never t without kein keine nicht");
    const CHANGING: List = List("write writes writing edit edits editing modify change changes schreiben ändern");
    const READING: List = List("read view viewing lesen");
    let words = words(text);
    let is_limit = |pair: &[String]| {
        (NEGATION.has(&pair[0]) && CHANGING.has(&pair[1])) || (READING.has_any(pair) && List("only nur").has_any(pair))
    };
    List("readonly schreibgeschützt").has_any(&words) || words.windows(2).any(is_limit)
}

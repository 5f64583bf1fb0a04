//! What the user says about a table that it does not say itself.

use std::path::PathBuf;

use encoding_rs::Encoding;

use super::sheet::Row;
use crate::{
    Error, ErrorKind, Result,
    policy::names::{fold, quoted},
};

/// Settles what an [`Import`](super::Import) would otherwise refuse to guess.
///
/// A column is named by its heading, in any letter case, or by its number from 1.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ImportOptions {
    /// The legacy code page of a text file, by a label such as `windows-1252` or `shift_jis`.
    pub encoding: Option<String>,
    /// The column of people. Several are joined into one name.
    pub person_columns: Vec<String>,
    /// The column of paths. Several are joined into one path, from left to right.
    pub path_columns: Vec<String>,
    /// Columns that say whether a row grants access. In these, a number above 0 does.
    pub access_columns: Vec<String>,
    /// Columns that have no bearing on access.
    pub ignore_columns: Vec<String>,
    /// The folder to be sealed, as the table's paths begin with it, such as `D:\Shares`.
    pub strip_prefix: Option<String>,
    /// A further file, which says who is in which group.
    pub groups: Option<PathBuf>,
    /// The sheets of a workbook to read. If there are none here, it is all of them.
    pub sheets: Vec<String>,
    /// Also make `[write]` from the permission levels. A table that has none is then an error.
    pub write: bool,
}

/// What an option makes of a column.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Choice {
    Person,
    Path,
    Access,
    Ignore,
}

impl Choice {
    pub(super) fn flag(self) -> &'static str {
        match self {
            Self::Person => "--person-column",
            Self::Path => "--path-column",
            Self::Access => "--access-column",
            Self::Ignore => "--ignore-column",
        }
    }
}

impl ImportOptions {
    /// Every column that is named, with what it is to be.
    pub(super) fn choices(&self) -> impl Iterator<Item = (Choice, &str)> {
        let lists = [
            (Choice::Person, &self.person_columns),
            (Choice::Path, &self.path_columns),
            (Choice::Access, &self.access_columns),
            (Choice::Ignore, &self.ignore_columns),
        ];
        lists.into_iter().flat_map(|(choice, names)| names.iter().map(move |name| (choice, name.trim())))
    }

    /// Whether `row` has a heading that is named as that of people or paths.
    pub(super) fn names_a_key_in(&self, row: &Row) -> bool {
        let keys = self.choices().filter(|(choice, _)| matches!(choice, Choice::Person | Choice::Path));
        keys.filter(|(_, name)| name.parse::<usize>().is_err()).any(|(_, name)| !headed(row, name).is_empty())
    }

    pub(super) fn code_page(&self) -> Result<Option<&'static Encoding>> {
        self.encoding.as_deref().map(code_page).transpose()
    }
}

/// The columns of `header` that are headed `name`.
pub(super) fn headed(header: &Row, name: &str) -> Vec<usize> {
    let name = fold(name);
    (0..header.len()).filter(|&column| fold(&header[column]) == name).collect()
}

fn code_page(label: &str) -> Result<&'static Encoding> {
    let alias = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        "macroman" | "mac-roman" => "macintosh",
        _ => label,
    };
    Encoding::for_label_no_replacement(alias.as_bytes()).ok_or_else(|| {
        Error::new(ErrorKind::Usage, format!("unknown encoding {}", quoted(label))).with_hint(
            "common ones are windows-1252 (Western), windows-1250 (Central European), windows-1251 (Cyrillic), \
             macintosh, shift_jis, gbk, big5 and euc-kr",
        )
    })
}

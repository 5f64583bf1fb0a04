//! A policy from a table of who may read which path.

mod cells;
mod groups;
mod shape;
mod table;
mod words;
mod write;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use encoding_rs::Encoding;
use fixedbitset::FixedBitSet;
use serde::Serialize;

use self::table::Table;
use super::{Policy, in_file, input, invalid, names::quoted, spec::MAX_MEMBERS};
use crate::{Error, ErrorKind, Result, text};

const MAX_READER_SETS: usize = 20_000;
/// People times distinct sets of readers; the sets then take 128 MiB.
const MAX_BITS: usize = 1 << 30;

/// A policy that grants exactly what an access table does.
///
/// The table has a person and a path in each row, or a path in each row and a column for each person.
///
/// ```
/// use treeseal::{Policy, planning::Import};
///
/// let import = Import::parse("person,path\nalice,finance\nalice,handbook\nbob,handbook")?;
/// assert_eq!(Policy::parse(&import.policy)?.plan()?.figures.issued_secrets, 2);
/// # Ok::<(), treeseal::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Import {
    /// The policy, as commented TOML.
    #[serde(skip)]
    pub policy: String,
    /// People who may read something.
    pub people: usize,
    /// Distinct paths, each of which has a rule.
    pub paths: usize,
    /// Labels in the policy.
    pub labels: usize,
    /// Those of them that no path has, and that only save secrets.
    pub added_labels: usize,
    /// The secrets in all members' keyrings together.
    pub issued_secrets: u64,
    /// What that would be without the added labels.
    pub issued_without_added: u64,
    /// Rows, columns and people that were left out, and anything else worth a look.
    pub notes: Vec<String>,
}

impl Import {
    /// Imports the table in `text`, whose cells are separated by commas, semicolons, tabs, bars or spaces.
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_text(&input::tidy(text), None)
    }

    /// Imports the table in a file of at most 64 MiB.
    ///
    /// UTF-8, UTF-16 and UTF-32 are recognised. A legacy code page must be named in `encoding`, by a
    /// label such as `windows-1252` or `shift_jis`.
    pub fn load(path: impl AsRef<Path>, encoding: Option<&str>) -> Result<Self> {
        const HINT: &str = "save the table as \"CSV UTF-8\", or name its code page, as in --encoding windows-1252";
        let encoding = encoding.map(code_page).transpose()?;
        let name = text::path(path.as_ref());
        Self::from_text(&input::decode(&input::read(path.as_ref())?, encoding, Some(&name), HINT)?, Some(&name))
    }

    fn from_text(text: &str, file: Option<&str>) -> Result<Self> {
        let Table { people, paths, notes } = table::read(text, file)?;
        let sets: BTreeSet<&Vec<usize>> = paths.iter().map(|(_, readers)| readers).collect();
        if people.len() > MAX_MEMBERS || sets.len() > MAX_READER_SETS || people.len() * sets.len() > MAX_BITS {
            let size = format!("{} people in {} different sets of readers", people.len(), sets.len());
            return Err(in_file(invalid(format!("the table is too large: it has {size}")), file).with_hint(format!(
                "the limits are {MAX_MEMBERS} people, {MAX_READER_SETS} sets and {MAX_BITS} for their product; \
                 list folders rather than files, or split the table"
            )));
        }
        let index: BTreeMap<_, _> = sets.iter().copied().zip(0..).collect();
        let paths: Vec<(&str, usize)> = paths.iter().map(|(path, readers)| (&**path, index[readers])).collect();
        let as_bits = |readers: &&Vec<usize>| {
            let mut bits = FixedBitSet::with_capacity(people.len());
            bits.extend(readers.iter().copied());
            bits
        };
        let labels = groups::choose(&sets.iter().map(as_bits).collect::<Vec<_>>());
        let policy = write::policy(&people, &paths, &labels);
        if policy.len() as u64 > input::MAX_BYTES {
            return Err(in_file(invalid("the policy would be larger than the limit of 64 MiB"), file)
                .with_hint("list folders rather than files, or split the table"));
        }
        let plan = Policy::parse(&policy).and_then(|policy| policy.plan());
        let plan = plan.map_err(|error| in_file(error.context("the policy for this table is not usable"), file))?;
        Ok(Self {
            policy,
            people: people.len(),
            paths: paths.len(),
            labels: plan.labels,
            added_labels: plan.labels - sets.len(),
            issued_secrets: plan.figures.issued_secrets,
            issued_without_added: labels.issued_without_added,
            notes: notes.iter().map(|note| text::printable(note)).collect(),
        })
    }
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

//! A policy from a table of who may read which path.
//!
//! Every row and column is accounted for, and what could be read in two ways is an error, because a
//! misreading would give someone access. In order: `cells` or `workbook` gives sheets, `split` finds their
//! tables, `layout` gives each column a role, `rows` gathers `facts`, `table` settles who reads what,
//! `groups` chooses the labels, and `write` makes the policy. If writers are asked for, `writers` settles
//! those from what `editing` found in the rows, and `twins` splits the labels.

mod access;
mod aside;
mod block;
mod cells;
mod clutter;
mod dates;
mod doubts;
mod editing;
mod facts;
mod groups;
mod headings;
mod keys;
mod layout;
mod left_out;
mod membership;
mod options;
mod paths;
mod people;
mod reading;
mod rows;
mod sheet;
mod source;
mod split;
mod switches;
mod table;
mod twins;
mod words;
mod workbook;
mod write;
mod writers;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use fixedbitset::FixedBitSet;
pub use options::ImportOptions;
pub use reading::{ColumnReading, ColumnRole, TableReading, TableShape};
use serde::Serialize;

use self::{
    access::Level,
    sheet::{Loaded, Origin},
    source::Outcome,
    table::{Reader, Table},
    twins::Rights,
};
use super::{Policy, in_file, input, invalid, spec::MAX_MEMBERS};
use crate::{Result, text};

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
    /// How many of the grants also allow writing. The policy has those only with [`ImportOptions::write`].
    pub write_grants: usize,
    /// With [`ImportOptions::write`], how many people may write something.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub writers: Option<usize>,
    /// How each table was read.
    pub tables: Vec<TableReading>,
}

impl Import {
    /// Imports the table in `text`, whose cells are separated by commas, semicolons, tabs, bars or spaces.
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_with(text, &ImportOptions::default())
    }

    /// The same, with `options` to settle what the table leaves open.
    ///
    /// ```
    /// use treeseal::planning::{Import, ImportOptions};
    ///
    /// let table = "person,path,desk\nalice,D:/Shares/finance,4b";
    /// assert!(Import::parse(table).is_err());
    ///
    /// let mut options = ImportOptions::default();
    /// options.ignore_columns.push("desk".into());
    /// options.strip_prefix = Some("D:/Shares".into());
    /// assert!(Import::parse_with(table, &options)?.policy.contains("\"/finance\""));
    /// # Ok::<(), treeseal::Error>(())
    /// ```
    pub fn parse_with(text: &str, options: &ImportOptions) -> Result<Self> {
        Self::from_sheets(Loaded::text(cells::sheet(&input::tidy(text), Origin::default())?), None, options)
    }

    /// Imports the table in a text file, or an `.xlsx` or `.ods` workbook, of at most 64 MiB.
    ///
    /// UTF-8, UTF-16 and UTF-32 are recognised. A legacy code page must be named in `encoding`, by a
    /// label such as `windows-1252` or `shift_jis`.
    pub fn load(path: impl AsRef<Path>, encoding: Option<&str>) -> Result<Self> {
        Self::load_with(path, &ImportOptions { encoding: encoding.map(str::to_owned), ..ImportOptions::default() })
    }

    /// The same, with `options` to settle what the table leaves open.
    pub fn load_with(path: impl AsRef<Path>, options: &ImportOptions) -> Result<Self> {
        let path = path.as_ref();
        Self::from_sheets(source::load(path, false, options)?, Some(&text::path(path)), options)
    }

    fn from_sheets(sheets: Loaded, file: Option<&str>, options: &ImportOptions) -> Result<Self> {
        let origin = Origin { file: file.map(str::to_owned), ..Origin::default() };
        let Outcome { table: Table { people, paths }, readings, notes } = source::read(sheets, &origin, options)?;
        let may_write = |reader: &&Reader| if options.write { reader.writes } else { reader.level > Level::Read };
        let write_grants = paths.iter().flat_map(|(_, readers)| readers).filter(may_write).count();
        let writers_of =
            |readers: &[Reader]| readers.iter().filter(|reader| reader.writes).map(|reader| reader.person).collect();
        let writers: Vec<Vec<usize>> = paths.iter().map(|(_, readers)| writers_of(readers)).collect();
        let writer_count = writers.iter().flatten().collect::<BTreeSet<_>>().len();
        let paths: Vec<(String, Vec<usize>)> = paths
            .into_iter()
            .map(|(path, readers)| (path, readers.iter().map(|reader| reader.person).collect()))
            .collect();
        let sets: BTreeSet<&Vec<usize>> = paths.iter().map(|(_, readers)| readers).collect();
        let index: BTreeMap<_, _> = sets.iter().copied().zip(0..).collect();
        let rights_of_paths: Vec<Rights> =
            paths.iter().zip(writers).map(|((_, readers), writers)| Rights::new(index[readers], writers)).collect();
        let rights = Vec::from_iter(BTreeSet::from_iter(&rights_of_paths));
        if people.len() > MAX_MEMBERS || rights.len() > MAX_READER_SETS || people.len() * rights.len() > MAX_BITS {
            let of = if options.write { "readers and writers" } else { "readers" };
            let size = format!("{} people in {} different sets of {of}", people.len(), rights.len());
            return Err(in_file(invalid(format!("the table is too large: it has {size}")), file).with_hint(format!(
                "the limits are {MAX_MEMBERS} people, {MAX_READER_SETS} sets and {MAX_BITS} for their product; \
                 list folders rather than files, or split the table"
            )));
        }
        let labels_of_paths = rights_of_paths.iter().map(|own| rights.partition_point(|&other| other < own));
        let paths: Vec<(&str, usize)> = paths.iter().map(|(path, _)| &**path).zip(labels_of_paths).collect();
        let as_bits = |readers: &&Vec<usize>| {
            let mut bits = FixedBitSet::with_capacity(people.len());
            bits.extend(readers.iter().copied());
            bits
        };
        let labels = groups::choose(&sets.iter().map(as_bits).collect::<Vec<_>>());
        let labels = twins::split(&labels, &rights);
        let policy = write::policy(&people, &paths, &labels, &rights);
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
            added_labels: plan.labels - rights.len(),
            issued_secrets: plan.figures.issued_secrets,
            issued_without_added: labels.issued_without_added,
            notes: notes.iter().map(|note| text::printable(note)).collect(),
            write_grants,
            writers: options.write.then_some(writer_count),
            tables: readings,
        })
    }
}

//! How a table was read, so that whoever imports it can check that.

use serde::Serialize;

/// How one table was read. A file may hold several, such as one of access and one of groups.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TableReading {
    /// The file that it is in, unless it was given as text.
    pub file: Option<String>,
    /// The sheet that it is on, in a workbook.
    pub sheet: Option<String>,
    /// The line or row where it starts, from 1.
    pub line: usize,
    /// How it is laid out.
    pub shape: TableShape,
    /// How many rows were read, besides the header.
    pub rows: usize,
    /// Each column that has a heading or any content, from left to right.
    pub columns: Vec<ColumnReading>,
}

/// How a table is laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TableShape {
    /// Each row has people and a path.
    List,
    /// A grid with a row for each path and a column for each person or group.
    PathsInRows,
    /// A grid with a row for each person or group and a column for each path.
    PeopleInRows,
    /// Each row has members and their groups.
    Memberships,
}

/// How one column was read.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ColumnReading {
    /// Its place, from 1.
    pub number: usize,
    /// Its heading, which may be empty.
    pub heading: String,
    /// What it was taken for.
    pub role: ColumnRole,
    /// The values in it that granted access, sorted.
    pub granted: Vec<String>,
    /// The values in it that did not. An empty cell is the empty string.
    pub denied: Vec<String>,
}

/// What a column was taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ColumnRole {
    /// People or groups, or a part of their names.
    Person,
    /// People or groups who are denied the row's path.
    DeniedPerson,
    /// Paths, or a part of them.
    Path,
    /// The groups that the row's people are in.
    Group,
    /// Whether the row grants access.
    Access,
    /// In a grid, the access of the person, or to the path, that heads it.
    Marks,
    /// It has no bearing on access.
    Ignored,
}

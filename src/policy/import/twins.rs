//! Splits a label whose paths have different writers, since the right to write goes with a whole label.
//!
//! The twins have the same readers and form a chain in the place of the one label. So they cost no
//! secrets, and a move from or to any other label is wider exactly if it was before. Between twins one
//! direction has to count as wider, as an order has no cycles: it is that towards more writers.

use super::groups::Labels;

/// What the paths of one label have in common. These sort by readers, and then from the top of the chain.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rights {
    /// The number of the set of readers.
    readers: usize,
    writer_count: usize,
    /// Sorted.
    pub(super) writers: Vec<usize>,
}

impl Rights {
    pub(super) fn new(readers: usize, writers: Vec<usize>) -> Self {
        Self { readers, writer_count: writers.len(), writers }
    }
}

/// A label for each of `rights`, and then the added groups of `labels`.
///
/// `rights` must be sorted and distinct, and have each of the table's sets of readers.
pub(super) fn split(labels: &Labels, rights: &[&Rights]) -> Labels {
    let first_added = rights.last().map_or(0, |last| last.readers + 1);
    let origins: Vec<usize> = rights.iter().map(|own| own.readers).chain(first_added..labels.readers.len()).collect();
    let tops = |old: &Vec<usize>| old.iter().map(|&old| origins.partition_point(|&origin| origin < old)).collect();
    let covers = |(label, &origin): (usize, &usize)| match origins.get(label + 1) {
        Some(&next) if next == origin => vec![label + 1],
        _ => tops(&labels.covers[origin]),
    };
    Labels {
        readers: origins.iter().map(|&origin| labels.readers[origin].clone()).collect(),
        covers: origins.iter().enumerate().map(covers).collect(),
        of_person: labels.of_person.iter().map(tops).collect(),
        issued_without_added: labels.issued_without_added,
    }
}

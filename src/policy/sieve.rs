//! Picks out the few patterns that may match a path, in one pass over the path.
//!
//! Each pattern is filed under one piece of its plain text: the one that fewest others share. An
//! Aho-Corasick automaton then finds all the pieces that a path holds.

use std::collections::HashMap;

use aho_corasick::{AhoCorasick, AhoCorasickKind};

/// Of a longer piece only an end is used, which bounds the automaton's size.
const LONGEST_PIECE: usize = 24;

pub(super) struct Sieve {
    automaton: Option<AhoCorasick>,
    /// For each of the automaton's pieces, the patterns filed under it.
    filed: Vec<Vec<usize>>,
    /// Patterns without plain text, which any path may match.
    unfiled: Vec<usize>,
}

impl Sieve {
    /// Takes each pattern's number, with the pieces that every path which it matches holds.
    pub(super) fn new(patterns: &[(usize, Vec<String>)]) -> Self {
        let mut uses: HashMap<&[u8], usize> = HashMap::new();
        for piece in patterns.iter().flat_map(|(_, pieces)| ends(pieces)) {
            *uses.entry(piece).or_default() += 1;
        }
        let mut by_piece: HashMap<&[u8], Vec<usize>> = HashMap::new();
        let mut unfiled = Vec::new();
        for (number, pieces) in patterns {
            // Among equally rare pieces, fewer paths hold the longer one.
            match ends(pieces).min_by_key(|piece| (uses[piece], LONGEST_PIECE - piece.len())) {
                Some(piece) => by_piece.entry(piece).or_default().push(*number),
                None => unfiled.push(*number),
            }
        }
        let (pieces, mut filed): (Vec<&[u8]>, Vec<Vec<usize>>) = by_piece.into_iter().unzip();
        let automaton = automaton(&pieces);
        if automaton.is_none() {
            unfiled.extend(filed.drain(..).flatten());
        }
        Self { automaton, filed, unfiled }
    }

    /// Calls `found` once with each pattern that may match the normalised `path`.
    pub(super) fn for_each_candidate(&self, path: &str, mut found: impl FnMut(usize)) {
        self.unfiled.iter().copied().for_each(&mut found);
        let Some(automaton) = &self.automaton else { return };
        let framed = ["/", path, "/"].concat();
        let mut held: Vec<usize> =
            automaton.find_overlapping_iter(&framed).map(|hit| hit.pattern().as_usize()).collect();
        held.sort_unstable();
        held.dedup();
        for piece in held {
            self.filed[piece].iter().copied().for_each(&mut found);
        }
    }
}

/// `None` if there is nothing to look for, or more than an automaton can hold.
fn automaton(pieces: &[&[u8]]) -> Option<AhoCorasick> {
    if pieces.is_empty() {
        return None;
    }
    AhoCorasick::builder().kind(Some(AhoCorasickKind::ContiguousNFA)).build(pieces).ok()
}

/// The start and the end of each piece, which for a short one are both the whole.
fn ends(pieces: &[String]) -> impl Iterator<Item = &[u8]> {
    pieces.iter().map(String::as_bytes).flat_map(|piece| {
        let length = piece.len().min(LONGEST_PIECE);
        [&piece[..length], &piece[piece.len() - length..]]
    })
}

//! The best chain partition, which the paper leaves open.
//!
//! It is a tree in which no label has two children, so a matching of parents to labels anywhere below
//! them. A parent saves W(parent) whichever child it has, and the sets of parents that can be matched
//! form a matroid. So taking parents greedily, most valuable first, is optimal.

use std::{cmp::Reverse, collections::VecDeque};

use fixedbitset::FixedBitSet;

use super::{Objective, Parent, Poset};

const WORD: usize = usize::BITS as usize;

/// The best tree under `objective` in which no label has more than one child.
pub(super) fn best_chains(poset: &Poset, objective: &Objective) -> Vec<Parent> {
    let mut kept_child = vec![None; poset.len()];
    for z in poset.bottom_up() {
        if let Some(Some(y)) = objective.kept[z] {
            kept_child[y] = Some(z);
        }
    }
    let mut parents: Vec<usize> = poset.bottom_up().collect();
    parents.sort_by_key(|&y| Reverse(objective.value[y] + kept_child[y].map_or(0, |_| objective.bonus)));

    if !objective.keeps_first() {
        // Which labels are parents settles the cost. Who is whose child is then free to follow the past.
        let mut matching = Matching::new(poset);
        parents.retain(|&y| matching.add(y));
        if objective.kept.iter().all(Option::is_none) {
            return matching.parent;
        }
    }
    let mut matching = Matching::new(poset);
    for z in (0..poset.len()).filter(|&z| objective.kept[z] == Some(None)) {
        matching.pin(z, None);
    }
    parents.retain(|&y| kept_child[y].map(|z| matching.pin(z, Some(y))).is_none());
    parents.retain(|&y| !matching.add(y));
    if !objective.keeps_first() {
        matching.unpin_all();
        parents.into_iter().for_each(|y| _ = matching.add(y));
    }
    matching.parent
}

struct Matching<'a> {
    poset: &'a Poset,
    parent: Vec<Parent>,
    child: Vec<Option<usize>>,
    /// Ranks of the labels that can take a parent at once.
    free: FixedBitSet,
    /// Ranks of the labels that might take another parent.
    movable: FixedBitSet,
    /// During a search, the parent that would take each label over.
    wanted_by: Vec<usize>,
}

impl<'a> Matching<'a> {
    fn new(poset: &'a Poset) -> Self {
        let n = poset.len();
        let all: FixedBitSet = (0..n).collect();
        Self {
            poset,
            parent: vec![None; n],
            child: vec![None; n],
            free: all.clone(),
            movable: all,
            wanted_by: vec![0; n],
        }
    }

    fn pin(&mut self, z: usize, parent: Parent) {
        self.parent[z] = parent;
        if let Some(y) = parent {
            self.child[y] = Some(z);
        }
        self.free.remove(self.poset.rank(z));
        self.movable.remove(self.poset.rank(z));
    }

    fn unpin_all(&mut self) {
        self.movable.insert_range(..);
        (0..self.poset.len()).for_each(|z| self.free.set(self.poset.rank(z), self.parent[z].is_none()));
    }

    /// Finds `new` a child along an augmenting path, so that every other parent keeps having one.
    fn add(&mut self, new: usize) -> bool {
        if self.take_free_child(new) {
            return true;
        }
        let mut unseen = self.movable.clone();
        let mut queue = VecDeque::from([new]);
        while let Some(y) = queue.pop_front() {
            let mut end = self.poset.rank(y);
            while let Some(rank) = highest_common(self.poset.closure(y), &unseen, end) {
                end = rank;
                unseen.remove(rank);
                let z = self.poset.at_rank(rank);
                self.wanted_by[z] = y;
                // A rival below y has no choice that y has not.
                if let Some(rival) = self.parent[z].filter(|&rival| !self.poset.leq(rival, y)) {
                    if self.take_free_child(rival) {
                        return true;
                    }
                    queue.push_back(rival);
                }
            }
        }
        // What led nowhere now never will.
        self.movable = unseen;
        false
    }

    /// Gives `y` a child that has no parent, and passes its former child back along the search path.
    fn take_free_child(&mut self, mut y: usize) -> bool {
        let Some(rank) = highest_common(self.poset.closure(y), &self.free, self.poset.rank(y)) else { return false };
        self.free.remove(rank);
        let mut z = self.poset.at_rank(rank);
        loop {
            self.parent[z] = Some(y);
            let Some(former) = self.child[y].replace(z) else { return true };
            (y, z) = (self.wanted_by[former], former);
        }
    }
}

/// The highest member of both sets that is below `end`.
fn highest_common(a: &FixedBitSet, b: &FixedBitSet, end: usize) -> Option<usize> {
    let (a, b, last) = (a.as_slice(), b.as_slice(), end / WORD);
    let (index, word) = match a[last] & b[last] & ((1 << (end % WORD)) - 1) {
        0 => a[..last].iter().zip(&b[..last]).rposition(|(a, b)| a & b != 0).map(|i| (i, a[i] & b[i]))?,
        word => (last, word),
    };
    Some(index * WORD + word.ilog2() as usize)
}

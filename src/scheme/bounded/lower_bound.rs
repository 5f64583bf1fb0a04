//! A cost that no tree within the bounds can beat, to say how good a heuristic's tree is.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::Problem;
use crate::scheme::{Parent, Poset, best_tree, cost};

/// Entries of a table beyond which a bound is not worked out.
const MAX_TABLE: usize = 10_000_000;
const ASCENT_STEPS: usize = 200_000_000;

impl Problem<'_> {
    /// A lower bound on the cost under `w`, which must be what the objective minimises, with no
    /// parents kept. It takes no account of the bound on secrets.
    pub(crate) fn lower_bound(self, w: &[u64]) -> u64 {
        let unbounded = cost(w, &self.unbounded());
        let Some(hops) = self.bounds.hops.filter(|&hops| hops < MAX_TABLE / w.len()) else { return unbounded };
        let best = best_tree(self.poset, self.objective);
        let by_cuts = cost(w, &best) + surcharge(self.poset, w, &best, hops);
        unbounded.max(by_cuts).max(dual_ascent(self.poset, w, hops).unwrap_or(0))
    }
}

/// A quick bound for any size. Every path of the `best` tree that is too long must lose an arc, and
/// the label that loses it pays at least the step down to its second-best parent.
fn surcharge(poset: &Poset, w: &[u64], best: &[Parent], hops: usize) -> u64 {
    // For each label and each depth that it might have, the least that its descendants pay.
    let mut below: Vec<Vec<u64>> = vec![Vec::new(); w.len()];
    let mut surcharge = 0;
    for z in poset.bottom_up() {
        let mut own = std::mem::take(&mut below[z]);
        own.resize(hops + 1, 0);
        let Some(y) = best[z] else {
            surcharge += own[0];
            continue;
        };
        let others = poset.covered_by(z).iter().filter(|&&other| other != y).chain(poset.covered_by(y));
        let cut = own[0] + w[y] - others.map(|&other| w[other]).max().unwrap_or(0);
        below[y].resize(hops + 1, 0);
        for (depth, sum) in below[y].iter_mut().enumerate() {
            *sum += own.get(depth + 1).map_or(cut, |&joined| joined.min(cut));
        }
    }
    surcharge
}

/// A close bound for up to some hundred labels, by dual ascent.
///
/// Take a copy of each label for every depth. A tree must lead from the root to some copy of each
/// label, so it has an arc into any set that holds all copies of one. The cheapest such arc's weight
/// counts towards the bound, and is taken off them all so that nothing counts twice.
fn dual_ascent(poset: &Poset, w: &[u64], hops: usize) -> Option<u64> {
    let (n, depths) = (poset.len(), hops + 1);
    let closure: usize = (0..n).map(|x| poset.closure(x).count_ones(..)).sum();
    if closure.saturating_mul(depths) > MAX_TABLE / 4 {
        return None;
    }
    let root = n * depths;
    // For each copy, the tails of the arcs into it and what is left of their weights.
    let mut into: Vec<Vec<(usize, u64)>> = vec![Vec::new(); root];
    for y in 0..n {
        into[y * depths].push((root, w[y]));
        for z in poset.down_set([y]).ones().filter(|&z| z != y) {
            (1..depths).for_each(|depth| into[z * depths + depth].push((y * depths + depth - 1, w[z] - w[y])));
        }
    }

    let mut inside = vec![0; root + 1];
    let (mut bound, mut round, mut steps) = (0, 0, 0);
    // Sets with few arcs into them go first, since they use up least.
    let mut queue: BinaryHeap<_> = (0..n).map(|z| Reverse((0, z))).collect();
    while steps < ASCENT_STEPS
        && let Some(Reverse((_, z))) = queue.pop()
    {
        // The set is all that leads to z at no cost.
        round += 1;
        let mut set: Vec<usize> = (z * depths..(z + 1) * depths).collect();
        set.iter().for_each(|&copy| inside[copy] = round);
        let mut next = 0;
        while let Some(arcs) = set.get(next).and_then(|&copy| into.get(copy)) {
            let free =
                arcs.iter().filter(|&&(tail, left)| left == 0 && std::mem::replace(&mut inside[tail], round) != round);
            set.extend(free.map(|arc| arc.0));
            (next, steps) = (next + 1, steps + 1 + 3 * arcs.len());
        }
        if inside[root] == round {
            continue;
        }
        let entering = set.iter().flat_map(|&copy| &into[copy]).filter(|arc| inside[arc.0] != round);
        let (count, least) = entering.fold((0, u64::MAX), |(count, least), arc| (count + 1, least.min(arc.1)));
        if queue.peek().is_none_or(|Reverse((smallest, _))| count <= smallest + smallest / 8) {
            for &copy in &set {
                into[copy].iter_mut().filter(|arc| inside[arc.0] != round).for_each(|arc| arc.1 -= least);
            }
            bound += least;
        }
        queue.push(Reverse((count, z)));
    }
    Some(bound)
}

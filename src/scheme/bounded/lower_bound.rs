//! A cost that no tree within the bounds can beat, to say how good a heuristic's tree is.

use super::Problem;
use crate::scheme::{Poset, best_tree, cost};

/// Labels times hops beyond which the surcharge for hops is not worked out.
const MAX_TABLE: usize = 20_000_000;

impl Problem<'_> {
    /// A lower bound on the cost under `w`, which must be what the objective minimises, with no
    /// parents kept.
    pub(crate) fn lower_bound(self, w: &[u64]) -> u64 {
        let unbounded = cost(w, &self.unbounded());
        let Some(hops) = self.bounds.hops.filter(|&hops| hops < MAX_TABLE / w.len()) else { return unbounded };

        // Every path of the best tree that is too long must lose an arc, and the label that loses it
        // pays at least the step down to its second-best parent.
        let best = best_tree(self.poset, self.objective);
        // For each label and each depth that it might have, the least that its descendants pay.
        let mut below: Vec<Vec<u64>> = vec![Vec::new(); w.len()];
        let mut surcharge = 0;
        for z in self.poset.bottom_up() {
            let mut own = std::mem::take(&mut below[z]);
            own.resize(hops + 1, 0);
            let Some(y) = best[z] else {
                surcharge += own[0];
                continue;
            };
            let cut = own[0] + w[y] - second_best(self.poset, w, z, y);
            below[y].resize(hops + 1, 0);
            for (depth, sum) in below[y].iter_mut().enumerate() {
                *sum += own.get(depth + 1).map_or(cut, |&joined| joined.min(cut));
            }
        }
        unbounded.max(cost(w, &best) + surcharge)
    }
}

/// The greatest W above `z` but for that of `best`.
fn second_best(poset: &Poset, w: &[u64], z: usize, best: usize) -> u64 {
    let others = poset.covered_by(z).iter().filter(|&&y| y != best).chain(poset.covered_by(best));
    others.map(|&y| w[y]).max().unwrap_or(0)
}

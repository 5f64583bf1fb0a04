//! The paper's weights, and what makes one tree better than another.
//!
//! With W(z) the number of holders who reach z, the arc yz weighs ω(yz) = W(z) − W(y): those who reach
//! z but not y need s(z) itself. So a tree costs Σ W(z) less W(parent) for every label, and planning
//! means choosing parents that save much.

use super::{Holder, Parent, Poset};

/// W for both of the paper's measures.
pub(crate) struct Weights {
    /// Members who reach each label; gives K̂.
    pub(crate) issued: Vec<u64>,
    /// Labels at or above each label; gives K.
    pub(crate) total: Vec<u64>,
}

impl Weights {
    pub(crate) fn new(poset: &Poset, members: &[Holder]) -> Self {
        Self { issued: poset.count_reaching(members), total: poset.count_reaching(&poset.one_holder_each()) }
    }
}

/// ω of the arc from `parent` to `z`.
pub(super) fn arc_weight(w: &[u64], parent: Parent, z: usize) -> u64 {
    w[z].saturating_sub(parent.and_then(|y| w.get(y).copied()).unwrap_or(0))
}

/// The secrets that a tree hands out to the holders counted in `w` (the paper's Theorem 2).
pub(crate) fn cost(w: &[u64], parents: &[Parent]) -> u64 {
    parents.iter().enumerate().map(|(z, &parent)| arc_weight(w, parent, z)).sum()
}

/// Several aims packed into one number, each scaled to outweigh all lesser ones over a whole tree.
pub(super) type Gain = i128;

/// What each choice of a parent gains. The best tree has the greatest sum.
#[derive(Clone)]
pub(crate) struct Objective {
    /// The gain of each label as a parent. It falls strictly on the way up, and the hidden root has 0.
    pub(super) value: Vec<Gain>,
    /// The gain of one secret saved.
    pub(super) unit: Gain,
    /// Parents to stay with, since a new parent means new keys.
    pub(super) kept: Vec<Option<Parent>>,
    /// The gain of staying with one.
    pub(super) bonus: Gain,
}

impl Objective {
    /// Minimises the cost under `w`, and among equals under `total`.
    ///
    /// A `kept` parent outweighs any saving, or with `replan` only settles ties in `w`. One that is
    /// not above its label is ignored.
    pub(crate) fn new(poset: &Poset, w: &[u64], total: &[u64], kept: &[Option<Parent>], replan: bool) -> Self {
        let n = poset.len() as Gain;
        let above_total = n * n + 1;
        let most = Gain::from(w.iter().copied().max().unwrap_or(0));
        let (unit, bonus) =
            if replan { (above_total * (n + 1), above_total) } else { (above_total, above_total * (n * most + 1)) };
        let value = w.iter().zip(total).map(|(&w, &total)| Gain::from(w) * unit + Gain::from(total)).collect();
        let valid = |z: usize, parent: Parent| parent.is_none_or(|y| y != z && y < poset.len() && poset.leq(z, y));
        let kept = (0..poset.len()).map(|z| kept.get(z).copied().flatten().filter(|&y| valid(z, y))).collect();
        Self { value, unit, kept, bonus }
    }

    pub(super) fn gain(&self, z: usize, parent: Parent) -> Gain {
        parent.map_or(0, |y| self.value[y]) + if self.kept[z] == Some(parent) { self.bonus } else { 0 }
    }

    pub(super) fn sum(&self, parents: &[Parent]) -> Gain {
        parents.iter().enumerate().map(|(z, &parent)| self.gain(z, parent)).sum()
    }

    /// Whether kept parents outweigh any saving.
    pub(super) fn keeps_first(&self) -> bool {
        self.bonus >= self.unit
    }
}

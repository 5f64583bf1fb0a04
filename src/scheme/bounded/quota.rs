//! The bound on secrets, and how near each holder is to it.

use fixedbitset::FixedBitSet;

use super::{Problem, Unmet};
use crate::scheme::{Holder, Parent, Poset, figures::secret_counts};

/// Labels times holders beyond which no search is made; their sets then take 512 MiB.
const MAX_BITS: u64 = 1 << 32;

/// The bound on secrets, and the holders who could exceed it.
pub(super) struct Quota {
    pub(super) limit: u64,
    pub(super) holders: Vec<Holder>,
    /// For each label, the holders who reach it.
    pub(super) reach: Vec<FixedBitSet>,
    nobody: FixedBitSet,
}

impl Quota {
    pub(super) fn unlimited(labels: usize) -> Self {
        Self {
            limit: u64::MAX,
            holders: Vec::new(),
            reach: vec![FixedBitSet::new(); labels],
            nobody: FixedBitSet::new(),
        }
    }

    pub(super) fn new(Problem { poset, bounds, holders, .. }: Problem) -> Result<Self, Unmet> {
        let Some(limit) = bounds.secrets else { return Ok(Self::unlimited(poset.len())) };
        if holders.iter().any(|labels| labels.len() as u64 > limit) {
            // No tree derives one of a holder's highest labels from anything that they may hold.
            return Err(Unmet { proved: true });
        }
        let reached = secret_counts(poset, &vec![None; poset.len()], holders);
        let at_risk = holders.iter().zip(reached).filter(|&(_, labels)| labels > limit);
        let mut holders: Vec<Holder> = at_risk.map(|(holder, _)| holder.clone()).collect();
        holders.sort_unstable();
        holders.dedup();
        if poset.len() as u64 * holders.len() as u64 > MAX_BITS {
            return Err(Unmet { proved: false });
        }
        let nobody = FixedBitSet::with_capacity(holders.len());
        let mut reach = vec![nobody.clone(); poset.len()];
        for (holder, labels) in holders.iter().enumerate() {
            labels.iter().for_each(|&x| reach[x].insert(holder));
        }
        for x in poset.top_down() {
            let here = std::mem::take(&mut reach[x]);
            poset.covers(x).iter().for_each(|&y| reach[y].union_with(&here));
            reach[x] = here;
        }
        let quota = Self { limit, holders, reach, nobody };
        if quota.has_hopeless_label(poset) { Err(Unmet { proved: true }) } else { Ok(quota) }
    }

    /// Whether some label, whatever its parent, adds a secret for someone whose own labels fill their quota.
    fn has_hopeless_label(&self, poset: &Poset) -> bool {
        let full = self.those(|holder| self.holders[holder].len() as u64 == self.limit);
        (0..poset.len()).any(|z| {
            let overfills = |parent| self.only(Some(z), parent, &full).any(|holder| !self.holders[holder].contains(&z));
            poset.covered_by(z).iter().copied().map(Some).chain([None]).all(overfills)
        })
    }

    fn those(&self, test: impl Fn(usize) -> bool) -> FixedBitSet {
        let mut set = self.nobody.clone();
        set.extend((0..self.holders.len()).filter(|&holder| test(holder)));
        set
    }

    /// The length of a set of holders.
    pub(super) fn words(&self) -> usize {
        self.nobody.as_slice().len()
    }

    /// The holders who reach `label`; nobody reaches the hidden root.
    pub(super) fn reach(&self, label: Parent) -> &FixedBitSet {
        label.map_or(&self.nobody, |x| &self.reach[x])
    }

    /// The holders of `among` who reach `this` but not `that`.
    pub(super) fn only<'a>(
        &'a self,
        this: Parent,
        that: Parent,
        among: &'a FixedBitSet,
    ) -> impl Iterator<Item = usize> + 'a {
        let words = self.reach(this).as_slice().iter().zip(self.reach(that).as_slice()).zip(among.as_slice());
        let words = words.map(|((this, that), among)| this & !that & among).enumerate().filter(|word| word.1 != 0);
        words.flat_map(|(index, word)| {
            let rests = std::iter::successors(Some(word), |word| Some(word & (word - 1)).filter(|&rest| rest != 0));
            rests.map(move |rest| index * usize::BITS as usize + rest.trailing_zeros() as usize)
        })
    }
}

/// The secrets that each holder has in a changing tree.
#[derive(Clone)]
pub(super) struct Load<'a> {
    quota: &'a Quota,
    count: Vec<u64>,
    /// The secrets above the bound, over all holders.
    pub(super) excess: u64,
    /// The holders who are over the bound, those who are at or over it, and all of them.
    pub(super) over: FixedBitSet,
    pub(super) full: FixedBitSet,
    all: FixedBitSet,
}

impl<'a> Load<'a> {
    pub(super) fn new(poset: &Poset, quota: &'a Quota, parents: &[Parent]) -> Self {
        let count = if quota.holders.is_empty() { Vec::new() } else { secret_counts(poset, parents, &quota.holders) };
        Self {
            quota,
            excess: count.iter().map(|count| count.saturating_sub(quota.limit)).sum(),
            over: quota.those(|holder| count[holder] > quota.limit),
            full: quota.those(|holder| count[holder] >= quota.limit),
            all: quota.those(|_| true),
            count,
        }
    }

    /// Notes that a label has left `former` for `parent`, and returns the steps that this took.
    pub(super) fn shift(&mut self, former: Parent, parent: Parent) -> usize {
        let quota = self.quota;
        let mut steps = quota.words();
        for (this, that, change) in [(former, parent, 1), (parent, former, -1)] {
            for holder in quota.only(this, that, &self.all) {
                let count = &mut self.count[holder];
                self.excess -= count.saturating_sub(quota.limit);
                *count = count.saturating_add_signed(change);
                self.excess += count.saturating_sub(quota.limit);
                self.over.set(holder, *count > quota.limit);
                self.full.set(holder, *count >= quota.limit);
                steps += 1;
            }
        }
        steps
    }
}

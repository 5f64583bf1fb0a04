//! Good trees in which nobody holds too many secrets.
//!
//! The search takes a holder who is over the bound and gives one of their secrets a parent that they
//! reach. That may push others over, so holders who stay over gain weight until they get their way.

use fixedbitset::FixedBitSet;
use rand::{RngExt, seq::IteratorRandom};

use super::{Problem, Rng, Unmet, forest::Forest};
use crate::scheme::{
    Holder, Objective, Parent,
    figures::{depths, heights, secret_counts},
    objective::Gain,
};

/// Labels times holders beyond which no search is made; their sets then take 512 MiB.
const MAX_BITS: u64 = 1 << 32;

/// The bound on secrets, and the holders who could exceed it.
pub(super) struct Quota {
    pub(super) limit: u64,
    pub(super) holders: Vec<Holder>,
    /// For each label, the holders who reach it.
    reach: Vec<FixedBitSet>,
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
        Ok(Self { limit, holders, reach, nobody })
    }

    /// The holders who reach `label`; nobody reaches the hidden root.
    pub(super) fn reach(&self, label: Parent) -> &FixedBitSet {
        label.map_or(&self.nobody, |x| &self.reach[x])
    }

    /// The holders of `among` who reach `this` but not `that`.
    fn only<'a>(&'a self, this: Parent, that: Parent, among: &'a FixedBitSet) -> impl Iterator<Item = usize> + 'a {
        let words = self.reach(this).as_slice().iter().zip(self.reach(that).as_slice()).zip(among.as_slice());
        let words = words.map(|((this, that), among)| this & !that & among).enumerate().filter(|word| word.1 != 0);
        words.flat_map(|(index, word)| {
            let rests = std::iter::successors(Some(word), |word| Some(word & (word - 1)).filter(|&rest| rest != 0));
            rests.map(move |rest| index * usize::BITS as usize + rest.trailing_zeros() as usize)
        })
    }
}

/// A tree that keeps every bound but perhaps that on secrets.
pub(super) struct Draft<'a> {
    problem: Problem<'a>,
    quota: &'a Quota,
    forest: Forest,
    /// These two are kept up only if hops are bounded.
    depth: Vec<usize>,
    height: Vec<usize>,
    /// For each holder, their secrets, and how much their excess counts.
    count: Vec<u64>,
    weight: Vec<i64>,
    /// The holders who are over the bound, those who are at or over it, and all of them.
    over: FixedBitSet,
    full: FixedBitSet,
    all: FixedBitSet,
    over_at_first: FixedBitSet,
    /// The least sum of all excess so far, and whether the latest repair failed to lower it.
    least_excess: u64,
    stuck: bool,
    steps: usize,
}

impl<'a> Draft<'a> {
    pub(super) fn new(problem: Problem<'a>, quota: &'a Quota, parents: Vec<Parent>) -> Self {
        let count = secret_counts(problem.poset, &parents, &quota.holders);
        let with_at_least = |least: u64| {
            let mut set = quota.nobody.clone();
            set.extend((0..count.len()).filter(|&holder| count[holder] >= least));
            set
        };
        let over = with_at_least(quota.limit.saturating_add(1));
        Self {
            problem,
            quota,
            forest: Forest::new(&parents),
            depth: depths(problem.poset, &parents),
            height: heights(problem.poset, &parents),
            weight: vec![1; count.len()],
            over_at_first: over.clone(),
            over,
            full: with_at_least(quota.limit),
            all: with_at_least(0),
            count,
            least_excess: u64::MAX,
            stuck: false,
            steps: 0,
        }
    }

    /// The tree after moves that bring everyone within the bound, if `steps` are enough for that.
    /// With `frozen`, labels that have their kept parent stay.
    pub(super) fn repair(&mut self, frozen: bool, steps: usize, rng: &mut Rng) -> Option<Vec<Parent>> {
        self.steps = 0;
        while let Some(holder) = self.over.ones().choose(rng) {
            if self.steps > steps {
                let excess = self.over.ones().map(|holder| self.count[holder] - self.quota.limit).sum();
                self.stuck = excess >= self.least_excess;
                self.least_excess = self.least_excess.min(excess);
                return None;
            }
            self.relieve(holder, frozen, rng);
        }
        Some(self.polished(steps))
    }

    pub(super) fn is_stuck(&self) -> bool {
        self.stuck
    }

    /// Makes each secret of the holders who were over the bound at first dearer by `price`.
    pub(super) fn tilt(&self, objective: &mut Objective, price: Gain) {
        for (value, reach) in objective.value.iter_mut().zip(&self.quota.reach) {
            *value += price * reach.intersection_count(&self.over_at_first) as Gain;
        }
    }

    /// The tree after single moves that gain and put nobody over the bound.
    pub(super) fn polished(&mut self, steps: usize) -> Vec<Parent> {
        let Problem { poset, objective, .. } = self.problem;
        self.steps = 0;
        let mut improved = true;
        while std::mem::take(&mut improved) {
            for z in poset.top_down() {
                if self.steps > steps + 20 * poset.len() {
                    return self.forest.parents.clone();
                }
                let now = self.forest.parents[z];
                let mut better = self.choices(z);
                better.retain(|&parent| objective.gain(z, parent) > objective.gain(z, now));
                self.steps += better.len() * self.all.as_slice().len();
                better.retain(|&parent| self.quota.only(now, parent, &self.full).next().is_none());
                if let Some(parent) = better.into_iter().max_by_key(|&parent| objective.gain(z, parent)) {
                    self.hang(z, parent);
                    improved = true;
                }
            }
        }
        self.forest.parents.clone()
    }

    /// Makes the best move that takes a secret from `holder`, unless it harms others more.
    fn relieve(&mut self, holder: usize, frozen: bool, rng: &mut Rng) {
        let (Problem { poset, objective, .. }, quota) = (self.problem, self.quota);
        let down = poset.down_set(quota.holders[holder].iter().copied());
        let reaches = |parent: Parent| parent.is_some_and(|y| down.contains(y));
        self.steps += 8 + down.count_ones(..) + down.as_slice().len() + self.all.as_slice().len();
        let mut best = None;
        for z in down.ones() {
            let now = self.forest.parents[z];
            if reaches(now) || (frozen && objective.kept[z] == Some(now)) {
                continue;
            }
            for parent in self.choices(z).into_iter().filter(|&parent| reaches(parent)) {
                let mut seen = 0;
                let mut weigh = |holder: usize| {
                    seen += 1;
                    self.weight[holder]
                };
                let helped: i64 = quota.only(parent, now, &self.over).map(&mut weigh).sum();
                let harmed: i64 = quota.only(now, parent, &self.full).map(&mut weigh).sum();
                self.steps += 4 + seen + self.all.as_slice().len();
                let gain = objective.gain(z, parent) - objective.gain(z, now);
                let relief = helped - harmed;
                best = best.max(Some((relief.signum(), gain, relief, rng.random::<u32>(), z, parent)));
            }
        }
        match best {
            Some((1, .., z, parent)) => self.hang(z, parent),
            _ => self.weight[holder] += 1,
        }
    }

    /// The parents worth trying for `z`: on each way up, the first that keeps the other bounds.
    fn choices(&mut self, z: usize) -> Vec<Parent> {
        const LOOKED_AT: usize = 32;
        let Problem { poset, objective, bounds, .. } = self.problem;
        let fits = |y: usize| {
            (!bounds.chains || self.forest.children(y).is_empty())
                && bounds.hops.is_none_or(|hops| self.depth[y] + 1 + self.height[z] <= hops)
        };
        let mut choices = Vec::from_iter(objective.kept[z].filter(|kept| kept.is_none_or(fits)));
        let mut above = poset.covered_by(z).to_vec();
        let mut next = 0;
        while let Some(&y) = above.get(next) {
            next += 1;
            if fits(y) {
                choices.push(Some(y));
            } else if above.len() < LOOKED_AT {
                let new: Vec<usize> = poset.covered_by(y).iter().copied().filter(|x| !above.contains(x)).collect();
                above.extend(new);
            }
        }
        self.steps += 4 + 2 * above.len();
        choices
    }

    fn hang(&mut self, z: usize, parent: Parent) {
        let quota = self.quota;
        let former = self.forest.hang(z, parent);
        for (this, that, change) in [(former, parent, 1), (parent, former, -1)] {
            for holder in quota.only(this, that, &self.all) {
                self.count[holder] = self.count[holder].saturating_add_signed(change);
                self.over.set(holder, self.count[holder] > quota.limit);
                self.full.set(holder, self.count[holder] >= quota.limit);
                self.steps += 1;
            }
        }
        if self.problem.bounds.hops.is_none() {
            return;
        }
        let mut pending = vec![z];
        while let Some(x) = pending.pop() {
            self.depth[x] = self.forest.parents[x].map_or(0, |y| self.depth[y] + 1);
            pending.extend(self.forest.children(x));
            self.steps += 1;
        }
        for start in [former, parent] {
            for y in std::iter::successors(start, |&y| self.forest.parents[y]) {
                let children = self.forest.children(y);
                self.height[y] = children.iter().map(|&x| self.height[x] + 1).max().unwrap_or(0);
                self.steps += 1 + children.len();
            }
        }
    }
}

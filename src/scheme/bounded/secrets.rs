//! Good trees in which nobody holds too many secrets.
//!
//! The search takes a holder who is over the bound and gives one of their secrets a parent that they
//! reach. That may push others over, so holders who stay over gain weight until they get their way.

use fixedbitset::FixedBitSet;
use rand::{RngExt, seq::IteratorRandom};

use super::{
    Problem, Rng,
    forest::Forest,
    quota::{Load, Quota},
};
use crate::scheme::{
    Objective, Parent,
    figures::{depths, heights},
    objective::Gain,
};

/// A tree that keeps every bound but perhaps that on secrets.
pub(super) struct Draft<'a> {
    problem: Problem<'a>,
    quota: &'a Quota,
    forest: Forest,
    /// These two are kept up only if hops are bounded.
    depth: Vec<usize>,
    height: Vec<usize>,
    load: Load<'a>,
    /// How much each holder's excess counts.
    weight: Vec<i64>,
    over_at_first: FixedBitSet,
    /// The least sum of all excess so far, and whether the latest repair failed to lower it.
    least_excess: u64,
    stuck: bool,
    steps: usize,
}

impl<'a> Draft<'a> {
    pub(super) fn new(problem: Problem<'a>, quota: &'a Quota, parents: Vec<Parent>) -> Self {
        let load = Load::new(problem.poset, quota, &parents);
        Self {
            problem,
            quota,
            forest: Forest::new(&parents),
            depth: depths(problem.poset, &parents),
            height: heights(problem.poset, &parents),
            weight: vec![1; quota.holders.len()],
            over_at_first: load.over.clone(),
            load,
            least_excess: u64::MAX,
            stuck: false,
            steps: 0,
        }
    }

    /// The tree after moves that bring everyone within the bound, if `steps` are enough for that.
    /// With `frozen`, labels that have their kept parent stay.
    pub(super) fn repair(&mut self, frozen: bool, steps: usize, rng: &mut Rng) -> Option<Vec<Parent>> {
        self.steps = 0;
        while let Some(holder) = self.load.over.ones().choose(rng) {
            if self.steps > steps {
                self.stuck = self.load.excess >= self.least_excess;
                self.least_excess = self.least_excess.min(self.load.excess);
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
                self.steps += better.len() * self.quota.words();
                better.retain(|&parent| self.quota.only(now, parent, &self.load.full).next().is_none());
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
        self.steps += 8 + down.count_ones(..) + down.as_slice().len() + self.quota.words();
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
                let helped: i64 = quota.only(parent, now, &self.load.over).map(&mut weigh).sum();
                let harmed: i64 = quota.only(now, parent, &self.load.full).map(&mut weigh).sum();
                self.steps += 4 + seen + self.quota.words();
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
                && bounds.hops.is_none_or(|hops| self.depth[y] + self.height[z] < hops)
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
        let former = self.forest.hang(z, parent);
        self.steps += self.load.shift(former, parent);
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

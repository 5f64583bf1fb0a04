//! Good trees of bounded depth.
//!
//! Give every label a level from 0 to the bound, and let it hang from the best label above it that has
//! a lower level. Any choice of levels then keeps the bound, and some choice gives the best tree.
//! Simulated annealing looks for it.

use std::cmp::Reverse;

use rand::{RngExt, SeedableRng};

use super::{
    Problem, Rng,
    forest::Forest,
    quota::{Load, Quota},
    secrets::Draft,
};
use crate::scheme::{
    Parent,
    figures::{depths, heights},
    objective::Gain,
};

/// A good tree of at most `hops` hops, where `free` is the best of any depth.
/// Secrets beyond `quota` are allowed, at a `fine` for each.
pub(super) fn flatten(
    problem: Problem,
    free: &[Parent],
    hops: usize,
    (quota, fine): (&Quota, Gain),
    steps: usize,
) -> Vec<Parent> {
    let mut starts = starting_levels(problem, free, hops);
    if problem.objective.kept.iter().any(Option::is_some) {
        starts.extend(starts.clone().into_iter().map(|levels| around_kept(problem, levels, hops)));
    }
    let mut rng = Rng::seed_from_u64(0);
    let share = steps / 4 / starts.len();
    let descended =
        starts.into_iter().map(|levels| Levels::new(problem, levels, hops, quota, fine).anneal(0.0, share, &mut rng));
    let Some(mut best) = descended.min_by_key(|levels| -levels.score()) else { return vec![None; free.len()] };
    for heat in [0.6, 0.15, 0.0] {
        let temperature = heat * problem.typical_arc(&best.forest.parents) as f64;
        let annealed = best.clone().anneal(temperature, steps / 4, &mut rng);
        if annealed.score() > best.score() {
            best = annealed;
        }
    }
    best.forest.parents
}

/// A good chain partition of at most `hops` hops, where `free` is the best of any length.
pub(super) fn cut_chains(problem: Problem, free: Vec<Parent>, hops: usize, steps: usize) -> Vec<Parent> {
    let kept = free.iter().zip(&problem.objective.kept).map(|(&parent, &kept)| parent.filter(|_| kept == Some(parent)));
    let unlimited = Quota::unlimited(free.len());
    let cut = |mut parents: Vec<Parent>| {
        // A chain costs W of its lowest label, so counting from the bottom makes the cheapest cuts.
        let mut height = vec![0; parents.len()];
        for z in problem.poset.bottom_up() {
            match parents[z] {
                Some(y) if height[z] < hops => height[y] = height[z] + 1,
                _ => parents[z] = None,
            }
        }
        Draft::new(problem, &unlimited, parents).polished(steps / 2)
    };
    problem.best_of([kept.collect(), free].map(cut)).unwrap_or_default()
}

fn starting_levels(problem: Problem, free: &[Parent], hops: usize) -> Vec<Vec<usize>> {
    let (depth, height) = (depths(problem.poset, free), heights(problem.poset, free));
    let length = depth.iter().max().map_or(1, |deepest| deepest + 1);
    let mut starts = vec![
        depth.iter().map(|&depth| depth.min(hops)).collect(),
        height.iter().map(|&height| hops.saturating_sub(height)).collect(),
    ];
    let mut spare = 1;
    while chain_levels(hops, spare, length).len() < length {
        spare += 1;
    }
    for spare in [spare - 1, spare, spare + 1] {
        let pattern = chain_levels(hops, spare, length);
        starts.push(depth.iter().map(|&depth| pattern[depth % pattern.len()]).collect());
    }
    starts
}

/// The depths, top down and for at most `length` labels, in the best tree of a total order in which
/// nobody holds more than `spare` extra secrets. One's extra secrets are the later siblings of oneself
/// and one's ancestors, so the last child may spend all that its parent may, the one before it one less.
fn chain_levels(hops: usize, spare: usize, length: usize) -> Vec<usize> {
    let mut levels = Vec::new();
    let mut path = vec![0..=spare];
    while levels.len() < length
        && let Some(siblings) = path.last_mut()
    {
        let Some(spare) = siblings.next() else {
            path.pop();
            continue;
        };
        levels.push(path.len() - 1);
        if path.len() <= hops {
            path.push(0..=spare);
        }
    }
    levels
}

/// `levels`, moved as far as it takes for the kept parents to fit.
fn around_kept(problem: Problem, mut levels: Vec<usize>, hops: usize) -> Vec<usize> {
    let kept: Vec<Parent> = problem.objective.kept.iter().map(|kept| kept.flatten()).collect();
    let height = heights(problem.poset, &kept);
    for z in problem.poset.top_down() {
        let least = kept[z].map_or(0, |y| (levels[y] + 1) % (hops + 1));
        levels[z] = levels[z].min(hops.saturating_sub(height[z])).max(least);
    }
    levels
}

#[derive(Clone)]
struct Levels<'a> {
    problem: Problem<'a>,
    hops: usize,
    level: Vec<usize>,
    forest: Forest,
    gain: Gain,
    load: Load<'a>,
    fine: Gain,
    /// The former parents of the labels that the latest move has changed.
    undo: Vec<(usize, Parent)>,
    pending: Vec<usize>,
    /// For each label, the number of the latest move that came by.
    visited: Vec<usize>,
    moves: usize,
    steps: usize,
}

impl<'a> Levels<'a> {
    fn new(problem: Problem<'a>, level: Vec<usize>, hops: usize, quota: &'a Quota, fine: Gain) -> Self {
        let flat = vec![None; level.len()];
        let mut this = Self {
            problem,
            hops,
            forest: Forest::new(&flat),
            gain: problem.objective.sum(&flat),
            load: Load::new(problem.poset, quota, &flat),
            fine,
            undo: Vec::new(),
            pending: Vec::new(),
            visited: vec![0; level.len()],
            level,
            moves: 0,
            steps: 0,
        };
        problem.poset.top_down().for_each(|z| this.choose_parent(z));
        this
    }

    fn score(&self) -> Gain {
        self.gain - self.fine * Gain::from(self.load.excess)
    }

    fn anneal(mut self, temperature: f64, steps: usize, rng: &mut Rng) -> Self {
        self.steps = 0;
        while self.steps < steps {
            let y = rng.random_range(0..self.level.len());
            let (level, gain, score) = (self.level[y], self.gain, self.score());
            let stride = if rng.random() { 1 } else { rng.random_range(1..=self.hops) };
            let stride = if rng.random() { stride } else { self.hops + 1 - stride };
            self.set_level(y, (level + stride) % (self.hops + 1));

            // The last tenth only descends.
            let heat = temperature * (0.9 - self.steps as f64 / steps as f64);
            let loss = score - self.score();
            if loss > 0 && (heat <= 0.0 || loss as f64 > -heat * rng.random::<f64>().ln()) {
                (self.level[y], self.gain) = (level, gain);
                while let Some((z, parent)) = self.undo.pop() {
                    self.steps += self.load.shift(self.forest.hang(z, parent), parent);
                }
            }
        }
        self
    }

    fn set_level(&mut self, y: usize, level: usize) {
        let Problem { poset, objective, .. } = self.problem;
        self.undo.clear();
        self.moves += 1;
        self.steps += 4;
        let former = std::mem::replace(&mut self.level[y], level);
        self.choose_parent(y);
        if level > former {
            self.steps += self.forest.children(y).len();
            self.pending.extend(self.forest.children(y).iter().filter(|&&z| self.level[z] <= level));
            self.pending.sort_unstable_by_key(|&z| poset.rank(z));
            while let Some(z) = self.pending.pop() {
                self.choose_parent(z);
            }
            return;
        }
        // Below a label of this level or less, that label is the better parent.
        self.pending.extend(poset.covers(y));
        while let Some(z) = self.pending.pop() {
            self.steps += 1;
            if self.level[z] > level && std::mem::replace(&mut self.visited[z], self.moves) != self.moves {
                if objective.gain(z, Some(y)) > objective.gain(z, self.forest.parents[z]) {
                    self.hang(z, Some(y));
                }
                self.pending.extend(poset.covers(z));
            }
        }
    }

    /// Looks up the tree from each cover, which is much cheaper than a look at all that is above.
    fn choose_parent(&mut self, z: usize) {
        let Problem { poset, objective, .. } = self.problem;
        let starts = poset.covered_by(z).iter().map(|&y| Some(y)).chain(objective.kept[z]);
        let first_fit = |mut parent: Parent| {
            self.steps += 1;
            while let Some(y) = parent.filter(|&y| self.level[y] >= self.level[z]) {
                self.steps += 1;
                parent = self.forest.parents[y];
            }
            parent
        };
        let best = starts.map(first_fit).min_by_key(|&parent| Reverse(objective.gain(z, parent))).flatten();
        self.hang(z, best);
    }

    fn hang(&mut self, z: usize, parent: Parent) {
        if parent != self.forest.parents[z] {
            let former = self.forest.hang(z, parent);
            self.gain += self.problem.objective.gain(z, parent) - self.problem.objective.gain(z, former);
            self.undo.push((z, former));
            self.steps += 2 + self.load.shift(former, parent);
        }
    }
}

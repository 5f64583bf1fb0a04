//! The best tree within bounds, by branch and bound over each label's parent, top down.

use std::cmp::Reverse;

use super::{Found, Problem, Unmet, quota::Quota};
use crate::scheme::{Parent, objective::Gain};

/// Up to this many labels the search always runs to its end.
const ALWAYS: usize = 12;
/// Up to this many it is tried for a limited number of steps.
const TRIED: usize = 64;

/// The best tree if the search ends, and otherwise the best of what it saw and `known`.
pub(super) fn improve(problem: Problem, quota: &Quota, known: Option<Vec<Parent>>) -> Result<Found, Unmet> {
    let n = problem.poset.len();
    let (best, proved) = match n {
        ..=ALWAYS => Search::run(problem, quota, known, u64::MAX),
        _ if n <= TRIED => Search::run(problem, quota, known, 2 * problem.steps() as u64),
        _ => (known, false),
    };
    best.map(|parents| Found { parents, proved }).ok_or(Unmet { proved })
}

/// One label's turn.
struct Turn {
    label: usize,
    /// Every possible parent, best first.
    choices: Vec<Choice>,
    /// The most that the labels after this one can gain.
    hope: Gain,
}

struct Choice {
    parent: Parent,
    gain: Gain,
    /// Holders who would need the label's secret, but for those who need it in any tree.
    payers: Vec<usize>,
}

struct Search<'a> {
    problem: Problem<'a>,
    parents: Vec<Parent>,
    depth: Vec<usize>,
    has_child: Vec<bool>,
    /// How many more secrets each holder may take.
    room: Vec<u64>,
    best: Option<Vec<Parent>>,
    best_gain: Gain,
    steps_left: u64,
}

impl<'a> Search<'a> {
    /// The best tree seen, and whether the search came to its end.
    fn run(problem: Problem<'a>, quota: &Quota, known: Option<Vec<Parent>>, steps: u64) -> (Option<Vec<Parent>>, bool) {
        let Problem { poset, objective, .. } = problem;
        let n = poset.len();
        let mut turns = Vec::with_capacity(n);
        let mut hope = 0;
        for label in poset.bottom_up() {
            let choice = |parent: Parent| {
                let payers = quota.reach(Some(label)).difference(quota.reach(parent));
                let payers = payers.filter(|&holder| !quota.holders[holder].contains(&label)).collect();
                Choice { parent, gain: objective.gain(label, parent), payers }
            };
            let above = (0..n).filter(|&y| y != label && poset.leq(label, y));
            let mut choices: Vec<Choice> = above.map(Some).chain([None]).map(choice).collect();
            choices.sort_by_key(|choice| Reverse(choice.gain));
            let most = choices[0].gain;
            turns.push(Turn { label, choices, hope });
            hope += most;
        }
        turns.reverse();
        let mut search = Self {
            problem,
            parents: vec![None; n],
            depth: vec![0; n],
            has_child: vec![false; n],
            room: quota.holders.iter().map(|labels| quota.limit - labels.len() as u64).collect(),
            best_gain: known.as_ref().map_or(-1, |parents| objective.sum(parents)),
            best: known,
            steps_left: steps,
        };
        search.branch(&turns, 0);
        (search.best, search.steps_left > 0)
    }

    fn branch(&mut self, turns: &[Turn], gain: Gain) {
        let Some((turn, later)) = turns.split_first() else {
            (self.best, self.best_gain) = (Some(self.parents.clone()), gain);
            return;
        };
        let bounds = self.problem.bounds;
        let mut tried = Vec::new();
        for choice in &turn.choices {
            if self.steps_left == 0 || gain + choice.gain + turn.hope <= self.best_gain {
                return;
            }
            self.steps_left = self.steps_left.saturating_sub(2 + choice.payers.len() as u64);
            let depth = self.depth_under(choice.parent);
            if bounds.hops.is_some_and(|hops| depth > hops)
                || (bounds.chains && choice.parent.is_some_and(|y| self.has_child[y]))
                || tried.iter().any(|&better| self.dominates(better, choice.parent))
                || choice.payers.iter().any(|&holder| self.room[holder] == 0)
            {
                continue;
            }
            tried.push(choice.parent);
            (self.parents[turn.label], self.depth[turn.label]) = (choice.parent, depth);
            self.set_taken(choice, true);
            self.branch(later, gain + choice.gain);
            self.set_taken(choice, false);
        }
    }

    fn set_taken(&mut self, choice: &Choice, taken: bool) {
        if let Some(y) = choice.parent {
            self.has_child[y] = taken;
        }
        for &holder in &choice.payers {
            self.room[holder] = if taken { self.room[holder] - 1 } else { self.room[holder] + 1 };
        }
    }

    fn depth_under(&self, parent: Parent) -> usize {
        parent.map_or(0, |y| self.depth[y] + 1)
    }

    /// Whether `better`, which gains at least as much, leaves later labels all that `other` would.
    fn dominates(&self, better: Parent, other: Parent) -> bool {
        let Problem { poset, bounds, .. } = self.problem;
        !bounds.chains
            && (bounds.hops.is_none() || self.depth_under(better) <= self.depth_under(other))
            && (bounds.secrets.is_none() || other.is_none_or(|x| better.is_some_and(|y| poset.leq(y, x))))
    }
}

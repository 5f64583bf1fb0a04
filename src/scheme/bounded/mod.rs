//! Trees with a bound on hops or on secrets per holder: the paper's open problems.
//!
//! The best tree without bounds is tried first. If it breaks one, local searches find a good tree that
//! does not, and on small posets an exhaustive search then finds the best. All are seeded and count
//! steps rather than time, so the same policy always gives the same tree.

mod exact;
mod forest;
mod hops;
mod lower_bound;
mod quota;
mod secrets;

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus as Rng};

use self::{quota::Quota, secrets::Draft};
use super::{
    Holder, Objective, Parent, Poset, best_tree,
    chain::best_chains,
    figures::{most_hops, most_secrets},
    objective::Gain,
};

/// What a tree must satisfy.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Bounds {
    /// No label has more than one child.
    pub(crate) chains: bool,
    pub(crate) hops: Option<usize>,
    pub(crate) secrets: Option<u64>,
}

/// A tree within the bounds.
pub(crate) struct Found {
    pub(crate) parents: Vec<Parent>,
    /// Whether it is known to be the best.
    pub(crate) proved: bool,
}

/// No tree was found. Only the bound on secrets can cause that.
#[derive(Debug)]
pub(crate) struct Unmet {
    /// Whether it is known that there is none.
    pub(crate) proved: bool,
}

/// A tree to be chosen.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) poset: &'a Poset,
    pub(crate) objective: &'a Objective,
    pub(crate) bounds: Bounds,
    /// Those for whom the bound on secrets holds.
    pub(crate) holders: &'a [Holder],
}

impl Problem<'_> {
    pub(crate) fn solve(self) -> Result<Found, Unmet> {
        let easy = match self.bounds.hops {
            Some(0) => vec![None; self.poset.len()],
            _ => self.unbounded(),
        };
        if self.within_hops(&easy) && self.within_secrets(&easy) {
            return Ok(Found { parents: easy, proved: true });
        }
        if self.bounds.hops == Some(0) {
            return Err(Unmet { proved: true });
        }
        let quota = Quota::new(self)?;
        exact::improve(self, &quota, self.search(&quota))
    }

    /// A bound on secrets that [`solve`](Self::solve) meets, as low as can be found, given that it did
    /// not meet this problem's.
    pub(crate) fn least_workable_secrets(self) -> u64 {
        let attempt = |secrets| Self { bounds: Bounds { secrets, ..self.bounds }, ..self }.solve();
        let mut fails = self.bounds.secrets.unwrap_or(0);
        let mut works = match self.bounds.hops {
            Some(0) => most_secrets(self.poset, &vec![None; self.poset.len()], self.holders),
            _ => most_secrets(self.poset, &self.shaped(), self.holders),
        };
        while fails + 1 < works {
            let middle = fails.midpoint(works);
            *(if attempt(Some(middle)).is_ok() { &mut works } else { &mut fails }) = middle;
        }
        works
    }

    fn unbounded(self) -> Vec<Parent> {
        if self.bounds.chains { best_chains(self.poset, self.objective) } else { best_tree(self.poset, self.objective) }
    }

    fn within_hops(self, parents: &[Parent]) -> bool {
        self.bounds.hops.is_none_or(|hops| most_hops(self.poset, parents) <= hops)
    }

    fn within_secrets(self, parents: &[Parent]) -> bool {
        self.bounds.secrets.is_none_or(|secrets| most_secrets(self.poset, parents, self.holders) <= secrets)
    }

    /// The work that one search may do. A step is about one look at a label or at a word of a set.
    fn steps(self) -> usize {
        let n = self.poset.len();
        n.saturating_pow(3).saturating_mul(40).min(6_000_000) + n * 1000
    }

    /// A good tree within every bound but that on secrets.
    fn shaped(self) -> Vec<Parent> {
        self.shaped_towards((&Quota::unlimited(self.poset.len()), 0), self.steps())
    }

    /// The same, but steering clear of a fine for secrets beyond a quota where it has the choice.
    fn shaped_towards(self, fine: (&Quota, Gain), steps: usize) -> Vec<Parent> {
        let free = self.unbounded();
        match self.bounds.hops {
            Some(hops) if !self.within_hops(&free) && self.bounds.chains => hops::cut_chains(self, free, hops, steps),
            Some(hops) if !self.within_hops(&free) => hops::flatten(self, &free, hops, fine, steps),
            _ => free,
        }
    }

    /// A good tree within all bounds, if one turns up.
    ///
    /// Each round repairs a shaped tree. Holders who had too many secrets in it count for more in the
    /// next (a Lagrangian relaxation), which brings changes that no single move would.
    fn search(self, quota: &Quota) -> Option<Vec<Parent>> {
        const ROUNDS: usize = 12;
        // Above this many labels, further rounds take long and gain little.
        const FIRST_WILL_DO: usize = 256;
        let mut shaped = self.shaped();
        if self.within_secrets(&shaped) {
            return Some(shaped);
        }
        let steps = self.steps() / ROUNDS;
        let mut rng = Rng::seed_from_u64(0);
        let mut tilted = self.objective.clone();
        let mut price = (self.typical_arc(&shaped) / 8).max(1);
        let mut best: Option<Vec<Parent>> = None;
        let mut draft = Draft::new(self, quota, shaped);
        for round in 0..ROUNDS {
            // Kept parents give way only after half the rounds have failed to do without that.
            let frozen = self.objective.keeps_first() && (round < ROUNDS / 2 || best.is_some());
            if let Some(repaired) = draft.repair(frozen, steps, &mut rng) {
                best = self.best_of(best.into_iter().chain([repaired]));
            }
            if round + 1 == ROUNDS || (best.is_some() && self.poset.len() > FIRST_WILL_DO) {
                break;
            }
            if best.is_none() && !draft.is_stuck() {
                // A large poset needs more than one round's steps, so go on from here.
                continue;
            }
            draft.tilt(&mut tilted, price);
            price += price / 2 + 1;
            shaped = Problem { objective: &tilted, ..self }.shaped_towards((quota, 4 * price), 2 * steps);
            draft = Draft::new(self, quota, shaped);
        }
        best
    }

    /// The mean weight of an arc, which gives searches their scale.
    fn typical_arc(self, parents: &[Parent]) -> Gain {
        let value = &self.objective.value;
        let weights = parents.iter().zip(value).map(|(parent, own)| own - parent.map_or(0, |y| value[y]));
        weights.sum::<Gain>() / parents.len() as Gain
    }

    /// The first of the best.
    fn best_of(self, trees: impl IntoIterator<Item = Vec<Parent>>) -> Option<Vec<Parent>> {
        trees.into_iter().min_by_key(|parents| -self.objective.sum(parents))
    }
}

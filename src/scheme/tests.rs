//! The planners against brute force, and the schemes against their definition.

use proptest::{
    collection::vec,
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::{objective::arc_weight, *};
use crate::crypto::{Key, LabelSecret, Seed, Tag};

/// Labels a to h.
fn paper() -> Poset {
    Poset::new(vec![vec![], vec![0], vec![0], vec![1, 2], vec![2], vec![3], vec![3, 4], vec![5, 6]]).unwrap()
}

#[test]
fn the_papers_ten_weights_and_eleven_secrets() {
    let poset = paper();
    let w = poset.count_reaching(&poset.one_holder_each());
    let name = |x: usize| char::from(b'a' + x as u8);
    let arcs = (0..8).rev().flat_map(|y| poset.covers(y).iter().map(move |&z| (y, z)));
    let weights: Vec<_> = arcs.map(|(y, z)| format!("{}{} {}", name(y), name(z), arc_weight(&w, Some(y), z))).collect();
    assert_eq!(weights.join(", "), "hf 1, hg 1, gd 2, ge 1, fd 2, ec 3, db 1, dc 2, ca 2, ba 3");
    assert_eq!(cost(&w, &best_tree(&poset, &Objective::new(&poset, &w, &w, &[], true))), 11);
}

#[test]
fn a_cycle_is_reported_without_the_way_to_it() {
    assert_eq!(Poset::new(vec![vec![1], vec![2], vec![3], vec![1]]).err(), Some(Cycle(vec![1, 2, 3])));
    assert_eq!(Poset::new(vec![vec![0]]).err(), Some(Cycle(vec![0])));
}

#[test]
fn derivation_survives_parents_that_are_no_tree() {
    let secret = LabelSecret(Key::random().unwrap());
    let held = vec![(0, secret.clone()), (9, secret.clone())];
    let derived = derive_all(held, &[Some(1), Some(0), Some(2), Some(7)], &[Tag([0; 16]); 4]);
    assert_eq!(derived.iter().map(Option::is_some).collect::<Vec<_>>(), [true, true, false, false]);
    assert!(derived[0] == Some(secret));
}

/// A random poset with members.
#[derive(Debug, Clone)]
struct Case {
    below: Vec<Vec<usize>>,
    members: Vec<Holder>,
}

fn cases(labels: std::ops::RangeInclusive<usize>) -> impl Strategy<Value = Case> {
    (labels, 0.1..0.7).prop_flat_map(|(n, density)| {
        let order = Just(Vec::from_iter(0..n)).prop_shuffle();
        let arcs = vec(prop::bool::weighted(density), n * n);
        (order, arcs, vec(vec(0..n, 1..=3), 0..=n + 2)).prop_map(move |(order, arcs, members)| {
            let mut below = vec![Vec::new(); n];
            for i in 0..n {
                below[order[i]] = (0..i).filter(|j| arcs[i * n + j]).map(|j| order[j]).collect();
            }
            let poset = Poset::new(below.clone()).unwrap();
            Case { members: members.into_iter().map(|labels| poset.maximal(labels)).collect(), below }
        })
    })
}

fn bounds() -> impl Strategy<Value = Bounds> {
    (prop::bool::weighted(0.3), prop::option::of(0..4usize), prop::option::of(1..5u64))
        .prop_map(|(chains, hops, secrets)| Bounds { chains, hops, secrets })
}

/// Down-sets are masks here, so that the oracle shares no code with what it checks.
struct Oracle {
    of_labels: Vec<u64>,
    of_members: Vec<u64>,
}

impl Oracle {
    fn new(case: &Case) -> Self {
        let n = case.below.len();
        let mut down: Vec<u64> = (0..n).map(|x| 1 << x).collect();
        for x in (0..n).cycle().take(n * n) {
            down[x] = case.below[x].iter().fold(down[x], |mask, &y| mask | down[y]);
        }
        let of_members = case.members.iter().map(|labels| labels.iter().fold(0, |mask, &x| mask | down[x])).collect();
        Self { of_labels: down, of_members }
    }

    fn choices(&self, z: usize) -> Vec<Parent> {
        (0..self.of_labels.len()).filter(|&y| y != z && has(self.of_labels[y], z)).map(Some).chain([None]).collect()
    }

    fn forests(&self) -> Vec<Vec<Parent>> {
        (0..self.of_labels.len()).fold(vec![Vec::new()], |forests, z| {
            let choices = self.choices(z);
            forests.iter().flat_map(|start| choices.iter().map(move |&y| [&start[..], &[y]].concat())).collect()
        })
    }

    /// Issued secrets, total secrets and leaves.
    fn score(&self, parents: &[Parent]) -> (u64, u64, usize) {
        let sum = |downs: &[u64]| downs.iter().map(|&down| held(down, parents)).sum();
        let leaves = (0..parents.len()).filter(|&y| !parents.contains(&Some(y))).count();
        (sum(&self.of_members), sum(&self.of_labels), leaves)
    }

    fn allows(&self, bounds: Bounds, parents: &[Parent]) -> bool {
        let depth = |z: usize| std::iter::successors(parents[z], |&y| parents[y]).count();
        let is_only_child = |z: usize| parents[z].is_none() || !parents[..z].contains(&parents[z]);
        (0..parents.len()).all(|z| parents[z].is_none_or(|y| y != z && has(self.of_labels[y], z)))
            && (!bounds.chains || (0..parents.len()).all(is_only_child))
            && bounds.hops.is_none_or(|hops| (0..parents.len()).all(|z| depth(z) <= hops))
            && bounds.secrets.is_none_or(|most| self.of_members.iter().all(|&down| held(down, parents) <= most))
    }
}

fn has(mask: u64, x: usize) -> bool {
    mask >> x & 1 == 1
}

fn held(down: u64, parents: &[Parent]) -> u64 {
    (0..parents.len()).filter(|&z| has(down, z) && !parents[z].is_some_and(|y| has(down, y))).count() as u64
}

struct Planner {
    poset: Poset,
    weights: Weights,
    members: Vec<Holder>,
}

impl Planner {
    fn new(case: &Case) -> Self {
        let poset = Poset::new(case.below.clone()).unwrap();
        Self { weights: Weights::new(&poset, &case.members), poset, members: case.members.clone() }
    }

    fn objective(&self, kept: &[Option<Parent>], replan: bool) -> Objective {
        Objective::new(&self.poset, &self.weights.issued, &self.weights.total, kept, replan)
    }

    fn problem<'a>(&'a self, objective: &'a Objective, bounds: Bounds) -> Problem<'a> {
        Problem { poset: &self.poset, objective, bounds, holders: &self.members }
    }

    fn solve(&self, bounds: Bounds, kept: &[Option<Parent>], replan: bool) -> Result<Found, Unmet> {
        self.problem(&self.objective(kept, replan), bounds).solve()
    }
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2014), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_order_and_its_hasse_diagram_match_their_definitions(case in cases(1..=20)) {
        let (Planner { poset, .. }, oracle) = (Planner::new(&case), Oracle::new(&case));
        let less = |y: usize, x: usize| y != x && has(oracle.of_labels[x], y);
        for x in 0..poset.len() {
            let covers = (0..poset.len()).filter(|&y| less(y, x) && !(0..poset.len()).any(|z| less(y, z) && less(z, x)));
            prop_assert_eq!(poset.covers(x), covers.collect::<Vec<_>>());
            prop_assert_eq!(poset.down_set([x]).ones().map(|y| 1 << y).sum::<u64>(), oracle.of_labels[x]);
            prop_assert!((0..poset.len()).all(|y| poset.leq(y, x) == has(oracle.of_labels[x], y)));
        }
    }

    #[test]
    fn the_best_tree_is_the_best_of_all_forests_and_has_the_fewest_leaves(case in cases(1..=7)) {
        let (planner, oracle) = (Planner::new(&case), Oracle::new(&case));
        let scores: Vec<_> = oracle.forests().iter().map(|forest| oracle.score(forest)).collect();
        let for_issued = best_tree(&planner.poset, &planner.objective(&[], true));
        prop_assert_eq!(Some(oracle.score(&for_issued)), scores.iter().copied().min());

        let total = &planner.weights.total;
        let for_total = best_tree(&planner.poset, &Objective::new(&planner.poset, total, total, &[], true));
        let (_, secrets, leaves) = oracle.score(&for_total);
        prop_assert_eq!(Some((secrets, leaves)), scores.iter().map(|score| (score.1, score.2)).min());
    }

    #[test]
    fn bounded_plans_are_the_best_of_all_forests_within_the_bounds(case in cases(3..=7), bounds in bounds()) {
        let (planner, oracle) = (Planner::new(&case), Oracle::new(&case));
        let forests = oracle.forests();
        let price = |forest: &Vec<Parent>| { let (issued, total, _) = oracle.score(forest); (issued, total) };
        let best = |bounds| forests.iter().filter(|forest| oracle.allows(bounds, forest)).map(price).min();
        let objective = planner.objective(&[], true);
        let problem = planner.problem(&objective, bounds);
        match problem.solve() {
            Ok(Found { parents, proved }) => {
                prop_assert!(proved && oracle.allows(bounds, &parents));
                prop_assert_eq!(Some(price(&parents)), best(bounds));
                prop_assert!(problem.lower_bound(&planner.weights.issued) <= price(&parents).0);
            }
            Err(Unmet { proved }) => {
                prop_assert!(proved && best(bounds).is_none());
                let least = (1..).find(|&most| best(Bounds { secrets: Some(most), ..bounds }).is_some());
                prop_assert_eq!(Some(problem.least_workable_secrets()), least);
            }
        }
    }

    #[test]
    fn kept_parents_stay_where_they_can_and_replanning_is_still_best(
        case in cases(2..=6),
        bounds in bounds(),
        picks in vec(prop::option::weighted(0.7, 0..60usize), 6),
    ) {
        let (planner, oracle) = (Planner::new(&case), Oracle::new(&case));
        let pick = |z: usize| picks[z].map(|pick| oracle.choices(z)[pick % oracle.choices(z).len()]);
        let kept: Vec<Option<Parent>> = (0..case.below.len()).map(pick).collect();
        let changes = |forest: &[Parent]| kept.iter().zip(forest).filter(|(was, is)| was.is_some_and(|y| y != **is)).count();
        let mut forests = oracle.forests();
        forests.retain(|forest| oracle.allows(bounds, forest));
        let (Ok(keeping), Ok(replanned)) = (planner.solve(bounds, &kept, false), planner.solve(bounds, &kept, true)) else {
            prop_assert!(forests.is_empty());
            return Ok(());
        };
        let (keeping, replanned) = (keeping.parents, replanned.parents);
        prop_assert!(oracle.allows(bounds, &keeping) && oracle.allows(bounds, &replanned));

        let fewest = forests.iter().map(|forest| (changes(forest), oracle.score(forest).0)).min().unwrap();
        prop_assert_eq!(changes(&keeping), fewest.0);
        prop_assert!(oracle.score(&keeping).0 == fewest.1 || (bounds.chains && fewest.0 > 0));
        let cheapest = forests.iter().map(|forest| (oracle.score(forest).0, changes(forest))).min().unwrap();
        prop_assert_eq!(oracle.score(&replanned).0, cheapest.0);
        prop_assert!(changes(&replanned) == cheapest.1 || bounds.chains);
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn iterative_hops_are_the_longest_shortest_path(reach in vec(vec(1..30usize, 0..4), 1..150)) {
        let below = reach.iter().enumerate().map(|(x, steps)| steps.iter().filter_map(|&step| x.checked_sub(step)).collect());
        let planner = Planner::new(&Case { below: below.collect(), members: Vec::new() });
        let poset = &planner.poset;
        let furthest = |start: usize| {
            let mut hops = vec![None; poset.len()];
            hops[start] = Some(0);
            for y in (0..start).rev() {
                hops[y] = poset.covered_by(y).iter().filter_map(|&x| hops[x]).min().map(|least: u64| least + 1);
            }
            hops.into_iter().max().flatten()
        };
        let layout = Layout::new(Scheme::Iterative, poset, &planner.objective(&[], true));
        let figures = layout.figures(poset, &planner.weights, &[], &[]);
        prop_assert_eq!(Some(figures.max_hops), (0..poset.len()).filter_map(furthest).max());
    }

    #[test]
    fn heuristic_plans_keep_their_bounds_and_their_parents(case in cases(13..=20), bounds in bounds()) {
        let (planner, oracle) = (Planner::new(&case), Oracle::new(&case));
        let bounds = Bounds { secrets: bounds.secrets.map(|most| most + 1), ..bounds };
        let Ok(Found { parents, .. }) = planner.solve(bounds, &[], true) else { return Ok(()) };
        prop_assert!(oracle.allows(bounds, &parents));
        let kept: Vec<_> = parents.iter().copied().map(Some).collect();
        prop_assert_eq!(planner.solve(bounds, &kept, false).unwrap().parents, parents);
    }

    #[test]
    fn a_keyring_derives_its_labels_and_no_coalition_derives_more(case in cases(1..=10)) {
        let (planner, oracle) = (Planner::new(&case), Oracle::new(&case));
        let parents = best_tree(&planner.poset, &planner.objective(&[], true));
        let tags: Vec<Tag> = (0..parents.len()).map(|x| Tag([x as u8; 16])).collect();
        let secrets = set_up(&Seed(Key::random().unwrap()), &parents, &tags);
        let keyring = |member: &Holder| {
            let phi = allocation(&parents, &planner.poset.down_set(member.iter().copied()));
            phi.into_iter().map(|z| (z, secrets[z].clone())).collect::<Vec<_>>()
        };
        for (member, &down) in case.members.iter().zip(&oracle.of_members) {
            for (y, derived) in derive_all(keyring(member), &parents, &tags).into_iter().enumerate() {
                prop_assert!(derived == has(down, y).then(|| secrets[y].clone()));
            }
        }
        for y in 0..parents.len() {
            let outsiders = case.members.iter().zip(&oracle.of_members).filter(|(_, down)| !has(**down, y));
            let pool = derive_all(outsiders.flat_map(|(member, _)| keyring(member)).collect(), &parents, &tags);
            // They may also run F on whatever they have with whichever tag they like.
            for secret in pool.iter().flatten() {
                for guess in tags.iter().map(|&tag| secret.child(tag)).chain([secret.clone()]) {
                    prop_assert!(guess.key(tags[y]) != secrets[y].key(tags[y]));
                }
            }
        }
        for (x, mut phi) in allocations(&planner.poset, &parents).into_iter().enumerate() {
            phi.sort_unstable();
            prop_assert_eq!(phi, allocation(&parents, &planner.poset.down_set([x])));
        }
    }

    #[test]
    fn every_scheme_derives_exactly_what_is_below_at_the_cost_it_reports(case in cases(1..=8)) {
        let (planner, oracle) = (Planner::new(&case), Oracle::new(&case));
        let (poset, labels) = (&planner.poset, planner.poset.one_holder_each());
        let holders = [&labels[..], &case.members].concat();
        let downs = [&oracle.of_labels[..], &oracle.of_members].concat();
        for &scheme in Scheme::ALL {
            let layout = Layout::new(scheme, poset, &planner.objective(&[], true));
            let (secrets, public) = layout.set_up(poset).unwrap();
            let share = |holder| layout.allocation(poset, holder).into_iter().map(|z| (z, secrets[z].clone())).collect();
            let shares: Vec<Vec<_>> = holders.iter().map(share).collect();
            let mut most_hops = 0;
            for (y, secret) in secrets.iter().enumerate() {
                let mut pool = Vec::new();
                for (share, &down) in shares.iter().zip(&downs) {
                    let derived = public.derive(share, y);
                    most_hops = most_hops.max(derived.as_ref().map_or(0, |found| found.1));
                    prop_assert!(derived.map(|found| found.0) == has(down, y).then(|| secret.clone()), "{}", scheme);
                    pool.extend(share.iter().filter(|_| !has(down, y)).cloned());
                }
                prop_assert!(public.derive(&pool, y).is_none(), "{}", scheme);
            }
            let sizes: Vec<u64> = shares.iter().map(|share| share.len() as u64).collect();
            let figures = layout.figures(poset, &planner.weights, &case.members, &holders);
            prop_assert_eq!(figures.total_secrets, sizes[..labels.len()].iter().sum::<u64>());
            prop_assert_eq!(figures.issued_secrets, sizes[labels.len()..].iter().sum::<u64>());
            prop_assert_eq!(Some(figures.max_secrets), sizes.into_iter().max());
            prop_assert_eq!((figures.max_hops, figures.public_items), (most_hops, public.items() as u64));
        }
    }
}

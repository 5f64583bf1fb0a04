//! Chooses the labels for a table: its sets of readers, and further groups that save secrets.
//!
//! A label is a set of people, above its supersets. In the best tree it costs its size less that of
//! its largest proper subset. So a new group pays if several labels can derive from it, and only
//! intersections of the table's sets are worth trying. Choosing among them is a Steiner tree problem;
//! this adds and drops groups greedily from two starts, then shakes the better result.

use std::collections::{BinaryHeap, HashSet};

use fixedbitset::FixedBitSet;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};

/// Looks at a group or a word of a set after which no more groups are sought; a few seconds' worth.
const MAX_STEPS: usize = 1_500_000_000;
/// The same for the shaking, which gains little on a large table.
const SHAKE_STEPS: usize = 30_000_000;
const MAX_SHAKES: usize = 300;
const MAX_CANDIDATES: usize = 200_000;

/// The table's sets of readers in their order, and then the added groups.
pub(super) struct Labels {
    pub(super) readers: Vec<FixedBitSet>,
    /// For each label, those directly below.
    pub(super) covers: Vec<Vec<usize>>,
    /// For each person, their highest labels.
    pub(super) of_person: Vec<Vec<usize>>,
    pub(super) issued_without_added: u64,
}

/// `sets` must be distinct and of one length.
pub(super) fn choose(sets: &[FixedBitSet]) -> Labels {
    let table = Incidence::new(sets);
    let mut plain = Family::new(&table);
    sets.iter().for_each(|set| plain.add(table.group(set.clone())));
    let issued_without_added = plain.cost() as u64;

    let mut search = Search { table: &table, candidates: Vec::new(), seen: HashSet::new(), steps: 0 };
    // For each person, those who read all that they read: roles, in the terms of role mining.
    table.sets_of.iter().for_each(|within| search.offer(table.role(within)));
    let mut with_roles = plain.clone();
    for role in search.candidates.iter().take(super::MAX_READER_SETS) {
        if with_roles.steps < MAX_STEPS / 8 && with_roles.saving(role).is_some() {
            with_roles.add(role.clone());
        }
    }
    search.descend(&mut plain);
    search.descend(&mut with_roles);
    let best = if with_roles.cost() < plain.cost() { with_roles } else { plain };
    search.shake(best).into_labels(issued_without_added)
}

/// A set of people that is an intersection of the table's sets, or one of them.
#[derive(Clone)]
struct Group {
    /// The table's sets that contain it. These are far fewer than people, and decide inclusion too.
    within: FixedBitSet,
    size: i64,
}

struct Incidence<'a> {
    sets: &'a [FixedBitSet],
    /// For each person, the sets that they are in.
    sets_of: Vec<FixedBitSet>,
}

impl<'a> Incidence<'a> {
    fn new(sets: &'a [FixedBitSet]) -> Self {
        let mut sets_of = vec![FixedBitSet::with_capacity(sets.len()); sets[0].len()];
        for (index, set) in sets.iter().enumerate() {
            set.ones().for_each(|person| sets_of[person].insert(index));
        }
        Self { sets, sets_of }
    }

    fn group(&self, people: FixedBitSet) -> Group {
        Group { within: common(&self.sets_of, &people, self.sets.len()), size: people.count_ones(..) as i64 }
    }

    fn role(&self, within: &FixedBitSet) -> Group {
        Group { within: within.clone(), size: self.people(within).count_ones(..) as i64 }
    }

    fn people(&self, within: &FixedBitSet) -> FixedBitSet {
        common(self.sets, within, self.sets_of.len())
    }
}

/// The intersection of the `chosen` of `sets`, which have `len` bits.
fn common(sets: &[FixedBitSet], chosen: &FixedBitSet, len: usize) -> FixedBitSet {
    let mut common = FixedBitSet::with_capacity(len);
    common.insert_range(..);
    chosen.ones().for_each(|index| common.intersect_with(&sets[index]));
    common
}

/// A choice of labels. The table's own sets come first and always stay.
#[derive(Clone)]
struct Family<'a> {
    table: &'a Incidence<'a>,
    groups: Vec<Group>,
    /// For each group, the size of its largest proper subset.
    saved: Vec<i64>,
    alive: FixedBitSet,
    /// For each of the table's sets, the groups inside it.
    inside: Vec<FixedBitSet>,
    /// Each group once, under the smallest of the table's sets that contains it.
    filed: Vec<Vec<usize>>,
    set_sizes: Vec<usize>,
    steps: usize,
}

impl<'a> Family<'a> {
    fn new(table: &'a Incidence<'a>) -> Self {
        Self {
            table,
            groups: Vec::new(),
            saved: Vec::new(),
            alive: FixedBitSet::new(),
            inside: vec![FixedBitSet::new(); table.sets.len()],
            filed: vec![Vec::new(); table.sets.len()],
            set_sizes: table.sets.iter().map(|set| set.count_ones(..)).collect(),
            steps: 0,
        }
    }

    fn cost(&self) -> i64 {
        self.alive.ones().map(|id| self.groups[id].size - self.saved[id]).sum()
    }

    fn added(&self) -> Vec<usize> {
        self.alive.ones().filter(|&id| id >= self.table.sets.len()).collect()
    }

    /// The labels that contain `group`, itself included if it is one.
    fn supersets(&mut self, group: &Group) -> Vec<usize> {
        let mut found = Vec::new();
        for set in group.within.ones() {
            self.steps += 1 + self.filed[set].len() * group.within.as_slice().len();
            found.extend(self.filed[set].iter().filter(|&&id| self.groups[id].within.is_subset(&group.within)));
        }
        found
    }

    /// The size of the largest label that is a proper subset of `group`.
    fn largest_subset(&mut self, group: &Group) -> i64 {
        let mut subsets = self.alive.clone();
        for set in group.within.ones() {
            subsets.intersect_with(&self.inside[set]);
            self.steps += 1 + subsets.as_slice().len();
        }
        let sizes = subsets.ones().map(|id| self.groups[id].size).inspect(|_| self.steps += 1);
        sizes.filter(|&size| size < group.size).max().unwrap_or(0)
    }

    /// How much adding `group` would lower the cost; `None` if it is there.
    fn saving(&mut self, group: &Group) -> Option<i64> {
        let supersets = self.supersets(group);
        if supersets.iter().any(|&id| self.groups[id].size == group.size) {
            return None;
        }
        let gain: i64 = supersets.iter().map(|&id| (group.size - self.saved[id]).max(0)).sum();
        Some(if gain == 0 { -1 } else { gain - group.size + self.largest_subset(group) })
    }

    fn add(&mut self, group: Group) {
        for id in self.supersets(&group) {
            self.saved[id] = self.saved[id].max(group.size);
        }
        let saved = self.largest_subset(&group);
        let id = self.alive.zeroes().next().unwrap_or(self.groups.len());
        self.alive.grow_and_insert(id);
        group.within.ones().for_each(|set| self.inside[set].grow_and_insert(id));
        let home = self.home(&group);
        self.filed[home].push(id);
        if id == self.groups.len() {
            self.groups.push(group);
            self.saved.push(saved);
        } else {
            (self.groups[id], self.saved[id]) = (group, saved);
        }
    }

    fn remove(&mut self, id: usize) -> Group {
        let group = self.groups[id].clone();
        self.alive.remove(id);
        group.within.ones().for_each(|set| self.inside[set].remove(id));
        let home = self.home(&group);
        self.filed[home].retain(|&other| other != id);
        for other in self.supersets(&group) {
            if self.saved[other] == group.size {
                self.saved[other] = self.largest_subset(&self.groups[other].clone());
            }
        }
        group
    }

    fn home(&self, group: &Group) -> usize {
        group.within.ones().min_by_key(|&set| self.set_sizes[set]).unwrap_or(0)
    }

    /// Drops every added group that saves nothing.
    fn prune(&mut self) {
        loop {
            let added = self.added();
            for &id in &added {
                let group = self.remove(id);
                if self.saving(&group) > Some(0) {
                    self.add(group);
                }
            }
            if self.added().len() == added.len() {
                return;
            }
        }
    }

    fn into_labels(mut self, issued_without_added: u64) -> Labels {
        let mut added = self.added();
        added.sort_by_key(|&id| self.groups[id].size);
        let ids: Vec<usize> = (0..self.table.sets.len()).chain(added).collect();
        let mut label_of = vec![0; self.groups.len()];
        ids.iter().enumerate().for_each(|(label, &id)| label_of[id] = label);
        let groups: Vec<Group> = ids.iter().map(|&id| self.groups[id].clone()).collect();
        let table = self.table;

        let mut smallest_around = |within: &FixedBitSet, larger_than: i64| {
            let mut around = self.supersets(&Group { within: within.clone(), size: 0 });
            around.retain(|&id| self.groups[id].size > larger_than);
            around.sort_by_key(|&id| self.groups[id].size);
            let mut smallest: Vec<usize> = Vec::new();
            for id in around {
                if !smallest.iter().any(|&inner| self.groups[id].within.is_subset(&self.groups[inner].within)) {
                    smallest.push(id);
                }
            }
            smallest.into_iter().map(|id| label_of[id]).collect()
        };
        Labels {
            readers: groups.iter().map(|group| table.people(&group.within)).collect(),
            covers: groups.iter().map(|group| smallest_around(&group.within, group.size)).collect(),
            of_person: table.sets_of.iter().map(|within| smallest_around(within, 0)).collect(),
            issued_without_added,
        }
    }
}

struct Search<'a> {
    table: &'a Incidence<'a>,
    candidates: Vec<Group>,
    seen: HashSet<FixedBitSet>,
    steps: usize,
}

impl Search<'_> {
    fn offer(&mut self, group: Group) {
        let room = MAX_CANDIDATES.min(super::MAX_BITS / self.table.sets.len());
        if self.candidates.len() < room && self.seen.insert(group.within.clone()) {
            self.candidates.push(group);
        }
    }

    /// Improves `family` until no single group is worth adding or dropping.
    fn descend(&mut self, family: &mut Family) {
        let mut paired = HashSet::new();
        family.prune();
        loop {
            let before = family.cost();
            self.offer_intersections(family, &mut paired);
            self.add_greedily(family, |saving| saving);
            family.prune();
            if family.cost() >= before || self.steps > MAX_STEPS {
                return;
            }
        }
    }

    /// Offers the intersections that would save something for both labels, of the pairs that have a
    /// label not yet `paired`.
    fn offer_intersections(&mut self, family: &Family, paired: &mut HashSet<FixedBitSet>) {
        let mut labels: Vec<_> = (family.alive.ones())
            .map(|id| {
                (paired.insert(family.groups[id].within.clone()), id, self.table.people(&family.groups[id].within))
            })
            .collect();
        labels.sort_by_key(|&(is_new, id, _)| (is_new, -family.groups[id].size));
        let deadline = self.steps + MAX_STEPS.saturating_sub(self.steps) / 2;
        for (at, (_, a, people)) in labels.iter().enumerate().filter(|(_, label)| label.0) {
            let group = &family.groups[*a];
            for (_, b, others) in &labels[..at] {
                let (saved, smaller) = (family.saved[*a].max(family.saved[*b]), group.size.min(family.groups[*b].size));
                self.steps += 1;
                if saved >= smaller || self.steps > deadline {
                    continue;
                }
                self.steps += people.as_slice().len();
                let shared = people.intersection_count(others) as i64;
                if saved < shared && shared < smaller {
                    self.steps += shared as usize * group.within.as_slice().len();
                    self.offer(self.table.group(people & others));
                }
            }
        }
    }

    /// Adds candidates while they save something, in the order that `rate` gives their savings.
    fn add_greedily(&mut self, family: &mut Family, mut rate: impl FnMut(i64) -> i64) {
        let mut queue: BinaryHeap<_> = (0..self.candidates.len()).map(|index| (i64::MAX, index, None)).collect();
        let deadline = self.steps + MAX_STEPS.saturating_sub(self.steps) / 2;
        while let Some((_, index, promised)) = queue.pop() {
            self.steps += 8 + std::mem::take(&mut family.steps);
            if self.steps > if promised.is_some() { MAX_STEPS } else { deadline } {
                continue;
            }
            match family.saving(&self.candidates[index]).filter(|&saving| saving > 0) {
                Some(saving) if promised.is_some_and(|promised| saving >= promised) => {
                    family.add(self.candidates[index].clone());
                }
                Some(saving) => queue.push((rate(saving), index, Some(saving))),
                None => {}
            }
        }
    }

    /// Again and again, drops some groups at random and fills up in a slightly different order.
    fn shake<'f>(&mut self, mut best: Family<'f>) -> Family<'f> {
        let mut rng = Rng::seed_from_u64(0);
        let deadline = MAX_STEPS.min(self.steps + SHAKE_STEPS);
        for _ in 0..MAX_SHAKES {
            if self.steps >= deadline {
                break;
            }
            let mut family = best.clone();
            let added = family.added();
            let share = (3.0 / added.len() as f64).clamp(0.1, 0.7);
            added.into_iter().filter(|_| rng.random_bool(share)).for_each(|id| drop(family.remove(id)));
            self.add_greedily(&mut family, |saving| saving * rng.random_range(30..100));
            family.prune();
            self.steps += std::mem::take(&mut family.steps);
            if (family.cost(), family.added().len()) <= (best.cost(), best.added().len()) {
                best = family;
            }
        }
        best
    }
}

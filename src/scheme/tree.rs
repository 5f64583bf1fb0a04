//! The minimum-weight derivation tree with the fewest leaves (the paper's Theorem 3 and Corollary 2).

use std::collections::VecDeque;

use super::{Objective, Parent, Poset};

/// The best tree under `objective`, and among those one with the fewest leaves.
pub(super) fn best_tree(poset: &Poset, objective: &Objective) -> Vec<Parent> {
    // Labels choose independently, and a label further up never saves more than a cover does.
    let mut parents = Vec::with_capacity(poset.len());
    let mut tight = Vec::with_capacity(poset.len());
    for z in 0..poset.len() {
        let covers = poset.covered_by(z).iter().copied();
        let choices = covers.clone().map(Some).chain(objective.kept[z]);
        let best = choices.rev().max_by_key(|&parent| objective.gain(z, parent)).flatten();
        let ties = covers.filter(|&y| objective.gain(z, Some(y)) == objective.gain(z, best));
        tight.push(if objective.kept[z] == Some(best) { Vec::from_iter(best) } else { ties.collect() });
        parents.push(best);
    }
    // A label is no leaf once it has one child, so a maximum matching on the tight arcs leaves fewest.
    let matched = maximum_matching(&tight);
    matched.into_iter().zip(parents).map(|(matched, any)| matched.or(any)).collect()
}

/// Hopcroft and Karp's algorithm: for as many z as possible, a different one of `choices[z]`.
fn maximum_matching(choices: &[Vec<usize>]) -> Vec<Option<usize>> {
    const UNSEEN: usize = usize::MAX;
    let n = choices.len();
    let mut chosen = vec![None; n];
    let mut taken_by: Vec<Option<usize>> = vec![None; n];
    loop {
        let unmatched: Vec<usize> = (0..n).filter(|&z| chosen[z].is_none()).collect();
        let mut layer = vec![UNSEEN; n];
        unmatched.iter().for_each(|&z| layer[z] = 0);
        let mut queue = VecDeque::from(unmatched.clone());
        while let Some(z) = queue.pop_front() {
            for rival in choices[z].iter().filter_map(|&y| taken_by[y]) {
                if layer[rival] == UNSEEN {
                    layer[rival] = layer[z] + 1;
                    queue.push_back(rival);
                }
            }
        }

        let mut tried = vec![0; n];
        let mut grew = false;
        for start in unmatched {
            let mut path = vec![start];
            while let Some(&z) = path.last() {
                let Some(&y) = choices[z].get(tried[z]) else {
                    path.pop();
                    continue;
                };
                tried[z] += 1;
                match taken_by[y] {
                    Some(rival) if layer[rival] == layer[z] + 1 => path.push(rival),
                    Some(_) => {}
                    None => {
                        for z in path.drain(..) {
                            let y = choices[z][tried[z] - 1];
                            (chosen[z], taken_by[y], layer[z]) = (Some(y), Some(z), UNSEEN - 1);
                        }
                        grew = true;
                    }
                }
            }
        }
        if !grew {
            return chosen;
        }
    }
}

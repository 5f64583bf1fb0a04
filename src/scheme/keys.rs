//! φ, SetUp and Derive for a given tree.

use fixedbitset::FixedBitSet;

use super::Parent;
use crate::crypto::{LabelSecret, Seed, Tag};

/// φ: the labels whose secrets someone must hold to derive all of the down-set `reach` and no more.
pub(crate) fn allocation(parents: &[Parent], reach: &FixedBitSet) -> Vec<usize> {
    reach.ones().filter(|&z| !parents[z].is_some_and(|y| reach.contains(y))).collect()
}

/// SetUp: s(x) for every label.
///
/// # Panics
/// If `parents` has a cycle. No planned tree has one.
pub(crate) fn set_up(seed: &Seed, parents: &[Parent], tags: &[Tag]) -> Vec<LabelSecret> {
    let tops = (0..parents.len()).filter(|&x| parents[x].is_none());
    let secrets = derive_all(tops.map(|x| (x, seed.child(tags[x]))).collect(), parents, tags);
    secrets.into_iter().map(|secret| secret.expect("every label descends from the hidden root")).collect()
}

/// Derive: the `held` secrets and all that follow from them. It knows nothing of who may read what.
pub(crate) fn derive_all(
    held: Vec<(usize, LabelSecret)>,
    parents: &[Parent],
    tags: &[Tag],
) -> Vec<Option<LabelSecret>> {
    let mut children = vec![Vec::new(); parents.len()];
    for (z, (parent, &tag)) in parents.iter().zip(tags).enumerate() {
        if let Some(siblings) = parent.and_then(|y| children.get_mut(y)) {
            siblings.push((z, tag));
        }
    }
    let mut secrets = vec![None; parents.len()];
    let mut pending = held;
    while let Some((y, secret)) = pending.pop() {
        if let Some(slot @ None) = secrets.get_mut(y) {
            pending.extend(children[y].iter().map(|&(z, tag)| (z, secret.child(tag))));
            *slot = Some(secret);
        }
    }
    secrets
}

//! Which labels need new keys after a change, and where they then hang in the tree.
//!
//! The invariant: all that any coalition holds or ever held derives a current key only if one of
//! them reaches that label now, and a retired key only if one of them has reached it at some time.

use std::collections::HashMap;

use fixedbitset::FixedBitSet;

use super::owner::State;
use crate::{Result, crypto::Tag, policy::Policy};

/// The reasons for a label to get a new tag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rule {
    /// Someone lost it, and may have kept its secret.
    Lost,
    /// Its secret derives a version of a label that is no longer below it, which whoever gets that
    /// secret next could then derive too.
    DerivesTooMuch,
    /// Its parent gets a new tag.
    Descendant,
}

#[cfg(test)]
thread_local! {
    /// Lets the model-based test show that it fails without each rule.
    pub(crate) static RULE_LEFT_OUT: std::cell::Cell<Option<Rule>> = const { std::cell::Cell::new(None) };
}

impl Rule {
    fn applies(self) -> bool {
        #[cfg(test)]
        if RULE_LEFT_OUT.get() == Some(self) {
            return false;
        }
        true
    }
}

/// The tree after a change.
pub(super) struct Rotation {
    pub(super) parents: Vec<Option<usize>>,
    /// The labels that are new or get a new tag.
    pub(super) fresh: FixedBitSet,
}

/// A change of policy, as far as keys are concerned.
pub(super) struct Situation<'a> {
    pub(super) old: &'a State,
    pub(super) policy: &'a Policy,
    /// The index in `policy` of each old label that remains.
    pub(super) renumbered: &'a [Option<usize>],
    /// Which members of `policy` are not revoked.
    pub(super) active: &'a [bool],
    /// The labels of `policy` that someone lost.
    pub(super) lost: &'a FixedBitSet,
}

impl Situation<'_> {
    pub(super) fn rotate(&self, replan: bool) -> Result<Rotation> {
        let count = self.policy.spec().labels.len();
        let mut fresh = FixedBitSet::with_capacity(count);
        fresh.insert_range(..);
        let mut old_parents = vec![None; count];
        for (state, label) in self.old.labels.iter().zip(self.renumbered) {
            let Some(label) = *label else { continue };
            let parent = state.parent.map(|parent| self.renumbered[parent as usize]);
            // Without its parent, a label's secret cannot stay what it is.
            fresh.set(label, parent == Some(None));
            old_parents[label] = parent.flatten();
        }
        if Rule::Lost.applies() {
            fresh.union_with(self.lost);
        }
        if Rule::DerivesTooMuch.applies() {
            self.mark_overreaching(&mut fresh);
        }
        let spread = |fresh: &mut FixedBitSet, parents: &[Option<usize>]| {
            if Rule::Descendant.applies() {
                add_descendants(fresh, parents);
            }
        };
        spread(&mut fresh, &old_parents);

        let kept: Vec<_> = (0..count).map(|label| (!fresh.contains(label)).then_some(old_parents[label])).collect();
        // A revocation must not fail because a search under tight bounds misses the tree that we have.
        let old_tree_fits = *self.policy.spec() == self.old.spec
            && self.active.iter().zip(&self.old.members).all(|(&active, old)| !active || old.enrolment.is_some());
        let parents = match self.policy.tree(self.active, &kept, replan) {
            Err(_) if old_tree_fits => old_parents.clone(),
            planned => planned?,
        };
        // Bounds, another scheme or `replan` may move labels that could otherwise have stayed.
        fresh.extend((0..count).filter(|&label| parents[label] != old_parents[label]));
        spread(&mut fresh, &parents);
        Ok(Rotation { parents, fresh })
    }

    fn mark_overreaching(&self, fresh: &mut FixedBitSet) {
        let labels = &self.old.labels;
        let mut parent_of: HashMap<Tag, Option<Tag>> = self.old.ancestry.iter().copied().collect();
        parent_of.extend(labels.iter().map(|label| self.old.descent(label)));
        let remaining = || labels.iter().zip(self.renumbered).filter_map(|(state, label)| Some((state, (*label)?)));
        let label_of: HashMap<Tag, usize> =
            remaining().flat_map(|(state, label)| state.tags().map(move |tag| (tag, label))).collect();
        let current: HashMap<Tag, usize> = remaining().map(|(state, label)| (state.tag, label)).collect();

        for version in parent_of.keys() {
            let label = label_of.get(version);
            let ancestors = std::iter::successors(parent_of[version], |tag| *parent_of.get(tag)?);
            // Retired secrets are never handed out again, so only current ancestors matter.
            for &ancestor in ancestors.take(parent_of.len()).filter_map(|tag| current.get(&tag)) {
                // From here up, the walk of the ancestor's own version finds all that is wrong.
                if label.is_some_and(|&label| self.policy.poset().leq(label, ancestor)) {
                    break;
                }
                fresh.insert(ancestor);
            }
        }
    }
}

/// Adds to `set` all that hangs beneath its labels.
pub(super) fn add_descendants(set: &mut FixedBitSet, parents: &[Option<usize>]) {
    let children = children(parents);
    let mut pending: Vec<usize> = set.ones().collect();
    while let Some(label) = pending.pop() {
        pending.extend(children[label].iter().filter(|&&child| !set.put(child)));
    }
}

pub(super) fn children(parents: &[Option<usize>]) -> Vec<Vec<usize>> {
    let mut children = vec![Vec::new(); parents.len()];
    for (label, parent) in parents.iter().enumerate() {
        parent.inspect(|&parent| children[parent].push(label));
    }
    children
}

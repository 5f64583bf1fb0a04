//! Turns a policy's `[tree]` settings into a parent for every label.

use super::{Minimize, Policy, TreeScheme, invalid, spec::widen};
use crate::{
    Error, Result,
    scheme::{self, Bounds, Holder, Objective, Parent, Problem, Unmet, Weights},
};

impl Policy {
    /// The parent of every label, always within the policy's bounds.
    ///
    /// Members whom `active` marks false do not count. `kept` has the parents of the labels whose keys
    /// should last. Without `replan` they stay wherever the bounds allow; with it, only where that
    /// costs nothing.
    pub(crate) fn tree(&self, active: &[bool], kept: &[Option<Parent>], replan: bool) -> Result<Vec<Parent>> {
        let attempt = |active: &[bool], kept: &[Option<Parent>], replan: bool| {
            let weights = Weights::new(self.poset(), &self.members(active));
            self.problem(&self.objective(&weights, kept, replan), &self.holders(active)).solve()
        };
        // A heuristic can miss a tree that it finds from another start. The last start is that of a new
        // policy, whose tree serves any subset of the members too.
        let mut outcome = attempt(active, kept, replan);
        if matches!(outcome, Err(Unmet { proved: false })) && kept.iter().any(Option::is_some) {
            outcome = attempt(active, &[], true);
        }
        if matches!(outcome, Err(Unmet { proved: false })) && active.contains(&false) {
            outcome = attempt(&[], &[], true).map_err(|_| Unmet { proved: false });
        }
        outcome.map(|found| found.parents).map_err(|unmet| {
            let weights = Weights::new(self.poset(), &self.members(active));
            self.unmet(self.problem(&self.objective(&weights, &[], true), &self.holders(active)), &unmet)
        })
    }

    /// The figure that this policy minimises, for the tree `parents`.
    pub(crate) fn cost(&self, active: &[bool], parents: &[Parent]) -> u64 {
        let counted = match self.spec.tree.minimize {
            Minimize::Issued => self.members(active),
            Minimize::Total => self.poset.one_holder_each(),
        };
        scheme::cost(&self.poset.count_reaching(&counted), parents)
    }

    /// The members, but for those whom `active` marks false.
    pub(super) fn members(&self, active: &[bool]) -> Vec<Holder> {
        let members = self.spec.members.iter().enumerate();
        members.filter(|(i, _)| active.get(*i) != Some(&false)).map(|(_, member)| widen(&member.labels)).collect()
    }

    /// Those over whom `max_secrets` is taken: the members, or the labels while there are none.
    pub(super) fn holders(&self, active: &[bool]) -> Vec<Holder> {
        if self.spec.members.is_empty() { self.poset.one_holder_each() } else { self.members(active) }
    }

    /// What is minimised in effect. Without members no secrets are issued, and the total decides.
    pub(super) fn minimized(&self) -> Minimize {
        if self.spec.members.is_empty() { Minimize::Total } else { self.spec.tree.minimize }
    }

    pub(super) fn minimized_weights<'a>(&self, weights: &'a Weights) -> &'a [u64] {
        match self.minimized() {
            Minimize::Issued => &weights.issued,
            Minimize::Total => &weights.total,
        }
    }

    pub(super) fn objective(&self, weights: &Weights, kept: &[Option<Parent>], replan: bool) -> Objective {
        Objective::new(self.poset(), self.minimized_weights(weights), &weights.total, kept, replan)
    }

    pub(super) fn problem<'a>(&'a self, objective: &'a Objective, holders: &'a [Holder]) -> Problem<'a> {
        let tree = self.spec.tree;
        let bounds = Bounds {
            chains: tree.scheme == TreeScheme::Chain,
            hops: if tree.scheme == TreeScheme::Basic { Some(0) } else { tree.max_hops.map(|hops| hops as usize) },
            secrets: tree.max_secrets.map(u64::from),
        };
        Problem { poset: self.poset(), objective, bounds, holders }
    }

    pub(super) fn unmet(&self, problem: Problem, unmet: &Unmet) -> Error {
        let tree = self.spec.tree;
        let limit = tree.max_secrets.unwrap_or_default();
        let scheme = match tree.scheme {
            TreeScheme::Tree => None,
            TreeScheme::Chain => Some("scheme = \"chain\"".to_owned()),
            TreeScheme::Basic => Some("scheme = \"basic\"".to_owned()),
        };
        let others: Vec<String> = scheme.into_iter().chain(tree.max_hops.map(|n| format!("max_hops = {n}"))).collect();
        let with = if others.is_empty() { String::new() } else { format!(" with {}", others.join(" and ")) };
        let verdict = if unmet.proved {
            format!("max_secrets = {limit} is impossible for this policy{with}")
        } else {
            format!("found no tree for max_secrets = {limit}{with}, though one may exist")
        };
        let best = problem.least_workable_secrets();
        invalid(format!("{verdict}; the best bound found is {best}"))
            .with_hint(format!("set max_secrets = {best} in [tree], or remove that line"))
    }
}

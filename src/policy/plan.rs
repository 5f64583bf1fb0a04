//! Chooses a policy's tree, and explains it.

use serde::Serialize;

use super::{Minimize, Policy, TreeScheme, invalid, spec::widen};
use crate::{
    Result,
    scheme::{self, Figures, Holder, Objective, Parent, Weights},
};

/// Above this many secrets in total, a plan only counts those of each label.
const MAX_LISTED: u64 = 1_000_000;

/// How a policy's secrets would be derived and handed out.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The number of labels.
    pub labels: usize,
    /// What the plan costs.
    #[serde(flatten)]
    pub figures: Figures,
    /// Every label, by name.
    pub tree: Vec<LabelPlan>,
    /// Every member, by name.
    pub keyrings: Vec<MemberPlan>,
}

/// One label's place in a [`Plan`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LabelPlan {
    /// The label's name.
    pub name: String,
    /// The label that its secret is derived from; `None` for the owner's seed.
    pub parent: Option<String>,
    /// The labels directly below it.
    pub covers: Vec<String>,
    /// The members who are assigned to it.
    pub members: Vec<String>,
    /// How many members reach it, from here or from above.
    pub readers: u64,
    /// How many secrets a member with only this label holds.
    pub secrets: u64,
    /// Whose secrets those are, its own first. Empty if `total_secrets` is above a million.
    pub holds: Vec<String>,
}

/// One member's keyring in a [`Plan`].
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct MemberPlan {
    /// The member's name.
    pub name: String,
    /// The highest labels that they reach.
    pub labels: Vec<String>,
    /// How many secrets they hold.
    pub secrets: u64,
}

impl Policy {
    /// Chooses the derivation tree that a new owner keyring would have.
    pub fn plan(&self) -> Result<Plan> {
        let poset = self.poset();
        let members = self.holders(&[]);
        let weights = Weights::new(poset, &members);
        let parents = self.tree(&[], &[], true)?;
        let each_label = poset.one_holder_each();
        let figures =
            Figures::of_tree(poset, &weights, if members.is_empty() { &each_label } else { &members }, &parents);
        Ok(Plan {
            labels: poset.len(),
            figures,
            tree: self.explain_labels(&weights, &parents, figures.total_secrets <= MAX_LISTED),
            keyrings: self.explain_members(&members, &parents),
        })
    }

    /// The parent of every label, within the policy's bounds.
    pub(crate) fn tree(&self, active: &[bool], kept: &[Option<Parent>], replan: bool) -> Result<Vec<Parent>> {
        let (poset, options) = (self.poset(), self.spec.tree);
        if options.scheme == TreeScheme::Chain || options.max_hops.is_some() || options.max_secrets.is_some() {
            return Err(invalid("chains, max_hops and max_secrets are not supported"));
        }
        if options.scheme == TreeScheme::Basic {
            return Ok(vec![None; poset.len()]);
        }
        let weights = Weights::new(poset, &self.holders(active));
        let w = if options.minimize == Minimize::Issued { &weights.issued } else { &weights.total };
        Ok(scheme::best_tree(poset, &Objective::new(poset, w, &weights.total, kept, replan)))
    }

    /// The figure that this policy minimises, for the tree `parents`.
    pub(crate) fn cost(&self, active: &[bool], parents: &[Parent]) -> u64 {
        let holders = match self.spec.tree.minimize {
            Minimize::Issued => self.holders(active),
            Minimize::Total => self.poset.one_holder_each(),
        };
        scheme::cost(&self.poset.count_reaching(&holders), parents)
    }

    /// The members, but for those whom `active` marks false.
    pub(super) fn holders(&self, active: &[bool]) -> Vec<Holder> {
        let members = self.spec.members.iter().enumerate();
        members.filter(|(i, _)| active.get(*i) != Some(&false)).map(|(_, member)| widen(&member.labels)).collect()
    }

    fn names(&self, labels: &[usize]) -> Vec<String> {
        labels.iter().map(|&x| self.spec.labels[x].name.clone()).collect()
    }

    fn explain_labels(&self, weights: &Weights, parents: &[Parent], listed: bool) -> Vec<LabelPlan> {
        let poset = self.poset();
        let counts = scheme::secret_counts(poset, parents, &poset.one_holder_each());
        let phi = if listed { scheme::allocations(poset, parents) } else { vec![Vec::new(); poset.len()] };
        let explain = |x: usize| LabelPlan {
            name: self.spec.labels[x].name.clone(),
            parent: parents[x].map(|y| self.spec.labels[y].name.clone()),
            covers: self.names(poset.covers(x)),
            members: Vec::new(),
            readers: weights.issued[x],
            secrets: counts[x],
            holds: self.names(&phi[x]),
        };
        let mut labels: Vec<LabelPlan> = (0..poset.len()).map(explain).collect();
        for member in &self.spec.members {
            member.labels.iter().for_each(|&x| labels[x as usize].members.push(member.name.clone()));
        }
        labels
    }

    fn explain_members(&self, members: &[Holder], parents: &[Parent]) -> Vec<MemberPlan> {
        let counts = scheme::secret_counts(self.poset(), parents, members);
        (self.spec.members.iter().zip(members).zip(counts))
            .map(|((member, labels), secrets)| MemberPlan {
                name: member.name.clone(),
                labels: self.names(labels),
                secrets,
            })
            .collect()
    }
}

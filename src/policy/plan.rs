//! A policy's tree, explained by name.

use serde::Serialize;

use super::{Minimize, Policy, TreeScheme};
use crate::{
    Result,
    scheme::{self, Figures, Found, Holder, Parent, Scheme, Weights},
};

/// Above this many secrets in total, a plan only counts those of each label.
const MAX_LISTED: u64 = 1_000_000;

/// How a policy's secrets would be derived and handed out.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The number of labels.
    pub labels: usize,
    /// The policy's scheme.
    pub scheme: Scheme,
    /// What the plan costs.
    #[serde(flatten)]
    pub figures: Figures,
    /// Which figure was minimised. In a policy without members that is the total.
    pub minimize: Minimize,
    /// Whether it is proved that no tree of this scheme within the policy's bounds has less of it.
    pub optimal: bool,
    /// No such tree has less of it than this.
    pub lower_bound: u64,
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
    ///
    /// Fails only if no tree is found for `max_secrets`.
    pub fn plan(&self) -> Result<Plan> {
        let (poset, members, holders) = (self.poset(), self.members(&[]), self.holders(&[]));
        let weights = Weights::new(poset, &members);
        let objective = self.objective(&weights, &[], true);
        let problem = self.problem(&objective, &holders);
        let Found { parents, proved } = problem.solve().map_err(|unmet| self.unmet(problem, &unmet))?;

        let w = self.minimized_weights(&weights);
        let cost = scheme::cost(w, &parents);
        let lower_bound = if proved { cost } else { problem.lower_bound(w) };
        let figures = Figures::of_tree(poset, &weights, &holders, &parents);
        Ok(Plan {
            labels: poset.len(),
            scheme: match self.spec.tree.scheme {
                TreeScheme::Tree => Scheme::Tree,
                TreeScheme::Chain => Scheme::Chain,
                TreeScheme::Basic => Scheme::Basic,
            },
            figures,
            minimize: self.minimized(),
            optimal: cost == lower_bound,
            lower_bound,
            tree: self.explain_labels(&weights, &parents, figures.total_secrets <= MAX_LISTED),
            keyrings: self.explain_members(&members, &parents),
        })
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

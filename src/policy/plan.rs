//! A policy's tree, explained by name.

use fixedbitset::FixedBitSet;
use serde::Serialize;

use super::{MemberSpec, Minimize, Policy, TreeScheme, spec::widen};
use crate::{
    Result,
    scheme::{self, Figures, Found, Holder, Parent, Scheme, Weights},
};

/// Above this many secrets in total, a plan only counts those of each label.
const MAX_LISTED: u64 = 1_000_000;
/// The writers that each label still names if all labels together have more than `MAX_LISTED`.
const FEW_WRITERS: usize = 12;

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
    /// The members who may write it, through `writers` or `[write]`, sorted. `None` if the policy has neither.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub writers: Option<Vec<String>>,
    /// How many further members may. It is 0 unless all labels together have more than a million writers.
    #[serde(skip_serializing_if = "is_default")]
    pub unlisted_writers: u64,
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
    /// Whether they are in `writers`, and so may seal as well as write in shared stores.
    #[serde(skip_serializing_if = "is_default")]
    pub writer: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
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
            writers: None,
            unlisted_writers: 0,
        };
        let mut labels: Vec<LabelPlan> = (0..poset.len()).map(explain).collect();
        for member in &self.spec.members {
            member.labels.iter().for_each(|&x| labels[x as usize].members.push(member.name.clone()));
        }
        if self.spec.has_writers() {
            self.explain_writers(&mut labels);
        }
        labels
    }

    fn explain_writers(&self, labels: &mut [LabelPlan]) {
        let writers = || self.spec.members.iter().filter(|member| member.may_write());
        let written_by = |member: &MemberSpec| -> FixedBitSet {
            match member.writer {
                true => self.poset().down_set(widen(&member.labels)),
                false => widen(&member.writes).into_iter().collect(),
            }
        };
        let total: u64 = writers().map(|member| written_by(member).count_ones(..) as u64).sum();
        let room = if total <= MAX_LISTED { usize::MAX } else { FEW_WRITERS };
        labels.iter_mut().for_each(|label| label.writers = Some(Vec::new()));
        for member in writers() {
            for x in written_by(member).ones() {
                match &mut labels[x].writers {
                    Some(names) if names.len() < room => names.push(member.name.clone()),
                    _ => labels[x].unlisted_writers += 1,
                }
            }
        }
    }

    fn explain_members(&self, members: &[Holder], parents: &[Parent]) -> Vec<MemberPlan> {
        let counts = scheme::secret_counts(self.poset(), parents, members);
        (self.spec.members.iter().zip(members).zip(counts))
            .map(|((member, labels), secrets)| MemberPlan {
                name: member.name.clone(),
                labels: self.names(labels),
                secrets,
                writer: member.writer,
            })
            .collect()
    }
}

//! The paper's five schemes on a policy: what they cost, and their keys.

use std::{collections::BTreeMap, fmt};

use super::{Policy, invalid, names::quoted, spec::widen};
use crate::{
    Error, ErrorKind, Result,
    crypto::{LabelKey, LabelSecret, Tag},
    scheme::{Figures, Holder, Layout, Public, Scheme, Weights},
    text,
};

/// About 200 MiB of them.
const MAX_PUBLIC_ITEMS: u64 = 2_000_000;

impl Policy {
    /// What each scheme would cost on this policy's labels and members, without its bounds.
    pub fn compare(&self) -> BTreeMap<Scheme, Figures> {
        let (poset, members) = (self.poset(), self.members(&[]));
        let weights = Weights::new(poset, &members);
        let (objective, holders) = (self.objective(&weights, &[], true), self.holders(&[]));
        let figures = |scheme| Layout::new(scheme, poset, &objective).figures(poset, &weights, &members, &holders);
        Scheme::ALL.iter().map(|&scheme| (scheme, figures(scheme))).collect()
    }

    /// The paper's SetUp: fresh random keys for this policy's labels under `scheme`, without its bounds.
    ///
    /// These keys are for study and for other uses of the schemes; they belong to no keyring.
    ///
    /// ```
    /// use treeseal::{Policy, planning::Scheme};
    ///
    /// let policy = Policy::parse("[labels]\nboard = ['staff']\nstaff = []")?;
    /// let keys = policy.set_up(Scheme::Tree)?;
    /// assert_eq!(keys.derive(&keys.share_of_label("board")?, "staff")?, keys.key("staff")?);
    /// assert!(keys.derive(&keys.share_of_label("staff")?, "board").is_err());
    /// # Ok::<(), treeseal::Error>(())
    /// ```
    pub fn set_up(&self, scheme: Scheme) -> Result<KeyAssignment> {
        let poset = self.poset();
        let weights = Weights::new(poset, &self.members(&[]));
        let layout = Layout::new(scheme, poset, &self.objective(&weights, &[], true));
        let items = layout.public_items(poset);
        if items > MAX_PUBLIC_ITEMS {
            let message = format!("the {scheme} scheme needs {items} public items; the limit is {MAX_PUBLIC_ITEMS}");
            return Err(Error::new(ErrorKind::Limit, message).with_hint("the tree scheme needs none"));
        }
        let (secrets, public) = layout.set_up(poset)?;
        Ok(KeyAssignment { policy: self.clone(), layout, secrets, public })
    }
}

/// The secrets, keys and public information of one [`Scheme`] on one [`Policy`].
pub struct KeyAssignment {
    policy: Policy,
    layout: Layout,
    secrets: Vec<LabelSecret>,
    public: Public,
}

/// The secrets that one holder is given: the paper's σ.
pub struct Share {
    secrets: Vec<(usize, LabelSecret)>,
    /// The first tag of the assignment, which tells it from any other.
    origin: Tag,
}

/// The key of one label: the paper's κ. It compares in constant time and wipes itself.
#[derive(PartialEq)]
pub struct AssignedKey(LabelKey);

impl KeyAssignment {
    /// The key of `label`.
    pub fn key(&self, label: &str) -> Result<AssignedKey> {
        let x = self.find_label(label)?;
        Ok(AssignedKey(self.secrets[x].key(self.public.tags[x])))
    }

    /// What someone at `label` is given.
    pub fn share_of_label(&self, label: &str) -> Result<Share> {
        Ok(self.share(&vec![self.find_label(label)?]))
    }

    /// What the member called `name` is given.
    pub fn share_of_member(&self, name: &str) -> Result<Share> {
        let members = &self.policy.spec.members;
        let member = self.policy.member(name).ok_or_else(|| {
            invalid(format!("the policy has no member {}", quoted(name)))
                .with_hint(text::suggest(name, members.iter().map(|member| member.name.as_str())))
        })?;
        Ok(self.share(&widen(&members[member].labels)))
    }

    /// The paper's Derive: the key of `label` from `share` and public information alone.
    ///
    /// Fails with [`ErrorKind::Denied`] if the share's holder does not reach the label.
    pub fn derive(&self, share: &Share, label: &str) -> Result<AssignedKey> {
        let y = self.find_label(label)?;
        if share.origin != self.public.tags[0] {
            return Err(Error::new(ErrorKind::OtherOwner, "this share comes from another key assignment"));
        }
        let denied = || Error::new(ErrorKind::Denied, format!("this share does not reach the label \"{label}\""));
        let (secret, _) = self.public.derive(&share.secrets, y).ok_or_else(denied)?;
        Ok(AssignedKey(secret.key(self.public.tags[y])))
    }

    fn share(&self, holder: &Holder) -> Share {
        let labels = self.layout.allocation(self.policy.poset(), holder);
        Share {
            secrets: labels.into_iter().map(|z| (z, self.secrets[z].clone())).collect(),
            origin: self.public.tags[0],
        }
    }

    fn find_label(&self, name: &str) -> Result<usize> {
        self.policy.label(name).ok_or_else(|| {
            invalid(format!("the policy has no label {}", quoted(name)))
                .with_hint(text::suggest(name, self.policy.spec.labels.iter().map(|label| label.name.as_str())))
        })
    }
}

impl Share {
    /// How many secrets it holds.
    pub fn count(&self) -> usize {
        self.secrets.len()
    }
}

impl AssignedKey {
    /// The key's bytes.
    pub fn expose(&self) -> &[u8; 32] {
        self.0.0.expose()
    }
}

impl fmt::Debug for KeyAssignment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyAssignment").finish_non_exhaustive()
    }
}

impl fmt::Debug for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Share").field("count", &self.count()).finish_non_exhaustive()
    }
}

impl fmt::Debug for AssignedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AssignedKey").finish_non_exhaustive()
    }
}

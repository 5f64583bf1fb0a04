//! The right to seal: a signing key, the applied policy, and the current keys within reach.

use super::{Accept, Body, Certificate, Keyring, Keys, Target, identity::Enrolment, owner};
use crate::{
    Error, ErrorKind, Result,
    crypto::{PublicKey, Signer, SigningSecret, Tag},
    policy::{Labeller, Policy, Spec},
    sys, text,
};

/// The owner's or a writer's keyring, ready to seal.
pub(crate) struct Authority<'a> {
    pub(super) keyring: &'a Keyring,
    pub(crate) policy: Policy,
    pub(crate) signing: SigningSecret,
    pub(crate) signer: Signer,
    /// `None` for the owner.
    pub(crate) certificate: Option<&'a Certificate>,
    pub(crate) notice: Option<&'a [u8]>,
}

impl Keyring {
    /// Refuses a reader, and an owner whose policy file has changes that were never applied.
    pub(crate) fn authority(&self) -> Result<Authority<'_>> {
        let (spec, signing, certificate, notice) = match &self.body {
            Body::Owner(owner) => {
                self.check_policy_file(owner)?;
                (&owner.state.spec, Enrolment::OWNER.signing(&owner.seed), None, &owner.notice)
            }
            Body::Member(member) => {
                let kit = member.writer.as_ref().ok_or_else(|| {
                    let name = &member.name;
                    if member.contributor.is_some() {
                        return Error::new(ErrorKind::Denied, format!("{name} may write only in shared stores"))
                            .with_hint("run `treeseal sync FOLDER STORE`");
                    }
                    Error::new(ErrorKind::Denied, format!("{name} may open but not seal")).with_hint(format!(
                        "ask the owner to add \"{name}\" to `writers` in the policy and to run `treeseal apply POLICY -o NOTICE`; \
                         then run `treeseal refresh NOTICE`"
                    ))
                })?;
                (&kit.spec, kit.signing.clone(), Some(&kit.certificate), &kit.notice)
            }
        };
        let policy = Policy::from_spec(spec.clone())?;
        Ok(Authority {
            keyring: self,
            policy,
            signer: signing.signer(),
            signing,
            certificate,
            notice: notice.as_deref(),
        })
    }

    fn check_policy_file(&self, owner: &owner::OwnerRing) -> Result<()> {
        // A keyring that has moved to another machine seals by the applied policy alone.
        let Some(path) = owner.policy_file.as_deref().map(sys::local_path).filter(|path| path.is_file()) else {
            return Ok(());
        };
        let without_revoked = |spec: &Spec| {
            let mut spec = spec.clone();
            spec.members.retain(|member| !owner.state.revoked_names.contains(&member.name));
            spec
        };
        if without_revoked(Policy::load_applied(path)?.spec()) == without_revoked(&owner.state.spec) {
            return Ok(());
        }
        let path = text::path(path);
        Err(Error::new(ErrorKind::Policy, format!("the policy {path} has changed: it is not the applied one"))
            .with_hint(format!("if the file is the newer, run `treeseal apply {path}`; if it is older or wrong, `treeseal inspect KEYRING --policy` prints the applied one")))
    }
}

impl<'a> Authority<'a> {
    pub(crate) fn keys(&self) -> &'a Keys {
        &self.keyring.keys
    }

    pub(crate) fn label_name(&self, label: usize) -> &str {
        &self.policy.spec().labels[label].name
    }

    /// The label called `name`, or an error that suggests the nearest.
    pub(crate) fn label(&self, name: &str) -> Result<usize> {
        self.policy.label(name).ok_or_else(|| {
            Error::new(ErrorKind::Usage, format!("the applied policy has no label \"{name}\""))
                .with_hint(text::suggest(name, self.policy.spec().labels.iter().map(|label| label.name.as_str())))
        })
    }

    /// The applied rules, with `default` in place of the policy's default label.
    pub(crate) fn labeller(&self, default: Option<usize>) -> Result<Labeller<'_>> {
        Labeller::new(&self.policy, default)
    }

    /// The label that has or had `tag`, unless it has left the policy.
    pub(crate) fn label_of(&self, tag: Tag) -> Option<usize> {
        self.policy.label(self.keys().label_name(tag)?)
    }

    /// Whether `to` has a reader, now or to come, who does not read `from`. A label that has left the
    /// policy is `None`, and only the owner reads it.
    pub(crate) fn is_wider(&self, from: Option<usize>, to: usize) -> bool {
        from.is_none_or(|from| !self.policy.poset().leq(from, to))
    }

    /// Whether `key` may seal every label that this keyring may.
    pub(crate) fn is_matched_by(&self, key: &PublicKey) -> bool {
        let tags: Vec<Tag> = self.current_tags().into_iter().flatten().collect();
        self.keys().sealer(key, &tags, Accept::default()).is_ok()
    }

    /// For each label of the policy, its current tag if it is within reach.
    pub(crate) fn current_tags(&self) -> Vec<Option<Tag>> {
        self.policy.spec().labels.iter().map(|label| Some(self.keys().label(&label.name)?.tag)).collect()
    }

    /// The number that stands for the owner's own label, after those of the policy.
    pub(crate) fn vault(&self) -> usize {
        self.policy.spec().labels.len()
    }

    /// The current version of `label`, if it is within reach.
    pub(crate) fn target(&self, label: usize) -> Result<Target<'a>> {
        if label == self.vault() {
            let denied = || Error::new(ErrorKind::Denied, "the store has a label that has left the policy");
            return self.keys().vault().ok_or_else(|| denied().with_hint("ask the owner to rekey it"));
        }
        let name = self.label_name(label);
        self.keys().target(name, self.policy.spec().hide_labels).ok_or_else(|| {
            Error::new(ErrorKind::Denied, format!("this keyring does not reach the label \"{name}\""))
                .with_hint("seal with a keyring that does, or leave those files out with --exclude")
        })
    }

    /// The members who reach `label`. A writer's list includes revoked names that the policy still has.
    pub(crate) fn readers(&self, label: usize) -> Vec<String> {
        let revoked = self.keyring.revoked();
        let readers = self.policy.spec().members.iter().filter(|member| member.reaches(self.policy.poset(), label));
        readers.map(|member| member.name.clone()).filter(|name| !revoked.contains(name)).collect()
    }

    /// The signing secret behind `key`: our own, or for the owner any writer's.
    pub(crate) fn signing_secret_of(&self, key: &PublicKey) -> Option<SigningSecret> {
        self.keyring.signing_secrets().into_iter().find(|secret| secret.signer().public() == *key)
    }
}

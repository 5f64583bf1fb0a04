//! Owner and member keyrings: who holds which secrets, and how that changes.

mod age;
mod annex;
mod armor;
mod authority;
mod change;
mod comparison;
mod delivery;
mod envelope;
mod file;
mod identity;
mod issuer;
mod keeper;
mod keys;
mod member;
mod notice;
mod owner;
mod passphrase;
mod pen;
mod provenance;
mod roster;
mod rotation;
#[cfg(any(test, fuzzing))]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transition;
mod vantage;

use std::fmt;

pub(crate) use age::is_identity;
pub(crate) use armor::{is_armored, is_keyring, is_keyring_name};
pub(crate) use authority::Authority;
pub use change::{ApplyOptions, Change, MemberChange};
pub use file::KeyringFile;
pub(crate) use identity::{OwnerId, Wrap};
pub(crate) use keys::{Keys, Target};
pub(crate) use notice::MAX_NOTICE;
pub use notice::Notice;
pub use passphrase::Passphrase;
pub(crate) use pen::{Pen, Rulebook};
pub use roster::Sealer;
pub(crate) use roster::{Accept, Certificate, no_writer};
#[cfg(test)]
pub(crate) use rotation::{RULE_LEFT_OUT, Rule};
use serde::{Deserialize, Serialize};
pub(crate) use vantage::Vantage;

pub use self::age::{Identity, Prompter, Recipients, Unlock};
pub(crate) use self::age::{is_age, needs_identity};
use self::{member::MemberRing, owner::OwnerRing};
use crate::{
    Error, ErrorKind, Result,
    crypto::{PublicKey, Signature},
    policy::Policy,
    text,
};

/// One person's secrets: all that they need to open their labels, offline.
///
/// The owner's keyring also issues the others and changes the policy. A keyring lives in memory;
/// [`KeyringFile`] reads and writes it.
#[derive(Clone)]
pub struct Keyring {
    body: Body,
    keys: Keys,
    /// The owner's, over a member's keyring as it was issued.
    signature: Option<Signature>,
    /// The notice that a member of `[write]` has taken in since the keyring was read. Their file does not hold it.
    taken_in: Option<Notice>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Body {
    Owner(Box<OwnerRing>),
    Member(Box<MemberRing>),
}

/// What a keyring may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// Opens and seals everything, issues keyrings and changes the policy.
    Owner,
    /// Opens and seals the labels that it reaches.
    Writer,
    /// Opens the labels that it reaches.
    Reader,
}

/// What can be said of a keyring without giving away a secret.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct KeyringInfo {
    /// What it may do.
    pub role: Role,
    /// The member's name; none for the owner.
    pub name: Option<String>,
    /// The owner's id in hexadecimal, as sealed data shows it.
    pub owner: String,
    /// The same in groups, for people to compare. See [`Keyring::is_signed_by_owner`].
    pub fingerprint: String,
    /// How many current label secrets it holds. The owner holds one: the seed.
    pub secrets: usize,
    /// The labels that it reaches.
    pub labels: Vec<String>,
    /// How many earlier keys of those labels it holds.
    pub retired_keys: usize,
    /// The serial of the latest notice taken in; zero if none.
    pub serial: u64,
    /// The members who may seal.
    pub writers: Vec<String>,
    /// The labels that it may write in shared stores.
    pub writes: Vec<String>,
}

impl Keyring {
    /// Makes a new owner keyring, with a fresh seed, for `policy`.
    pub fn init(policy: &Policy) -> Result<Self> {
        Self::from_body(Body::Owner(Box::new(OwnerRing::new(policy)?)))
    }

    /// The keyring of the member `name`. Issuing twice gives the same secrets.
    ///
    /// A revoked name is refused until [`Self::readmit`] has let it in again.
    pub fn issue(&self, name: &str) -> Result<Self> {
        let owner = self.owner("issue keyrings")?;
        let issuer = owner.issuer()?;
        Self::issued(issuer.issue(owner.state.member(&issuer.policy, name)?)?, &issuer.signer)
    }

    /// The keyring of each member who is not revoked, made as the iterator advances.
    pub fn issue_all(&self) -> Result<impl Iterator<Item = Result<Self>>> {
        let owner = self.owner("issue keyrings")?;
        let issuer = owner.issuer()?;
        let active = (0..owner.state.members.len()).filter(|&member| owner.state.members[member].enrolment.is_some());
        Ok(active.map(move |member| Self::issued(issuer.issue(member)?, &issuer.signer)))
    }

    /// The names that the applied policy lists but that are revoked. Only the owner knows of any.
    pub fn revoked(&self) -> Vec<String> {
        let Body::Owner(owner) = &self.body else { return Vec::new() };
        let members = owner.state.spec.members.iter().zip(&owner.state.members);
        members.filter(|(_, state)| state.enrolment.is_none()).map(|(member, _)| member.name.clone()).collect()
    }

    /// The applied policy as TOML, without the comments of its file. A reader's keyring has none.
    pub fn policy_text(&self) -> Result<String> {
        let spec = match &self.body {
            Body::Owner(owner) => Some(&owner.state.spec),
            Body::Member(member) => member.writer.as_ref().map(|kit| &kit.spec),
        };
        let spec = spec.ok_or_else(|| {
            Error::new(ErrorKind::Denied, "a reader's keyring holds no policy")
                .with_hint("use the owner's keyring or a writer's")
        })?;
        Ok(Policy::from_spec(spec.clone())?.spec().to_toml())
    }

    /// The serial of the latest notice taken in or made. When it has risen, save the keyring.
    pub fn serial(&self) -> u64 {
        self.keys.serial
    }

    /// Describes the keyring.
    pub fn info(&self) -> KeyringInfo {
        let (role, name, secrets) = match &self.body {
            Body::Owner(_) => (Role::Owner, None, 1),
            Body::Member(member) => {
                let role = if member.writer.is_some() { Role::Writer } else { Role::Reader };
                (role, Some(member.name.clone()), member.secrets().count())
            }
        };
        KeyringInfo {
            role,
            name,
            owner: text::hex(&self.keys.owner_id.0),
            fingerprint: self.keys.owner_id.fingerprint(),
            secrets,
            labels: self.keys.label_names().map(str::to_owned).collect(),
            retired_keys: self.keys.retired_count(),
            serial: self.serial(),
            writes: self.writable_labels(),
            writers: self.keys.roster.current_names().map(str::to_owned).collect(),
        }
    }

    /// The public key that this keyring signs with, if it may seal.
    pub(crate) fn signer_key(&self) -> Option<PublicKey> {
        match &self.body {
            Body::Owner(_) => Some(self.keys.owner),
            Body::Member(member) => member.writer.as_ref().map(|kit| *kit.certificate.key()),
        }
    }

    pub(crate) fn keys(&self) -> &Keys {
        &self.keys
    }

    fn from_body(body: Body) -> Result<Self> {
        let keys = match &body {
            Body::Owner(owner) => owner.keys()?,
            Body::Member(member) => member.keys()?,
        };
        Ok(Self { body, keys, signature: None, taken_in: None })
    }

    fn owner(&self, action: &str) -> Result<&OwnerRing> {
        match &self.body {
            Body::Owner(owner) => Ok(owner),
            Body::Member(member) => {
                let message = format!("only the owner can {action}, and this is the keyring of {}", member.name);
                Err(Error::new(ErrorKind::Denied, message).with_hint("pass the owner's keyring with -k"))
            }
        }
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Keyring").field(&self.info()).finish()
    }
}

fn inconsistent() -> Error {
    Error::damaged("its contents contradict each other")
}

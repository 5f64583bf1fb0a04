//! The secrets under which a store keeps its settings, for reading them without the right to seal.

use super::{Body, Keyring, identity::Enrolment};
use crate::crypto::SigningSecret;

impl Keyring {
    /// A writer's own; the owner's and every writer's for the owner; none for a reader.
    pub(crate) fn signing_secrets(&self) -> Vec<SigningSecret> {
        match &self.body {
            Body::Member(member) => member.writer.iter().map(|kit| kit.signing.clone()).collect(),
            Body::Owner(owner) => {
                let writers = owner.state.signers.iter().map(|(enrolment, _)| enrolment.signing(&owner.seed));
                [Enrolment::OWNER.signing(&owner.seed)].into_iter().chain(writers).collect()
            }
        }
    }
}

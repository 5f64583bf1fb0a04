//! Encrypt a directory for untrusted storage, so that each person opens only their part.
#![allow(dead_code)]

mod crypto;
mod error;
mod policy;
mod scheme;
mod text;

pub use error::{Error, ErrorKind, Result};
pub use policy::Policy;

pub mod planning {
    //! What a [`Policy`](crate::Policy) costs, the paper's five schemes, and policies from access tables.

    pub use crate::policy::{AssignedKey, Import, KeyAssignment, LabelPlan, MemberPlan, Minimize, Plan, Share};
    pub use crate::scheme::{Figures, Scheme};
}

//! x
pub(crate) mod hooks;

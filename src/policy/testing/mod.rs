//! Fuzz entry points for policies and tables.

pub(crate) mod fuzz;

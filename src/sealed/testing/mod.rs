//! Test doubles and fuzz entry points that need the insides of sealed files.

pub(crate) mod forge;
pub(crate) mod fuzz;

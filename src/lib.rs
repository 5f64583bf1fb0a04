//! Encrypt a directory for untrusted storage, so that each person opens only their part.
#![allow(dead_code)]

mod crypto;
mod error;
mod text;

pub use error::{Error, ErrorKind, Result};

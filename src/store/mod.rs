//! The format of a store: a signed head, an index for each label, and the objects that they name.

pub(crate) mod entry;
pub(crate) mod file;
pub(crate) mod head;
pub(crate) mod index;
pub(crate) mod memory;
pub(crate) mod notices;
pub(crate) mod object;
mod report;
pub(crate) mod transaction;
pub(crate) mod tree;
pub(crate) mod view;

pub use file::StoreFile;
pub use notices::catch_up;
pub use report::{Origin, Problem};
pub use view::store_notice;

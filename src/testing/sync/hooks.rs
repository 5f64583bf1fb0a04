//! What the product's trial points do on the thread of a simulation.

use std::cell::{Cell, RefCell};

use crate::{
    Result,
    crypto::Tag,
    keyring::{Keys, Target},
    sync::trial::Safeguard,
};

type Step = Box<dyn FnMut() -> Result<()>>;

thread_local! {
    pub(super) static LEFT_OUT: Cell<Option<Safeguard>> = const { Cell::new(None) };
    /// Called before each change to the folder.
    pub(super) static STEP: RefCell<Option<Step>> = const { RefCell::new(None) };
}

pub(crate) fn keeps(safeguard: Safeguard) -> bool {
    LEFT_OUT.get() != Some(safeguard)
}

pub(crate) fn step() -> Result<()> {
    STEP.with_borrow_mut(|step| step.as_mut().map_or(Ok(()), |step| step()))
}

/// What a writer who did not heed rotations would seal under.
pub(crate) fn retired_target(keys: &Keys, tag: Tag) -> Option<Target<'_>> {
    let current = keys.target(keys.label_name(tag)?, false).filter(|_| !keeps(Safeguard::NewerPolicy))?;
    Some(Target { tag, key: keys.held_key(tag)?, ..current })
}

//! What a path has besides its contents, mode and mtime.

use serde::{Deserialize, Serialize};

/// The most bytes of names and values that one path's attributes may have, so that they fit in a page.
pub(crate) const MAX_ATTRIBUTES: usize = 256 << 10;

#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Extras {
    /// Setuid and setgid.
    pub(crate) bits: u16,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    /// Empty where the id had no name.
    pub(crate) user: String,
    pub(crate) group: String,
    /// Extended attributes, ACLs among them, sorted by name.
    pub(crate) attributes: Vec<(Vec<u8>, Vec<u8>)>,
    /// Equal for the names of one file within one label.
    pub(crate) link: Option<[u8; 16]>,
}

impl Extras {
    /// Whether both say the same of all that a scan sees without opening the file.
    pub(crate) fn has_stat_of(&self, other: &Self) -> bool {
        (self.bits, self.uid, self.gid, self.link) == (other.bits, other.uid, other.gid, other.link)
    }

    /// About how many bytes it adds to a page.
    pub(crate) fn weight(&self) -> usize {
        let attributes: usize = self.attributes.iter().map(|(name, value)| 16 + name.len() + value.len()).sum();
        attributes + if self.link.is_some() || attributes > 0 { 80 } else { 0 }
    }
}

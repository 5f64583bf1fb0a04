//! A tree whose labels can change parents in constant time.

use crate::scheme::Parent;

#[derive(Clone)]
pub(super) struct Forest {
    pub(super) parents: Vec<Parent>,
    children: Vec<Vec<usize>>,
    /// Each label's place among its parent's children.
    place: Vec<usize>,
}

impl Forest {
    pub(super) fn new(parents: &[Parent]) -> Self {
        let n = parents.len();
        let mut forest = Self { parents: vec![None; n], children: vec![Vec::new(); n], place: vec![0; n] };
        parents.iter().enumerate().for_each(|(z, &parent)| _ = forest.hang(z, parent));
        forest
    }

    pub(super) fn children(&self, y: usize) -> &[usize] {
        &self.children[y]
    }

    /// Hangs `z` from `parent`, and returns its former parent.
    pub(super) fn hang(&mut self, z: usize, parent: Parent) -> Parent {
        let former = std::mem::replace(&mut self.parents[z], parent);
        if let Some(y) = former {
            self.children[y].swap_remove(self.place[z]);
            if let Some(&moved) = self.children[y].get(self.place[z]) {
                self.place[moved] = self.place[z];
            }
        }
        if let Some(y) = parent {
            self.place[z] = self.children[y].len();
            self.children[y].push(z);
        }
        former
    }
}

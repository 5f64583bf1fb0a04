//! Sharing out the files that are to be sealed: small ones by the pack, the others one by one.

use super::objects::{self, Packer, SMALL, weight};
use crate::{
    Progress, Result, parallel,
    sealed::Work,
    storage::Backend,
    store::{entry::Entry, object},
    sys::{Cursor, Dir},
};

pub(crate) struct Schedule<'a> {
    pub(crate) pack: bool,
    pub(crate) compress: bool,
    pub(crate) source: &'a Dir,
    pub(crate) backend: &'a dyn Backend,
    pub(crate) progress: &'a Progress,
}

impl<'a> Schedule<'a> {
    /// Gives each of the files that are `due`, which come with their labels, to `seal_pack` or `seal_alone`. Returns
    /// them in another order.
    pub(crate) fn run<T: Send>(
        &self,
        due: impl Iterator<Item = (usize, T)>,
        entry: impl Fn(&T) -> &Entry,
        seal_pack: impl Fn(&mut Cursor<'a>, &mut Packer, &mut [(usize, T)]) -> Result<()> + Sync,
        seal_alone: impl Fn(&mut Cursor<'a>, &mut Work, &mut (usize, T)) -> Result<()> + Sync,
    ) -> Result<impl Iterator<Item = T>> {
        let Self { pack, compress, source, backend, progress } = *self;
        let (mut small, mut alone): (Vec<_>, Vec<_>) =
            due.partition(|(_, file)| (pack || compress) && entry(file).size() <= SMALL);
        small.sort_by_key(|(label, _)| *label);
        progress.expect(small.iter().map(|(_, file)| entry(file).size()).sum());

        let room = objects::room(pack, compress);
        let mut runs = objects::runs(&mut small, room, |file, _| weight(entry(file), entry(file).size()));
        let threads = if pack { backend.traits().packs_at_once } else { backend.traits().threads };
        let tools = || (Cursor::new(source), Packer::new());
        parallel::for_each_alone(&mut runs, threads, tools, |(cursor, packer), run| seal_pack(cursor, packer, run))?;

        let size = |(_, file): &(usize, T)| Some(entry(file).size());
        object::for_each_file(&mut alone, size, backend, progress, || Cursor::new(source), seal_alone)?;
        Ok(small.into_iter().chain(alone).map(|(_, file)| file))
    }
}

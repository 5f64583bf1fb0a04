//! Making a folder's state that of this store, without shedding what kept its files from the wrong readers.

use super::{
    content::Content,
    run::Run,
    state::{Departure, State},
};
use crate::{
    Keyring, Result,
    backup::record,
    store::{charter::StoreId, head::VerifiedHead, settings::Leaving},
    sys::{self, Dir, Time},
    text,
};

impl Run<'_> {
    pub(super) fn adopt(&mut self, head: Option<&VerifiedHead>, keyring: &Keyring) -> Result<()> {
        let id = head.map(|head| head.head.store_id());
        let is_new = self.state.store != id || id.is_none();
        if is_new {
            self.start_anew(id, keyring);
        }
        let mut leaving = if self.options.forget { Leaving::default() } else { self.state.leaving.clone() };
        let given = self.options.excludes.iter();
        self.new_excludes = given.filter(|pattern| !leaving.excludes.contains(pattern)).cloned().collect();
        if is_new || self.report.became_shared {
            self.inherit(head, keyring, &mut leaving);
        }
        leaving.append(&self.options.excludes);

        let (state, home) = (&mut self.state, self.folder.home());
        if state.home != home {
            // Some file systems make up inode numbers anew at each mount.
            let keeps_numbers = sys::IS_WINDOWS || self.folder.dir.as_ref().is_some_and(Dir::is_local);
            let is_elsewhere = keeps_numbers || state.home.1 != home.1;
            (state.home, state.is_copy, self.is_dirty) = (home, state.is_copy || (is_elsewhere && !is_new), true);
            state.streams.clear();
        }
        if is_new || leaving != state.leaving {
            (state.leaving, state.settled, self.is_dirty) = (leaving, None, true);
        }
        // An intent must outlast this, until the first round has made sense of it.
        if self.intent.is_none() { self.save() } else { Ok(()) }
    }

    /// Forgets what was in step, so that nothing is deleted, but not which label each file had.
    fn start_anew(&mut self, store: Option<StoreId>, keyring: &Keyring) {
        let State { generation, leaving, records, departures, unsent, rules, default, .. } =
            std::mem::take(&mut self.state);
        let holder = keyring.info().name;
        self.state =
            State { generation, leaving, store, holder, departures, unsent, rules, default, ..State::default() };
        let (files, seen) = (records.into_values().filter(|record| record.content != Content::Folder), Time::now());
        self.state.look_out_for(files.map(|old| Departure {
            trace: old.content.trace(),
            inode: 0,
            label: old.label,
            seen,
        }));
        (self.state.upkeep.audited, self.intent) = (self.now.seconds, None);
    }

    /// What seals have left out must not go out now that their source is synced. The store's word comes first, and
    /// so cannot undo this machine's or the folder's.
    fn inherit(&mut self, head: Option<&VerifiedHead>, keyring: &Keyring, leaving: &mut Leaving) {
        let (sealed, label) = record::last_sealed_with(&self.memory, keyring, self.state.store).unwrap_or_default();
        self.state.default = label.map(|tag| keyring.keys().first_tag(tag)).or(self.state.default);
        if self.options.forget {
            return;
        }
        let mut all = head.and_then(|head| Leaving::known_to(&head.head, keyring)).unwrap_or_default();
        all.add(&sealed);
        let inherited = all.excludes.iter().filter(|pattern| !leaving.excludes.contains(pattern));
        let inherited = text::some_of(inherited.map(|pattern| text::printable(pattern)));
        if !inherited.is_empty() && !self.report.became_shared {
            self.report.warn(format!("the store's seals left out {inherited}, and so does this folder until --forget"));
        }
        all.add(leaving);
        *leaving = all;
    }
}

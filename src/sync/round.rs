//! One round: all that is done on the strength of one head.

use super::{
    content::Content,
    guards,
    merge::Step,
    moves,
    plan::{Action, Plan, Sides},
    remote::{Cached, Remote},
    report::HeldBack,
    rights::{Hold, Rights},
    run::{Ending, Run},
    scan::{Ignored, Scan},
    sharing,
    state::{Intent, Path, Record, State},
    unmade, unsent,
};
use crate::{
    Keyring, Result,
    backup::objects::Outlet,
    keyring::Keys,
    storage::Inventory,
    store::{
        entry,
        head::VerifiedHead,
        reader::Reader,
        seen::Seen,
        shared::{Shared, ruling::Ruling},
        transaction::{journal::Journal, publish},
        view,
    },
    sys::{self, Cursor, Time},
    text,
};

/// Passes over the folder in one round. Each takes up what the one before has cleared the way for.
const PASSES: usize = 4;

pub(super) struct Round<'r, 'o> {
    pub(super) run: &'r mut Run<'o>,
    /// `None` in the dry run of a new store.
    pub(super) head: Option<VerifiedHead>,
    pub(super) shared: Option<Shared>,
    pub(super) keyring: &'r Keyring,
    pub(super) keys: &'r Keys,
    /// The keyring's name; `None` for the owner.
    pub(super) name: Option<String>,
    pub(super) rights: Rights<'r>,
    pub(super) reader: Reader,
    pub(super) pages: Cached<'r>,
    pub(super) outlet: Outlet<'r>,
    /// The store's objects, if they have been listed.
    pub(super) inventory: Option<Inventory>,
}

impl Round<'_, '_> {
    pub(super) fn play(
        run: &mut Run<'_>,
        head: Option<VerifiedHead>,
        keyring: &Keyring,
        journal: &Journal,
    ) -> Result<Ending> {
        let (keys, backend, found) = (keyring.keys(), run.backend.clone(), head.as_ref().map(|head| &head.head));
        let shared = match run.is_preview {
            true => Some(sharing::preview(found, keyring)?),
            false => found.and_then(|head| head.shared().cloned()),
        };
        let pen = shared.as_ref().map(|_| keyring.pen()).transpose()?.flatten();
        (run.report.store, run.report.serial) =
            (found.map(|head| text::hex(&head.store_id())), found.map_or(0, |head| head.serial));
        run.report.is_shared = shared.is_some();
        let rights = Rights::new(found, shared.as_ref(), pen, keys)?;
        let mut round = Round {
            rights: if backend.is_read_only() { rights.read_only() } else { rights },
            reader: Reader::new(&backend, keys),
            pages: Cached { store: &backend, copies: run.folder.pages(), is_dry_run: run.options.dry_run },
            outlet: Outlet::new(journal),
            name: keyring.info().name,
            inventory: None,
            run,
            head,
            shared,
            keyring,
            keys,
        };
        round.warn_of_keyring();
        if let Some(ending) = round.mend()? {
            return Ok(ending);
        }
        round.merge()
    }

    fn merge(&mut self) -> Result<Ending> {
        if let Some(head) = self.head.as_mut().filter(|_| self.run.options.allow_rollback) {
            view::forgive(head, self.keys, &mut self.run.report.warnings);
        }
        let unjoined = self.head.as_ref().and_then(|head| view::unjoined(&head.head, self.keys));
        unjoined.into_iter().for_each(|warning| self.run.report.warn(warning));
        let ignored = Ignored::new(&self.run.state, &self.run.folder)?;
        let mut scan = Scan::walk(&self.run.folder, &ignored)?;
        self.audit()?;
        if self.is_idle(&scan) {
            self.warn_of_skipped(&scan, Vec::new());
            self.report_missing();
            return self.run.save().map(|()| Ending::Done);
        }
        let remote = self.read_remote()?;
        self.run.state.settled = None;
        self.check_excludes(&scan, &remote)?;
        self.warn_of_unused_rules(&scan, &remote)?;
        self.wake(&scan, &ignored);
        let (mut plan, mut failures) = (Plan::default(), Vec::new());
        for pass in 1..=PASSES {
            let Run { folder, state, hashed, backend, options, .. } = &mut *self.run;
            scan.read(folder, &state.records, hashed, &**backend, options)?;
            self.recover(&scan, &remote)?;
            unmade::forget(&mut self.run.state, &scan);
            plan = self.plan(&scan, &remote, &ignored)?;
            let is_last = pass == PASSES || self.run.options.dry_run;
            let has_changed;
            (has_changed, failures) = self.bring_in(&mut plan, &remote, pass == PASSES)?;
            if !has_changed || is_last {
                break;
            }
            scan = Scan::walk(&self.run.folder, &ignored)?;
        }
        if let Some(ending) = self.send_out(&mut plan, &remote, &mut failures)? {
            return Ok(ending);
        }
        self.tidy(&remote)?;
        let stored = remote.shown.iter().map(|listed| &listed.entry);
        let litter = stored.filter(|entry| ignored.is_litter(&entry.path, entry.is_folder())).map(|entry| &*entry.path);
        self.warn_of_skipped(&scan, litter.collect());
        self.conclude(plan, scan, remote, failures)?;
        self.report_missing();
        Ok(Ending::Done)
    }

    /// Whether the last sync left nothing to do, and neither side has changed since. That spares reading the index.
    fn is_idle(&self, scan: &Scan) -> bool {
        let (run, Some(head)) = (&*self.run, &self.head) else { return false };
        let is_known = match head.head.shared() {
            None => run.state.seen.as_ref().is_some_and(|seen| seen.line.latest() == Some(&head.digest)),
            Some(_) => {
                let reached = head.head.standings.iter().filter(|standing| self.keys.reaches(standing.section.tag()));
                let found = reached.map(|standing| {
                    standing.fault.is_none().then_some((standing.section.body.charter, standing.section.body.index))
                });
                head.head.copies.is_empty()
                    && found.eq(run.state.sections.iter().map(|known| Some((known.body.charter, known.body.index))))
            }
        };
        is_known
            && run.state.settled == Some(self.keys.notice_serial())
            && run.state.holder == self.name
            && run.intent.is_none()
            && !run.is_preview
            && !run.state.is_copy
            && !self.has_chores()
            && scan.matches(&run.state.records)
    }

    fn read_remote(&mut self) -> Result<Remote> {
        let mut remote = self
            .head
            .as_ref()
            .map(|head| Remote::read(&head.head, &self.pages, self.keys))
            .transpose()?
            .unwrap_or_default();
        remote.follows = self.run.follows;
        if let Some(shared) = self.shared.as_ref().filter(|_| self.run.is_preview) {
            remote.ruling = Some(Ruling::open(shared, self.keys)?);
        }
        let Some(head) = self.head.as_ref().filter(|_| !self.run.options.dry_run) else { return Ok(remote) };
        // A label that is spoiled goes on being measured against what it was.
        let (state, charter) =
            (&mut self.run.state, head.head.standings.first().map(|standing| standing.section.body.charter));
        state.sections.retain(|known| Some(known.body.charter) == charter && remote.spoiled.contains(&known.tag()));
        state.sections.extend(remote.indexes.values().map(|index| index.section.clone()));
        state.sections.sort_by_key(|section| section.tag());
        if remote.follows || remote.ruling.is_some() {
            state.seen = Some(Seen::of(head));
        }
        if remote.spoiled.is_empty() {
            let spare = self.rights.writer.as_ref().and_then(|writer| publish::carry(&head.head, &[], &writer.signer));
            spare.iter().try_for_each(|spare| self.run.folder.keep_head(spare))?;
            let mut warnings = Vec::new();
            self.run.memory.remember(head, self.keys, &mut warnings);
            warnings.into_iter().for_each(|warning| self.run.report.warn(warning));
        }
        self.run.is_dirty = true;
        Ok(remote)
    }

    /// Takes in as much of an unfinished intent as has come true.
    fn recover(&mut self, scan: &Scan, remote: &Remote) -> Result<()> {
        let Some(Intent { incoming, outgoing, .. }) = self.run.intent.take() else { return Ok(()) };
        let state = &mut self.run.state;
        // A sync that was killed between writing a file and naming it has left it behind.
        let temporary = scan.unknown.iter().filter(|path| sys::is_temporary_name(entry::name(path)));
        if let Some(root) = self.run.folder.dir.as_ref().filter(|_| !incoming.is_empty() && !self.run.options.dry_run) {
            temporary.for_each(|path| _ = Cursor::new(root).parent(path).and_then(|(dir, name)| dir.remove_file(name)));
        }
        for (path, record) in incoming {
            match (scan.at(&path), record) {
                (Some(found), Some(record))
                    if found.content.as_ref().is_some_and(|now| now.has_bytes_of(&record.content)) =>
                {
                    state.set(path, Some(Record { mark: found.lasting_mark(), ..record }));
                }
                (Some(found), _) if !found.is_filled => {}
                // Whoever removed it, a deletion must not go out on the strength of a guess.
                _ => state.set(path, None),
            }
        }
        let mut unconfirmed = std::mem::take(&mut self.run.unconfirmed);
        for (label, dot, records) in outgoing.into_iter().filter(|(label, dot, _)| remote.has_seen(*label, *dot)) {
            self.run.report.outgoing.append(&mut unconfirmed);
            state.streams.insert(label, dot);
            records.into_iter().for_each(|(path, record)| state.set(path, record));
        }
        self.run.is_dirty = true;
        self.run.save()
    }

    fn plan(&mut self, scan: &Scan, remote: &Remote, ignored: &Ignored) -> Result<Plan> {
        let (run, lost) = (&*self.run, self.lost_objects());
        let sides = Sides {
            state: &run.state,
            scan,
            remote,
            rights: &self.rights,
            ignored,
            keys: self.keys,
            is_holder: run.state.holder == self.name,
        };
        let mut plan = Plan::new(sides, |entry| {
            !lost.is_empty() && entry.file().is_some_and(|file| file.ids().any(|id| lost.contains(&id)))
        });
        if !run.state.is_top && !run.options.allow_wider {
            guards::check_top(&plan, sides, &run.folder)?;
        }
        let gone = unsent::gone(&run.state, &plan);
        plan.left.extend(gone);
        if let Some(root) = &run.folder.dir {
            moves::follow(&mut plan, sides, root, &self.reader, run.options.allow_wider)?;
        }
        guards::keyrings(&mut plan, &run.folder, run.options.allow_wider);
        let default = guards::default_label(&mut plan, sides, run.options.allow_wider);
        let is_copy = run.state.is_copy && !run.options.allow_delete && guards::against_unfinished_copy(&mut plan);
        if self.keys.is_owner() && self.shared.is_some() {
            guards::keep_last_copies(&mut plan, remote, &self.pages, self.keys);
        }
        if !run.options.allow_delete {
            guards::against_loss_in_the_store(&mut plan, sides);
            guards::against_loss_in_the_folder(&mut plan, sides);
        }
        plan.hold_moves_whole();
        plan.undo_denied_deletions();
        unmade::hold_back(&mut plan, &run.folder);
        plan.keep_what_cannot_move(remote.ruling.as_ref());

        let absent = guards::absent_mounts(sides).filter(|_| !run.options.allow_delete);
        let mounts = scan.mounts.iter().chain(absent).cloned().collect();
        // A folder that starts as a one-way copy, or with nothing new, has the store's own layout.
        let is_top = self.rights.all_rules().is_some()
            || !plan.changes.iter().any(|change| change.base.is_none() && change.local.is_some());
        let stays = text::some_of(plan.excluded.iter().map(|path| text::escape(path)));
        if !stays.is_empty() && self.shared.is_some() && !self.run.options.excludes.is_empty() {
            self.run.report.warn(format!("the store keeps what is now excluded: {stays}"));
        }
        let state = &mut self.run.state;
        (state.default, state.is_copy) = (default, is_copy);
        (state.mounts, state.is_top) = (mounts, state.is_top || is_top);
        std::mem::take(&mut plan.agreed).into_iter().for_each(|(path, record)| state.set(path, record));
        state.dormant.extend(plan.excluded.iter().filter_map(|path| state.records.remove_entry(path)));
        if !self.rights.lasting_rules.is_empty() {
            state.rules.clone_from(&self.rights.lasting_rules);
        }
        // Before anything comes in, since that may take away what told where a file is from.
        if unsent::remember(state, &mut plan) {
            self.run.is_dirty = true;
            self.run.save()?;
        }
        Ok(plan)
    }

    /// A path that is no longer excluded gets its past back only if it is still there. Its absence is no deletion.
    fn wake(&mut self, scan: &Scan, ignored: &Ignored) {
        let State { dormant, records, .. } = &mut self.run.state;
        let counts = |path: &Path, record: &mut Record| {
            !ignored.covers(path, record.content == Content::Folder) && !scan.is_unknown(path)
        };
        records.extend(dormant.extract_if(.., counts).filter(|(path, _)| scan.at(path).is_some()));
    }

    /// `litter` is what the store has of that.
    fn warn_of_skipped<'s>(&mut self, scan: &'s Scan, mut litter: Vec<&'s [u8]>) {
        litter.extend(scan.litter.iter().map(|path| &**path));
        litter.sort_unstable();
        litter.dedup();
        if !litter.is_empty() {
            let paths = text::some_of(litter.into_iter().map(text::escape));
            self.run.report.warn(format!("left out as lock files or a system's litter: {paths}"));
        }
        for (path, reason) in &scan.skipped {
            self.run.report.warn(format!("skipped {}: {reason}", text::escape(path)));
        }
    }

    pub(super) fn author(&self) -> String {
        self.name.clone().unwrap_or_else(|| "owner".to_owned())
    }

    pub(super) fn hold_back(&mut self, path: &[u8], hold: &Hold) {
        let held =
            HeldBack { path: sys::path_of(path).to_owned(), reason: hold.reason.clone(), hint: hold.hint.to_owned() };
        self.run.report.held_back.push(held);
    }

    /// Reports what the last pass has left undone.
    fn conclude(&mut self, plan: Plan, scan: Scan, remote: Remote, failures: Vec<crate::Problem>) -> Result<()> {
        for change in plan.changes.iter().filter(|change| change.action != Action::Merge(Step::Leave)) {
            change.hold.iter().for_each(|hold| self.hold_back(&change.path, hold));
        }
        let Run { report, state, is_dirty, options, .. } = &mut *self.run;
        let is_quiet = remote.warning.is_none() && plan.changes.is_empty();
        remote.warning.into_iter().for_each(|warning| report.warn(warning));
        report.problems.extend(remote.problems.into_iter().chain(scan.problems).chain(failures));
        report.unsettled += scan.found.iter().filter(|found| found.is_for_later).count() as u64;
        if is_quiet && report.problems.is_empty() {
            state.settled = Some(self.keys.notice_serial());
        }
        // After an accepted rollback, descent counts from here once all that it brought is in.
        let is_all_in = report.problems.is_empty() && !plan.changes.iter().any(|change| change.is_incoming());
        if let Some(head) = self.head.as_ref().filter(|_| is_all_in) {
            state.seen = Some(Seen::of(head));
        }
        (state.scanned, *is_dirty) = (Time::now(), !options.dry_run);
        self.run.save()
    }
}

//! Deciding which stored contents must move to new objects: for another key or label, because an object
//! holds something that must go, or because too much of it is dead.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{
    item::{Action, Draft, Item},
    job::Job,
    objects::SMALL,
    relocate, remnants,
    report::PathChange,
    shelves::Shelves,
};
use crate::{
    Error, Problem, Result,
    crypto::Digest,
    parallel,
    storage::ObjectId,
    store::{
        check,
        entry::{Entry, FileNode},
        extent::{Body, CHUNK, Object},
        manifest::{self, Held},
        pieces::Opened,
    },
    text,
};

/// An entry whose contents are to move.
pub(super) struct Tenant<'a> {
    pub(super) entry: &'a mut Entry,
    /// `None` for an entry of the past.
    change: Option<&'a mut PathChange>,
    pub(super) has_moved: bool,
    pub(super) failure: Option<Error>,
}

/// An entry may point only at an object of its own label, so one whose object cannot be read cannot move.
fn cannot_relabel(job: &Job<'_>, entry: &Entry) -> Error {
    let message =
        format!("version {} of {} must change its label, and its object cannot be read", entry.from, entry.shown());
    let way = match job.transaction.is_shared() {
        true => "pass --allow-rollback, which leaves a missing file to its author's folder to send again",
        false => "give the path up with `treeseal erase`",
    };
    Error::damaged(message).with_hint(format!(
        "nothing was changed; copy the missing or damaged objects from another copy of the store, or {way}"
    ))
}

/// Leaves each present file that cannot be read under its old label, so that a later run can still mend it.
pub(super) fn hold_back_unreadable(job: &Job<'_>, draft: &mut Draft) -> Result<()> {
    let home = |entry: &Entry| entry.file()?.objects().next().map(|object| job.home_of(object.tag));
    let moving =
        draft.items.iter().filter(|item| item.action == Action::Reencrypt && home(&item.entry) != item.label());
    let faults = check::check(&job.reader, moving.map(|item| &item.entry), &job.options.progress)?.files;
    let faults: Vec<(Option<usize>, Error)> =
        faults.into_iter().map(|(entry, error)| (draft.position(&entry.path), error)).collect();
    for (at, error) in faults {
        let Some(item) = at.map(|at| &mut draft.items[at]) else { continue };
        match home(&item.entry).filter(|&home| home != job.authority.vault() && !job.is_shared()) {
            Some(home) => item.set_label(home),
            None => return Err(cannot_relabel(job, &item.entry)),
        }
        (item.action, item.change) = (Action::Nothing, PathChange::Kept);
        draft.left_out.problems.push(Problem::of(&item.entry, error.context("not re-encrypted")));
    }
    Ok(())
}

/// Tells the objects that may stay from those that may not.
pub(super) struct Verdicts<'a> {
    job: &'a Job<'a>,
    tainted: &'a HashSet<ObjectId>,
    /// Those that are to lose their remnants.
    wasteful: HashSet<(usize, ObjectId)>,
}

impl Verdicts<'_> {
    fn is_sound(&self, id: ObjectId) -> bool {
        self.job.base.has(id) || self.job.transaction.journal.is_of_this_run(id)
    }

    fn must_go(&self, object: &Object, label: usize) -> bool {
        !self.job.key_suits(object.tag, Some(label)) || self.tainted.contains(&object.id)
    }

    pub(super) fn may_stay(&self, object: &Object, label: usize) -> bool {
        !self.must_go(object, label) && !self.wasteful.contains(&(label, object.id)) && self.is_sound(object.id)
    }
}

/// Moves each such stretch of bytes once, however many paths and versions share it. Returns the bytes of
/// the next state's objects that no entry needs.
pub(super) fn repack(
    job: &Job<'_>,
    draft: &mut Draft,
    shelves: &mut Shelves,
    warnings: &mut Vec<String>,
) -> Result<u64> {
    // An earlier version of what is erased or narrowed may lie dead in any pack.
    let sweeps_all = job.options.prune || (job.source.is_none() && !job.options.lazy);
    let sweeps = |label: usize| sweeps_all || draft.narrowed.contains(&label);
    let mut verdicts = Verdicts { job, tainted: &draft.tainted, wasteful: HashSet::new() };
    let mut remnant_bytes = HashMap::new();
    for (&label, shelf) in &shelves.by_label {
        let mut dead = remnants::survey(shelf.files(&draft.items));
        remnant_bytes.insert(label, remnants::total(&dead));
        dead.retain(|(object, dead)| sweeps(label) || (shelf.old_root.is_none() && *dead > object.used / 4));
        verdicts.wasteful.extend(dead.into_iter().map(|(object, _)| (label, object.id)));
    }
    let named = with_dead_names(&verdicts, &draft.items, shelves, sweeps)?;
    verdicts.wasteful.extend(named);
    let mut touched = borrow_for_the_past(&verdicts, &draft.items, shelves);

    let mut last_staying = None;
    let mut must_move = |entry: &Entry, label: usize| {
        entry.file().into_iter().flat_map(FileNode::objects).any(|object| {
            let stays = last_staying == Some((label, object.id, object.tag)) || verdicts.may_stay(&object, label);
            last_staying = stays.then_some((label, object.id, object.tag));
            !stays
        })
    };
    let mut tenants: Vec<(usize, Tenant<'_>)> = Vec::new();
    for item in &mut draft.items {
        let Some(label) = item.label().filter(|&label| must_move(&item.entry, label)) else { continue };
        // What is wrong with the others has been reported.
        let is_missing = item.entry.file().is_some_and(|file| !file.ids().all(|id| verdicts.is_sound(id)));
        if item.action == Action::Reencrypt
            || !(is_missing || item.change == PathChange::Kept && !job.keys_suit(&item.entry, Some(label)))
        {
            tenants.push((
                label,
                Tenant { entry: &mut item.entry, change: Some(&mut item.change), has_moved: false, failure: None },
            ));
        }
    }
    for (&label, shelf) in &mut shelves.by_label {
        let past = shelf.past.iter_mut().filter(|entry| must_move(entry, label));
        tenants.extend(past.map(|entry| (label, Tenant { entry, change: None, has_moved: false, failure: None })));
    }
    relocate::relocate(job, &verdicts, &mut tenants)?;
    touched.extend(tenants.iter().filter(|(_, tenant)| tenant.has_moved).map(|(label, _)| *label));
    report_failures(&verdicts, tenants, &mut draft.left_out.problems, warnings)?;
    for label in touched {
        let dead = remnants::survey(shelves.of(label).touch().files(&draft.items));
        remnant_bytes.insert(label, remnants::total(&dead));
    }
    Ok(remnant_bytes.into_values().sum())
}

/// The packs whose lists have a path that no entry in them has, as after a rename or the removal of a copy.
fn with_dead_names(
    verdicts: &Verdicts<'_>,
    items: &[Item],
    shelves: &Shelves,
    sweeps: impl Fn(usize) -> bool,
) -> Result<Vec<(usize, ObjectId)>> {
    let (job, mut names) = (verdicts.job, Vec::<(usize, &Object, &[u8])>::new());
    for (&label, shelf) in shelves.by_label.iter().filter(|(label, _)| sweeps(**label)) {
        for entry in shelf.members.iter().map(|&at| &items[at].entry).chain(&shelf.past) {
            let pack = entry.file().filter(|file| file.size <= SMALL).and_then(FileNode::packed);
            names.extend(pack.map(|(pack, _)| (label, &**pack, &*entry.path)));
        }
    }
    names.sort_unstable_by_key(|&(label, pack, path)| (label, pack.id, path));
    let packs = names.chunk_by(|a, b| (a.0, a.1.id) == (b.0, b.1.id));
    let packs: Vec<_> =
        packs.filter(|names| job.base.has(names[0].1.id) && verdicts.may_stay(names[0].1, names[0].0)).collect();
    let dead = parallel::map(&packs, job.backend.traits().threads, |names| {
        let (label, pack, _) = names[0];
        let list = Opened::new(&job.reader, pack, CHUNK)
            .and_then(|opened| manifest::read(|range| opened.bytes(range), pack.content.size));
        let is_dead = |held: &Held| names.binary_search_by(|(.., path)| (*path).cmp(&held.path)).is_err();
        match list {
            Ok((list, _)) => Ok(list.iter().any(is_dead).then_some((label, pack.id))),
            Err(error) if error.is_fatal() => Err(error),
            // An erasure must not pass over a list that it has not seen.
            Err(_) => Ok(job.is_erasing().then_some((label, pack.id))),
        }
    })?;
    Ok(dead.into_iter().flatten().collect())
}

/// Lets each past entry whose objects will not do share those of an equal file. Returns the labels where that happened.
fn borrow_for_the_past(verdicts: &Verdicts<'_>, items: &[Item], shelves: &mut Shelves) -> BTreeSet<usize> {
    let mut touched = BTreeSet::new();
    for (&label, shelf) in &mut shelves.by_label {
        let is_fit = |file: &FileNode| file.objects().all(|object| verdicts.may_stay(&object, label));
        let unfit = shelf.past.iter().filter_map(Entry::file).filter(|file| !is_fit(file));
        let mut wanted: HashMap<Digest, Option<Body>> = unfit.map(|file| (file.digest, None)).collect();
        if wanted.is_empty() {
            continue;
        }
        for file in shelf.files(items) {
            if let Some(holder) = wanted.get_mut(&file.digest).filter(|holder| holder.is_none() && is_fit(file)) {
                *holder = Some(file.body.clone());
            }
        }
        for file in shelf.past.iter_mut().filter_map(Entry::file_mut) {
            if let Some(Some(body)) = wanted.get(&file.digest).filter(|_| !is_fit(file)) {
                file.body = body.clone();
                touched.insert(label);
            }
        }
    }
    touched
}

fn report_failures(
    verdicts: &Verdicts<'_>,
    tenants: Vec<(usize, Tenant<'_>)>,
    problems: &mut Vec<Problem>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let (job, mut lost, mut held_up) = (verdicts.job, Vec::new(), None);
    for (label, Tenant { entry, change, failure, .. }) in tenants {
        let (Some(error), Some(file)) = (failure, entry.file()) else { continue };
        let tag = job.authority.target(label)?.tag;
        if file.objects().any(|object| !job.authority.keys().is_same_label(object.tag, tag)) {
            return Err(cannot_relabel(job, entry));
        }
        if job.is_erasing() && file.ids().any(|id| verdicts.tainted.contains(&id)) {
            return Err(error
                .context(format!("{} shares an object with what is to be erased, and cannot be copied", entry.shown()))
                .with_hint(
                    "nothing was changed; mend it with `treeseal seal SRC STORE --repair`, or erase that path too",
                ));
        }
        let must_go = file.objects().any(|object| verdicts.must_go(&object, label));
        match change {
            None if !file.ids().all(|id| verdicts.is_sound(id)) => {
                lost.push(format!("{} (version {})", entry.shown(), entry.from))
            }
            // It may be archived, and only room is at stake.
            _ if !must_go && !job.base.is_damage(&error) && !job.is_erasing() => held_up = Some(error),
            change => {
                problems
                    .push(Problem::of(entry, error.context(if must_go { "not re-encrypted" } else { "not repacked" })));
                change.into_iter().for_each(|change| *change = PathChange::Kept);
            }
        }
    }
    warnings.extend(held_up.map(|error| format!("some remnants stay, since their pack cannot be read: {error}")));
    if !lost.is_empty() {
        warnings.push(format!(
            "the source cannot replace these earlier files, whose objects are missing or damaged: {}; \
             copy them from another copy of the store",
            text::some_of(lost)
        ));
    }
    Ok(())
}

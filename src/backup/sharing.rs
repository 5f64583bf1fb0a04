//! What a rekey or an erasure does besides when the store is shared, or is to be.

use std::{collections::BTreeMap, path::PathBuf};

use serde::Serialize;

use super::{PathChange, item::Draft, job::Job, shelves::Shelves};
use crate::{
    Error, ErrorKind, Result,
    crypto::Tag,
    store::{
        charter::Signed,
        entry::{Entry, Node},
        head::Section,
        history::Version,
        index::{Form, Indexes},
        selection::Selection,
        shared::{clock::Dot, is_reserved, standing::Standing},
        transaction::founding::{Start, Starts},
        view,
    },
    text,
};

/// A change to a shared store by someone who may no longer write its label.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Unvouched {
    /// The path within the store.
    #[serde(serialize_with = "text::serialize_path")]
    pub path: PathBuf,
    /// Its label.
    pub label: String,
    /// Who last wrote that label.
    pub writer: String,
    /// Added, modified or removed, against what this machine last verified.
    pub change: PathChange,
}

/// The present entries of `section` by path; none if they cannot all be read.
fn entries_of(job: &Job<'_>, section: &Signed<Section>) -> Result<Option<BTreeMap<Box<[u8]>, Entry>>> {
    let (Section { index, serial, .. }, mut entries) = (section.body.clone(), BTreeMap::new());
    let mut indexes = Indexes::open(&[index], serial, Form::Shared, job.backend, job.authority.keys())?;
    indexes.present(&Selection::all(), |_, page| {
        entries.extend(page.into_iter().map(|entry| (entry.path.clone(), entry)))
    })?;
    Ok(indexes.walked.problems.is_empty().then_some(entries))
}

/// What former writers have changed, and the error that stops the run until the owner vouches for just that.
pub(super) fn review(job: &Job<'_>) -> Result<(Vec<Unvouched>, Option<Error>)> {
    let Some(head) = job.transaction.head().filter(|head| head.shared().is_some()) else {
        return Ok((Vec::new(), None));
    };
    let (memory, keys) = (&job.transaction.memory, job.authority.keys());
    let (verified, mut changes, mut pending) = (memory.verified_by_owner(&head.store_id()), Vec::new(), Vec::new());
    for Standing { section, .. } in head.standings.iter().filter(|standing| standing.is_former) {
        let earlier = verified.iter().find(|earlier| earlier.tag() == section.tag());
        if earlier.is_some_and(|earlier| earlier.body.index == section.body.index) {
            continue;
        }
        let (label, writer) = (keys.describe(section.tag()), section.signer_name(keys));
        if !(job.options.take_over && memory.was_shown(&head.store_id(), &section.body)) {
            pending.push(format!("{label} (by {writer})"));
        }
        let mut old = earlier.map(|earlier| entries_of(job, earlier)).transpose()?.flatten().unwrap_or_default();
        let mut note = |entry: &Entry, change| {
            changes.push(Unvouched { path: entry.path_buf(), label: label.clone(), writer: writer.clone(), change });
        };
        for (path, new) in entries_of(job, section)?.unwrap_or_default() {
            match old.remove(&path) {
                None => note(&new, PathChange::Added),
                Some(old) if !new.has_contents_of(&old) || new.mode != old.mode => note(&new, PathChange::Modified),
                Some(_) => {}
            }
        }
        old.values().for_each(|old| note(old, PathChange::Removed));
    }
    if pending.is_empty() {
        return Ok((changes, None));
    }
    let hint = match memory.note_shown(head) {
        _ if job.is_erasing() => "nothing was changed; run `treeseal rekey STORE` first".to_owned(),
        Ok(()) => "nothing was changed; look at the files with `treeseal open STORE DEST --allow-former-writer`, \
                   and run this again with --take-over to accept just these changes"
            .to_owned(),
        Err(cause) => memory.trouble(cause, "--take-over cannot tell what you have been shown"),
    };
    let message = format!("someone who may no longer write it has changed {}", text::some_of(pending));
    Ok((changes, Some(Error::new(ErrorKind::Forged, message).with_hint(hint))))
}

/// Takes out what a shared store cannot hold, and returns the paths of the present that go.
pub(super) fn drop_inadmissible(job: &Job<'_>, draft: &mut Draft, warnings: &mut Vec<String>) -> Vec<PathBuf> {
    if !job.is_shared() {
        return Vec::new();
    }
    let refused = std::mem::take(&mut draft.walked.refused);
    let head = job.transaction.head();
    let refusals = head.and_then(|head| view::refusals(head, job.authority.keys(), refused.iter()));
    warnings.extend(refusals.map(|refusals| format!("{refusals}; a rekey drops them")));
    refused.iter().for_each(|(_, entry)| draft.note_old(entry));

    let is_two_faced = |entry: &Entry| {
        let as_folder = || job.labeller.rule_for_path(&entry.path, true, &mut job.labeller.no_rules());
        matches!(entry.node, Node::Symlink(_)) && job.label_by_rules(entry) != job.labeller.label(as_folder())
    };
    let is_unfit = |entry: &Entry| entry.node == Node::Folder || is_reserved(&entry.path) || is_two_faced(entry);
    let unfit = draft.items.extract_if(.., |item| is_unfit(&item.entry)).map(|item| item.entry);
    let unfit: Vec<Entry> = unfit.filter(|entry| entry.node != Node::Folder).collect();
    if !unfit.is_empty() {
        warnings.push(format!(
            "a shared store holds nothing called .treeseal, and no symlink whose label would differ as a folder; \
             these are dropped: {}",
            text::some_of(unfit.iter().map(Entry::shown))
        ));
    }
    // Their authors' folders must not take them for deleted.
    let sections = head.into_iter().flat_map(|head| &head.standings).map(|standing| &standing.section);
    let short = sections.filter(|section| unfit.iter().any(|entry| section.body.clock.has_seen(entry.dot)));
    draft.short_labels.extend(short.map(|section| section.tag()));
    let has_refused = |tag: &Tag| refused.iter().any(|(own, _)| own == tag);
    for (tag, index) in &mut draft.old_indexes {
        index.past.retain(|entry| entry.node != Node::Folder && !is_reserved(&entry.path));
        index.folders.clear();
        index.must_be_rewritten |= !job.transaction.is_shared() || !unfit.is_empty() || has_refused(tag);
    }
    let present = refused.iter().map(|(_, entry)| entry).filter(|entry| entry.until == 0);
    present.chain(&unfit).map(Entry::path_buf).collect()
}

/// Gives every label a shelf and a clock, and every entry a dot that its label has seen.
pub(super) fn start_epoch(job: &Job<'_>, draft: &mut Draft, shelves: &mut Shelves) -> Result<Option<Starts>> {
    if !job.is_shared() {
        return Ok(None);
    }
    (0..job.authority.vault()).for_each(|label| _ = shelves.of(label));
    let mut starts: Starts = shelves.by_label.keys().map(|&label| (label, Start::default())).collect();
    let standings = job.transaction.head().into_iter().flat_map(|head| &head.standings);
    // A label that has lost entries must not claim to have seen them, or folders would take them for deleted.
    let is_short = |tag: Tag| draft.walked.broken.contains(&tag) || draft.short_labels.contains(&tag);
    for Standing { section, .. } in standings.filter(|standing| !is_short(standing.section.tag())) {
        let start = job.authority.label_of(section.tag()).and_then(|label| starts.get_mut(&label));
        start.into_iter().for_each(|start| start.clock.join(&section.body.clock));
    }
    for ((&label, shelf), start) in shelves.by_label.iter_mut().zip(starts.values_mut()) {
        if shelf.versions.last().is_none() {
            let first =
                Version { serial: job.transaction.serial, time: job.started, author: job.author, is_kept: true };
            shelf.touch().versions.push(first);
        }
        let strangers: Vec<usize> =
            shelf.members.iter().copied().filter(|&at| !start.clock.has_seen(draft.items[at].entry.dot)).collect();
        if !strangers.is_empty() {
            let dot = Dot::first_of_new_stream()?;
            strangers.into_iter().for_each(|at| draft.items[at].entry.dot = dot);
            start.clock.add(dot);
            shelf.touch();
        }
        let left = shelf.past.iter().filter(|entry| job.label_by_rules(entry) != Some(label));
        start.left_until = left.map(|entry| entry.until).max().unwrap_or(0);
    }
    Ok(Some(starts))
}

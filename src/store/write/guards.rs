//! Reasons to stop a seal before it has changed anything.

use std::collections::{BTreeMap, BTreeSet};

use super::{Job, PathChange, item::Draft};
use crate::{Error, ErrorKind, Result, store::entry::Node, sys, text};

/// From this many files on, losing over half of them stops a seal.
const MANY: usize = 20;

/// Refuses files without a label or with one out of reach, and warns of rules that match nothing.
pub(super) fn check_labels(job: &Job<'_>, draft: &Draft, warnings: &mut Vec<String>) -> Result<()> {
    let leaves = || draft.items.iter().filter(|item| item.entry.node != Node::Folder);
    let unlabelled = text::some_of(leaves().filter(|item| item.label().is_none()).map(|item| item.entry.shown()));
    if !unlabelled.is_empty() {
        return Err(Error::new(ErrorKind::Policy, format!("no rule gives a label to {unlabelled}"))
            .with_hint("pass --label, or add a rule or a default_label to the policy and apply it"));
    }
    for item in leaves() {
        if let Some(label) = item.label().filter(|&label| job.current_tags[label].is_none()) {
            job.authority.target(label).map_err(|error| error.context(item.entry.shown()))?;
        }
    }
    // A writer's source is not expected to hold what is out of the writer's reach.
    let unused = job.labeller.unused(&draft.used_rules).filter(|&(_, label)| job.current_tags[label].is_some());
    let unused: Vec<String> = unused.map(|(pattern, _)| format!("\"{}\"", text::printable(pattern))).collect();
    match unused.len() {
        0 => {}
        1 => warnings.push(format!("the rule {} matches nothing", unused[0])),
        _ => warnings.push(format!("the rules {} match nothing", text::some_of(unused))),
    }
    Ok(())
}

/// The guards that trip and were not waived.
pub(super) fn stops(job: &Job<'_>, draft: &Draft) -> Vec<Error> {
    let stop = |message: String, hint: &str| {
        Error::new(ErrorKind::Guard, message).with_hint(format!("nothing was changed; {hint}"))
    };
    let mut stops = Vec::new();
    if !job.options.allow_wider {
        stops.extend(
            widened(job, draft)
                .map(|message| stop(message, "check with --dry-run, and pass --allow-wider if that is meant")),
        );
        stops.extend(
            exposed_keyring(job, draft)
                .map(|message| stop(message, "move it, leave it out with --exclude, or pass --allow-wider")),
        );
    }
    if !job.options.allow_delete {
        let hint = "check that the source is the right one and is mounted, and pass --allow-delete if that is meant";
        stops.extend(vanished(job, draft).map(|message| stop(message, hint)));
    }
    stops
}

fn widened(job: &Job<'_>, draft: &Draft) -> Option<String> {
    let described = draft.widenings.iter().map(|widening| {
        let (from, to) = (job.authority.keys().describe(widening.from), job.authority.label_name(widening.to));
        format!("{} (from {from} to {to})", text::escape(&widening.item))
    });
    let count = draft.widenings.len();
    (count > 0).then(|| format!("{} would gain readers: {}", text::counted(count, "path"), text::some_of(described)))
}

fn exposed_keyring(job: &Job<'_>, draft: &Draft) -> Option<String> {
    let (keyring, source) =
        (job.options.keyring_path.as_ref()?.canonicalize().ok()?, job.source?.path.canonicalize().ok()?);
    let item = &draft.items[draft.position(sys::bytes(&sys::path_below(&keyring, &source)?))?];
    let readers = text::some_of(job.authority.readers(item.label()?));
    (item.change == PathChange::Added && !readers.is_empty())
        .then(|| format!("the source holds this very keyring, {}, which {readers} could then read", item.entry.shown()))
}

fn vanished(job: &Job<'_>, draft: &Draft) -> Option<String> {
    job.source?;
    if !job.base.indexes().is_empty() && draft.items.iter().all(|item| item.entry.node == Node::Folder) {
        return Some("the source is empty, and the store is not".to_owned());
    }
    let mut gone = BTreeMap::new();
    for old in draft.displaced.iter().filter(|old| old.is_removed() && !old.entry.is_folder()) {
        *gone.entry(old.tag).or_insert(0) += 1;
    }
    let emptied = gone.iter().filter(|(tag, count)| draft.old_counts.get(tag) == Some(count)).map(|(tag, _)| *tag);
    // What a lost index listed is unknown, but if its label has nothing now, all of that has vanished.
    let in_use: BTreeSet<_> = if draft.walked.broken.is_empty() {
        BTreeSet::new()
    } else {
        draft.items.iter().map(|item| item.label()).collect()
    };
    let lost = draft
        .walked
        .broken
        .iter()
        .copied()
        .filter(|&tag| job.authority.label_of(tag).is_none_or(|label| !in_use.contains(&Some(label))));
    let emptied: BTreeSet<String> = emptied.chain(lost).map(|tag| job.authority.keys().describe(tag)).collect();
    if !emptied.is_empty() {
        return Some(format!(
            "every file of {} has vanished from the source",
            text::some_of(emptied.iter().map(|name| format!("the label \"{name}\"")))
        ));
    }
    let (gone, before) = (gone.values().sum::<usize>(), draft.old_counts.values().sum::<usize>());
    (before >= MANY && 2 * gone > before).then(|| format!("{gone} of {before} files have vanished from the source"))
}

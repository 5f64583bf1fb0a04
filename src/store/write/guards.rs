//! Reasons to stop a seal before it has changed anything.

use std::collections::BTreeMap;

use super::{
    Job, PathChange,
    item::{Draft, Item},
};
use crate::{
    Error, ErrorKind, Result,
    crypto::Tag,
    keyring,
    store::entry::Node,
    sys::{self, Cursor},
    text,
};

/// From this many files on, losing over half of them stops a seal.
const MANY: u64 = 20;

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
pub(super) fn stops(job: &Job<'_>, draft: &Draft, warnings: &mut Vec<String>) -> Vec<Error> {
    const WIDER: &str = "check with --dry-run, and pass --allow-wider if that is meant";
    const KEYRING: &str = "move it, leave it out with --exclude, or pass --allow-wider";
    const DELETE: &str =
        "check that the source is the right one and is mounted, and pass --allow-delete if that is meant";
    let (wider, delete) = (job.options.allow_wider, job.options.allow_delete);
    let guards = [
        (widened(job, draft).or_else(|| possibly_widened(job, draft)), wider, WIDER),
        (exposed_keyring(job, draft, warnings), wider, KEYRING),
        (vanished(job, draft), delete, DELETE),
    ];
    let stop = |(message, is_waived, hint): (Option<String>, bool, &str)| {
        Some(
            Error::new(ErrorKind::Guard, message.filter(|_| !is_waived)?)
                .with_hint(format!("nothing was changed; {hint}")),
        )
    };
    guards.into_iter().filter_map(stop).collect()
}

fn widened(job: &Job<'_>, draft: &Draft) -> Option<String> {
    let described = draft.widenings.iter().map(|widening| {
        let (from, to) = (job.authority.keys().describe(widening.from), job.authority.label_name(widening.to));
        format!("{} (from {from} to {to})", text::escape(&widening.item))
    });
    let count = draft.widenings.len();
    (count > 0).then(|| format!("{} would gain readers: {}", text::counted(count, "path"), text::some_of(described)))
}

/// For each label with an unreadable index page that has fewer files than the head says it had: its
/// tag, and the counts before and now. Losing a page must not be a way to switch the guards off.
fn shortfalls(job: &Job<'_>, draft: &Draft) -> Vec<(Tag, u64, u64)> {
    let broken = job.base.indexes().iter().filter(|index| draft.walked.broken.contains(&index.tag));
    let counted = broken.map(|index| {
        let label = job.authority.label_of(index.tag);
        (
            index.tag,
            index.files,
            draft.items.iter().filter(|item| item.entry.file().is_some() && item.label() == label).count() as u64,
        )
    });
    counted.filter(|(_, before, now)| now < before).collect()
}

fn possibly_widened(job: &Job<'_>, draft: &Draft) -> Option<String> {
    shortfalls(job, draft).into_iter().find_map(|(tag, ..)| {
        let mut suspects = Vec::new();
        draft.items.iter().filter(|item| item.change == PathChange::Added).for_each(|item| job.note_widening(tag, item, &mut suspects));
        let (label, suspect) = (job.authority.keys().describe(tag), text::escape(&suspects.first()?.item));
        Some(format!("files have left the label \"{label}\", whose index is unreadable, so new paths such as {suspect} may gain readers"))
    })
}

/// Looks only at the keyring in use and at files named like one, since all else would cost a read each.
fn exposed_keyring(job: &Job<'_>, draft: &Draft, warnings: &mut Vec<String>) -> Option<String> {
    let source = job.source?;
    let in_use = job
        .options
        .keyring_path
        .as_ref()
        .and_then(|path| sys::path_below(&path.canonicalize().ok()?, &source.path.canonicalize().ok()?));
    let is_suspect = |item: &&Item| {
        item.entry.path.ends_with(b"keyring")
            || in_use.as_ref().is_some_and(|path| *sys::bytes(path) == *item.entry.path)
    };
    let (mut cursor, mut stop) = (Cursor::new(&source.dir), None);
    for item in draft.items.iter().filter(is_suspect) {
        let is_new = !matches!(item.change, PathChange::Unchanged | PathChange::Touched | PathChange::Kept);
        let readers = item.label().map(|label| text::some_of(job.authority.readers(label))).unwrap_or_default();
        let mut is_keyring = || {
            cursor
                .parent(&item.entry.path)
                .and_then(|(dir, name)| dir.open_file(name))
                .is_ok_and(|(file, _)| keyring::is_keyring(file))
        };
        if (is_new || !readers.is_empty()) && is_keyring() {
            let who = if readers.is_empty() { "whoever is given its label later" } else { &readers };
            let message =
                format!("the source holds the keyring {}, which {who} can read once it is sealed", item.entry.shown());
            if is_new && !readers.is_empty() { stop = stop.or(Some(message)) } else { warnings.push(message) }
        }
    }
    stop
}

fn vanished(job: &Job<'_>, draft: &Draft) -> Option<String> {
    job.source?;
    if !job.base.indexes().is_empty() && draft.items.iter().all(|item| item.entry.node == Node::Folder) {
        return Some("the source is empty, and the store is not".to_owned());
    }
    // For each label, how many files it had and how many of those are gone.
    let mut counts: BTreeMap<Tag, (u64, u64)> =
        draft.old_indexes.iter().map(|(&tag, index)| (tag, (index.files, 0))).collect();
    for old in draft.displaced.iter().filter(|old| old.is_removed() && !old.entry.is_folder()) {
        counts.entry(old.tag).or_default().1 += 1;
    }
    counts.extend(shortfalls(job, draft).into_iter().map(|(tag, before, now)| (tag, (before, before - now))));
    let emptied = counts.iter().filter(|(_, (before, gone))| *gone > 0 && gone == before);
    let emptied =
        text::some_of(emptied.map(|(&tag, _)| format!("the label \"{}\"", job.authority.keys().describe(tag))));
    if !emptied.is_empty() {
        return Some(format!("every file of {emptied} has vanished from the source"));
    }
    let (before, gone) =
        counts.values().fold((0u64, 0u64), |sum, count| (sum.0.saturating_add(count.0), sum.1.saturating_add(count.1)));
    (before >= MANY && gone > before / 2).then(|| format!("{gone} of {before} files have vanished from the source"))
}

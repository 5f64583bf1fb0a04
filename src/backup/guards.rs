//! Reasons to stop a seal before it has changed anything.

use fixedbitset::FixedBitSet;

use super::{
    PathChange, authors,
    item::{Draft, Item, Sign},
    job::Job,
    losses,
};
use crate::{
    Error, ErrorKind, Result,
    keyring::{self, Authority},
    policy::Labeller,
    store::entry::Node,
    sys::{self, Cursor},
    text,
};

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
    warnings.extend(unused_rules(job.authority, &job.labeller, &draft.used_rules).filter(|_| !job.is_erasing()));
    Ok(())
}

/// A warning of the rules that are not among the `used`.
pub(crate) fn unused_rules(authority: &Authority<'_>, labeller: &Labeller<'_>, used: &FixedBitSet) -> Option<String> {
    // A writer's source is not expected to hold what is out of the writer's reach.
    let tags = authority.current_tags();
    let unused = labeller.unused(used).filter(|&(_, label)| tags[label].is_some());
    let unused: Vec<String> = unused.map(|(pattern, _)| format!("\"{}\"", text::printable(pattern))).collect();
    match &unused[..] {
        [] => None,
        [only] => Some(format!("the rule {only} matches nothing")),
        _ => Some(format!("the rules {} match nothing", text::some_of(unused))),
    }
}

/// The guards that trip and were not waived. `wrong_top` is why the source looks like the wrong folder.
pub(super) fn stops(
    job: &Job<'_>,
    draft: &mut Draft,
    wrong_top: Option<String>,
    warnings: &mut Vec<String>,
) -> Result<Vec<Error>> {
    const WIDER: &str = "check with --dry-run, and pass --allow-wider if that is meant";
    const RENAMED: &str = "if a folder is being renamed, keep its old rule beside the new one until the move is synced; \
                           else check with --dry-run, and pass --allow-wider if that is meant";
    const AUTHOR: &str = "look at them, and pass --allow-wider to move them with their author kept";
    const TOP: &str = "seal the folder that the rules start from, or pass --allow-wider if this is meant";
    const KEYRING: &str = "move it, leave it out with --exclude, or pass --allow-wider";
    const DELETE: &str =
        "check that the source is the right one and is mounted, and pass --allow-delete if that is meant";
    draft.widenings.sort_by(|a, b| (&a.item, a.sign).cmp(&(&b.item, b.sign)));
    draft.widenings.dedup_by(|a, b| a.item == b.item);
    let leaks = [
        (
            possibly_widened(job, draft).or_else(|| widened(job, draft)),
            if job.transaction.is_shared() { RENAMED } else { WIDER },
        ),
        (authors::misplaced(job, draft), AUTHOR),
        (wrong_top, TOP),
        (exposed_keyring(job, draft, warnings), KEYRING),
    ];
    let leaks = leaks.into_iter().filter(|_| !job.options.allow_wider);
    let stop = |(message, hint): (Option<String>, &str)| {
        Some(Error::new(ErrorKind::Guard, message?).with_hint(format!("nothing was changed; {hint}")))
    };
    Ok(leaks.chain([(losses::check(job, draft)?, DELETE)]).filter_map(stop).collect())
}

fn widened(job: &Job<'_>, draft: &Draft) -> Option<String> {
    let described = draft.widenings.iter().map(|widening| {
        let from = job.authority.keys().describe_former(widening.from);
        let to = job.authority.label_name(widening.to);
        let sign = match widening.sign {
            Sign::Path | Sign::Contents => "",
            Sign::Link => ", as a hard link",
            Sign::Inode => ", moved and edited",
            Sign::Text => ", to judge by its text",
            Sign::Name => ", to judge by its name",
        };
        format!("{} (from {from} to {to}{sign})", text::escape(&widening.item))
    });
    let count = draft.widenings.len();
    (count > 0).then(|| format!("{} would gain readers: {}", text::counted(count, "path"), text::some_of(described)))
}

/// Losing an index page must not be a way to switch the guard off: any new file may be one that it listed.
fn possibly_widened(job: &Job<'_>, draft: &Draft) -> Option<String> {
    let short: Vec<_> = losses::shortfalls(job, draft).into_iter().map(|(tag, ..)| tag).collect();
    // With a full copy of the index, only the files that were followed are suspects.
    let is_suspect = |item: &&Item| match draft.has_full_record {
        true => draft.widenings.binary_search_by(|widening| widening.item.cmp(&item.entry.path)).is_ok(),
        false => item.is_new(),
    };
    let lost = if draft.has_full_record { &short } else { &draft.walked.broken };
    lost.iter().find_map(|&tag| {
        let from = job.authority.label_of(tag);
        let is_wider = |item: &&Item| item.label().is_some_and(|to| job.authority.is_wider(from, to));
        let suspect = draft.items.iter().filter(is_suspect).find(is_wider)?.entry.shown();
        let label = job.authority.keys().describe(tag);
        Some(format!(
            "the index of the label \"{label}\" is unreadable, so new files such as {suspect} may gain readers"
        ))
    })
}

/// Looks only at the keyring and identities in use, and at files with the name of a keyring or the size of that one,
/// since all else would cost a read each.
fn exposed_keyring(job: &Job<'_>, draft: &Draft, warnings: &mut Vec<String>) -> Option<String> {
    let source = job.source?;
    let within =
        |path: &std::path::PathBuf| sys::path_below(&path.canonicalize().ok()?, &source.path.canonicalize().ok()?);
    let in_use = job.options.keyring_path.as_ref().and_then(within);
    let size = job.options.keyring_path.as_ref().and_then(|path| Some(path.metadata().ok()?.len()));
    let identities: Vec<_> = job.options.identity_paths.iter().filter_map(within).collect();
    let is_identity = |item: &Item| identities.iter().any(|path| *text::slashed(path) == *item.entry.path);
    let is_suspect = |item: &&Item| {
        keyring::is_keyring_name(&item.entry.path)
            || Some(item.entry.size()) == size
            || is_identity(item)
            || in_use.as_ref().is_some_and(|path| *text::slashed(path) == *item.entry.path)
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
        if (is_new || !readers.is_empty()) && (is_identity(item) || is_keyring()) {
            let what = if is_identity(item) { "identity" } else { "keyring" };
            let who = if readers.is_empty() { "whoever is given its label later" } else { &readers };
            let message =
                format!("the source holds the {what} {}, which {who} can read once it is sealed", item.entry.shown());
            if is_new && !readers.is_empty() { stop = stop.or(Some(message)) } else { warnings.push(message) }
        }
    }
    stop
}

//! Reasons to hold back changes that the merge would make. Each stops only its own label.

use std::collections::{HashMap, HashSet};

use super::{
    content::Content,
    folder::Folder,
    merge::Step,
    plan::{Action, Change, Plan, Sides},
    remote::{Cached, Remote},
    rights::Hold,
    state::Path,
};
use crate::{
    Error, ErrorKind, Result,
    backup::losses::MANY,
    crypto::{Digest, Tag},
    keyring::{self, Keys, Vantage},
    store::entry::{self, Entry},
    sys::{self, Cursor},
    text,
};

fn is_lost(change: &Change) -> bool {
    change.base.as_ref().is_some_and(|base| base.content != Content::Folder)
}

/// Why it looks like an accident that the files of `gone` have all left their labels, for each label where it does.
fn losses<'a>(sides: Sides<'_>, gone: impl Iterator<Item = &'a Change>) -> HashMap<Tag, String> {
    let mut counts: HashMap<Tag, (u64, u64)> = HashMap::new();
    gone.filter_map(|change| change.base.as_ref()).for_each(|base| counts.entry(base.label).or_default().0 += 1);
    if !counts.is_empty() {
        for record in sides.state.records.values().filter(|record| record.content != Content::Folder) {
            counts.entry(record.label).and_modify(|(_, before)| *before += 1);
        }
    }
    let describe = |(origin, (gone, before)): (Tag, (u64, u64))| {
        let tag = sides.remote.tag_of(origin);
        let share = if gone == before { "every file".to_owned() } else { format!("{gone} of the {before} files") };
        let is_alarming = gone == before || (before >= MANY && gone > before / 2);
        is_alarming.then(|| (tag, format!("{share} of the label {}", sides.keys.describe(tag))))
    };
    counts.into_iter().filter_map(describe).collect()
}

/// Holds back all that would go out to a label that has lost most of its files, or a disk.
pub(super) fn against_loss_in_the_store(plan: &mut Plan, sides: Sides<'_>) {
    const HINT: &str = "put the files back, or pass --allow-delete if that is meant";
    let moved: HashSet<usize> = plan.moves.iter().map(|(from, _)| *from).collect();
    let is_deletion = |(at, change): &(usize, &Change)| {
        change.is_outgoing()
            && change.local.is_none()
            && change.hold.is_none()
            && is_lost(change)
            && !moved.contains(at)
    };
    let gone = || plan.changes.iter().enumerate().filter(is_deletion).map(|(_, change)| change);
    let mut reasons = losses(sides, gone());
    reasons.values_mut().for_each(|reason| *reason = format!("{reason} would be deleted from the store"));
    for point in absent_mounts(sides) {
        for tag in gone().filter(|change| is_beneath(&change.path, point)).flat_map(Change::labels) {
            reasons.insert(tag, format!("what was mounted at {} is absent", text::escape(point)));
        }
    }
    for change in plan.changes.iter_mut().filter(|change| change.is_outgoing()) {
        let reason = change.labels().find_map(|tag| reasons.get(&tag));
        reason.into_iter().for_each(|reason| change.hold(Hold::new(reason, HINT)));
    }
}

/// The folders on which something was mounted, and which have lost most of their files along with that.
pub(super) fn absent_mounts<'a>(sides: Sides<'a>) -> impl Iterator<Item = &'a Path> {
    sides.state.mounts.iter().filter(|point| !sides.scan.mounts.contains(point)).filter(move |point| {
        let before = sides.state.records.keys().filter(|path| is_beneath(path, point)).count();
        2 * sides.scan.found.iter().filter(|found| is_beneath(&found.path, point)).count() < before
    })
}

fn is_beneath(path: &[u8], folder: &[u8]) -> bool {
    path.strip_prefix(folder).is_some_and(|rest| rest.starts_with(b"/"))
}

/// The same for all that would come in. Files that have moved, or have left the keyring's reach, do not count.
pub(super) fn against_loss_in_the_folder(plan: &mut Plan, sides: Sides<'_>) {
    const HINT: &str = "see who did it with `treeseal log STORE`, and pass --allow-delete if that is meant";
    let arriving: HashSet<_> = plan.changes.iter().filter_map(|change| change.stored_content()?.trace()).collect();
    let is_removal = |change: &&Change| {
        change.is_incoming()
            && change.stored.is_none()
            && is_lost(change)
            && change.content().and_then(Content::trace).is_none_or(|trace| !arriving.contains(&trace))
            && change.base.as_ref().is_some_and(|base| !sides.remote.is_beyond_reach(base.label, sides.keys))
    };
    let reasons = losses(sides, plan.changes.iter().filter(is_removal));
    for change in plan.changes.iter_mut().filter(|change| change.is_incoming()) {
        let former = change.base.as_ref().map(|base| sides.remote.tag_of(base.label));
        let reason = change.labels().chain(former).find_map(|tag| reasons.get(&tag));
        reason
            .into_iter()
            .for_each(|reason| change.hold(Hold::new(format!("{reason} would be removed from the folder"), HINT)));
    }
}

/// Holds back new files that no rule matches, while the store's default is wider than this folder expects. Storage
/// can put any store of the owner's here. Returns what [`State::default`](super::state::State::default) is to be.
pub(super) fn default_label(plan: &mut Plan, sides: Sides<'_>, is_allowed: bool) -> Option<Tag> {
    let Sides { state, remote, rights, keys, .. } = sides;
    let (Some((default, is_chosen, own)), Some(rules), Some(ruling)) =
        (rights.defaults(), rights.all_rules(), &remote.ruling)
    else {
        return state.default;
    };
    if !is_chosen && state.default.is_none() {
        return None;
    }
    let expected = state.default.or(own.map(|own| keys.first_tag(own))).map(|origin| remote.tag_of(origin));
    // Where the policy has no default, all that a newcomer can go by is the store that they have fetched.
    let is_newcomer = expected.is_none() && !state.is_top && plan.changes.iter().all(|change| change.local.is_none());
    if is_allowed
        || is_newcomer
        || expected.is_some_and(|expected| expected == default || !ruling.is_wider(expected, default))
    {
        return is_chosen.then(|| remote.origin_of(default, keys));
    }
    let reason = format!(
        "no rule matches it, and nothing shows that the store's label {} is meant for it",
        keys.describe(default)
    );
    let hint = "check that this is the store that you expect, and pass --allow-wider once if so";
    for change in plan.changes.iter_mut().filter(|change| change.base.is_none() && change.local.is_some()) {
        let goes_out = matches!(change.action, Action::Merge(Step::Send | Step::Conflict));
        if goes_out && rules.rule(&change.path, change.content() == Some(&Content::Folder)) == 0 {
            change.hold(Hold::new(&reason, hint));
        }
    }
    state.default
}

/// Holds back what a folder that has been copied lacks, be it a file or the end of one. Says whether there is any.
pub(super) fn against_unfinished_copy(plan: &mut Plan) -> bool {
    const HINT: &str = "finish copying it, or pass --allow-delete if that is meant";
    let (moved, mut has_any): (HashSet<usize>, _) = (plan.moves.iter().map(|(from, _)| *from).collect(), false);
    for (at, change) in plan.changes.iter_mut().enumerate() {
        let fate = match (change.base.as_ref().map(|base| &base.content), change.content()) {
            _ if change.local.is_none() && !moved.contains(&at) => "deleted from",
            (Some(Content::File { size: before, .. }), Some(Content::File { size, .. })) if size < before => {
                "shortened in"
            }
            _ => continue,
        };
        if change.is_outgoing() && change.hold.is_none() {
            let reason = format!("it would be {fate} the store, and this folder is a copy that may be unfinished");
            change.hold(Hold::new(reason, HINT));
            has_any = true;
        }
    }
    has_any
}

/// Sets aside each file that is to be removed although no kept version has it, as after an erasure.
pub(super) fn keep_last_copies(plan: &mut Plan, remote: &Remote, pages: &Cached<'_>, keys: &Keys) {
    let is_removal = |change: &Change| change.action == Action::Merge(Step::Receive) && change.stored.is_none();
    let digest = |change: &Change| change.content()?.digest().copied().filter(|_| is_removal(change));
    let mut unkept: HashSet<Digest> = plan.changes.iter().filter_map(digest).collect();
    for index in remote.indexes.values() {
        if unkept.is_empty() {
            return;
        }
        let past = index.past(pages, keys).map(|(past, _)| past).unwrap_or_default();
        index.present.values().chain(&past).filter_map(Entry::file).for_each(|file| _ = unkept.remove(&file.digest));
    }
    for change in plan.changes.iter_mut().filter(|change| digest(change).is_some_and(|digest| unkept.contains(&digest)))
    {
        change.action = Action::Merge(Step::SetAside);
    }
}

/// No keyring goes out unless that `is_allowed`, and none that is in use is ever replaced.
pub(super) fn keyrings(plan: &mut Plan, folder: &Folder, is_allowed: bool) {
    let Some(root) = &folder.dir else { return };
    let mut cursor = Cursor::new(root);
    for change in &mut plan.changes {
        let is_in_use = folder.secrets.iter().any(|secret| sys::fold(secret) == sys::fold(&change.path));
        let is_suspect = keyring::is_keyring_name(&change.path)
            || matches!(change.content(), Some(Content::File { size, .. }) if folder.secret_sizes.contains(size));
        let mut is_keyring = || {
            let opened = cursor.parent(&change.path).and_then(|(dir, name)| dir.open_file(name));
            opened.is_ok_and(|(file, _)| keyring::is_keyring(file))
        };
        let goes_out = matches!(change.action, Action::Merge(Step::Send | Step::Conflict)) && change.local.is_some();
        if is_in_use && change.is_incoming() {
            change.hold(Hold::new("it is the keyring or passphrase file in use", "keep that outside the folder"));
        } else if goes_out && !is_allowed && (is_in_use || (is_suspect && is_keyring())) {
            let hint = "move it, leave it out with --exclude, or pass --allow-wider";
            change.hold(Hold::new("it is a keyring or its passphrase, which all who read its label would get", hint));
        }
    }
}

/// Refuses a folder in which the rules would give new files narrower labels, were another folder the top.
pub(super) fn check_top(plan: &Plan, sides: Sides<'_>, folder: &Folder) -> Result<()> {
    let Some((rules, ruling)) = sides.rights.all_rules().zip(sides.remote.ruling.as_ref()) else { return Ok(()) };
    let is_new = |change: &&Change| change.base.is_none() && change.local.is_some() && change.hold.is_none();
    let new: Vec<&Change> = plan.changes.iter().filter(is_new).collect();
    if new.is_empty() {
        return Ok(());
    }
    let used: HashSet<usize> =
        sides.scan.found.iter().map(|found| rules.rule(&found.path, found.content == Some(Content::Folder))).collect();
    let is_narrower = |change: &Change, rule: usize| {
        rule > 0 && rules.tag_of(rule).zip(change.label).is_some_and(|(there, here)| ruling.is_wider(there, here))
    };
    let rule_at = |change: &Change, path: &[u8]| rules.rule(path, change.content() == Some(&Content::Folder));
    let from_above = Vantage::above(&folder.path).into_iter().find_map(|Vantage { top, way_down }| {
        // `/srv/board/drive` is the right top if it has a `board` of its own.
        let is_missed = |change: &&&Change| {
            let rule = rule_at(change, &entry::join(&way_down, &change.path));
            is_narrower(change, rule) && !(way_down.contains(&b'/') && used.contains(&rule))
        };
        new.iter().find(is_missed).map(|change| (*change, top))
    });
    let from_below = || {
        new.iter().filter(|_| used.iter().all(|&rule| rule == 0)).find_map(|change| {
            let mut tops = entry::ancestors(&change.path).filter(|top| !top.is_empty());
            let top = tops.find(|top| is_narrower(change, rule_at(change, &change.path[top.len() + 1..])))?;
            Some((*change, folder.path.join(sys::path_of(top))))
        })
    };
    let Some((change, top)) = from_above.or_else(from_below) else { return Ok(()) };
    let message = format!(
        "the rules would give {} a narrower label from the folder {}, so this may be the wrong folder",
        text::escape(&change.path),
        text::path(&top)
    );
    Err(Error::new(ErrorKind::Guard, message).with_hint(
        "nothing was synced; sync the folder that the rules start from, or pass --allow-wider if this is meant",
    ))
}

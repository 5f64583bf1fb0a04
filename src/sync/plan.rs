//! Going through all paths of the folder, the store and the past, and deciding on each. Free of I/O.

use std::collections::HashSet;

use super::{
    arrivals::Arrivals,
    content::Content,
    merge::{Side, Step, merge},
    moves,
    remote::Remote,
    rights::{Hold, Rights},
    scan::{Found, Ignored, Scan},
    state::{Changes, Departure, Path, Record, State},
    trial::{self, Safeguard},
};
use crate::{
    crypto::Tag,
    keyring::Keys,
    store::{
        entry::{self, Entry},
        shared::ruling::{Kind, Ruling},
        tree::Listed,
    },
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Action {
    Merge(Step),
    /// Only the mtime has changed, in the store.
    Retime,
    /// Only the mtime has changed, in the folder.
    Touch,
    /// The store has lost its object.
    Reseal,
}

/// One path at which something is to happen.
pub(super) struct Change {
    pub(super) path: Path,
    pub(super) action: Action,
    pub(super) base: Option<Record>,
    pub(super) local: Option<Found>,
    pub(super) stored: Option<(Tag, Entry)>,
    /// The label of what the folder has there.
    pub(super) label: Option<Tag>,
    pub(super) hold: Option<Hold>,
}

impl Change {
    pub(super) fn content(&self) -> Option<&Content> {
        self.local.as_ref()?.content.as_ref()
    }

    pub(super) fn stored_content(&self) -> Option<Content> {
        self.stored.as_ref().map(|(_, entry)| Content::of(entry))
    }

    pub(super) fn is_outgoing(&self) -> bool {
        matches!(self.action, Action::Merge(Step::Send) | Action::Touch | Action::Reseal)
    }

    pub(super) fn is_incoming(&self) -> bool {
        matches!(self.action, Action::Merge(Step::Receive | Step::Conflict | Step::SetAside) | Action::Retime)
    }

    /// The labels that it changes, or would.
    pub(super) fn labels(&self) -> impl Iterator<Item = Tag> {
        self.label.into_iter().chain(self.stored.as_ref().map(|(tag, _)| *tag))
    }

    pub(super) fn hold(&mut self, hold: Hold) {
        self.hold.get_or_insert(hold);
    }
}

#[derive(Default)]
pub(super) struct Plan {
    /// In path order.
    pub(super) changes: Vec<Change>,
    /// Paths that are in step, and whose records are out of date.
    pub(super) agreed: Changes,
    /// Paths that have a record, and are excluded now.
    pub(super) excluded: Vec<Path>,
    /// Files that have left their paths, where no change tells of that.
    pub(super) left: Vec<Departure>,
    /// The position of each change that would gain readers, with the first tag of the label that it is from.
    pub(super) narrower: Vec<(usize, Tag)>,
    /// For each file that has moved in the folder, the positions of the change that it left and the one that it reached.
    pub(super) moves: Vec<(usize, usize)>,
    /// Positions of deletions that this keyring may not make.
    pub(super) undone: Vec<usize>,
}

/// All that a decision rests on.
#[derive(Clone, Copy)]
pub(super) struct Sides<'a> {
    pub(super) state: &'a State,
    pub(super) scan: &'a Scan,
    pub(super) remote: &'a Remote,
    pub(super) rights: &'a Rights<'a>,
    pub(super) ignored: &'a Ignored,
    pub(super) keys: &'a Keys,
    /// Whether the keyring is the one that the folder's past is of.
    pub(super) is_holder: bool,
}

impl Plan {
    /// `is_lost` tells the entries whose objects are to be sealed again.
    pub(super) fn new(sides: Sides<'_>, is_lost: impl Fn(&Entry) -> bool) -> Self {
        let mut plan = Self::default();
        let mut records = sides.state.records.iter().peekable();
        let (mut found, mut shown) = (sides.scan.found.iter().peekable(), sides.remote.shown.iter().peekable());
        loop {
            let next = [
                records.peek().map(|(path, _)| *path),
                found.peek().map(|found| &found.path),
                shown.peek().map(|listed| &listed.entry.path),
            ];
            let Some(path) = next.into_iter().flatten().min() else { break };
            let base = records.next_if(|(own, _)| *own == path).map(|(_, record)| record);
            let (local, stored) =
                (found.next_if(|found| found.path == *path), shown.next_if(|listed| listed.entry.path == *path));
            plan.decide(sides, path, base, local, stored, &is_lost);
        }
        plan.drop_folders_to_be_filled();
        plan
    }

    fn decide(
        &mut self,
        sides: Sides<'_>,
        path: &Path,
        base: Option<&Record>,
        local: Option<&Found>,
        stored: Option<&Listed>,
        is_lost: &impl Fn(&Entry) -> bool,
    ) {
        let Sides { scan, remote, rights, keys, .. } = sides;
        let (base_content, stored_content) =
            (base.map(|base| &base.content), stored.map(|listed| Content::of(&listed.entry)));
        let is_listed_folder = base_content == Some(&Content::Folder) || stored_content == Some(Content::Folder);
        let local = local.filter(|found| !found.is_filled || is_listed_folder);
        let ours = match local {
            Some(found) => found.content.as_ref().map_or(Side::Unknown, Side::Has),
            None if base.is_none() && stored.is_none() => return,
            None if sides.ignored.covers(path, is_listed_folder) => {
                return self.excluded.extend(base.map(|_| path.clone()));
            }
            None if scan.is_unknown(path) => Side::Unknown,
            None if base.is_some_and(|base| scan.is_being_saved(path, &base.mark)) => Side::Unknown,
            None => Side::Absent,
        };
        let is_anothers =
            !sides.is_holder && stored.is_none() && base.is_some_and(|base| remote.is_beyond_reach(base.label, keys));
        let theirs = match &stored_content {
            _ if is_anothers || remote.is_unknown(path, base, stored.is_some()) => Side::Unknown,
            content => content.as_ref().map_or(Side::Absent, Side::Has),
        };
        let is_unfit = match (ours, rights.all_rules()) {
            (Side::Has(Content::Symlink(target)), Some(rules)) => !rules.allows_symlink(path, target),
            _ => false,
        };
        let step = match merge(base_content, ours, theirs, remote.descent(path, base, stored_content.as_ref())) {
            // A rekey has dropped it, which is no reason for its author to lose it.
            Step::Receive if is_unfit && stored.is_none() && base.is_some_and(|base| base.replaced.is_some()) => {
                Step::Send
            }
            Step::Conflict if !trial::keeps(Safeguard::ConflictCopy) => Step::Receive,
            step => step,
        };
        let change = |action| Change {
            path: path.clone(),
            action,
            base: base.cloned(),
            local: local.cloned(),
            stored: stored.map(|listed| (listed.tag, listed.entry.clone())),
            label: local.and_then(|found| rights.label(path, kind_of(found), remote.ruling.as_ref())),
            hold: None,
        };
        match (step, local.zip(stored)) {
            // Nothing is done about it, but it may be one half of a move.
            (Step::Leave, _) if local.is_some() || ours == Side::Absent => {
                self.changes.extend(
                    (ours != base_content.map_or(Side::Absent, Side::Has)).then(|| change(Action::Merge(step))),
                );
            }
            (Step::Leave, _) => {}
            (Step::Agree, Some((found, listed))) => {
                let is_file = listed.entry.file().is_some();
                let same = base.filter(|base| is_file && stored_content.as_ref() == Some(&base.content));
                let may_write = || rights.check(path, Kind::File, Some(listed.tag)).is_ok();
                match same {
                    Some(base)
                        if base.mark.mtime != found.mark.mtime
                            && found.mark.mtime.differs_from(listed.entry.mtime)
                            && may_write() =>
                    {
                        self.changes.push(change(Action::Touch));
                    }
                    Some(base)
                        if base.mtime != listed.entry.mtime && found.mark.mtime.differs_from(listed.entry.mtime) =>
                    {
                        self.changes.push(change(Action::Retime));
                    }
                    _ if is_lost(&listed.entry) && may_write() => self.changes.push(change(Action::Reseal)),
                    _ => {
                        let record = agreed(base, found, &listed.entry, remote.origin_of(listed.tag, keys));
                        self.agreed.extend((base != Some(&record)).then(|| (path.clone(), Some(record))));
                    }
                }
            }
            (Step::Agree, None) => {
                self.left.extend(moves::departure(&change(Action::Merge(step)), sides.state.scanned));
                self.agreed.push((path.clone(), None));
            }
            _ => {
                let mut change = change(Action::Merge(step));
                if matches!(step, Step::Send | Step::Conflict) {
                    let put = local.map(|found| rights.check(path, kind_of(found), change.label));
                    let replaced = stored.filter(|_| step == Step::Send).map(|listed| {
                        rights.check(
                            remote.yielded.get(path).unwrap_or(path),
                            Kind::of(&listed.entry),
                            Some(listed.tag),
                        )
                    });
                    change.hold =
                        put.into_iter().chain(replaced).find_map(Result::err).or_else(|| is_unfit.then(Hold::symlink));
                }
                self.changes.push(change);
            }
        }
    }

    /// A folder that is empty only since its files have yet to arrive is nothing to send.
    fn drop_folders_to_be_filled(&mut self) {
        let is_new_folder = |change: &Change| {
            change.is_outgoing() && change.content() == Some(&Content::Folder) && change.stored.is_none()
        };
        if !self.changes.iter().any(is_new_folder) {
            return;
        }
        let arriving = self.changes.iter().filter(|change| change.is_incoming() && change.stored.is_some());
        let above: HashSet<Path> = arriving.flat_map(|change| entry::ancestors(&change.path)).map(Path::from).collect();
        self.changes.retain(|change| !(is_new_folder(change) && above.contains(&change.path)));
    }

    /// A move is sent whole or held back whole.
    pub(super) fn hold_moves_whole(&mut self) {
        let mut has_spread = true;
        while std::mem::take(&mut has_spread) {
            for (one, other) in self.moves.iter().flat_map(|&(from, to)| [(from, to), (to, from)]) {
                let (stuck, half) = (&self.changes[one], &self.changes[other]);
                let is_stuck =
                    stuck.action == Action::Merge(Step::Leave) || (stuck.hold.is_some() && !stuck.is_incoming());
                if !(is_stuck && half.is_outgoing() && half.hold.is_none()) {
                    continue;
                }
                has_spread = true;
                if stuck.local.as_ref().is_some_and(|found| found.is_for_later) {
                    self.changes[other].action = Action::Merge(Step::Leave);
                } else {
                    let reason = format!(
                        "it is one half of a move, and the other, {}, cannot go out",
                        crate::text::escape(&stuck.path)
                    );
                    let hint = stuck.hold.as_ref().map_or("it goes out with that", |hold| hold.hint);
                    self.changes[other].hold = Some(Hold::new(reason, hint));
                }
            }
        }
    }

    /// A file that has moved in the store stays while it cannot come to its new path. It may be the only copy, should
    /// the store lose it.
    pub(super) fn keep_what_cannot_move(&mut self, ruling: Option<&Ruling>) {
        let stuck = self.changes.iter().filter(|change| change.is_incoming() && change.hold.is_some());
        let stuck = Arrivals::of(stuck, ruling);
        for change in self.changes.iter_mut().filter(|change| change.action == Action::Merge(Step::Receive)) {
            let is_own = change.base.as_ref().is_some_and(|base| base.replaced.is_some());
            if is_own && stuck.include(change) {
                change.hold(Hold::moved());
            }
        }
    }

    /// Turns each deletion that the keyring may never make, and that is not half of a move, into receiving.
    pub(super) fn undo_denied_deletions(&mut self) {
        let moved: HashSet<usize> = self.moves.iter().map(|(from, _)| *from).collect();
        for (at, change) in
            self.changes.iter_mut().enumerate().filter(|(at, change)| change.local.is_none() && !moved.contains(at))
        {
            if change.is_outgoing() && change.hold.take_if(|hold| hold.is_denial).is_some() {
                change.action = Action::Merge(Step::Receive);
                self.undone.push(at);
            }
        }
    }
}

fn kind_of(found: &Found) -> Kind {
    found.content.as_ref().map_or(Kind::File, Content::kind)
}

fn agreed(base: Option<&Record>, found: &Found, entry: &Entry, label: Tag) -> Record {
    let content = Content::of(entry);
    // A folder's times change with all that is in it, and say nothing.
    let mark = if content == Content::Folder { Default::default() } else { found.lasting_mark() };
    // If the store's line is lost, a file that both sides made is this folder's to send again too.
    let replaced = match base {
        Some(base) if base.content == content => base.replaced.clone(),
        _ => Some(Record::replacing(base, base.map(|base| base.content.clone()))),
    };
    Record { content, mtime: entry.mtime, mark, label, dot: entry.dot, replaced }
}

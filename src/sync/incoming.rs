//! Bringing in what the plan has for the folder, and keeping the record of it.

use std::collections::HashSet;

use super::{
    content::{Content, Mark},
    merge::Step,
    plan::{Action, Change, Plan},
    receive::{self, Outcome, Receiver},
    remote::Remote,
    report::{Conflict, Synced},
    rights::Hold,
    round::Round,
    state::{Intent, Record},
};
use crate::{
    Difference, Problem, Result,
    crypto::Digest,
    policy::marker,
    store::{entry, shared::overlay::conflict_name},
    sys::{self, Time},
    text,
};

impl Round<'_, '_> {
    /// Says whether the folder has changed, and returns what could not be done. `is_last` leaves all for the next sync.
    pub(super) fn bring_in(&mut self, plan: &mut Plan, remote: &Remote, is_last: bool) -> Result<(bool, Vec<Problem>)> {
        let positions: Vec<usize> = (0..plan.changes.len())
            .filter(|&at| plan.changes[at].is_incoming() && plan.changes[at].hold.is_none())
            .collect();
        if is_last {
            let hold = Hold::restless();
            positions.iter().for_each(|&at| plan.changes[at].hold(hold.clone()));
        }
        if is_last || positions.is_empty() {
            return Ok((false, Vec::new()));
        }
        let changes: Vec<&Change> = positions.iter().map(|&at| &plan.changes[at]).collect();
        // A file that this folder sent is still its own to send again when it comes back under another name.
        let own = changes.iter().filter_map(|change| change.base.as_ref()).filter(|base| base.replaced.is_some());
        let own: HashSet<Digest> = own.filter_map(|base| base.content.trace()).collect();
        let records: Vec<Option<Record>> = changes.iter().map(|change| self.record_of(change, remote, &own)).collect();
        let author = self.author();
        let outcomes = match self.run.options.dry_run {
            true => changes.iter().map(|change| foreseen(change, &author)).collect(),
            false => {
                let incoming = changes.iter().map(|change| change.path.clone()).zip(records.iter().cloned()).collect();
                self.run.folder.intend(&Intent {
                    generation: self.run.state.generation,
                    incoming,
                    outgoing: Vec::new(),
                })?;
                let (root, progress) = (self.run.folder.root()?, &self.run.options.progress);
                let shelf = format!("{}-{}", { self.run.now.seconds }, self.run.state.generation);
                Receiver::new(root, &self.reader, progress, &changes, remote)?.run(&author, &shelf)?
            }
        };

        let (mut has_changed, mut failures) = (false, Vec::new());
        for ((at, record), outcome) in positions.into_iter().zip(records).zip(outcomes) {
            let change = &mut plan.changes[at];
            let is_done = if record.is_some() { outcome.arrived.is_some() } else { outcome.is_vacated };
            if is_done || outcome.is_vacated {
                has_changed = true;
                self.run.state.set(
                    change.path.clone(),
                    record.zip(outcome.arrived).map(|(record, mark)| Record { mark, ..record }),
                );
            }
            self.note_aside(change, &outcome);
            match outcome.failure {
                _ if is_done && plan.undone.contains(&at) => {
                    let hint =
                        "if you want it gone, ask someone who may write its label, or leave it out with --exclude";
                    self.hold_back(
                        &change.path,
                        &Hold::new("this keyring may not delete it, so it has been put back", hint),
                    );
                }
                _ if is_done => self.note_received(change, remote),
                Some(error) if receive::is_blocked(&error) => {
                    change.hold(Hold::new("something in the folder stands in its way", "move that, or have it sent"));
                }
                Some(error) => {
                    has_changed |= error.kind() == crate::ErrorKind::Busy;
                    failures.push(Problem::at(&change.path, error.context("not received")));
                }
                None => change.hold(Hold::moved()),
            }
        }
        (self.run.state.scanned, self.run.is_dirty) = (Time::now(), !self.run.options.dry_run);
        self.run.save().map(|()| (has_changed, failures))
    }

    /// What will be in step once `change` has come in, but for its mark.
    fn record_of(&self, change: &Change, remote: &Remote, own: &HashSet<Digest>) -> Option<Record> {
        let (tag, entry) = change.stored.as_ref()?;
        let (content, label) = (Content::of(entry), remote.origin_of(*tag, self.keys));
        let replaced = match &change.base {
            Some(base) if base.content == content => base.replaced.clone(),
            _ => content.trace().filter(|trace| own.contains(trace)).map(|_| Vec::new()),
        };
        Some(Record { content, mtime: entry.mtime, mark: Mark::default(), label, dot: entry.dot, replaced })
    }

    fn note_aside(&mut self, change: &Change, outcome: &Outcome) {
        let Some(aside) = &outcome.aside else { return };
        match change.action {
            Action::Merge(Step::Conflict) => self.note_conflict(&change.path, aside),
            _ => self.run.report.warn(format!(
                "the store no longer has the version of {} that was here, which is now at {}",
                text::escape(&change.path),
                text::escape(aside)
            )),
        }
    }

    fn note_conflict(&mut self, path: &[u8], copy: &[u8]) {
        self.run
            .report
            .conflicts
            .push(Conflict { path: sys::path_of(path).to_owned(), copy: sys::path_of(copy).to_owned() });
    }

    fn note_received(&mut self, change: &Change, remote: &Remote) {
        let (kind, tag) = match (&change.stored, &change.base) {
            (Some((tag, _)), _) if change.local.is_some() => (Difference::Modified, *tag),
            (Some((tag, _)), _) => (Difference::Added, *tag),
            (None, Some(base)) => (Difference::Removed, remote.tag_of(base.label)),
            (None, None) => return,
        };
        // Nothing says who removed a path, but if only one person has changed the label since, it was they.
        let only_writer = || {
            let mut since = remote.indexes.get(&tag)?.root.versions.since(self.last_serial(tag)?);
            let first = since.next()?.author;
            since.all(|version| version.author == first).then_some(first)
        };
        let author = change.stored.as_ref().map(|(_, entry)| entry.author).or_else(only_writer);
        let synced = Synced {
            path: sys::path_of(&change.path).to_owned(),
            change: kind,
            label: self.keys.describe(tag),
            author: author.map(|author| author.name(self.keys)),
        };
        self.run.report.incoming.push(synced);
        let name = entry::name(&change.path);
        if kind == Difference::Added && marker::strip(name) != name {
            self.note_conflict(
                &entry::join(entry::parent(&change.path).unwrap_or_default(), &marker::strip(name)),
                &change.path,
            );
        }
    }

    fn last_serial(&self, tag: crate::crypto::Tag) -> Option<u64> {
        self.run.serials.get(&self.keys.first_tag(tag)).copied()
    }
}

/// What would become of `change`.
fn foreseen(change: &Change, author: &str) -> Outcome {
    let copy = |content: &Content| {
        let name = conflict_name(entry::name(&change.path), author, &content.node());
        entry::join(entry::parent(&change.path).unwrap_or_default(), &name)
    };
    let aside = change.content().filter(|_| change.action == Action::Merge(Step::Conflict)).map(copy);
    Outcome { aside, is_vacated: true, arrived: Some(Mark::default()), failure: None }
}

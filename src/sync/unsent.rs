//! Remembering which label's readers a file is for, once the record that said so is gone.

use std::collections::{BTreeMap, HashMap};

use super::{
    content::Content,
    moves,
    plan::{Change, Plan},
    state::{Departure, State},
};
use crate::{crypto::Tag, sys::Time};

/// The files that were held back, and are no longer at their paths.
pub(super) fn gone(state: &State, plan: &Plan) -> Vec<Departure> {
    let is_there = |path: &[u8], old: &Departure| {
        let change = plan.changes.binary_search_by(|change| (*change.path).cmp(path)).map(|at| &plan.changes[at]);
        change.ok().and_then(|change| change.local.as_ref()).is_some_and(|found| {
            found.mark.inode == old.inode || found.content.as_ref().is_none_or(|now| now.trace() == old.trace)
        })
    };
    state.unsent.iter().filter(|(path, old)| !is_there(path, old)).map(|(_, old)| old.clone()).collect()
}

/// Notes in `state` what stays unsent and what leaves without being sent. Says whether that is news.
pub(super) fn remember(state: &mut State, plan: &mut Plan) -> bool {
    let narrower: HashMap<usize, Tag> = plan.narrower.drain(..).rev().collect();
    let stays = |(at, change): (usize, &Change)| {
        let found = change.local.as_ref().filter(|found| found.content != Some(Content::Folder))?;
        let is_held = change.hold.is_some() && moves::is_arrival(change);
        let label = narrower.get(&at).copied().or(change.base.as_ref().filter(|_| is_held).map(|base| base.label))?;
        let (trace, inode) = (change.content().and_then(Content::trace), found.mark.inode);
        let known = state.unsent.get(&change.path).filter(|old| (old.trace, old.inode) == (trace, inode));
        let seen = known.map_or_else(Time::now, |old| old.seen);
        Some((change.path.clone(), Departure { trace, inode, label, seen }))
    };
    let unsent: BTreeMap<_, _> = plan.changes.iter().enumerate().filter_map(stays).collect();
    let replaced = plan.changes.iter().filter(|change| change.is_incoming() && change.hold.is_none());
    let replaced = replaced.filter(|change| change.local.is_none());
    plan.left.extend(replaced.filter_map(|change| moves::departure(change, state.scanned)));
    let is_news = unsent != state.unsent || !plan.left.is_empty();
    state.unsent = unsent;
    state.look_out_for(plan.left.drain(..));
    is_news
}

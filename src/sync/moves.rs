//! Following files that have moved in the folder, and holding back those that would gain readers.

use std::collections::{HashMap, HashSet};

use super::{
    content::Content,
    merge::Step,
    plan::{Action, Change, Plan, Sides},
    rights::Hold,
    state::{Departure, Record},
};
use crate::{
    Result,
    backup::{
        likeness::{MOST_ARRIVALS, MOST_DEPARTED, Phrases, SAMPLE, is_most, phrases, stored_start},
        reading::open_source,
    },
    crypto::{Digest, Tag},
    store::{
        entry,
        reader::Reader,
        shared::ruling::{Kind, Matcher, Ruling},
    },
    sys::{Cursor, Dir, Time},
};

const WIDER: &str = "move it back, or pass --allow-wider if that is meant";

/// A file that is no longer as it was at its path.
struct Departed {
    /// The position of the change at that path; `None` if it left before the last sync.
    at: Option<usize>,
    trace: Option<Digest>,
    inode: u64,
    tag: Tag,
    seen: Time,
    is_found: bool,
}

/// The file that `change` is the leaving of, if any.
pub(super) fn departure(change: &Change, seen: Time) -> Option<Departure> {
    let Record { content, mark, label, .. } = change.base.as_ref().filter(|base| base.content != Content::Folder)?;
    let is_there = change.local.as_ref().is_some_and(|found| {
        found.mark.inode == mark.inode || found.content.as_ref().is_none_or(|now| now.has_bytes_of(content))
    });
    (!is_there).then(|| Departure { trace: content.trace(), inode: mark.inode, label: *label, seen })
}

pub(super) fn is_arrival(change: &Change) -> bool {
    let is_new = |content: &Content| change.base.as_ref().is_none_or(|base| !base.content.has_bytes_of(content));
    matches!(change.action, Action::Merge(Step::Send | Step::Conflict | Step::Leave))
        && change.local.as_ref().is_some_and(|found| {
            found.content.as_ref().is_none_or(|content| *content != Content::Folder && is_new(content))
        })
}

/// The name of the file of which `name` would be an editor's backup, swap or temporary file.
fn original_name(name: &[u8]) -> Option<&[u8]> {
    let between = |start: &[u8], end: &[u8]| name.strip_prefix(start)?.strip_suffix(end);
    let before = |mark: &[u8]| Some(&name[..name.windows(mark.len()).rposition(|part| part == mark)?]);
    let swap = || before(b".sw").filter(|start| start.len() + 4 == name.len())?.strip_prefix(b".");
    let ends: [&[u8]; 5] = [b"~", b".bak", b".orig", b".save", b".old"];
    let plain = ends.into_iter().find_map(|end| between(b"", end));
    plain.or_else(|| between(b"#", b"#")).or_else(swap).or_else(|| before(b".tmp")).filter(|name| !name.is_empty())
}

struct Follower<'a> {
    sides: Sides<'a>,
    ruling: &'a Ruling,
    cursor: Cursor<'a>,
    departed: Vec<Departed>,
    /// The positions of the arrivals that have not been recognised yet.
    arrivals: Vec<usize>,
    /// Each arrival that has come from a narrower label, with that label and the sign of it.
    widenings: Vec<(usize, Tag, &'static str)>,
}

/// Pairs the halves of each move, and holds back what would gain readers unless that `is_allowed`.
pub(super) fn follow(plan: &mut Plan, sides: Sides<'_>, root: &Dir, reader: &Reader, is_allowed: bool) -> Result<()> {
    let arrivals: Vec<usize> = (0..plan.changes.len()).filter(|&at| is_arrival(&plan.changes[at])).collect();
    let now = plan
        .changes
        .iter()
        .enumerate()
        .filter_map(|(at, change)| Some((Some(at), departure(change, sides.state.scanned)?)));
    let departed = now.chain(plan.left.iter().chain(&sides.state.departures).map(|old| (None, old.clone())));
    // A folder without a past cannot tell a file that it has yet to get from one that was moved in it.
    let absent = plan.changes.iter().filter(|change| sides.state.records.is_empty() && change.local.is_none());
    let absent = absent.filter(|_| !arrivals.is_empty()).filter_map(|change| {
        let (label, trace) =
            (sides.remote.origin_of(change.stored.as_ref()?.0, sides.keys), change.stored_content()?.trace());
        Some((None, Departure { trace, inode: 0, label, seen: Time::default() }))
    });
    let departed = departed.chain(absent).map(|(at, Departure { trace, inode, label, seen })| Departed {
        at,
        trace,
        inode,
        tag: sides.remote.tag_of(label),
        seen,
        is_found: false,
    });
    let Some(ruling) = &sides.remote.ruling else { return Ok(()) };
    let mut follower = Follower {
        sides,
        ruling,
        cursor: Cursor::new(root),
        departed: departed.collect(),
        arrivals,
        widenings: Vec::new(),
    };
    follower.by_rules(plan);
    if !follower.arrivals.is_empty() {
        follower.by_earlier_rules(plan)?;
        follower.by_original(plan);
        follower.by_contents(plan);
        follower.by_inode(plan);
        follower.by_links(plan);
        follower.by_name(plan);
        follower.by_text(plan, reader)?;
    }
    follower.by_earlier_hold(plan);
    for (at, from, sign) in follower.widenings.into_iter().filter(|_| !is_allowed) {
        plan.narrower.push((at, sides.remote.origin_of(from, sides.keys)));
        let (change, keys) = (&mut plan.changes[at], sides.keys);
        let Some(to) = change.label.filter(|_| change.action != Action::Merge(Step::Leave)) else { continue };
        change.hold(Hold::new(
            format!("it would gain readers (from {} to {}{sign})", keys.describe_former(from), keys.describe(to)),
            WIDER,
        ));
    }
    Ok(())
}

impl Follower<'_> {
    fn widens(&self, old: usize, new: &Change) -> bool {
        new.label.is_some_and(|to| self.ruling.is_wider(self.departed[old].tag, to))
    }

    fn pair(&mut self, plan: &mut Plan, old: usize, new: usize, sign: &'static str) {
        if self.widens(old, &plan.changes[new]) {
            self.widenings.push((new, self.departed[old].tag, sign));
        }
        self.departed[old].is_found = true;
        plan.moves.extend(self.departed[old].at.filter(|&at| at != new).map(|at| (at, new)));
    }

    /// Pairs each arrival for which `find` gives one of the departed.
    fn pair_all(
        &mut self,
        plan: &mut Plan,
        sign: &'static str,
        mut find: impl FnMut(&mut Self, &Change) -> Option<usize>,
    ) {
        for new in std::mem::take(&mut self.arrivals) {
            match find(self, &plan.changes[new]) {
                Some(old) => self.pair(plan, old, new, sign),
                None => self.arrivals.push(new),
            }
        }
    }

    /// An edit was made for the readers that its path had then.
    fn by_rules(&mut self, plan: &Plan) {
        for (at, change) in plan.changes.iter().enumerate() {
            let is_same_kind = |base: &&Record| change.content().is_some_and(|now| now.kind() == base.content.kind());
            let from = change.base.as_ref().filter(is_same_kind).map(|base| self.sides.remote.tag_of(base.label));
            let goes_out = matches!(change.action, Action::Merge(Step::Send | Step::Conflict));
            let is_wider = |from: &Tag| goes_out && change.label.is_some_and(|to| self.ruling.is_wider(*from, to));
            self.widenings.extend(from.filter(is_wider).map(|from| (at, from, ", by a new rule")));
        }
    }

    /// Notes the change `at` if it goes to a wider label than the one whose first tag is `origin`.
    fn compare(&mut self, plan: &Plan, at: usize, origin: Option<Tag>, sign: &'static str) -> bool {
        let is_wider = |from: &Tag| plan.changes[at].label.is_some_and(|to| self.ruling.is_wider(*from, to));
        let from = origin.map(|origin| self.sides.remote.tag_of(origin)).filter(is_wider);
        self.widenings.extend(from.map(|from| (at, from, sign)));
        from.is_some()
    }

    /// So was a new file, unless it is by whoever changed the rules.
    fn by_earlier_rules(&mut self, plan: &Plan) -> Result<()> {
        let Sides { state, rights, keys, .. } = self.sides;
        if state.rules.is_empty() || state.rules == rights.lasting_rules || keys.is_owner() {
            return Ok(());
        }
        let earlier = Matcher::new(&state.rules)?;
        for at in self.arrivals.clone().into_iter().filter(|&at| plan.changes[at].base.is_none()) {
            self.compare(plan, at, earlier.label(&plan.changes[at].path, Kind::File), ", by a new rule");
        }
        Ok(())
    }

    /// What an editor leaves beside a file escapes a rule for that file's name.
    fn by_original(&mut self, plan: &Plan) {
        let Sides { scan, rights, remote, keys, .. } = self.sides;
        for at in std::mem::take(&mut self.arrivals) {
            let path = &plan.changes[at].path;
            let original =
                original_name(entry::name(path)).map(|name| entry::join(entry::parent(path).unwrap_or_default(), name));
            let label = original
                .filter(|original| scan.at(original).is_some())
                .and_then(|original| rights.label(&original, Kind::File, Some(self.ruling)));
            if !self.compare(plan, at, label.map(|tag| remote.origin_of(tag, keys)), ", as an editor's copy") {
                self.arrivals.push(at);
            }
        }
    }

    /// The signs that it was held back on may be gone by now.
    fn by_earlier_hold(&mut self, plan: &Plan) {
        for (at, change) in plan.changes.iter().enumerate().filter(|(_, change)| is_arrival(change)) {
            self.compare(plan, at, self.sides.state.unsent.get(&change.path).map(|old| old.label), "");
        }
    }

    fn by_contents(&mut self, plan: &mut Plan) {
        let mut by_trace: HashMap<Digest, Vec<usize>> = HashMap::new();
        for (at, old) in self.departed.iter().enumerate() {
            old.trace.inspect(|&trace| by_trace.entry(trace).or_default().push(at));
        }
        self.pair_all(plan, "", |this, new| {
            let sources = by_trace.get_mut(&new.content()?.trace()?)?;
            // Of equal files, one that its new readers had anyway explains it best. The last stays, for further copies.
            let best = sources.iter().position(|&old| !this.widens(old, new)).unwrap_or(0);
            let has_equal =
                sources.get(best + 1).is_some_and(|&next| this.departed[next].tag == this.departed[sources[best]].tag);
            Some(if has_equal { sources.remove(best) } else { sources[best] })
        });
    }

    fn by_inode(&mut self, plan: &mut Plan) {
        let by_inode: HashMap<u64, usize> =
            (0..self.departed.len()).rev().map(|at| (self.departed[at].inode, at)).collect();
        self.pair_all(plan, ", moved and edited", |this, new| {
            let inode = new.local.as_ref()?.mark.inode;
            let old =
                *by_inode.get(&inode).filter(|_| new.base.as_ref().is_none_or(|base| base.mark.inode != inode))?;
            // A file system hands the number of a deleted file to the next that it makes.
            let born = this.cursor.parent(&new.path).ok().and_then(|(dir, name)| dir.birth(name));
            (born.is_some_and(|born| born <= this.departed[old].seen) || new.content().is_none()).then_some(old)
        });
    }

    /// A new name for a file that still has a narrower one.
    fn by_links(&mut self, plan: &Plan) {
        let is_new_name = |&at: &usize| plan.changes[at].base.is_none();
        let inode = |at: usize| Some((plan.changes[at].local.as_ref()?.mark.inode, at));
        let names: HashMap<u64, usize> = self.arrivals.iter().copied().filter(is_new_name).filter_map(inode).collect();
        for record in self.sides.state.records.values() {
            let Some(&at) = names.get(&record.mark.inode) else { continue };
            let (new, from) = (&plan.changes[at], self.sides.remote.tag_of(record.label));
            if new.content() == Some(&record.content) && new.label.is_some_and(|to| self.ruling.is_wider(from, to)) {
                self.widenings.push((at, from, ", as a hard link"));
            }
        }
    }

    /// The files that have gone from their paths just now, and have not been found.
    fn gone<'p>(&self, plan: &'p Plan) -> Vec<(usize, &'p Change)> {
        let open = self.departed.iter().enumerate().filter(|(_, old)| !old.is_found && old.trace.is_some());
        open.filter_map(|(old, departed)| Some((old, &plan.changes[departed.at?])))
            .filter(|(_, change)| change.local.is_none())
            .collect()
    }

    /// Most editors save a new file. A name that the wider label has already, such as `README`, says nothing.
    fn by_name(&mut self, plan: &mut Plan) {
        let gone: HashMap<Vec<u8>, usize> =
            self.gone(plan).into_iter().map(|(old, change)| (entry::name(&change.path).to_vec(), old)).collect();
        let namesakes = self
            .sides
            .state
            .records
            .iter()
            .filter(|(path, _)| !gone.is_empty() && gone.contains_key(entry::name(path)));
        let known: HashSet<(&[u8], Tag)> =
            namesakes.map(|(path, record)| (entry::name(path), self.sides.remote.tag_of(record.label))).collect();
        self.pair_all(plan, ", to judge by its name", |_, new| {
            let name = entry::name(&new.path);
            gone.get(name)
                .copied()
                .filter(|_| new.base.is_none() && new.label.is_none_or(|to| !known.contains(&(name, to))))
        });
    }

    fn text_of(&mut self, path: &[u8]) -> Phrases {
        let mut start = Vec::new();
        let read = open_source(&mut self.cursor, path).map(|file| std::io::Read::take(file, SAMPLE as u64));
        let _ = read.map(|mut file| std::io::Read::read_to_end(&mut file, &mut start));
        phrases(&start)
    }

    /// A file that has most of what was particular to a narrower one.
    fn by_text(&mut self, plan: &mut Plan, reader: &Reader) -> Result<()> {
        self.arrivals.truncate(MOST_ARRIVALS);
        let may_widen =
            |(old, _): &(usize, &Change)| self.arrivals.iter().any(|&new| self.widens(*old, &plan.changes[new]));
        let mut texts = Vec::new();
        for (old, change) in self.gone(plan).into_iter().filter(may_widen).take(MOST_DEPARTED) {
            let start = change.stored.as_ref().map(|(_, entry)| stored_start(reader, entry, SAMPLE)).transpose()?;
            texts.extend(start.flatten().map(|start| (old, phrases(&start))));
        }
        if texts.is_empty() {
            return Ok(());
        }
        self.pair_all(plan, ", to judge by its text", |this, new| {
            let text = this.text_of(&new.path);
            let is_like = |(old, own): &&(usize, Phrases)| {
                this.widens(*old, new) && is_most(own.intersection(&text).count(), own.len())
            };
            let (old, own) = texts.iter().find(is_like)?;
            // A template that the wider label's readers have anyway is no secret.
            let (records, remote) = (&this.sides.state.records, this.sides.remote);
            let near = records.range(..new.path.clone()).rev().take(4).chain(records.range(new.path.clone()..).take(4));
            let peers =
                near.filter(|(path, record)| **path != new.path && Some(remote.tag_of(record.label)) == new.label);
            let known: Phrases = peers.flat_map(|(path, _)| this.text_of(path)).collect();
            let particular: Vec<_> = own.difference(&known).collect();
            is_most(particular.iter().filter(|phrase| text.contains(**phrase)).count(), particular.len())
                .then_some(*old)
        });
        Ok(())
    }
}

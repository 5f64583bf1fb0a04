//! Copying stored contents into new objects.
//!
//! Only vouched bytes are copied: storage could otherwise slip in an object of a higher label, and have
//! its contents come back under a lower one.

use std::{
    borrow::Cow,
    collections::{HashMap, VecDeque},
    io::{self, Read},
    ops::Range,
    sync::Arc,
};

use super::{
    job::Job,
    objects::{self, Outcome, Packer, SMALL, listed, weight},
    remnants,
    repack::{Tenant, Verdicts},
};
use crate::{
    Result, parallel,
    sealed::{Metadata, Work},
    storage::ObjectId,
    store::{
        entry::{Entry, FileNode},
        extent::{Body, CHUNK, Extent, Object, PACK},
        manifest, object,
        pack::{self, Pack},
        pieces::Opened,
        reader,
    },
};

/// The bytes of a large object that are fetched together.
const STEP: u64 = 4 << 20;

/// Gives each of `tenants` objects that may stay in its label, or notes why it could not.
pub(super) fn relocate(job: &Job<'_>, verdicts: &Verdicts<'_>, tenants: &mut [(usize, Tenant<'_>)]) -> Result<()> {
    tenants.sort_by_key(|(label, tenant)| {
        (place(tenant).is_none(), *label, place(tenant).map(|(pack, extent)| (pack.id, extent.offset)))
    });
    let (small, large) = tenants.split_at_mut(tenants.partition_point(|(_, tenant)| place(tenant).is_some()));
    let room = if job.base.chosen.settings.pack { PACK } else { 0 };
    let mut runs = objects::runs(small, room, |tenant, before| match place(tenant) {
        Some((_, extent)) if !before.is_some_and(|before| is_twin(tenant, before)) => {
            weight(tenant.entry, extent.stored)
        }
        _ => 0,
    });
    parallel::for_each_alone(&mut runs, job.backend.traits().packs_at_once, Packer::new, |packer, run| {
        repack(job, packer, run)
    })?;
    move_large(job, verdicts, large)
}

fn place<'a>(tenant: &'a Tenant<'_>) -> Option<(&'a Arc<Object>, &'a Extent)> {
    // A large file may be as short as a packed one, and must keep the object that its other versions share.
    tenant.entry.file().filter(|file| file.size <= SMALL)?.packed()
}

fn is_twin(a: &Tenant<'_>, b: &Tenant<'_>) -> bool {
    a.entry.size() > 0 && place(a) == place(b) && a.entry.has_contents_of(b.entry)
}

/// Makes one new pack of `run`.
fn repack(job: &Job<'_>, packer: &mut Packer, run: &mut [(usize, Tenant<'_>)]) -> Result<()> {
    let places: Vec<(&Tenant<'_>, &Arc<Object>, &Extent)> =
        run.iter().filter_map(|(_, tenant)| place(tenant).map(|(pack, extent)| (tenant, pack, extent))).collect();
    let (mut outcomes, mut before): (Vec<Result<Extent>>, _) = (Vec::new(), None);
    for (batch, data) in reader::batches(&places, |&(_, pack, extent)| (&**pack, extent.data())) {
        let mut pack = Pack::new(**batch[0].1);
        let fetched = pack.fetch(&job.reader, &data);
        for &(tenant, object, extent) in batch {
            let mut copy = || {
                let stored = fetched.clone().and_then(|()| pack.stored(&extent.data()))?;
                let checked =
                    tenant.entry.file().map(|file| pack::unpack(file, extent, Cow::Borrowed(&stored)).map(drop));
                checked.transpose().map_err(|error| object::blame(object.id, error))?;
                let start = packer.data.len();
                packer.data.extend_from_slice(&stored);
                Ok(packer.list(tenant.entry, start))
            };
            let shared = outcomes.last().filter(|_| before.is_some_and(|before| is_twin(tenant, before)));
            match shared.cloned().unwrap_or_else(&mut copy) {
                Err(error) if error.is_fatal() => return Err(error),
                outcome => outcomes.push(outcome),
            }
            before = Some(tenant);
        }
    }
    let pack = packer.finish(&job.outlet, &job.authority.target(run[0].0)?)?;
    for ((_, tenant), outcome) in run.iter_mut().zip(outcomes) {
        match outcome {
            Ok(extent) => {
                tenant.entry.set_body(Body::One(Extent { object: pack.clone(), ..extent }));
                tenant.has_moved = true;
            }
            Err(error) => tenant.failure = Some(error),
        }
    }
    Ok(())
}

/// What one label needs of one object, and what has become of that.
struct Move {
    label: usize,
    object: Object,
    /// Positions among the tenants.
    users: Vec<usize>,
    live: Vec<Range<u64>>,
    outcome: Option<Result<Arc<Object>>>,
}

impl Move {
    /// `file` as it is once its extents in the old object lie in `new`.
    fn apply(&self, file: &FileNode, new: &Arc<Object>) -> Body {
        if file.own_object().is_some() && new.used == new.content.size {
            return FileNode::own(new, file.stamp).body;
        }
        let starts: Vec<u64> =
            self.live.iter().scan(0, |at, range| Some(std::mem::replace(at, *at + range.end - range.start))).collect();
        let moved = |offset: u64| {
            let at = self.live.partition_point(|range| range.start <= offset).saturating_sub(1);
            starts[at] + offset - self.live[at].start
        };
        let extent = |extent: &Extent| match extent.object.as_deref() == Some(&self.object) {
            true => Extent {
                object: Some(Arc::clone(new)),
                offset: moved(extent.offset),
                table: extent.table.map(moved),
                ..*extent
            },
            false => extent.clone(),
        };
        file.extents().iter().map(extent).collect::<Vec<_>>().into()
    }
}

/// Copies object by object, so that versions go on sharing what they share.
fn move_large(job: &Job<'_>, verdicts: &Verdicts<'_>, tenants: &mut [(usize, Tenant<'_>)]) -> Result<()> {
    let (mut moves, mut known) = (Vec::<Move>::new(), HashMap::<(usize, ObjectId), Vec<usize>>::new());
    for (user, (label, tenant)) in tenants.iter().enumerate() {
        for extent in tenant.entry.file().map(FileNode::extents).unwrap_or_default().iter() {
            let Some(&object) = extent.object.as_deref().filter(|object| !verdicts.may_stay(object, *label)) else {
                continue;
            };
            // Entries that say different things of one object are dealt with apart.
            let candidates = known.entry((*label, object.id)).or_default();
            let at = candidates.iter().copied().find(|&at| moves[at].object == object).unwrap_or_else(|| {
                candidates.push(moves.len());
                moves.push(Move { label: *label, object, users: Vec::new(), live: Vec::new(), outcome: None });
                moves.len() - 1
            });
            let Move { users, live, .. } = &mut moves[at];
            users.extend((users.last() != Some(&user)).then_some(user));
            live.extend(extent.ranges());
        }
    }
    moves.iter_mut().for_each(|planned| remnants::merge(&mut planned.live));
    let size = |planned: &Move| Some(planned.live.iter().map(|range| range.end - range.start).sum());
    object::for_each_file(
        &mut moves,
        size,
        &**job.backend,
        &job.options.progress,
        || (),
        |(), work, planned| {
            let users = planned.users.iter().map(|&user| &*tenants[user].1.entry);
            let latest = users
                .max_by_key(|entry| (entry.file().is_some_and(|file| file.own_object().is_some()), entry.held().end));
            planned.outcome = latest.map(|latest| copy(job, planned, latest, work)).transpose()?;
            Ok(())
        },
    )?;
    for planned in &moves {
        for &user in &planned.users {
            let tenant = &mut tenants[user].1;
            match (&planned.outcome, tenant.entry.file_mut()) {
                (Some(Ok(new)), Some(file)) => (file.body, tenant.has_moved) = (planned.apply(file, new), true),
                (Some(Err(error)), _) => tenant.failure = Some(error.clone()),
                _ => {}
            }
        }
    }
    Ok(())
}

/// Makes the new object, which for salvage names the file `latest`.
fn copy(job: &Job<'_>, planned: &Move, latest: &Entry, work: &mut Work) -> Outcome<Arc<Object>> {
    let (opened, file) = match (Opened::new(&job.reader, &planned.object, CHUNK), latest.file()) {
        (Ok(opened), Some(file)) => (opened, file),
        (Err(error), _) if !error.is_fatal() => return Ok(Err(error)),
        (opened, _) => return Err(opened.err().unwrap_or_else(|| planned.object.id.missing())),
    };
    let (id, used) = (job.outlet.new_object()?, planned.live.iter().map(|range| range.end - range.start).sum());
    let (metadata, list) = match file.own_object() {
        Some(_) => (Metadata { path: latest.path.to_vec(), attributes: Some((latest.mode, latest.mtime)) }, Vec::new()),
        None => {
            let moved = FileNode { body: planned.apply(file, &Arc::new(Object { id, ..planned.object })), ..*file };
            (listed(), manifest::encode(&manifest::list(latest, file.size, moved.shared(), id)))
        }
    };
    let mut live =
        Live { opened, ranges: planned.live.iter().cloned().collect(), ready: VecDeque::new(), has_failed: false };
    let target = job.authority.target(planned.label)?;
    match job.outlet.put(id, &mut (&mut live).chain(&list[..]), used + list.len() as u64, &metadata, &target, work) {
        Ok(object) => {
            job.outlet.count_sealed(used);
            Ok(Ok(Arc::new(Object { used, ..object })))
        }
        Err(error) if live.has_failed && !error.is_fatal() => Ok(Err(error)),
        Err(error) => Err(error),
    }
}

/// Reads `ranges` of an object, one after the other.
struct Live {
    opened: Opened,
    ranges: VecDeque<Range<u64>>,
    ready: VecDeque<u8>,
    has_failed: bool,
}

impl Read for Live {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.ready.is_empty() {
            let Some(range) = self.ranges.pop_front() else { break };
            let end = range.end.min((range.start / STEP + 1) * STEP);
            if end < range.end {
                self.ranges.push_front(end..range.end);
            }
            self.ready = self.opened.bytes(range.start..end).inspect_err(|_| self.has_failed = true)?.into();
        }
        self.ready.read(out)
    }
}

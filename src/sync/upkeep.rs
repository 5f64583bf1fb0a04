//! Looking after the store: missing objects, strays, garbage, and copies of the head.

use std::collections::{BTreeMap, HashSet};

use super::{
    amend,
    remote::{Index, Remote},
    round::Round,
    trial::{self, Safeguard},
};
use crate::{
    Error, ErrorKind, Problem, Result,
    crypto::Tag,
    storage::ObjectId,
    store::{index::PageSource, object, page::MAX_ROOT, transaction::publish},
    text,
};

/// Under a sync client, missing usually means in transit. After this long it means lost. It is also how
/// often an object store is listed, where that costs requests.
const TRANSIT: i64 = 24 * 3600;
/// How long garbage stays listed, so that a line which has not seen the listing yet can still come to need it.
const GRACE: i64 = 7 * 24 * 3600;

/// Objects, each with the label that lists it as garbage.
type Listed = Vec<(Tag, ObjectId)>;

impl Round<'_, '_> {
    fn gathers(&self) -> bool {
        !self.run.has_gathered && (self.run.options.prune || self.outlet.journal.was_interrupted())
    }

    /// Lists the store if that is due, and notes which of the objects that we write for are missing.
    pub(super) fn audit(&mut self) -> Result<()> {
        if self.rights.all_rules().is_none() || self.run.options.dry_run {
            return Ok(());
        }
        let (gathers, now, run) = (self.gathers(), self.run.now.seconds, &mut *self.run);
        let upkeep = &mut run.state.upkeep;
        let is_due = !(0..TRANSIT).contains(&(now - upkeep.audited));
        let is_in_doubt = !upkeep.missing.is_empty() || run.options.allow_rollback;
        if !(is_due || is_in_doubt || gathers || !run.backend.traits().puts_are_atomic) {
            return Ok(());
        }
        let inventory = run.backend.inventory()?;
        let missing = upkeep.needed.iter().filter(|&&id| !inventory.has(id));
        let missing: BTreeMap<ObjectId, i64> =
            missing.map(|id| (*id, upkeep.missing.get(id).copied().unwrap_or(now))).collect();
        run.is_dirty |= is_due || missing != upkeep.missing;
        (upkeep.missing, upkeep.audited) = (missing, if is_due { now } else { upkeep.audited });
        self.inventory = Some(inventory);
        Ok(())
    }

    pub(super) fn lost_objects(&self) -> HashSet<ObjectId> {
        let missing = self.run.state.upkeep.missing.iter().filter(|_| self.inventory.is_some());
        let is_lost = |since: i64| self.run.options.allow_rollback || self.run.now.seconds - since >= TRANSIT;
        missing.filter(|(_, since)| is_lost(**since)).map(|(id, _)| *id).collect()
    }

    /// The folder's copies of the index would hide that the store has lost anything.
    pub(super) fn report_missing(&mut self) {
        let missing = self.run.state.upkeep.missing.len();
        if missing > 0 && self.inventory.is_some() {
            let message = format!("the store lacks {} that it needs", text::counted(missing, "object"));
            self.run.report.problems.push(Problem::general(Error::new(ErrorKind::Incomplete, message).with_hint(
                "wait for a running sync client; after a day, or with --allow-rollback, a sync sends them again",
            )));
        }
    }

    fn is_ripe(&self, listed: (Tag, ObjectId)) -> bool {
        let since = self.run.state.upkeep.garbage.get(&listed).copied().flatten();
        since.is_some_and(|since| self.run.now.seconds - since >= GRACE)
    }

    pub(super) fn has_chores(&self) -> bool {
        let has_ripe = self.run.state.upkeep.garbage.keys().any(|&listed| self.is_ripe(listed));
        self.rights.all_rules().is_some() && (self.gathers() || has_ripe || !self.lost_objects().is_empty())
    }

    fn writable<'a>(&self, remote: &'a Remote) -> Vec<(Tag, &'a Index)> {
        let is_sole = |tag: Tag| {
            let mut standings = self.head.iter().flat_map(|head| &head.head.standings);
            standings.any(|standing| standing.section.tag() == tag && standing.rivals.is_empty())
        };
        remote
            .indexes
            .iter()
            .map(|(tag, index)| (*tag, index))
            .filter(|(tag, _)| self.rights.target(*tag).is_ok() && is_sole(*tag))
            .collect()
    }

    /// By label, the objects to list as garbage: what an interrupted sync of this folder left, or with `prune` any stray.
    pub(super) fn strays(&mut self, remote: &Remote) -> Result<BTreeMap<Tag, Vec<ObjectId>>> {
        let (prune, labels) = (self.run.options.prune, self.writable(remote));
        let Some(inventory) = self.inventory.as_ref().filter(|_| self.gathers()) else { return Ok(BTreeMap::new()) };
        let known: HashSet<ObjectId> = remote
            .indexes
            .values()
            .flat_map(|index| index.objects().chain(index.root.garbage.iter().copied()))
            .collect();
        let is_candidate = |id: &ObjectId| !known.contains(id) && (prune || self.outlet.journal.is_left_over(*id));
        let candidates: Vec<ObjectId> = inventory.objects.iter().copied().filter(is_candidate).collect();
        let mut strays: BTreeMap<Tag, Vec<ObjectId>> =
            labels.iter().filter(|_| prune).map(|(tag, _)| (*tag, Vec::new())).collect();
        for (id, own) in candidates.iter().zip(object::tags_of(&*self.run.backend, &candidates)?) {
            let label = own.and_then(|own| labels.iter().find(|(tag, _)| self.keys.is_same_label(own, *tag)));
            label.inspect(|(tag, _)| strays.entry(*tag).or_default().push(*id));
        }
        self.run.has_gathered = true;
        Ok(strays)
    }

    /// Once nothing is left to commit: deletes what may go, puts lost pages back, and notes what to look out for.
    pub(super) fn tidy(&mut self, remote: &Remote) -> Result<()> {
        if self.run.options.dry_run || self.shared.is_none() {
            return Ok(());
        }
        let (labels, now) = (self.writable(remote), self.run.now.seconds);
        let upkeep = &mut self.run.state.upkeep;
        let listed = labels.iter().flat_map(|(tag, index)| index.root.garbage.iter().map(|&id| (*tag, id)));
        let mut garbage: BTreeMap<_, _> =
            listed.map(|listed| (listed, upkeep.garbage.get(&listed).copied().unwrap_or(Some(now)))).collect();
        upkeep.needed = labels
            .iter()
            .flat_map(|(_, index)| index.objects())
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect();
        upkeep.missing.retain(|id, _| upkeep.needed.binary_search(id).is_ok());
        std::mem::swap(&mut upkeep.garbage, &mut garbage);
        if remote.spoiled.is_empty() {
            self.pages.copies.keep_only(&remote.indexes.values().flat_map(Index::links).collect::<Vec<_>>());
        }
        self.put_back_pages(&labels)?;
        let (doomed, spared) = self.ripe_garbage(&labels)?;
        self.run.state.upkeep.garbage.extend(spared.into_iter().map(|listed| (listed, None)));

        let Some(head) = self.head.as_ref().filter(|_| self.rights.all_rules().is_some()) else { return Ok(()) };
        let merged: Vec<_> = head.head.copies.iter().filter(|copy| copy.is_merged(&head.head)).collect();
        if doomed.is_empty() && merged.is_empty() {
            return Ok(());
        }
        let backend = &*self.run.backend;
        let confirmed = match publish::confirm(backend, self.outlet.journal, head) {
            // The head has moved on, and the next sync will see to it.
            Err(moved) if moved.kind() == ErrorKind::Busy => return Ok(()),
            confirmed => confirmed?,
        };
        merged.into_iter().try_for_each(|copy| backend.delete_copy(&copy.name))?;
        publish::delete(backend, &doomed.iter().map(|(_, id)| *id).collect::<Vec<_>>(), &confirmed)?;
        self.run.report.objects_deleted += doomed.len() as u64;
        self.run.state.upkeep.garbage.extend(doomed.into_iter().map(|listed| (listed, None)));
        Ok(())
    }

    /// The garbage that has been listed for long enough: what is to be deleted, and what must not or need not be.
    fn ripe_garbage(&self, labels: &[(Tag, &Index)]) -> Result<(Listed, Listed)> {
        let (mut doomed, mut spared) = (Vec::new(), Vec::new());
        for (tag, index) in labels {
            let ripe: Listed =
                index.root.garbage.iter().map(|&id| (*tag, id)).filter(|&listed| self.is_ripe(listed)).collect();
            if ripe.is_empty() {
                continue;
            }
            // Without all of the past there is no telling what is needed.
            let Ok((past, _)) = index.past(&self.pages, self.keys) else { continue };
            let mut needed = amend::ids(past.iter());
            needed.extend(index.objects());
            let own: HashSet<ObjectId> =
                object::own_garbage(&*self.run.backend, self.keys, &ripe)?.into_iter().collect();
            for (_, id) in ripe {
                let is_needed = needed.contains(&id) && trial::keeps(Safeguard::GarbageCheck);
                if own.contains(&id) && !is_needed { doomed.push((*tag, id)) } else { spared.push((*tag, id)) }
            }
        }
        doomed.sort_unstable_by_key(|(_, id)| *id);
        Ok((doomed, spared))
    }

    fn put_back_pages(&mut self, labels: &[(Tag, &Index)]) -> Result<()> {
        let (lost, backend) = (self.lost_objects(), &*self.run.backend);
        for link in labels.iter().flat_map(|(_, index)| index.links()).filter(|link| lost.contains(&link.id)) {
            let Ok(sealed) = self.pages.copies.page(&link, MAX_ROOT) else { continue };
            self.outlet.journal.start()?;
            backend.put(link.id, link.size(), &mut |out| Ok(out.write_all(&sealed)?))?;
            backend.flush()?;
            self.run.state.upkeep.missing.remove(&link.id);
        }
        Ok(())
    }
}

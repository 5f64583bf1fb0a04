//! Looking after the store: missing objects, strays, garbage, and copies of the head.

use std::collections::{BTreeMap, HashSet};

use super::{
    amend,
    remote::{Index, Remote},
    round::Round,
    trial::{self, Safeguard},
};
use crate::{
    ErrorKind, Result,
    crypto::Tag,
    parallel,
    sealed::{Header, MAX_HEADER},
    storage::ObjectId,
    store::{index::PageSource, page::MAX_ROOT, transaction::publish},
};

/// Under a sync client, missing usually means in transit. After this long it means lost. It is also how
/// often an object store is listed, where that costs requests.
const TRANSIT: i64 = 24 * 3600;
/// How long garbage stays listed, so that a line which has not seen the listing yet can still come to need it.
const GRACE: i64 = 7 * 24 * 3600;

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
        let is_overdue = upkeep.missing.values().any(|since| now - since >= TRANSIT);
        if !(is_due || is_overdue || gathers || !run.backend.traits().puts_are_atomic) {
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
        missing.filter(|(_, since)| self.run.now.seconds - **since >= TRANSIT).map(|(id, _)| *id).collect()
    }

    fn is_ripe(&self, id: ObjectId) -> bool {
        self.run
            .state
            .upkeep
            .garbage
            .get(&id)
            .copied()
            .flatten()
            .is_some_and(|since| self.run.now.seconds - since >= GRACE)
    }

    pub(super) fn has_chores(&self) -> bool {
        let has_ripe = self.run.state.upkeep.garbage.keys().any(|&id| self.is_ripe(id));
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

    /// The tag in the header of each of `ids`; an error for one that is missing or has no header.
    fn tags_of(&self, ids: &[ObjectId]) -> Result<Vec<Result<Tag>>> {
        let backend = &*self.run.backend;
        parallel::map(ids, backend.traits().threads, |&id| {
            match backend.get_range(id, 0, MAX_HEADER).and_then(|bytes| Header::read(&mut &bytes[..])) {
                Err(error) if error.is_fatal() => Err(error),
                header => Ok(header.map(|header| header.tag)),
            }
        })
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
        for (id, own) in candidates.iter().zip(self.tags_of(&candidates)?) {
            let label = own.ok().and_then(|own| {
                labels.iter().find(|(tag, _)| self.keys.reaches(own) && self.keys.is_same_label(own, *tag))
            });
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
        let listed = labels.iter().flat_map(|(_, index)| &index.root.garbage);
        let mut garbage: BTreeMap<_, _> =
            listed.map(|id| (*id, upkeep.garbage.get(id).copied().unwrap_or(Some(now)))).collect();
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
        self.run.state.upkeep.garbage.extend(spared.into_iter().map(|id| (id, None)));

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
        publish::delete(backend, &doomed, &confirmed)?;
        self.run.report.objects_deleted += doomed.len() as u64;
        self.run.state.upkeep.garbage.extend(doomed.into_iter().map(|id| (id, None)));
        Ok(())
    }

    /// The garbage that has been listed for long enough: what is to be deleted, and what must not or need not be.
    fn ripe_garbage(&self, labels: &[(Tag, &Index)]) -> Result<(Vec<ObjectId>, Vec<ObjectId>)> {
        let (mut doomed, mut spared) = (Vec::new(), Vec::new());
        for (tag, index) in labels {
            let ripe: Vec<ObjectId> = index.root.garbage.iter().copied().filter(|&id| self.is_ripe(id)).collect();
            if ripe.is_empty() {
                continue;
            }
            // Without all of the past there is no telling what is needed.
            let Ok((past, _)) = index.past(&self.pages, self.keys) else { continue };
            let mut needed = amend::ids(past.iter());
            needed.extend(index.objects());
            // Whoever listed it may be hostile, so only the object itself can say whose it is.
            for (id, own) in ripe.iter().copied().zip(self.tags_of(&ripe)?) {
                let is_of_label = own.is_ok_and(|own| self.keys.reaches(own) && self.keys.is_same_label(own, *tag));
                let is_needed = needed.contains(&id) && trial::keeps(Safeguard::GarbageCheck);
                if is_of_label && !is_needed { doomed.push(id) } else { spared.push(id) }
            }
        }
        doomed.sort_unstable();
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

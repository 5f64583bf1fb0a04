//! The order that keeps a store whole: new objects, flush, the head, flush, and only then deletions.

use super::{
    Job, SealReport,
    item::Draft,
    paging::{self, Indexes},
    record::Record,
    transfer,
};
use crate::{
    Error, ErrorKind, Result, Sealer,
    crypto::{Digest, PublicKey, SigningSecret, checksum, random},
    keyring::Accept,
    storage::{Backend, MAX_HEAD, ObjectId, busy},
    store::{
        head::{ANCESTORS, Head, Settings, VerifiedHead},
        memory::Seen,
        object::Link,
        transaction::journal::Journal,
        view,
    },
    text,
};

/// The next state, with all its objects written but no head yet.
struct Staged {
    indexes: Indexes,
    notice: Option<Link>,
}

pub(super) fn commit(
    job: &Job<'_>,
    draft: &mut Draft,
    journal: &Journal<'_>,
    mut record: Record,
    report: &mut SealReport,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let (backend, memory) = (&**job.backend, job.memory);
    if job.base.head.is_none() {
        journal.mark_first_seal();
    }
    let staged = stage(job, draft, journal, report).inspect_err(|_| {
        // This gives a full disk its space back. Finished uploads are worth keeping for the next run.
        if !backend.traits().puts_are_atomic && !journal.created().is_empty() {
            let _ = backend.delete(&journal.created());
        }
    })?;
    let (doomed, strays) = unreferenced(job, draft, &staged, journal, warnings);
    let seen = job.base.head.as_ref().and_then(|base| memory.seen(&base.head.store_id(), warnings));
    // Pruning takes a new head too: another machine's seal, whose objects we may be deleting, then fails.
    let is_pruning = job.options.prune && !doomed.is_empty();
    let pages = staged.indexes.pages.clone();
    let is_recorded =
        job.base.records.iter().any(|found| found.is_here && found.record.indexes == staged.indexes.roots);
    if let Some(copies) = job.copies.as_ref().filter(|_| !is_recorded) {
        copies.complete(&pages, backend)?;
    }
    let (head, digest) = match &job.base.head {
        Some(base) if !is_pruning && is_current(job, base, &staged, seen.as_ref()) => (base.head.clone(), base.digest),
        _ => {
            let head = next_head(job, staged, &record.settings, seen)?;
            let bytes = head.sign(&job.authority.signer);
            if bytes.len() as u64 > MAX_HEAD {
                return Err(Error::new(ErrorKind::Limit, "the head would exceed its limit")
                    .with_hint("use fewer labels in one store"));
            }
            let spare = journal.new_object()?;
            journal.save(doomed.clone());
            backend.flush()?;
            backend.replace_head(&bytes, spare)?;
            report.changed = true;
            (head, checksum(&bytes))
        }
    };
    // An interrupted run may have replaced the head without flushing it.
    if report.changed || journal.was_interrupted() || !doomed.is_empty() {
        journal.start()?;
        backend.flush()?;
    }
    if report.changed || !doomed.is_empty() {
        confirm(backend, digest)?;
    }
    memory.remember(&head.store_id(), &Seen::of(&head, digest), warnings);
    // A rekey knows nothing of the source, so it cannot replace an account that the store has strayed from.
    match job.base.records.iter().find(|found| job.source.is_none() && !job.base.continues(found, job.authority)) {
        Some(found) if !found.is_here => {}
        Some(found) => {
            keep_record(job, &Record { head: None, settings: record.settings, ..found.record.clone() }, None, warnings)
        }
        None => {
            (record.store, record.head, record.indexes) = (head.store_id(), Some(digest), head.indexes.clone());
            keep_record(job, &record, Some(&pages), warnings);
        }
    }
    if !doomed.is_empty() {
        backend.delete(&doomed).and_then(|()| backend.flush()).map_err(|error| {
            error
                .context("the new version is sealed, but old objects remain")
                .with_hint("run the command again to remove them")
        })?;
    }
    warnings.extend(journal.finish());
    (report.store, report.serial) = (Some(text::hex(&head.store_id())), head.serial);
    (report.objects_deleted, report.strays) = (doomed.len() as u64, strays as u64);
    Ok(())
}

/// Reads the head back, so that nothing is deleted on the strength of a write that did not hold.
fn confirm(backend: &dyn Backend, digest: Digest) -> Result<()> {
    match backend.read_head()? {
        Some(head) if checksum(&head) == digest => Ok(()),
        _ => Err(busy().context("the head is not the one just written, so nothing was deleted")),
    }
}

/// Saves the record, and drops the copies of all but its `pages`. The seal stands whether or not this works.
fn keep_record(job: &Job<'_>, record: &Record, pages: Option<&[Link]>, warnings: &mut Vec<String>) {
    if job.base.records.iter().any(|found| found.is_here && found.record == *record) {
        return;
    }
    let Some(copies) = &job.copies else { return };
    match record.save(job.memory, job.authority) {
        Ok(()) => pages.into_iter().for_each(|pages| copies.keep_only(pages)),
        Err(cause) => {
            warnings.push(job.memory.trouble(cause, "the guards of the next seal have only the store to go by"))
        }
    }
}

fn stage(job: &Job<'_>, draft: &mut Draft, journal: &Journal<'_>, report: &mut SealReport) -> Result<Staged> {
    report.bytes_sealed = transfer::transfer(job, draft, journal)?;
    let indexes = paging::write_indexes(job, draft, journal)?;
    let in_store = job.base.head.as_ref().and_then(|base| base.head.notice);
    let is_sound = |link: &Link| {
        job.base.has(link.id) && (!job.options.repair || view::fetch_notice(&**job.backend, link).is_ok())
    };
    let notice = job.authority.notice.map(|bytes| {
        match in_store.filter(|link| link.digest == checksum(bytes) && is_sound(link)) {
            Some(link) => Ok(link),
            None => journal.put(bytes),
        }
    });
    Ok(Staged { indexes, notice: notice.transpose()? })
}

/// The objects to delete after the commit, and the number of strays that stay.
fn unreferenced(
    job: &Job<'_>,
    draft: &mut Draft,
    staged: &Staged,
    journal: &Journal<'_>,
    warnings: &mut Vec<String>,
) -> (Vec<ObjectId>, usize) {
    let sorted = |mut ids: Vec<ObjectId>| {
        ids.sort_unstable();
        ids
    };
    let files = draft.items.iter().filter_map(|item| item.entry.file()).map(|file| file.object);
    let needed = sorted(
        files.chain(staged.indexes.pages.iter().map(|link| link.id)).chain(staged.notice.map(|link| link.id)).collect(),
    );
    let mut needed = needed.iter().peekable();
    let mut unneeded = job.base.inventory.objects.clone();
    unneeded.retain(|id| {
        while needed.next_if(|next| *next < id).is_some() {}
        needed.peek() != Some(&id)
    });
    if unneeded.is_empty() {
        return (unneeded, 0);
    }
    let mut old = std::mem::take(&mut draft.old_objects);
    old.extend(draft.walked.pages.iter().map(|(_, link, _)| link.id));
    old.extend(job.base.head.as_ref().and_then(|base| base.head.notice).map(|link| link.id));
    let (old, prune) =
        (sorted(old), job.options.prune && !job.base.has_conflicted_head && draft.walked.broken.is_empty());
    let (doomed, strays): (Vec<_>, Vec<_>) =
        unneeded.into_iter().partition(|id| prune || old.binary_search(id).is_ok() || journal.is_left_over(*id));
    if job.options.prune && !strays.is_empty() {
        warnings
            .push("nothing was pruned, because a conflicted copy of the head or an unreadable index page may refer to those objects".to_owned());
    }
    (doomed, strays.len())
}

/// Whether the head already says all that a new one would.
fn is_current(job: &Job<'_>, base: &VerifiedHead, staged: &Staged, seen: Option<&Seen>) -> bool {
    let keeper = keeper(job, &base.head.maker, staged).signer().public();
    base.head.indexes == staged.indexes.roots
        && base.head.notice == staged.notice
        && job.base.remembered.as_ref().is_some_and(|(settings, sealed_for)| {
            settings.has_same_options(&job.base.chosen.settings) && *sealed_for == keeper
        })
        && !matches!(base.sealer, Sealer::FormerWriter(_))
        && seen.is_none_or(|seen| seen.check(&Seen::of(&base.head, base.digest)).is_ok())
}

/// Whose key the settings go under: the maker's, for as long as the maker may write the store.
fn keeper(job: &Job<'_>, maker: &PublicKey, staged: &Staged) -> SigningSecret {
    let tags: Vec<_> = staged.indexes.roots.iter().map(|index| index.tag).collect();
    let may_write = job.authority.keys().sealer(maker, &tags, Accept::default()).is_ok();
    may_write.then(|| job.authority.signing_secret_of(maker)).flatten().unwrap_or_else(|| job.authority.signing.clone())
}

fn next_head(job: &Job<'_>, staged: Staged, settings: &Settings, seen: Option<Seen>) -> Result<Head> {
    let signer = job.authority.signer.public();
    let (maker, nonce, mut line) = match &job.base.head {
        Some(base) => (base.head.maker, base.head.nonce, Seen::of(&base.head, base.digest)),
        None => (signer, random()?, Seen { serial: 0, digests: Vec::new() }),
    };
    // After an accepted rollback or fork, the new head descends from both lines, so all readers accept it.
    if let Some(seen) = seen.filter(|seen| seen.check(&line).is_err()) {
        line.serial = line.serial.max(seen.serial);
        let unknown: Vec<_> = seen.digests.into_iter().filter(|digest| !line.digests.contains(digest)).collect();
        line.digests.splice(line.digests.len() - 1..line.digests.len() - 1, unknown);
    }
    let exhausted =
        || Error::new(ErrorKind::Limit, "the store has run out of serials").with_hint("seal to a new store");
    Ok(Head {
        owner: job.authority.keys().owner_id,
        maker,
        nonce,
        signer,
        serial: line.serial.checked_add(1).ok_or_else(exhausted)?,
        earlier: line.digests.split_off(line.digests.len().saturating_sub(ANCESTORS)),
        notice: staged.notice,
        settings: settings.seal(&keeper(job, &maker, &staged))?,
        indexes: staged.indexes.roots,
    })
}

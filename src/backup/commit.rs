//! Writing the objects and pages of the next state, and handing it to the transaction.

use std::collections::BTreeMap;

use super::{
    describe,
    item::Draft,
    job::Job,
    record::Record,
    repack,
    report::SealReport,
    sharing,
    shelves::{self, Shelves},
    transfer,
};
use crate::{
    Result,
    storage::ObjectId,
    store::{
        entry::{Entry, FileNode},
        head::{Head, IndexRoot},
        object::Link,
        transaction::{
            Committed, Next, Objects,
            paging::{Contents, Pager},
        },
    },
    text,
};

/// The next state, with all its objects and pages written.
struct Staged {
    /// `None` if the head already says it all.
    next: Option<Next>,
    pages: Vec<Link>,
    files: Vec<ObjectId>,
}

pub(super) fn commit(
    job: &Job<'_>,
    draft: &mut Draft,
    mut record: Record,
    report: &mut SealReport,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let transaction = job.transaction;
    let Staged { next, pages, mut files } =
        stage(job, draft, &mut record, report, warnings).inspect_err(|_| transaction.abandon())?;
    report.changed = next.is_some();
    let prune = job.options.prune && draft.may_prune(job);
    files.extend(pages.iter().map(|link| link.id));
    let mut old = std::mem::take(&mut draft.old_objects);
    old.extend(draft.walked.pages.iter().map(|(_, link, _)| link.id));

    let Committed { head, deleted, strays } =
        transaction.commit(next, Objects { needed: files, old, prune }, warnings)?;
    if job.options.prune && strays > 0 {
        warnings.push("nothing was pruned, because a conflicted copy of the head or an unreadable index page may refer to those objects".to_owned());
    }
    warnings.extend(record.keep(job, &head, &pages));
    (report.store, report.serial) = (Some(text::hex(&head.head.store_id())), head.head.serial);
    (report.objects_deleted, report.strays) = (deleted, strays);
    Ok(())
}

fn stage(
    job: &Job<'_>,
    draft: &mut Draft,
    record: &mut Record,
    report: &mut SealReport,
    warnings: &mut Vec<String>,
) -> Result<Staged> {
    let transaction = job.transaction;
    transfer::transfer(job, draft)?;
    repack::hold_back_unreadable(job, draft)?;
    let mut shelves = shelves::arrange(job, draft, warnings);
    let starts = sharing::start_epoch(job, draft, &mut shelves)?;
    report.remnant_bytes = repack::repack(job, draft, &mut shelves, warnings)?;
    report.bytes_sealed = job.outlet.sealed();
    report.note_history(&shelves);
    if shelves.will_commit() {
        describe::complete(job, draft, &mut shelves);
    }
    let is_format_1 = transaction.head().is_some_and(Head::is_format_1);
    if shelves.will_commit() && (is_format_1 || job.builds_on_writer().is_some()) {
        shelves.by_label.values_mut().for_each(|shelf| _ = shelf.touch());
    }
    let (indexes, pages) = write_indexes(job, draft, &mut shelves)?;
    let is_recorded = job.base.records.iter().any(|found| found.is_here && found.record.indexes == indexes);
    if let Some(copies) = job.copies.as_ref().filter(|_| !is_recorded) {
        copies.complete(&pages, &**job.backend)?;
    }

    let mut files: Vec<ObjectId> = Vec::new();
    for (&label, shelf) in &shelves.by_label {
        for id in shelf.files(&draft.items).flat_map(FileNode::ids) {
            files.extend((files.last() != Some(&id)).then_some(id));
        }
        let past = shelf.past.iter().filter_map(Entry::file);
        report.under_retired_keys += past.filter(|file| job.has_retired_key(file, label)).count() as u64;
    }
    if !shelves.needs_head && indexes == job.base.indexes() {
        return Ok(Staged { next: None, pages, files });
    }
    let notice = match (transaction.current_notice(job.options.repair), job.authority.notice) {
        (None, Some(bytes)) => Some(transaction.journal.put(bytes)?),
        (current, _) => current,
    };
    if job.source.is_some() {
        record.settings.scanned = Some(job.started);
    }
    let raises_epoch = job.source.is_none() || draft.vouches;
    let next =
        Next { indexes, oldest: shelves.oldest, settings: record.settings.clone(), notice, raises_epoch, starts };
    Ok(Staged { next: Some(next), pages, files })
}

/// The roots, sorted by tag, and all pages. An index that has not changed is not even built.
fn write_indexes(job: &Job<'_>, draft: &Draft, shelves: &mut Shelves) -> Result<(Vec<IndexRoot>, Vec<Link>)> {
    let (mut kept, mut changed) = (BTreeMap::new(), Vec::new());
    for (&label, shelf) in &mut shelves.by_label {
        if let Some(index) = shelf.old_root {
            kept.insert(index.tag, index);
            continue;
        }
        shelf.past.sort_by(|a, b| (a.until, &a.path, a.from).cmp(&(b.until, &b.path, b.from)));
        shelf.past.dedup();
        let mut positions = [&shelf.members[..], &shelf.folders[..]].concat();
        positions.sort();
        let present = positions.into_iter().map(|at| &draft.items[at].entry).collect();
        let (target, past) = (job.authority.target(label)?, shelf.past.iter().collect());
        changed.push(Contents { target, present, past, versions: &shelf.versions, garbage: Vec::new() });
    }
    let keep_copy = |id: ObjectId, sealed: &[u8]| job.copies.iter().for_each(|copies| copies.add(id, sealed));
    let (mut indexes, mut pages) = Pager::new(&job.transaction.journal, &draft.walked, &keep_copy).write(&changed)?;
    pages.extend(draft.walked.pages.iter().filter(|(tag, ..)| kept.contains_key(tag)).map(|(_, link, _)| *link));
    indexes.extend(kept.into_values());
    indexes.sort_unstable_by_key(|index| index.tag);
    Ok((indexes, pages))
}

//! A source into a store: scan it, compare it with the indexes, check the guards, seal what is new, and
//! commit. Rekeying and erasing are the same steps without a source.

mod authors;
mod base;
pub(crate) mod chunks;
mod commit;
mod compare;
pub(crate) mod copies;
pub(crate) mod delta;
mod describe;
mod erase;
pub(crate) mod expiry;
pub(crate) mod guards;
mod item;
mod job;
pub(crate) mod likeness;
pub(crate) mod losses;
mod moves;
mod narrowing;
pub(crate) mod objects;
mod options;
pub(crate) mod patterns;
pub(crate) mod reading;
pub(crate) mod record;
mod relocate;
pub(crate) mod remnants;
mod renames;
mod repack;
mod report;
mod rescue;
mod resume;
mod review;
mod scan;
pub(crate) mod schedule;
mod settings;
mod sharing;
mod shelves;
mod signs;
mod source;
mod top_folder;
mod transfer;
mod twins;
mod unseen;
pub(crate) mod widening;
mod wraps;

#[cfg(test)]
pub(crate) use erase::erase_on;
pub use erase::{EraseOptions, EraseReport, erase};
pub(crate) use job::Task;
pub use options::SealOptions;
pub use report::{LabelSummary, Migration, PathChange, PlannedPath, SealReport};
pub use review::Unvouched;
pub(crate) use source::Source;

use std::{path::Path, sync::Arc};

use self::{item::Draft, job::Job, record::Record, scan::Scan, settings::LabelVerdict};
use crate::{
    Error, Keyring, Result,
    storage::{Backend, Location},
    store::transaction::{Terms, Transaction},
};

/// Makes the store at `dest` hold what the directory `source` holds now, and returns once that is
/// on disk. Only what has changed is read and written.
///
/// If the store carries a newer notice, `keyring` takes it in. After an error the store is as it
/// was. A file that cannot be read is no error but a problem in the report: the rest is sealed.
pub fn seal(
    source: impl AsRef<Path>,
    dest: impl Into<Location>,
    keyring: &mut Keyring,
    options: &SealOptions,
) -> Result<SealReport> {
    let (path, dest) = (source.as_ref(), dest.into());
    let source = Source::open(path, &dest)?;
    write(Task::Seal(&source), &dest.connect()?, keyring, options)
        .map_err(|error| error.context(format!("cannot seal to {dest}")))
}

/// Brings a store up to the applied policy from the store alone: every file gets the label that the
/// rules now give it, under that label's current key, in every kept version.
pub fn rekey(store: impl Into<Location>, keyring: &mut Keyring, options: &SealOptions) -> Result<SealReport> {
    let store = store.into();
    write(Task::Rekey, &store.connect()?, keyring, options)
        .map_err(|error| error.context(format!("cannot rekey {store}")))
}

pub(crate) fn write(
    task: Task<'_>,
    backend: &Arc<dyn Backend>,
    keyring: &mut Keyring,
    options: &SealOptions,
) -> Result<SealReport> {
    let mut warnings = Vec::new();
    let terms = Terms {
        state_dir: options.state_dir.as_deref(),
        dry_run: options.dry_run,
        allow_rollback: options.allow_rollback,
        take_over: options.take_over,
        is_seal: matches!(task, Task::Seal(_)),
    };
    let transaction = Transaction::begin(backend, keyring, terms, &mut warnings)?;
    let job = Job::new(task, &transaction, options, &mut warnings)?;

    let scan = match job.source {
        Some(source) => scan::scan(&job, source)?,
        None => Scan::nothing_readable(&job.labeller),
    };
    let (unvouched, stop) = review::review(&job)?;
    let mut report = SealReport { unvouched, ..SealReport::new(&job) };
    if let Some(stop) = stop {
        return Ok(SealReport { stops: vec![stop], warnings, ..report });
    }
    let mut draft = compare::compare(&job, scan, &mut warnings)?;
    report.dropped = sharing::drop_inadmissible(&job, &mut draft, &mut warnings)?;
    report.erasure = erase::take_out(&job, &mut draft)?;
    warnings.extend(patterns::check(&job, &draft)?);
    guards::check_labels(&job, &draft, &mut warnings)?;
    let (record, stops) = judge(&job, &mut draft, &mut warnings)?;
    if !options.dry_run {
        stops.first().cloned().map_or(Ok(()), Err)?;
    }
    resume::adopt_finished(&job, &mut draft)?;
    wraps::check(&job, &mut draft)?;
    if options.dry_run {
        report.plan(&job, &draft, stops);
        let next = shelves::arrange(&job, &mut draft, &mut warnings);
        report.note_history(&next);
    } else {
        commit::commit(&job, &mut draft, record, &mut report, &mut warnings)?;
    }
    report.tally(&job, draft, warnings);
    Ok(report)
}

/// Works out what has moved where, and returns what to record of this seal and the guards that stop it.
fn judge(job: &Job<'_>, draft: &mut Draft, warnings: &mut Vec<String>) -> Result<(Record, Vec<Error>)> {
    moves::within_labels(job, draft)?;
    let departures = widening::follow(job, draft, warnings)?;
    let (top_folder, wrong_top) = top_folder::check(job, draft);
    let (label_is_ours, doubt) = match settings::judge_label(job, draft) {
        LabelVerdict::Meant => (true, None),
        LabelVerdict::Idle => (false, None),
        LabelVerdict::Stop(error) => (true, Some(error)),
    };
    moves::across_labels(job, draft);
    draft.vouches = authors::vouches(job, draft, warnings);
    let stops = doubt.into_iter().chain(guards::stops(job, draft, wrong_top, warnings)?).collect();
    Ok((Record::next(job, draft, label_is_ours, top_folder, departures), stops))
}

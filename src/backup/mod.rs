//! Writing a store: scan the source, compare it with the indexes, check the guards, seal what is
//! new, and commit.

mod base;
mod commit;
mod compare;
mod guards;
mod item;
mod likeness;
mod losses;
mod moves;
mod options;
mod paging;
mod patterns;
mod record;
mod report;
mod rescue;
mod resume;
mod scan;
mod settings;
mod top_folder;
mod transfer;
mod widening;
mod wraps;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use self::{
    base::Base,
    item::Draft,
    record::{Pages, Record},
    scan::Scan,
    settings::LabelVerdict,
};
use crate::{
    Error, ErrorKind, Keyring, Result,
    crypto::{Tag, digest, half},
    keyring::{Accept, Authority, Labeller},
    storage::{Backend, Location},
    store::{
        head::{LabelChoice, Settings},
        memory::Memory,
        notices,
        transaction::journal::Journal,
        view,
    },
    sys::{self, Dir, Mount, Mounts, Time},
    text,
};

pub use options::SealOptions;
pub use report::{LabelSummary, PathChange, PlannedPath, SealReport};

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
    write(Some(&source), &dest.connect()?, keyring, options)
        .map_err(|error| error.context(format!("cannot seal to {dest}")))
}

/// Brings a store up to the applied policy from the store alone: every file gets the label that the
/// rules now give it, under that label's current key.
pub fn rekey(store: impl Into<Location>, keyring: &mut Keyring, options: &SealOptions) -> Result<SealReport> {
    let store = store.into();
    write(None, &store.connect()?, keyring, options).map_err(|error| error.context(format!("cannot rekey {store}")))
}

/// The directory being sealed.
pub(crate) struct Source {
    path: PathBuf,
    resolved: PathBuf,
    /// A digest of the resolved path.
    name: [u8; 16],
    dir: Dir,
    mounts: Mounts,
    /// The mount point of the disk that a local store is on.
    store_mount: Option<PathBuf>,
}

impl Source {
    pub(crate) fn open(path: &Path, dest: &Location) -> Result<Self> {
        let dir = Dir::open(path).map_err(|cause| Error::io("read", path, cause))?;
        if dest.within(path)?.is_some() {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("the store {dest} would lie inside the source {}", text::path(path)),
            )
            .with_hint("keep plain files and the store in separate folders"));
        }
        let resolve = |path: &Path| sys::resolve(path).map_err(|cause| Error::io("reach", path, cause));
        let (resolved, store) = (resolve(path)?, dest.as_local().map(resolve).transpose()?);
        let mounts = Mounts::read();
        if mounts.holding(&resolved).is_some_and(Mount::is_pseudo) {
            return Err(Error::new(ErrorKind::Usage, format!("the kernel makes up what is in {}", text::path(path)))
                .with_hint("copy what you need from there to a folder, and seal that"));
        }
        let store_mount = store.and_then(|store| Some(mounts.holding(&store)?.point.clone()));
        let name = half(&digest("treeseal v2 source", &[sys::bytes(&resolved)]));
        Ok(Self { path: path.to_owned(), resolved, name, dir, mounts, store_mount })
    }
}

/// What every step of one seal needs.
struct Job<'a> {
    /// `None` when rekeying.
    source: Option<&'a Source>,
    backend: &'a Arc<dyn Backend>,
    authority: &'a Authority<'a>,
    labeller: Labeller<'a>,
    /// For each label of the policy, its tag if it is within reach.
    current_tags: Vec<Option<Tag>>,
    base: Base,
    memory: &'a Memory,
    /// Where this machine keeps its copies of the index pages.
    copies: Option<Pages>,
    started: Time,
    options: &'a SealOptions,
}

pub(crate) fn write(
    source: Option<&Source>,
    backend: &Arc<dyn Backend>,
    keyring: &mut Keyring,
    options: &SealOptions,
) -> Result<SealReport> {
    let mut warnings = Vec::new();
    let memory = Memory::new(options.state_dir.as_deref(), &**backend, keyring.keys().owner_id);
    if !options.dry_run {
        backend.lock()?;
    }
    let journal = Journal::open(&memory, &**backend, options.dry_run, &mut warnings)?;
    let accept = Accept { from: None, former: options.take_over };
    notices::recall(keyring, options.state_dir.as_deref())?;
    let serial = keyring.serial();
    let head = view::load(&**backend, keyring, &memory, accept, options.allow_rollback, &mut warnings);
    if keyring.serial() > serial && !options.dry_run {
        notices::keep(keyring, options.state_dir.as_deref());
    }
    let head = head?;
    let authority = keyring.authority()?;
    if head.is_none() && source.is_none() {
        return Err(view::lost_head(&**backend, &memory));
    }
    let base = Base::new(head, source, &authority, &journal, options, &mut warnings)?;
    let default = base.chosen.settings.label.as_deref().map(|name| {
        authority.label(name).map_err(|error| match options.label {
            Some(_) => error,
            None => error
                .context("the store remembers a --label that is gone")
                .with_hint("pass --label with another, or --forget"),
        })
    });
    let labeller = authority.labeller(default.transpose()?)?;
    let job = Job {
        source,
        backend,
        authority: &authority,
        labeller,
        current_tags: authority.current_tags(),
        base,
        memory: &memory,
        copies: memory
            .record_dir(&authority.signer.public())
            .ok()
            .filter(|_| journal.has_folder())
            .map(|folder| Pages::within(&folder)),
        started: Time::now(),
        options,
    };

    let scan = match source {
        Some(source) => scan::scan(source, &job.labeller, &job.base.chosen.settings, &options.progress)?,
        None => Scan::nothing_readable(&job.labeller),
    };
    let mut draft = compare::compare(&job, scan, &mut warnings)?;
    warnings.extend(patterns::check(&job, &draft)?);
    guards::check_labels(&job, &draft, &mut warnings)?;
    let (record, stops) = judge(&job, &mut draft, &mut warnings)?;
    let mut report = SealReport::new(&job);
    if !options.dry_run {
        stops.first().cloned().map_or(Ok(()), Err)?;
    }
    resume::adopt_finished(&job, &mut draft, &journal)?;
    wraps::check(&job, &mut draft)?;
    match options.dry_run {
        true => report.plan(&job, &draft, stops),
        false => commit::commit(&job, &mut draft, &journal, record, &mut report, &mut warnings)?,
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
        LabelVerdict::Stop(error) => (true, Some(error).filter(|_| !job.options.allow_wider)),
    };
    moves::across_labels(draft);
    let stops = doubt.into_iter().chain(guards::stops(job, draft, wrong_top, warnings)?).collect();

    let earlier = job.base.records.iter().find(|found| found.is_here).map(|found| &found.record);
    let mut record = Record {
        store: [0; 16],
        head: None,
        indexes: Vec::new(),
        settings: job.base.chosen.settings.clone(),
        label_is_ours,
        source: earlier.and_then(|record| record.source),
        top_folder: earlier.map_or(top_folder, |record| record.top_folder),
        store_mount: earlier.and_then(|record| record.store_mount.clone()),
        departures,
    };
    let by = job.authority.signer.public();
    if job.options.label.is_some() {
        record.settings.label_choice = Some(LabelChoice { by, source: [0; 16], location: [0; 16] });
    }
    if let Some(source) = job.source {
        (record.source, record.top_folder) = (Some(source.name), top_folder);
        record.store_mount = source.store_mount.as_deref().map(|point| sys::bytes(point).to_vec());
        let choice = LabelChoice { by, source: source.name, location: job.memory.location() };
        let is_chosen = label_is_ours && record.settings.label.is_some();
        let label_choice = if is_chosen { Some(choice) } else { record.settings.label_choice };
        record.settings = Settings { mounts: std::mem::take(&mut draft.mounts), label_choice, ..record.settings };
    }
    Ok((record, stops))
}

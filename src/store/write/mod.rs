//! Writing a store: scan the source, compare it with the indexes, check the guards, seal what is
//! new, and commit.

mod base;
mod commit;
mod compare;
mod guards;
mod item;
mod journal;
mod moves;
mod options;
mod paging;
mod report;
mod scan;
mod transfer;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub use options::SealOptions;
pub use report::{LabelSummary, PathChange, PlannedPath, SealReport};

use self::{base::Base, journal::Journal, scan::Scan};
use super::{Location, backend::Backend, memory::Memory, snapshot};
use crate::{
    Error, ErrorKind, Keyring, Result,
    crypto::Tag,
    keyring::{Accept, Authority, Labeller},
    policy::Excludes,
    sys::Dir,
    text,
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
pub(super) struct Source {
    path: PathBuf,
    dir: Dir,
}

impl Source {
    pub(super) fn open(path: &Path, dest: &Location) -> Result<Self> {
        let dir = Dir::open(path).map_err(|cause| Error::io("read", path, cause))?;
        if dest.within(path)?.is_some() {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("the store {dest} would lie inside the source {}", text::path(path)),
            )
            .with_hint("keep plain files and the store in separate folders"));
        }
        Ok(Self { path: path.to_owned(), dir })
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
    options: &'a SealOptions,
}

pub(super) fn write(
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
    let head = snapshot::load(&**backend, keyring, &memory, accept, options.allow_rollback, &mut warnings)?;
    let authority = keyring.authority()?;
    if head.is_none() && source.is_none() {
        return Err(snapshot::lost_head(&**backend, &memory));
    }
    let base = Base::new(head, &**backend, &authority, &journal, &memory, options, &mut warnings)?;
    let default = base.settings.label.as_deref().map(|name| {
        authority.label(name).map_err(|error| match options.label {
            Some(_) => error,
            None => error
                .context("the store remembers a --label that is gone")
                .with_hint("pass --label with another, or --forget"),
        })
    });
    let labeller = authority.labeller(default.transpose()?)?;
    let job =
        Job { source, backend, authority: &authority, labeller, current_tags: authority.current_tags(), base, options };

    let scan = match source {
        Some(source) => {
            scan::scan(source, &job.labeller, &Excludes::new(&job.base.settings.excludes)?, &options.progress)?
        }
        None => Scan::nothing_readable(&job.labeller),
    };
    let mut draft = compare::compare(&job, scan, &mut warnings)?;
    guards::check_labels(&job, &draft, &mut warnings)?;
    moves::recognise(&job, &mut draft, &journal)?;
    let stops = guards::stops(&job, &draft, &mut warnings);
    let mut report = SealReport::new(&job);
    if options.dry_run {
        report.plan(&job, &draft, stops);
    } else {
        stops.into_iter().next().map_or(Ok(()), Err)?;
        commit::commit(&job, &mut draft, &journal, &memory, &mut report, &mut warnings)?;
    }
    report.tally(&job, draft, warnings);
    Ok(report)
}

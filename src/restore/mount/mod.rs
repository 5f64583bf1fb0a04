//! A store as a read-only folder, through FUSE.

mod cache;
mod filesystem;
mod inodes;
mod reader;
mod versions;

use std::{
    collections::HashSet,
    fmt, fs, io,
    path::{Path, PathBuf},
    sync::{Arc, Condvar, Mutex, PoisonError},
    thread,
};

use fuser::{Config, MountOption, Session, SessionUnmounter};

use self::{filesystem::Server, reader::Reader, versions::Trees};
use super::Store;
use crate::{Error, ErrorKind, Problem, Result, parallel::lock, sys, text};

/// A mounted store. Dropping it unmounts.
#[must_use = "dropping it unmounts"]
pub struct Mount {
    dir: PathBuf,
    unmounter: Mutex<SessionUnmounter>,
    events: Arc<Events>,
}

/// What the file system's threads have to tell.
struct Events {
    on_problem: Box<dyn Fn(&Problem) + Send + Sync>,
    problems: Mutex<Vec<Problem>>,
    /// The inodes among them: the kernel repeats a failed read, and so do programs.
    reported: Mutex<HashSet<u64>>,
    end: Mutex<Option<Result<()>>>,
    ended: Condvar,
}

impl Events {
    fn report(&self, problem: Problem) {
        (self.on_problem)(&problem);
        lock(&self.problems).push(problem);
    }

    fn report_once(&self, inode: u64, problem: Problem) {
        if lock(&self.reported).insert(inode) {
            self.report(problem);
        }
    }

    fn finish(&self, outcome: Result<()>) {
        lock(&self.end).get_or_insert(outcome);
        self.ended.notify_all();
    }
}

impl Store {
    /// Shows all that the keyring reaches in the empty folder `dir`, read-only and to this user
    /// alone, and returns once it is there. The kept versions are in the hidden folder `.versions`.
    ///
    /// A read that cannot be checked fails with `EIO`. `on_problem` is called, on any thread, once
    /// for each such file and each unreadable part of an index. It must not use the mounted folder.
    pub fn mount(&self, dir: impl AsRef<Path>, on_problem: impl Fn(&Problem) + Send + Sync + 'static) -> Result<Mount> {
        let dir = dir.as_ref();
        check_vacant(dir)?;
        self.location.within(dir)?;
        let (mut tree, _) = self.tree(&[""; 0])?;
        let events = Arc::new(Events {
            on_problem: Box::new(on_problem),
            problems: Mutex::default(),
            reported: Mutex::default(),
            end: Mutex::default(),
            ended: Condvar::new(),
        });
        tree.walked.problems.drain(..).for_each(|problem| events.report(problem));
        if tree.entries.is_empty() {
            Problem::summarize(&lock(&events.problems), "there is nothing to mount")?;
        }

        let mut config = Config::default();
        // Without `allow_other` the kernel keeps every other user out, whatever the modes say.
        config.mount_options =
            vec![MountOption::RO, MountOption::NoSuid, MountOption::NoDev, MountOption::FSName("treeseal".to_owned())];
        config.n_threads = Some(sys::fuse_threads(self.view.reader.backend.traits().threads.clamp(4, 16)));
        let trees = Trees::new(self, tree.entries, &self.timeline()?.0, Arc::clone(&events));
        let mut session = Session::new(Server::new(trees, Reader::new(self), Arc::clone(&events)), dir, &config)
            .map_err(|cause| {
                Error::io("mount on", dir, cause).with_hint(
                    "this takes FUSE: install the package fuse3, and check that you may use /dev/fuse and the folder",
                )
            })?;
        let mount = Mount {
            dir: dir.to_owned(),
            unmounter: Mutex::new(session.unmount_callable()),
            events: Arc::clone(&events),
        };
        let serve =
            move || events.finish(session.run().map_err(|cause| Error::from(cause).context("the mount failed")));
        thread::Builder::new().spawn(serve).map_err(|cause| Error::io("mount on", dir, cause))?;
        Ok(mount)
    }
}

/// A mount would hide what is in the folder.
fn check_vacant(dir: &Path) -> Result<()> {
    let shown = text::path(dir);
    match fs::read_dir(dir).map(|mut names| names.next().is_none()) {
        Ok(true) => Ok(()),
        Ok(false) => {
            Err(Error::new(ErrorKind::Exists, format!("{shown} is not empty")).with_hint("mount on an empty folder"))
        }
        Err(cause) => {
            let hint = match cause.kind() {
                io::ErrorKind::NotFound => format!("create it first: mkdir {shown}"),
                io::ErrorKind::NotConnected => format!("an earlier mount was killed; run: fusermount3 -u {shown}"),
                _ => "mount on an empty folder of your own".to_owned(),
            };
            Err(Error::io("mount on", dir, cause).with_hint(hint))
        }
    }
}

impl Mount {
    /// Takes the folder away at once, even if it is in use. Files that are open stay readable for
    /// as long as this process lives.
    pub fn unmount(&self) -> Result<()> {
        let mut unmounter = lock(&self.unmounter);
        let outcome = unmounter.unmount().map_err(|cause| {
            Error::io("unmount", &self.dir, cause).with_hint(format!("run: fusermount3 -uz {}", text::path(&self.dir)))
        });
        self.events.finish(outcome.clone());
        outcome
    }

    /// Waits until it is unmounted, by [`Self::unmount`] or from outside. Fails if there were problems.
    pub fn wait(&self) -> Result<()> {
        let end = self.events.ended.wait_while(lock(&self.events.end), |end| end.is_none());
        end.unwrap_or_else(PoisonError::into_inner).clone().unwrap_or(Ok(()))?;
        Problem::summarize(&lock(&self.events.problems), "all that could be read was sound")
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        let _ = self.unmount();
    }
}

impl fmt::Debug for Mount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mount").field("dir", &self.dir).finish_non_exhaustive()
    }
}

//! The working folder, and its own folder `.treeseal`.

use std::{
    io,
    path::{Path, PathBuf},
};

use super::{
    SyncOptions, spelling,
    state::{self, Intent, State},
    trial,
};
use crate::{
    Error, ErrorKind, Result,
    backup::copies::Pages,
    crypto::magic::Kind,
    storage::{HEAD, Location, MAX_HEAD, OBJECTS},
    store::{
        memory::{self, SYNC_STATE},
        records,
        shared::OWN_FOLDER,
    },
    sys::{self, Dir, Stat},
    text,
};

const INTENT: &str = "intent";

pub(super) struct Folder {
    pub(super) path: PathBuf,
    /// `None` while it does not exist.
    pub(super) dir: Option<Dir>,
    /// Locked. `None` in a dry run, and until the store has been found sound.
    own: Option<Dir>,
    /// The paths in it of the keyring and its passphrase file.
    pub(super) secrets: Vec<state::Path>,
    /// Their sizes, wherever they are.
    pub(super) secret_sizes: Vec<u64>,
    /// The path in it of the machine's state folder.
    pub(super) state_dir: Option<state::Path>,
}

impl Folder {
    /// Creates nothing.
    pub(super) fn open(path: &Path, store: &Location, options: &SyncOptions) -> Result<Self> {
        if store.within(path)?.is_some() {
            let message = format!("the store would lie inside the folder {}", text::path(path));
            return Err(
                Error::new(ErrorKind::Usage, message).with_hint("keep plain files and the store in separate folders")
            );
        }
        let dir = match Dir::open(path) {
            Err(missing) if missing.kind() == io::ErrorKind::NotFound => None,
            opened => Some(opened.map_err(|cause| Error::io("read", path, cause))?),
        };
        if !memory::is_synced(path) && is_store(path) {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("{} is a store, not a folder of plain files", text::path(path)),
            )
            .with_hint("the folder comes first, then the store"));
        }
        let resolved = sys::resolve(path).map_err(|cause| Error::io("reach", path, cause))?;
        if let Some(outer) =
            resolved.ancestors().skip(1).find(|outer| memory::is_synced(outer) && !memory::is_synced(path))
        {
            let message = format!("{} lies in {}, which is synced itself", text::path(path), text::path(outer));
            return Err(Error::new(ErrorKind::Usage, message).with_hint("sync that folder, or choose one outside it"));
        }
        let within =
            |other: &PathBuf| Some(text::slashed(&sys::path_below(&sys::resolve(other).ok()?, &resolved)?).into());
        let mut folder = Self {
            path: path.to_owned(),
            dir,
            own: None,
            secrets: options.in_use.iter().filter_map(within).collect(),
            secret_sizes: options.in_use.iter().filter_map(|path| Some(path.metadata().ok()?.len())).collect(),
            state_dir: memory::state_root(options.state_dir.as_deref()).as_ref().and_then(within),
        };
        if !options.dry_run && memory::is_synced(path) {
            folder.claim()?;
        }
        Ok(folder)
    }

    pub(super) fn own_path(&self) -> PathBuf {
        self.path.join(sys::path_of(OWN_FOLDER))
    }

    pub(super) fn own(&self) -> Option<&Dir> {
        self.own.as_ref()
    }

    pub(super) fn pages(&self) -> Pages {
        Pages::within(&self.own_path())
    }

    /// Creates the folder and its own folder if need be, and keeps other syncs out of them.
    pub(super) fn claim(&mut self) -> Result<()> {
        if self.own.is_some() {
            return Ok(());
        }
        let failed = |cause| Error::io("write to", &self.path, cause);
        let dir = match self.dir.take() {
            Some(dir) => dir,
            None => sys::resolve(&self.path).and_then(|path| sys::create_folder(&path, 0o777)).map_err(failed)?,
        };
        dir.create_dir(OWN_FOLDER, 0o700).map_err(failed)?;
        let own = dir.open_dir(OWN_FOLDER).map_err(failed)?;
        if own.try_lock().is_err_and(|held| held.kind() == io::ErrorKind::WouldBlock) {
            return Err(Error::new(ErrorKind::Busy, "another sync of this folder is running")
                .with_hint("nothing is lost; run this again once the other is done"));
        }
        spelling::check_kept(self.dir.insert(dir), self.own.insert(own))
    }

    /// Undoes a first [`Self::claim`], before anything has come in or gone out.
    pub(super) fn disown(&mut self) {
        // Windows removes no folder that is open, so there the lock goes first.
        if let Some((dir, _locked)) =
            self.dir.as_ref().zip(self.own.take().map(|own| (!sys::IS_WINDOWS).then_some(own)))
        {
            let _ = dir.remove_tree(OWN_FOLDER);
        }
    }

    pub(super) fn root(&self) -> Result<&Dir> {
        self.dir.as_ref().ok_or_else(|| Error::io("read", &self.path, io::ErrorKind::NotFound))
    }

    /// A state that cannot be read counts as no past, which deletes nothing. But its excludes would be lost with it.
    pub(super) fn load(&self) -> Result<(State, Option<Intent>)> {
        let (path, mut trouble) = (self.own_path().join(SYNC_STATE), Vec::new());
        let state: State = records::load(&path, &mut trouble).unwrap_or_default();
        if !trouble.is_empty() {
            return Err(Error::new(ErrorKind::Io, format!("{} is unreadable", text::path(&path))).with_hint(
                "delete it, and pass any --exclude again; the next sync then deletes nothing on either side",
            ));
        }
        let intent: Option<Intent> = records::load(&self.own_path().join(INTENT), &mut Vec::new());
        let intent = intent.filter(|intent| intent.generation == state.generation);
        Ok((state, intent))
    }

    pub(super) fn has_files(&self) -> bool {
        let mut has_files = false;
        self.dir.iter().for_each(|dir| _ = dir.for_each_name(|name| has_files |= name != OWN_FOLDER));
        has_files
    }

    /// Whether the executable bit means anything here. Some file systems set it on every file.
    pub(super) fn has_modes(&self) -> bool {
        !sys::IS_WINDOWS && !Stat::at(&self.own_path().join(SYNC_STATE)).is_ok_and(|stat| stat.mode & 0o100 != 0)
    }

    /// What tells this folder from a copy of it.
    pub(super) fn home(&self) -> (u64, Option<sys::Time>) {
        let own = self.dir.as_ref().and_then(|dir| dir.open_dir(OWN_FOLDER).ok());
        let inode = own.and_then(|own| Stat::of(&own).ok()).map_or(0, |stat| stat.inode);
        // A local disk may hand out a number twice. Wine and some servers give the last change for the birth.
        (inode, self.dir.as_ref().filter(|dir| dir.is_local()).and_then(|dir| dir.birth(OWN_FOLDER)))
    }

    /// Does nothing in a dry run. An intent is void once a later state is saved.
    pub(super) fn save(&self, state: &mut State) -> Result<()> {
        state.generation += 1;
        self.write(SYNC_STATE, state)?;
        self.own.iter().for_each(|own| _ = own.remove_file(INTENT.as_bytes()));
        Ok(())
    }

    /// Any writer can ruin the store's head, and then this is the way back.
    pub(super) fn keep_head(&self, head: &[u8]) -> Result<()> {
        let Some(own) = &self.own else { return Ok(()) };
        sys::write_whole(own, HEAD.as_bytes(), head, 0o666, true)
            .map_err(|cause| Error::io("write", &self.own_path().join(HEAD), cause))
    }

    pub(super) fn intend(&self, intent: &Intent) -> Result<()> {
        self.write(INTENT, intent)
    }

    fn write(&self, name: &str, value: &impl serde::Serialize) -> Result<()> {
        let Some(own) = &self.own else { return Ok(()) };
        trial::step()?;
        records::save_in(own, name.as_bytes(), value)
            .map_err(|cause| Error::io("write", &self.own_path().join(name), cause))
    }
}

fn is_store(folder: &Path) -> bool {
    let head = folder.join(HEAD);
    let is_head = |bytes: Vec<u8>| Kind::of(&bytes).is_ok_and(|kind| kind == Kind::Head);
    folder.join(OBJECTS).is_dir() && head.is_file() && sys::read_bounded(&head, MAX_HEAD, "head").is_ok_and(is_head)
}

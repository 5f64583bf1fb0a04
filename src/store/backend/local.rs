//! A store in a local folder.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::{
        Mutex, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use walkdir::WalkDir;

use super::{Backend, Fill, HEAD, Inventory, MAX_HEAD, OBJECTS, ObjectId, Traits, busy, head_too_large};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, checksum},
    parallel::{self, lock},
    sealed::read_range,
    sys::{self, Dir, FileWriter, Flusher, Named, ReadOnce},
    text,
};

pub(in crate::store) struct Local {
    path: PathBuf,
    /// Symlinks are not resolved, or storage could swap a store unnoticed by making it one.
    absolute: PathBuf,
    /// Unset while the folder does not exist.
    root: OnceLock<Dir>,
    writing: OnceLock<Writing>,
    /// The digest of the head as last read.
    head: Mutex<Option<Digest>>,
}

struct Writing {
    objects: Dir,
    flusher: Flusher,
    /// For each first byte of an id, whether its folder is known to be there.
    has_folder: [AtomicBool; 256],
}

impl Local {
    pub(in crate::store) fn new(path: &Path) -> Result<Self> {
        let failed = |cause| Error::io("open the store", path, cause);
        let root = match Dir::open(path) {
            Ok(root) => OnceLock::from(root),
            Err(missing) if missing.kind() == io::ErrorKind::NotFound => OnceLock::new(),
            Err(file) if file.kind() == io::ErrorKind::NotADirectory => {
                return Err(Error::new(
                    ErrorKind::Usage,
                    format!("{} is a file, and a store is a folder", text::path(path)),
                )
                .with_hint("name the folder of a store; a lone sealed file is read with `treeseal open`"));
            }
            Err(other) => return Err(failed(other)),
        };
        let absolute = sys::absolute(path).map_err(failed)?;
        Ok(Self { path: path.to_owned(), absolute, root, writing: OnceLock::new(), head: Mutex::new(None) })
    }

    fn failed(&self, verb: &str, within: impl ToString, cause: io::Error) -> Error {
        let path = self.path.join(within.to_string());
        match cause.kind() {
            io::ErrorKind::InvalidData => Error::damaged(format!("{}: {cause}", text::path(&path))),
            _ => Error::io(verb, &path, cause),
        }
    }

    fn head_now(&self) -> Result<Option<Vec<u8>>> {
        let Some(root) = self.root.get() else { return Ok(None) };
        let (file, stat) = match root.open_file(HEAD.as_bytes()) {
            Err(missing) if missing.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.map_err(|cause| self.failed("read", HEAD, cause))?,
        };
        if stat.size > MAX_HEAD {
            return Err(head_too_large());
        }
        read_range(&file, 0, stat.size as usize).map(Some).map_err(|cause| self.failed("read", HEAD, cause))
    }

    fn open_object(&self, id: ObjectId) -> Result<File> {
        let root = self.root.get().ok_or_else(|| id.missing())?;
        root.open_file(id.to_string().as_bytes()).map(|(file, _)| file).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => id.missing(),
            _ => self.failed("read", id, cause),
        })
    }

    fn writing(&self) -> Result<(&Dir, &Writing)> {
        self.root
            .get()
            .zip(self.writing.get())
            .ok_or_else(|| Error::new(ErrorKind::Io, "the store is not open for writing"))
    }

    /// Creates the object's file, and returns it with its path beneath `objects/`.
    fn create(&self, id: ObjectId) -> Result<(File, Vec<u8>)> {
        let (_, Writing { objects, flusher, has_folder }) = self.writing()?;
        let ((folder, name), has_folder) = (id.names(), &has_folder[usize::from(id.0[0])]);
        let create = || {
            if !has_folder.load(Ordering::Acquire) {
                if objects.create_dir(folder.as_bytes(), 0o777)? {
                    flusher.folder(objects)?;
                }
                // This refuses a symlink in the folder's place.
                objects.open_dir(folder.as_bytes())?;
                has_folder.store(true, Ordering::Release);
            }
            let path = [folder.as_bytes(), b"/", name.as_bytes()].concat();
            objects.create_file(&path, 0o666).map(|file| (file, path))
        };
        create().map_err(|cause| self.failed("create", id, cause))
    }

    fn list_folder(&self, folder: &Path) -> Result<Inventory> {
        let prefix = sys::bytes(&self.path.join(OBJECTS)).len() + 1;
        let mut found = Inventory::default();
        for entry in WalkDir::new(folder).follow_root_links(false).max_depth(1) {
            let entry = entry.map_err(|cause| Error::io("list", folder, cause))?;
            let path = &sys::bytes(entry.path())[prefix..];
            match ObjectId::parse(path).filter(|_| entry.file_type().is_file()) {
                Some(id) => found.objects.push(id),
                None if entry.file_type().is_dir() && text::unhex::<1>(path).is_some() => {}
                None => found.foreign.push([OBJECTS.as_bytes(), b"/", path].concat()),
            }
        }
        Ok(found)
    }
}

impl Backend for Local {
    fn identity(&self) -> Vec<u8> {
        sys::bytes(&self.absolute).to_vec()
    }

    fn traits(&self) -> Traits {
        Traits { threads: parallel::cores(), large_at_once: 1, chunks_per_read: 4, puts_are_atomic: false }
    }

    fn read_head(&self) -> Result<Option<Vec<u8>>> {
        self.head_now().inspect(|head| *lock(&self.head) = head.as_deref().map(checksum))
    }

    fn neighbours(&self) -> Result<Vec<Vec<u8>>> {
        let mut names = Vec::new();
        if let Some(root) = self.root.get() {
            root.for_each_name(|name| names.push(name.to_vec())).map_err(|cause| self.failed("list", "", cause))?;
        }
        names.retain(|name| name != HEAD.as_bytes() && name != OBJECTS.as_bytes());
        Ok(names)
    }

    fn inventory(&self) -> Result<Inventory> {
        let (path, mut folders) = (self.path.join(OBJECTS), Vec::new());
        match Dir::open(&path).and_then(|dir| dir.for_each_name(|name| folders.push(path.join(sys::path_of(name))))) {
            Err(missing) if missing.kind() == io::ErrorKind::NotFound => {}
            listed => listed.map_err(|cause| self.failed("list", OBJECTS, cause))?,
        }
        let mut all = Inventory::default();
        for found in parallel::map(&folders, parallel::cores(), |folder| self.list_folder(folder))? {
            all.objects.extend(found.objects);
            all.foreign.extend(found.foreign);
        }
        all.objects.sort_unstable();
        Ok(all)
    }

    fn get(&self, id: ObjectId) -> Result<Box<dyn Read + Send>> {
        Ok(Box::new(ReadOnce::new(self.open_object(id)?)))
    }

    fn get_range(&self, id: ObjectId, offset: u64, len: usize) -> Result<Vec<u8>> {
        read_range(&self.open_object(id)?, offset, len).map_err(|cause| self.failed("read", id, cause))
    }

    fn lock(&self) -> Result<()> {
        match self.root.get().map(Dir::try_lock) {
            Some(Err(held)) if held.kind() == io::ErrorKind::WouldBlock => Err(busy()),
            // A file system without locks still has the comparison in `replace_head`.
            _ => Ok(()),
        }
    }

    fn prepare(&self) -> Result<Option<String>> {
        let failed = |cause| Error::io("create the store", &self.path, cause);
        let root = match self.root.get() {
            Some(root) => root,
            None => sys::resolve(&self.path)
                .and_then(|path| sys::create_folder(&path, 0o777))
                .map(|root| self.root.get_or_init(|| root))
                .map_err(failed)?,
        };
        self.lock()?;
        let is_new = root.create_dir(OBJECTS.as_bytes(), 0o777).map_err(failed)?;
        let objects = root.open_dir(OBJECTS.as_bytes()).map_err(failed)?;
        let flusher = Flusher::new(&objects).map_err(failed)?;
        if is_new {
            root.sync().map_err(failed)?;
        }
        // An interrupted run may have made folders that never reached the disk.
        flusher.folder(&objects).map_err(failed)?;
        self.writing.get_or_init(|| Writing { objects, flusher, has_folder: std::array::from_fn(|_| false.into()) });
        let unlockable = root.try_lock().is_err();
        Ok(unlockable.then(|| {
            "this file system has no locks: take care that only one seal of the store runs at a time".to_owned()
        }))
    }

    fn put(&self, id: ObjectId, size: u64, fill: &mut Fill<'_>) -> Result<()> {
        let ((file, path), (_, Writing { objects, flusher, .. })) = (self.create(id)?, self.writing()?);
        let failed = |cause| self.failed("write", id, cause);
        let write = || {
            let mut writer = FileWriter::new(file, Some(size)).map_err(failed)?;
            fill(&mut Named { inner: &mut writer, path: &self.path })?;
            writer.finish().and_then(|file| flusher.file(file)).map_err(failed)?;
            match flusher.covers_everything() {
                true => Ok(()),
                false => objects.open_dir(&path[..2]).and_then(|folder| flusher.folder(&folder)).map_err(failed),
            }
        };
        write().inspect_err(|_| _ = objects.remove_file(&path))
    }

    fn replace_head(&self, head: &[u8], spare: ObjectId) -> Result<()> {
        if self.head_now()?.as_deref().map(checksum) != *lock(&self.head) {
            return Err(busy());
        }
        let ((mut file, path), (root, Writing { objects, .. })) = (self.create(spare)?, self.writing()?);
        let written = file.write_all(head).and_then(|()| file.sync_all());
        written.and_then(|()| objects.rename(&path, root, HEAD.as_bytes())).map_err(|cause| {
            let _ = objects.remove_file(&path);
            self.failed("write", HEAD, cause)
        })
    }

    fn delete(&self, ids: &[ObjectId]) -> Result<()> {
        let (_, Writing { objects, flusher, .. }) = self.writing()?;
        let mut groups: Vec<_> = ids.chunk_by(|a, b| a.0[0] == b.0[0]).collect();
        parallel::for_each(
            &mut groups,
            parallel::cores(),
            || (),
            |(), group| {
                let Ok(folder) = objects.open_dir(group[0].names().0.as_bytes()) else { return Ok(()) };
                for id in *group {
                    match folder.remove_file(id.names().1.as_bytes()) {
                        Err(missing) if missing.kind() == io::ErrorKind::NotFound => {}
                        removed => removed.map_err(|cause| self.failed("delete", id, cause))?,
                    }
                }
                Ok(flusher.folder(&folder)?)
            },
        )
    }

    fn flush(&self) -> Result<()> {
        let (root, writing) = self.writing()?;
        writing.flusher.flush().and_then(|()| root.sync()).map_err(|cause| self.failed("flush", "", cause))
    }
}

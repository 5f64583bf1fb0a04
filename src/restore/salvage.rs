//! Getting what can be got from a store that has lost its head or indexes.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use serde::Serialize;

use super::{ReadOptions, RestoreOptions, RestoreReport, folder::Source};
use crate::{
    Error, ErrorKind, Keyring, Notice, Result,
    crypto::magic::Kind,
    keyring::{Keys, MAX_NOTICE},
    parallel,
    sealed::{Header, MAX_HEADER, MAX_SIZE, Stream, Work},
    storage::{Backend, Location, ObjectId},
    store::{
        Problem,
        entry::{self, Author, Entry, FileNode, Node},
        format1::Legacy,
        index::Walked,
        memory::Memory,
        object,
        page::{self, MAX_ROOT, Page},
        selection::Selection,
        stamp::Stamp,
        tree::{Listed, MAX_STAND_INS, Tree},
        view::{self, View},
    },
    sys::{self, Time},
    text,
};

/// What a salvage got out.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
#[must_use = "some files may be unverified or lost: call `check`"]
pub struct SalvageReport {
    /// All that was restored, verified or not, and all that could not be.
    #[serde(flatten)]
    pub restored: RestoreReport,
    /// Files and symlinks that no signed index vouches for. Any reader of their label could have made
    /// them, and they may be old versions.
    pub unverified: u64,
    /// The folder within the destination that holds those.
    #[serde(serialize_with = "text::serialize_optional_path")]
    pub unverified_folder: Option<PathBuf>,
    /// Objects of labels that the keyring does not reach.
    pub objects_out_of_reach: u64,
}

impl SalvageReport {
    /// Fails if there were problems or anything is unverified.
    pub fn check(&self) -> Result<()> {
        let Some(folder) = &self.unverified_folder else { return self.restored.check() };
        let count = text::counted(self.unverified as usize, "file");
        Err(Error::damaged(format!(
            "no signed index vouches for {count}, now in the folder \"{}\"",
            text::path(folder)
        ))
        .with_hint("look at them before you use them: they may be old versions, or made by any reader of their label"))
    }
}

/// Restores all that the keyring can decrypt, whatever is left of the head and the indexes.
///
/// What an index vouches for goes to its place in `dest`, and all else into a folder of its own.
pub fn salvage(
    location: impl Into<Location>,
    dest: impl AsRef<Path>,
    keyring: &mut Keyring,
    options: &ReadOptions,
) -> Result<SalvageReport> {
    let location = location.into();
    location.within(dest.as_ref())?;
    let connected = location.connect()?;
    let backend = &*connected;
    let objects = backend.inventory()?.objects;
    let mut problems = Vec::new();
    let memory = Memory::new(options.state_dir.as_deref(), backend, keyring.keys().owner_id);
    let head = backend.read_head().and_then(|bytes| bytes.ok_or_else(|| view::no_head(backend)));
    let head = head.and_then(|bytes| view::verify(&bytes, backend, keyring, options.allow_former_writer));
    let head = match head.and_then(|head| head.sealer.clone().expected(options.from.as_deref()).map(|_| head)) {
        Ok(verified) => {
            let checked = memory.check(&verified, &mut Vec::new());
            problems.extend(checked.err().filter(|_| !options.allow_rollback).map(Problem::general));
            Some(View { backend: Arc::clone(&connected), keys: keyring.keys().clone(), head: verified })
        }
        Err(error)
            if error.is_fatal()
                || matches!(error.kind(), ErrorKind::Revoked | ErrorKind::NotFound | ErrorKind::NewerFormat) =>
        {
            return Err(error.context(format!("cannot salvage {location}")));
        }
        Err(error) => {
            problems.push(Problem::general(error));
            None
        }
    };
    let mut tree = vouched_tree(head.as_ref(), options)?;
    problems.append(&mut tree.walked.problems);

    // Earlier versions that an index vouches for are not lost: `open --at` has them.
    let mut known: HashSet<ObjectId> = tree.objects().collect();
    if let Some(view) = &head {
        let (past, walked) = view.past_entries()?;
        known.extend(past.iter().filter_map(Entry::file).map(|file| file.object));
        known.extend(walked.pages.iter().map(|(_, link, _)| *link).chain(view.head.head.notice).map(|link| link.id));
    }
    let loose: Vec<ObjectId> = objects.into_iter().filter(|id| !known.contains(id)).collect();
    let starts = parallel::map(&loose, backend.traits().threads, |&id| Ok((id, backend.get_range(id, 0, MAX_HEADER))))?;
    take_in_notices(backend, keyring, &starts)?;
    let keys = keyring.keys();
    let found = parallel::map(&starts, backend.traits().threads, |(id, start)| {
        match start.clone().and_then(|start| examine(backend, keys, *id, &start, options)) {
            Err(error) if !error.is_fatal() => Ok(Found::Unreadable(object::blame(*id, error))),
            found => found,
        }
    })?;
    if tree.entries.is_empty() && !found.is_empty() && found.iter().all(|found| matches!(found, Found::OtherOwner)) {
        return Err(Error::new(
            ErrorKind::OtherOwner,
            format!("{location} belongs to another owner than this keyring"),
        )
        .with_hint("pass a keyring from that owner with -k"));
    }
    let objects_out_of_reach =
        found.iter().filter(|found| matches!(found, Found::OutOfReach | Found::OtherOwner)).count() as u64;
    let orphans = arrange(found, &tree, &mut problems);

    let mut folder = b"unverified".to_vec();
    while tree.find(&folder).is_some() {
        folder.push(b'_');
    }
    let unverified = orphans.values().filter(|entry| !entry.is_folder()).count() as u64;
    let unverified_folder = (!orphans.is_empty()).then(|| sys::path_of(&folder).to_owned());
    let set_apart = orphans.into_values().map(|entry| Entry { path: entry::join(&folder, &entry.path), ..entry });
    tree.entries.extend(set_apart.map(Listed::without_index));
    let tree = Tree::new(tree.entries, Walked { problems, ..Walked::default() })?;
    let source = Source { location: &location, backend, keys, memory: &memory, progress: &options.progress };
    let restored = source.restore(tree, dest.as_ref(), &RestoreOptions::default(), None)?;
    Ok(SalvageReport { restored, unverified, unverified_folder, objects_out_of_reach })
}

fn vouched_tree(view: Option<&View>, options: &ReadOptions) -> Result<Tree> {
    let problems = match view.map(|view| view.tree(&Selection::all(), view.head.head.serial, options.from.as_deref())) {
        Some(Err(error)) if !error.is_fatal() => vec![Problem::general(error)],
        Some(loaded) => return loaded,
        None => Vec::new(),
    };
    Tree::new(Vec::new(), Walked { problems, ..Walked::default() })
}

fn read_whole(backend: &dyn Backend, id: ObjectId, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    backend.get(id)?.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The objects may be under keys that only a notice among them delivers.
fn take_in_notices(backend: &dyn Backend, keyring: &mut Keyring, starts: &[(ObjectId, Result<Vec<u8>>)]) -> Result<()> {
    for (id, _) in
        starts.iter().filter(|(_, start)| start.as_ref().is_ok_and(|start| Kind::Notice.strip(start).is_ok()))
    {
        match read_whole(backend, *id, MAX_NOTICE)
            .and_then(Notice::from_bytes)
            .and_then(|notice| keyring.refresh(&notice))
        {
            Err(error) if error.is_fatal() || error.kind() == ErrorKind::Revoked => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

/// What an object that no index refers to turned out to be.
enum Found {
    /// With the path and attributes that it had when it was sealed.
    File(Entry),
    Page(Vec<Entry>),
    OutOfReach,
    OtherOwner,
    Unreadable(Error),
    NoContents,
}

fn examine(backend: &dyn Backend, keys: &Keys, id: ObjectId, start: &[u8], options: &ReadOptions) -> Result<Found> {
    if matches!(Kind::of(start)?, Kind::Notice | Kind::Head) {
        return Ok(Found::NoContents);
    }
    let Header { kind, owner, tag, .. } = Header::read(&mut &start[..])?;
    if owner != keys.owner_id {
        return Ok(Found::OtherOwner);
    }
    if !keys.reaches(tag) {
        return Ok(Found::OutOfReach);
    }
    if kind == Kind::IndexPage {
        let legacy = Legacy { author: Author::default(), stamper: None };
        let entries = match page::open(&read_whole(backend, id, MAX_ROOT)?, tag, keys)?.0 {
            Page::Leaf(leaf) => leaf.entries,
            Page::Leaf1(entries) => entries.into_iter().filter_map(|entry| legacy.entry(entry, 0)).collect(),
            Page::Root(_) | Page::Root1(_) => Vec::new(),
        };
        return Ok(Found::Page(entries.into_iter().filter(Entry::is_valid).collect()));
    }
    let mut input = backend.get(id)?;
    let stream: Stream = object::unlock(&mut input, Kind::Object, tag, keys)?;
    let opened = stream.open(&mut input, &mut io::sink(), MAX_SIZE, &mut Work::serial(&Default::default()))?;
    options.progress.found(1);
    let (mode, mtime) = opened.metadata.attributes.unwrap_or((0o600, Time::now()));
    let file = FileNode { object: id, tag, content: opened.content, stamp: Stamp::default() };
    Ok(Found::File(Entry::new(opened.metadata.path.into(), mode, mtime, Node::File(file), Author::default())))
}

/// Gives each orphan a place. Surviving index pages know of renames, symlinks and folders, so their
/// word goes before the path inside an object.
fn arrange(found: Vec<Found>, vouched: &Tree, problems: &mut Vec<Problem>) -> BTreeMap<Box<[u8]>, Entry> {
    let (mut files, mut listed) = (HashMap::new(), Vec::new());
    for found in found {
        match found {
            Found::File(entry) => files.extend(entry.file().map(|file| file.object).map(|id| (id, entry))),
            Found::Page(entries) => listed.extend(entries),
            Found::Unreadable(error) => problems.push(Problem::general(error)),
            _ => {}
        }
    }
    let (mut folders, mut others) = (BTreeMap::new(), Vec::new());
    // The latest word on an object or folder comes last, and stands.
    listed.sort_by_key(|entry| entry.held().end);
    for entry in listed {
        match &entry.node {
            Node::File(file) => {
                if let Some(own) =
                    files.get_mut(&file.object).filter(|own| own.file().is_some_and(|own| own.content == file.content))
                {
                    (own.path, own.mode, own.mtime, own.until) = (entry.path, entry.mode, entry.mtime, entry.until);
                }
            }
            Node::Folder => _ = folders.insert(entry.path.clone(), entry),
            _ if entry.until == 0 && vouched.find(&entry.path).is_none() => others.push(entry),
            _ => {}
        }
    }
    let mut files: Vec<Entry> = files.into_values().collect();
    // The newest version of a path gets its name.
    files.sort_by_key(|entry| {
        (std::cmp::Reverse((entry.held().end, entry.mtime)), entry.file().map(|file| file.object))
    });

    let (mut placed, mut budget) = (BTreeMap::<Box<[u8]>, Entry>::new(), MAX_STAND_INS);
    for mut entry in files.into_iter().chain(others) {
        let is_free = |path: &[u8]| {
            // Any reader can plant objects, and a deep path costs a copy for each folder above it.
            (budget > 0 || entry::parent(path).is_some_and(|above| placed.contains_key(above)))
                && entry::is_valid_path(path)
                && !placed.contains_key(path)
                && entry::ancestors(path).all(|above| placed.get(above).is_none_or(Entry::is_folder))
        };
        if !is_free(&entry.path) {
            let Some(id) = entry.file().map(|file| file.object) else { continue };
            let name = entry::name(&entry.path);
            let ending = name[name.len().saturating_sub(100)..].iter().filter(|&&byte| byte != 0);
            let mut path: Vec<u8> = text::hex(&id.0).bytes().chain([b'-']).chain(ending.copied()).collect();
            while placed.contains_key(&path[..]) {
                path.push(b'_');
            }
            entry.path = path.into();
        }
        for above in entry::ancestors(&entry.path).filter(|above| !above.is_empty()) {
            if !placed.contains_key(above) {
                budget = budget.saturating_sub(above.len());
                placed.insert(
                    above.into(),
                    folders.remove(above).unwrap_or_else(|| Entry::stand_in(above.into(), entry.mtime)),
                );
            }
        }
        placed.insert(entry.path.clone(), entry);
    }
    placed
}

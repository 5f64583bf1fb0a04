//! One tree from the entries of all labels, whatever their writers have put in them.
//!
//! Where two claim one name, the wider label's entry yields, and within a label a file yields to a
//! folder. It is then shown with a conflict marker; the index stays as it is.

use std::collections::HashMap;

use super::ruling::Ruling;
use crate::{
    crypto::{Tag, checksum, digest},
    keyring::Keys,
    policy::marker,
    store::{
        entry::{self, Entry, Node},
        tree::Listed,
    },
    sys,
};

#[derive(Default)]
pub(crate) struct Overlay {
    /// In path order, without the folders that are only there for what is in them.
    pub(crate) entries: Vec<Listed>,
    /// The paths of all folders beneath the top.
    pub(crate) folders: Vec<Box<[u8]>>,
    /// For each entry that has yielded, by the path at which it is shown, its path in the index.
    pub(crate) yielded: HashMap<Box<[u8]>, Box<[u8]>>,
    /// Entries that lie beneath unreasonably many folders of their own.
    pub(crate) too_deep: Vec<Listed>,
}

/// The name of the conflict copy of what has `node` and is called `name`.
pub(crate) fn conflict_name(name: &[u8], author: &str, node: &Node) -> Vec<u8> {
    let contents: &[u8] = match node {
        Node::File(file) => &file.digest,
        Node::Symlink(target) => target,
        Node::EmptyFolder | Node::Folder => name,
    };
    marker::add(name, author, checksum(&digest("treeseal v2 conflict", &[contents])))
}

struct Claim {
    name: Box<[u8]>,
    tag: Tag,
    /// Its number, if it is a folder.
    folder: Option<usize>,
}

/// The names that are taken, by the number of their folder and their folded form.
struct Names {
    claims: HashMap<(usize, Vec<u8>), Vec<Claim>>,
    /// The path of each folder. The top comes first.
    folders: Vec<Box<[u8]>>,
    /// How many bytes the paths of further folders may take.
    room: usize,
}

impl Names {
    /// Takes `name` in the folder `parent`, or a name that `mark` makes of it. Returns that, and a folder's number.
    fn claim(
        &mut self,
        parent: usize,
        name: &[u8],
        tag: Tag,
        is_folder: bool,
        mark: impl Fn(&[u8]) -> Vec<u8>,
    ) -> (Vec<u8>, usize) {
        let mut name = name.to_vec();
        loop {
            let claims = self.claims.entry((parent, sys::fold(&name))).or_default();
            let exact = claims.iter().find(|claim| *claim.name == *name);
            if let Some(folder) = exact.and_then(|claim| claim.folder).filter(|_| is_folder) {
                return (name, folder);
            }
            // Spellings within one label are its writers' affair.
            if exact.is_some() || claims.first().is_some_and(|claim| claim.tag != tag) {
                name = mark(&name);
                continue;
            }
            let number = self.folders.len();
            claims.push(Claim { name: name[..].into(), tag, folder: is_folder.then_some(number) });
            if is_folder {
                let path = entry::join(&self.folders[parent], &name);
                self.room = self.room.saturating_sub(path.len());
                self.folders.push(path);
            }
            return (name, number);
        }
    }

    /// The number of the folder that `path` of the label `tag` is shown as.
    fn folder(&mut self, path: &[u8], tag: Tag, label: &str) -> Option<usize> {
        let mark = |name: &[u8]| conflict_name(name, label, &Node::Folder);
        let mut names = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        names.try_fold(0, |parent, name| (self.room > 0).then(|| self.claim(parent, name, tag, true, mark).1))
    }
}

pub(crate) fn overlay(mut entries: Vec<Listed>, ruling: &Ruling, keys: &Keys) -> Overlay {
    let mut ranks = HashMap::new();
    entries.iter().for_each(|listed| _ = ranks.entry(listed.tag).or_insert_with(|| ruling.rank(listed.tag)));
    let order = |listed: &Listed| std::cmp::Reverse((ranks[&listed.tag], keys.first_tag(listed.tag)));
    if ranks.len() > 1 {
        entries.sort_by_cached_key(order);
    }
    let (mut names, mut shown) =
        (Names { claims: HashMap::new(), folders: vec![Box::default()], room: 0 }, Overlay::default());
    let mut is_too_deep = Vec::new();
    for label in entries.chunk_by_mut(|a, b| a.tag == b.tag) {
        let (tag, name) = (label[0].tag, keys.describe(label[0].tag));
        names.room = (1 << 20) + 8 * label.iter().map(|listed| listed.entry.path.len()).sum::<usize>();
        let (mut folders, mut last) = (Vec::with_capacity(label.len()), None);
        for Listed { entry, .. } in &*label {
            let folder = if entry.is_folder() { &entry.path } else { entry::parent(&entry.path).unwrap_or_default() };
            last =
                last.filter(|(path, _)| *path == folder).or_else(|| Some((folder, names.folder(folder, tag, &name))));
            folders.push(last.and_then(|(_, number)| number));
        }
        for (Listed { entry, .. }, folder) in label.iter_mut().zip(folders) {
            is_too_deep.push(folder.is_none());
            let Some(folder) = folder else { continue };
            let path = if entry.is_folder() {
                names.folders[folder].clone()
            } else {
                let mark = |name: &[u8]| conflict_name(name, &entry.author.name(keys), &entry.node);
                let (name, _) = names.claim(folder, entry::name(&entry.path), tag, false, mark);
                entry::join(&names.folders[folder], &name)
            };
            if path != entry.path {
                shown.yielded.insert(path.clone(), std::mem::replace(&mut entry.path, path));
            }
        }
    }
    let mut is_too_deep = is_too_deep.into_iter();
    shown.too_deep = entries.extract_if(.., |_| is_too_deep.next() == Some(true)).collect();
    entries.sort_by(|a, b| a.entry.path.cmp(&b.entry.path));
    entries.dedup_by(|a, b| a.entry.path == b.entry.path);
    Overlay { entries, folders: names.folders.split_off(1), ..shown }
}

impl Overlay {
    /// All entries, with one for each folder. A shared store carries no mode but the executable bit.
    pub(crate) fn into_tree(self) -> Vec<Listed> {
        let Self { mut entries, folders, .. } = self;
        let newest = entries.iter().map(|listed| listed.entry.mtime).max().unwrap_or_default();
        for Listed { entry, .. } in &mut entries {
            entry.mode = if entry.file().is_some() && entry.mode & 0o100 == 0 { 0o644 } else { 0o755 };
            entry.extras = None;
        }
        let is_listed = |path: &[u8]| entries.binary_search_by(|listed| (*listed.entry.path).cmp(path)).is_ok();
        let unlisted = folders.into_iter().filter(|path| !is_listed(path));
        let unlisted: Vec<Entry> =
            unlisted.map(|path| Entry { mode: 0o755, ..Entry::stand_in(path, newest) }).collect();
        entries.extend(unlisted.into_iter().map(Listed::without_index));
        entries
    }
}

//! Stores that are validly encrypted and signed, whatever is in them.

use std::sync::Arc;

use super::{disk::Disk, target};
use crate::{
    Keyring, ReadOptions, Result, Store,
    crypto::{magic::Kind, random, wire},
    sealed::{Content, Metadata, Stream},
    storage::ObjectId,
    store::{
        entry::{Entry, FileNode, Node},
        head::{Head, IndexRoot, Settings},
        index::{Page, PageLink},
        object::Link,
    },
    sys::Time,
    testing,
};

/// Bob's store. He is a writer, and someone has passed him the keys of all labels.
pub(crate) struct Forger {
    pub(crate) owner: Keyring,
    pub(crate) bob: Keyring,
    pub(crate) disk: Arc<Disk>,
    /// Without any index.
    pub(crate) head: Head,
}

impl Forger {
    pub(crate) fn new(owner: Keyring) -> Self {
        let bob = owner.issue("bob").unwrap();
        let authority = bob.authority().unwrap();
        let (maker, settings) = (authority.signer.public(), Settings::default().seal(&authority.signing).unwrap());
        let (earlier, indexes) = Default::default();
        let head = Head {
            owner: owner.keys().owner_id,
            maker,
            nonce: [0; 16],
            signer: maker,
            serial: 1,
            earlier,
            notice: None,
            settings,
            indexes,
        };
        Self { owner, bob, disk: Arc::default(), head }
    }

    pub(crate) fn put(&self, kind: Kind, label: &str, plain: &[u8]) -> (Link, Content) {
        let (stream, mut sealed) = (Stream::create(kind, &target(self.owner.keys(), label)).unwrap(), Vec::new());
        let content =
            stream.seal(&mut &plain[..], &mut sealed, Metadata::default(), None, &mut testing::work()).unwrap();
        (self.put_bytes(sealed), content)
    }

    pub(crate) fn put_bytes(&self, bytes: Vec<u8>) -> Link {
        let link = Link::new(ObjectId(random().unwrap()), &bytes);
        self.disk.state().visible.objects.insert(link.id, bytes);
        link
    }

    /// A sound file of the label `staff` that holds `payload`.
    pub(crate) fn file(&self, path: &str) -> Entry {
        let ((link, content), tag) =
            (self.put(Kind::Object, "staff", b"payload"), target(self.owner.keys(), "staff").tag);
        entry(path, Node::File(FileNode { object: link.id, tag, content, ctime: Time::default(), inode: 0 }))
    }

    pub(crate) fn page(&self, label: &str, page: &Page) -> Link {
        self.put(Kind::IndexPage, label, &wire::encode(page)).0
    }

    /// An index of one `leaf`, which is said to start at `first`.
    pub(crate) fn index(&self, label: &str, first: &[u8], leaf: Link) -> IndexRoot {
        let root = self.page(label, &Page::Root(vec![PageLink { first: first.into(), link: leaf }]));
        IndexRoot { tag: target(self.owner.keys(), label).tag, files: 1, root }
    }

    pub(crate) fn sign(&self, signer: &Keyring, mut head: Head) {
        let signer = signer.authority().unwrap().signer;
        head.signer = signer.public();
        self.disk.state().visible.head = Some(head.sign(&signer));
    }

    /// Has Bob sign a store with these entries for each label, and returns its head.
    pub(crate) fn publish(&self, indexes: Vec<(&str, Vec<Entry>)>) -> Head {
        let index = |(label, entries): (&str, Vec<Entry>)| {
            self.index(label, &entries[0].path.clone(), self.page(label, &Page::Leaf(entries)))
        };
        let mut head = Head { indexes: indexes.into_iter().map(index).collect(), ..self.head.clone() };
        head.indexes.sort_by_key(|index| index.tag);
        self.sign(&self.bob, head.clone());
        head
    }

    /// As a machine that remembers nothing.
    pub(crate) fn open(&self, keyring: &Keyring) -> Result<Store> {
        let options = ReadOptions { state_dir: Some(testing::NO_STATE.into()), ..ReadOptions::default() };
        Store::open_on(self.disk.clone(), testing::NO_STORE.into(), &mut keyring.clone(), &options)
    }
}

pub(crate) fn entry(path: &str, node: Node) -> Entry {
    Entry { path: path.as_bytes().into(), mode: 0o755, mtime: Time::default(), node }
}

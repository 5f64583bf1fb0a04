//! Stores that are validly signed, by a writer who means harm or by the wrong one.

use std::os::unix::fs::PermissionsExt;

use super::{
    super::{
        backend::ObjectId,
        entry::{Entry, Node},
        head::{Head, IndexRoot, UnverifiedHead},
        index::{self, Page, PageLink, Selection},
        object::Link,
    },
    *,
};
use crate::{
    ErrorKind, Progress,
    crypto::{magic::Kind, random, wire},
    sealed::{Stream, Work},
    testing::{owner, target},
};

/// A sound store of Bob's, to be rewritten.
struct Forger {
    owner: Keyring,
    bob: Keyring,
    disk: Arc<Disk>,
    head: Head,
    /// The entry of a sound file.
    file: Entry,
}

impl Forger {
    fn new() -> Self {
        let (machine, disk, owner) = (Machine::forgetful(), Arc::<Disk>::default(), owner());
        let mut bob = owner.issue("bob").unwrap();
        machine.set_source(&files(&[("file", "payload")]));
        machine.seal(&disk, &mut bob).unwrap().check().unwrap();
        let (head, mut entries) = (UnverifiedHead::parse(&disk.image().head.unwrap()).unwrap().claims, Vec::new());
        index::walk(&*disk, bob.keys(), &head.indexes, &Selection::all(), |_, page| {
            entries.extend(page);
            Ok(())
        })
        .unwrap();
        Self { owner, bob, disk, head, file: entries.pop().unwrap() }
    }

    fn entry(&self, path: &str, node: Option<Node>) -> Entry {
        Entry { path: path.as_bytes().into(), node: node.unwrap_or(self.file.node.clone()), ..self.file.clone() }
    }

    fn page(&self, label: &str, page: &Page) -> Link {
        let (stream, mut sealed) =
            (Stream::create(Kind::IndexPage, &target(self.owner.keys(), label)).unwrap(), Vec::new());
        stream
            .seal(
                &mut &wire::encode(page)[..],
                &mut sealed,
                Default::default(),
                None,
                &mut Work::serial(&Progress::default()),
            )
            .unwrap();
        let link = Link::new(ObjectId(random().unwrap()), &sealed);
        self.disk.state().visible.objects.insert(link.id, sealed);
        link
    }

    fn sign(&self, signer: &Keyring, mut head: Head) {
        let signer = signer.authority().unwrap().signer;
        head.signer = signer.public();
        self.disk.state().visible.head = Some(head.sign(&signer));
    }

    /// Has Bob sign a store with these entries for each label.
    fn publish(&self, indexes: Vec<(&str, Vec<Entry>)>) {
        let index = |(label, entries): (&str, Vec<Entry>)| {
            let first = entries[0].path.clone();
            let root = Page::Root(vec![PageLink { first, link: self.page(label, &Page::Leaf(entries)) }]);
            IndexRoot { tag: target(self.owner.keys(), label).tag, files: 1, root: self.page(label, &root) }
        };
        let mut indexes: Vec<_> = indexes.into_iter().map(index).collect();
        indexes.sort_by_key(|index| index.tag);
        self.sign(&self.bob, Head { indexes, ..self.head.clone() });
    }

    fn restore(&self, machine: &Machine) -> Result<()> {
        let store = machine.open(&self.disk, &mut self.owner.clone())?;
        store.restore(machine.path("inner/dest"), &RestoreOptions { force: true, ..RestoreOptions::default() })?.check()
    }
}

#[test]
fn a_signed_index_writes_nothing_outside_the_destination() {
    let (forger, machine) = (Forger::new(), Machine::forgetful());
    let outside = machine.path("outside");
    fs::create_dir(&outside).unwrap();
    let outside = outside.to_str().unwrap();
    let link = |path: &str| forger.entry(path, Some(Node::Symlink(outside.as_bytes().into())));
    let (file, folder) = (|path: &str| forger.entry(path, None), |path: &str| forger.entry(path, Some(Node::Folder)));
    let (absolute, deep, long) = (format!("{outside}/x"), "a/".repeat(1024) + "x", "a".repeat(32_769));
    let paths = ["../x", "a/../../x", "../../outside/x", &absolute, "..", ".", "", "a//x", "a/", "a\0x", &deep, &long];
    let mut cases: Vec<_> = paths.into_iter().map(|path| vec![("staff", vec![file(path)])]).collect();
    cases.extend([
        vec![("staff", vec![link("a"), file("a/x")])],
        vec![("staff", vec![link("a"), file("a/b/x")])],
        vec![("staff", vec![link("a"), folder("a/b")])],
        vec![("staff", vec![link("a")]), ("finance", vec![file("a/x")])],
        vec![("staff", vec![link("a")]), ("finance", vec![folder("a"), file("a/x")])],
        vec![("staff", vec![link("a")]), ("finance", vec![file("a")])],
        vec![("staff", vec![link("")]), ("finance", vec![file("x")])],
        vec![("staff", vec![file("b"), file("a")])],
    ]);
    for (number, case) in cases.into_iter().enumerate() {
        forger.publish(case);
        assert_eq!(forger.restore(&machine).unwrap_err().kind(), ErrorKind::Damaged, "case {number}");
        let escaped: Vec<_> =
            read_folder(machine.scratch.path()).into_keys().filter(|path| !path.starts_with("inner/dest/")).collect();
        assert!(escaped.is_empty() && fs::read_dir(outside).unwrap().count() == 0, "case {number}: {escaped:?}");
    }
    // The same means do make a store that opens.
    forger.publish(vec![("staff", vec![folder("a"), file("a/x")])]);
    forger.restore(&machine).unwrap();
    assert_eq!(fs::read(machine.path("inner/dest/a/x")).unwrap(), b"payload");
}

#[test]
fn setuid_and_setgid_are_never_restored() {
    let (forger, machine) = (Forger::new(), Machine::forgetful());
    let entries = [forger.entry("dir", Some(Node::EmptyFolder)), forger.entry("program", None)];
    forger.publish(vec![("staff", entries.map(|entry| Entry { mode: 0o6755, ..entry }).into())]);
    forger.restore(&machine).unwrap();
    for name in ["dir", "program"] {
        assert_eq!(machine.path("inner/dest").join(name).metadata().unwrap().permissions().mode() & 0o7777, 0o755);
    }
}

#[test]
fn only_the_maker_and_the_owner_can_sign_a_store_and_only_within_reach() {
    let (forger, machine) = (Forger::new(), Machine::forgetful());
    for (signer, is_accepted) in
        [(forger.owner.issue("alice").unwrap(), false), (owner(), false), (forger.owner.clone(), true)]
    {
        forger.sign(&signer, forger.head.clone());
        assert_eq!(
            forger.restore(&machine).map_err(|error| error.kind()),
            if is_accepted { Ok(()) } else { Err(ErrorKind::Forged) }
        );
    }
    forger.publish(vec![("staff", vec![forger.entry("x", None)]), ("board", vec![forger.entry("y", None)])]);
    // Dave cannot read the board's index, and still refuses the store.
    assert_eq!(
        machine.open(&forger.disk, &mut forger.owner.issue("dave").unwrap()).unwrap_err().kind(),
        ErrorKind::Forged
    );
}

#[test]
fn links_beyond_the_limits_are_refused_unread() {
    let (forger, machine) = (Forger::new(), Machine::forgetful());
    let huge = |link: Link| wire::decode::<Link>(&wire::encode(&(link.id, u32::MAX, link.digest))).unwrap();
    let root = forger.head.indexes[0];
    let leaf = Page::Root(vec![PageLink { first: Box::default(), link: huge(root.root) }]);
    let heads = [
        Head { indexes: vec![IndexRoot { root: huge(root.root), ..root }], ..forger.head.clone() },
        Head { indexes: vec![IndexRoot { root: forger.page("staff", &leaf), ..root }], ..forger.head.clone() },
        Head { notice: Some(huge(root.root)), ..forger.head.clone() },
    ];
    for head in heads {
        forger.sign(&forger.bob, head);
        let listed = machine.open(&forger.disk, &mut forger.owner.clone()).and_then(|store| store.list());
        let error = listed.map_or_else(|error| error, |listing| listing.problems[0].error.clone());
        assert!(error.to_string().contains("exceed the limit"), "{error}");
    }
}

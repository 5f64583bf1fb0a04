//! Fuzzing of heads and index pages, behind a valid signature and valid encryption.

use std::{
    collections::HashSet,
    io,
    path::{Component, Path},
    sync::{Arc, LazyLock},
};

use super::{
    OWNER,
    disk::Disk,
    forger::{Forger, entry},
};
use crate::{
    EntryKind, SealOptions,
    backup::write,
    crypto::{magic::Kind, wire},
    storage::Backend,
    store::{
        entry::Node,
        head::{Head, UnverifiedHead},
        index::{Page, PageLink},
    },
    testing,
};

/// A sound store, and the encodings of its head, a leaf and a root.
static SOUND: LazyLock<(Forger, [Vec<u8>; 3])> = LazyLock::new(|| {
    let forger = Forger::new(OWNER.clone());
    let link = entry("a/link", Node::Symlink(b"file"[..].into()));
    let entries = vec![
        entry("", Node::Folder),
        entry("a", Node::Folder),
        forger.file("a/file"),
        link,
        entry("b", Node::EmptyFolder),
    ];
    let head = forger.publish(vec![("staff", entries.clone())]);
    let leaf = Page::Leaf(entries);
    let root: Page = Page::Root(vec![PageLink { first: Box::default(), link: forger.page("staff", &leaf) }]);
    (forger, [wire::encode(&head), wire::encode(&leaf), wire::encode(&root)])
});

fn fresh_forger() -> Forger {
    let Forger { owner, bob, disk, head } = &SOUND.0;
    Forger { owner: owner.clone(), bob: bob.clone(), disk: Disk::with(disk.image()), head: head.clone() }
}

pub(crate) fn head_seeds() -> Vec<Vec<u8>> {
    vec![SOUND.1[0].clone()]
}

pub(crate) fn head(data: &[u8]) -> bool {
    assert!(UnverifiedHead::parse(&[&Kind::Head.prefix(), data, &[0; 64]].concat()).is_err());
    let Some(head) = wire::decode::<Head>(data) else { return false };
    assert_eq!(wire::encode(&head), data);
    let forger = fresh_forger();
    forger.sign(&forger.bob, head);
    exercise(&forger)
}

pub(crate) fn index_seeds() -> Vec<Vec<u8>> {
    SOUND.1[1..].to_vec()
}

pub(crate) fn index(data: &[u8]) -> bool {
    let (forger, page) = (fresh_forger(), wire::decode::<Page>(data));
    assert!(page.as_ref().is_none_or(|page| wire::encode(page) == data));
    let (link, _) = forger.put(Kind::IndexPage, "staff", data);
    let mut index = match &page {
        Some(Page::Leaf(entries)) => forger.index("staff", entries.first().map_or(&[], |entry| &entry.path), link),
        _ => forger.index("staff", &[], link),
    };
    if matches!(page, Some(Page::Root(_))) {
        index.root = link;
    }
    forger.sign(&forger.bob, Head { indexes: vec![index], ..forger.head.clone() });
    exercise(&forger)
}

/// Lists, reads, verifies and rekeys, and says whether the store was sound.
fn exercise(forger: &Forger) -> bool {
    let Ok(store) = forger.open(&forger.owner) else { return false };
    let Ok(listing) = store.list() else { return false };
    let mut folders = HashSet::from([Path::new("")]);
    for entry in &listing.entries {
        assert!(entry.path().components().all(|name| matches!(name, Component::Normal(_))));
        assert!(entry.path().parent().is_some_and(|parent| folders.contains(parent)));
        if entry.kind() == EntryKind::Folder {
            folders.insert(entry.path());
        }
        let _ = store.open_entry(entry).and_then(|file| file.copy_range(0..u64::MAX, io::sink()));
    }
    let _ = (serde_json::to_string(&listing), store.origin(), store.file("a/file"));
    let is_sound = store.verify().is_ok_and(|report| report.check().is_ok());
    let options =
        SealOptions { allow_wider: true, state_dir: Some(testing::NO_STATE.into()), ..SealOptions::default() };
    let backend: Arc<dyn Backend> = forger.disk.clone();
    if write(None, &backend, &mut forger.owner.clone(), &options).is_ok() && is_sound {
        forger
            .open(&forger.owner)
            .and_then(|store| store.verify())
            .and_then(|report| report.check())
            .expect("a rekey keeps a store sound");
    }
    is_sound
}

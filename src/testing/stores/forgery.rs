//! Stores that are validly signed, by a writer who means harm or by the wrong one.

use std::os::unix::fs::PermissionsExt;

use super::*;
use crate::store::{entry::FileNode, extent::Object};
use crate::{
    ErrorKind,
    crypto::{magic::Kind, wire},
    sealed::Stream,
    store::{
        entry::{Entry, Node},
        head::{Head, IndexRoot},
        object::Link,
    },
    testing::{
        forger::{Forger, entry},
        owner, target, work,
    },
};

fn restore(forger: &Forger, machine: &Machine) -> Result<()> {
    let options = RestoreOptions { force: true, ..RestoreOptions::default() };
    forger.open(&forger.owner)?.restore(machine.path("inner/dest"), &options)?.check()
}

#[test]
fn a_signed_index_writes_nothing_outside_the_destination() {
    for format in [1, 2] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::forgetful());
        let outside = machine.path("outside");
        fs::create_dir(&outside).unwrap();
        let outside = outside.to_str().unwrap();
        let link = |path: &str| entry(path, Node::Symlink(outside.as_bytes().into()));
        let (file, folder) = (|path: &str| forger.file(path), |path: &str| entry(path, Node::Folder));
        let (absolute, deep, long) = (format!("{outside}/x"), "a/".repeat(1024) + "x", "a".repeat(32_769));
        let paths =
            ["../x", "a/../../x", "../../outside/x", &absolute, "..", ".", "", "a//x", "a/", "a\0x", &deep, &long];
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
            assert_eq!(restore(&forger, &machine).unwrap_err().kind(), ErrorKind::Damaged, "case {number}");
            let escaped: Vec<_> = read_folder(machine.scratch.path())
                .into_keys()
                .filter(|path| !path.starts_with("inner/dest/"))
                .collect();
            assert!(escaped.is_empty() && fs::read_dir(outside).unwrap().count() == 0, "case {number}: {escaped:?}");
        }
        // The same means do make a store that opens.
        forger.publish(vec![("staff", vec![folder("a"), file("a/x")])]);
        restore(&forger, &machine).unwrap();
        assert_eq!(fs::read(machine.path("inner/dest/a/x")).unwrap(), b"payload");
    }
}

#[test]
fn setuid_and_setgid_are_never_restored() {
    for format in [1, 2] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::forgetful());
        let entries = [entry("dir", Node::EmptyFolder), forger.file("program")];
        forger.publish(vec![("staff", entries.map(|entry| Entry { mode: 0o6755, ..entry }).into())]);
        restore(&forger, &machine).unwrap();
        for name in ["dir", "program"] {
            assert_eq!(machine.path("inner/dest").join(name).metadata().unwrap().permissions().mode() & 0o7777, 0o755);
        }
    }
}

#[test]
fn only_the_maker_and_the_owner_can_sign_a_store_and_only_within_reach() {
    for format in [1, 2] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::forgetful());
        let head = forger.publish(vec![("staff", vec![forger.file("x")])]);
        for (signer, is_accepted) in
            [(forger.owner.issue("alice").unwrap(), false), (owner(), false), (forger.owner.clone(), true)]
        {
            forger.sign(&signer, head.clone());
            assert_eq!(
                restore(&forger, &machine).map_err(|error| error.kind()),
                if is_accepted { Ok(()) } else { Err(ErrorKind::Forged) }
            );
        }
        forger.publish(vec![("staff", vec![forger.file("x")]), ("board", vec![forger.file("y")])]);
        // Dave cannot read the board's index, and still refuses the store.
        assert_eq!(forger.open(&forger.owner.issue("dave").unwrap()).unwrap_err().kind(), ErrorKind::Forged);
    }
}

#[test]
fn links_beyond_the_limits_are_refused_unread() {
    for format in [1, 2] {
        let forger = Forger::new(owner(), format);
        let head = forger.publish(vec![("staff", vec![forger.file("x")])]);
        let index = head.indexes[0];
        let huge: Link = wire::decode(&wire::encode(&(index.root.id, u32::MAX, index.root.digest))).unwrap();
        let heads = [
            Head { indexes: vec![IndexRoot { root: huge, ..index }], ..head.clone() },
            Head { indexes: vec![forger.index("staff", b"x", huge)], ..head.clone() },
            Head { notice: Some(huge), ..head },
        ];
        for head in heads {
            forger.sign(&forger.bob, head);
            let listed = forger.open(&forger.owner).and_then(|store| store.list());
            let error = listed.map_or_else(|error| error, |listing| listing.problems[0].error.clone());
            assert!(error.to_string().contains("exceed the limit"), "{error}");
        }
    }
}

#[test]
fn a_wrong_wrap_is_damage_wherever_the_key_is_known() {
    for format in [1, 2] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::forgetful());
        let keys = forger.owner.keys();
        let wrong = crate::keyring::Target { wrap: target(keys, "board").wrap, ..target(keys, "staff") };
        let (stream, mut sealed) = (Stream::create(Kind::Object, &wrong).unwrap(), Vec::new());
        let content = stream.seal(&mut &b"payload"[..], &mut sealed, Default::default(), None, &mut work()).unwrap();
        let mut file = forger.file("x");
        let Node::File(node) = &mut file.node else { unreachable!() };
        *node = FileNode::own(
            &Object { id: forger.put_bytes(sealed).id, content, ..node.own_object().unwrap() },
            node.stamp,
        );
        forger.publish(vec![("staff", vec![file])]);

        let mut rotated = forger.owner.clone();
        rotated.revoke("dave").unwrap();
        for keyring in [&forger.owner, &forger.owner.issue("dave").unwrap(), &rotated] {
            let report = forger.open(keyring).unwrap().verify().unwrap();
            assert!(report.problems[0].error.to_string().contains("wrong copy of the key"));
        }
        let report = machine.write(false, &forger.disk, &mut forger.owner.clone(), SealOptions::default()).unwrap();
        assert_eq!(report.check().unwrap_err().kind(), ErrorKind::Damaged);
    }
}

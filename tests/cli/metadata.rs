//! Owners, ACLs, attributes, hard links and holes.

use std::{
    fs,
    os::unix::fs::{FileExt, MetadataExt},
};

use serde_json::json;

use crate::common::{Scratch, has};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Whether the tools are installed, and scratch folders take attributes and ACLs. If not, says that the test is skipped.
fn has_metadata() -> bool {
    let probe = || Scratch::new().shell("touch a; setfattr -n user.a -v 1 a; setfacl -m u:5:r a").code == Some(0);
    let has_all = ["rsync", "setfacl", "setfattr"].into_iter().all(has) && probe();
    if !has_all {
        eprintln!("skipped: it needs extended attributes and ACLs");
    }
    has_all
}

fn stat(scratch: &Scratch, path: &str) -> fs::Metadata {
    scratch.path(path).symlink_metadata().unwrap()
}

/// What rsync would have to do to make `out` equal to `src`.
fn differences(scratch: &Scratch) -> String {
    scratch.shell("rsync -naHAXci --delete src/ out/").ok().text()
}

/// The company, with some of everything in `src`. Only root can give files away.
fn dressed() -> Scratch {
    let scratch = Scratch::company();
    let contents = "cd src; mkdir shared empty; echo tool > tool; echo listed > shared/listed; touch nothing
        seq 200000 > large; echo start > sparse; truncate -s 3M sparse; echo end >> sparse
        ln welcome shared/welcome; ln large shared/large; ln nothing shared/nothing; cp welcome copy; ln -s tool link";
    let owners = "chown 1234:4321 tool large; chown -h 2:3 link; chown 1:1 shared; setfattr -n trusted.t -v 1 copy";
    let rights = "chmod 4755 tool; chmod 2750 empty; setfacl -m u:77:rw,g::- shared/listed
        setfacl -m g:88:rx -m d:u:77:rwx shared; setfattr -n user.bytes -v 0x00ff00 large
        setfattr -n user.note -v hello welcome shared empty; setfattr -n user.bare nothing; chmod 444 welcome";
    scratch.shell(&[contents, if is_root() { owners } else { "" }, rights].join("\n")).ok();
    scratch
}

#[test]
fn as_sealed_gives_back_an_identical_tree() {
    if !has_metadata() {
        return;
    }
    for flags in ["", "--compress", "--no-pack"] {
        let scratch = dressed();
        scratch.run(&format!("seal src store {flags}")).ok();
        assert_eq!(scratch.run("seal src store --json").ok().json()["changed"], false, "{flags}");
        // What the folder above hands down must not stick.
        scratch.shell("setfacl -m d:u:99:rwx .").ok();
        let report = scratch.run("open store out --as-sealed --json").ok().json();
        assert_eq!(report["dropped"], json!({"owners": 0, "permissions": 0, "attributes": 0, "links": 0}));
        assert_eq!(differences(&scratch), "", "{flags}");
        assert_ne!(stat(&scratch, "out/copy").ino(), stat(&scratch, "out/welcome").ino());
    }
}

#[test]
fn a_plain_open_restores_links_and_user_attributes_and_counts_the_rest() {
    if !has_metadata() {
        return;
    }
    let scratch = dressed();
    scratch.run("seal src store").ok();
    let report = scratch.run("open store out --json").ok().json();
    let (owners, attributes) = if is_root() { (4, 1) } else { (0, 0) };
    assert_eq!(report["dropped"], json!({"owners": owners, "permissions": 4, "attributes": attributes, "links": 0}));
    scratch.run("open store again").ok().says("the ACL or setuid bit of 4 paths").says("--as-sealed");

    for name in ["welcome", "large", "nothing"] {
        assert_eq!(stat(&scratch, &format!("out/{name}")).ino(), stat(&scratch, &format!("out/shared/{name}")).ino());
    }
    let attributes = |folder, pattern| {
        let list = format!("cd {folder}; find . | sort | xargs getfattr -h -d -e hex -m '{pattern}'");
        scratch.shell(&list).ok().text()
    };
    assert_eq!(attributes("out", r"^user\.|^trusted\.|posix_acl"), attributes("src", r"^user\."));
    assert_eq!(scratch.shell("find out -perm /6000 -o ! -uid $(id -u)").ok().text(), "");
    // The group must not come by what the ACL's mask allowed to others.
    assert_eq!(stat(&scratch, "out/shared/listed").mode() & 0o070, 0);
}

#[test]
fn a_change_of_nothing_but_metadata_is_sealed_without_the_contents() {
    if !has_metadata() {
        return;
    }
    let scratch = dressed();
    scratch.run("seal src store").ok();
    let changes = [
        "setfattr -n user.new -v 1 tool",
        "setfattr -x user.bytes large",
        "setfattr -n user.note -v changed shared",
        "setfattr -x user.note empty",
        "setfattr -n user.top -v 1 .",
        "setfacl -m u:78:r shared/listed",
        "setfacl -k shared",
        "chmod u-s tool",
        "ln tool tool2",
        "ln -f welcome copy",
        "cp -a large apart; mv apart large",
        "mv shared moved",
    ];
    let by_root = ["chown 5 sparse", "chgrp 6 moved", "chown -h 7 link"];
    for change in changes.into_iter().chain(by_root.into_iter().filter(|_| is_root())) {
        scratch.shell(&format!("cd src; {change}")).ok();
        let report = scratch.run("seal src store --json").ok().json();
        assert!(report["changed"] == true && report["bytes_sealed"] == 0, "{change}: {report}");
        scratch.shell("rm -rf out; treeseal open store out --as-sealed").ok();
        assert_eq!(differences(&scratch), "", "{change}");
    }
}

#[test]
fn names_in_different_labels_come_back_as_copies() {
    let scratch = Scratch::company();
    scratch.shell("cd src; ln welcome board/a; ln welcome board/b").ok();
    scratch.shell("treeseal seal src store; treeseal open store out").ok();
    assert_eq!(["out/welcome", "out/board/a", "out/board/b"].map(|path| stat(&scratch, path).nlink()), [1, 2, 2]);
}

#[test]
fn holes_are_not_stored_and_stay_holes() {
    for flags in ["", "--compress", "--no-pack"] {
        let scratch = Scratch::company();
        let make =
            "cd src; truncate -s 16M hollow late middle; echo end >> late; echo start > early; truncate -s 16M early";
        scratch.shell(make).ok();
        if stat(&scratch, "src/hollow").blocks() > 0 {
            return eprintln!("skipped: the file system has no holes");
        }
        for offset in [5_000_000, 9_000_000] {
            scratch.shell(&format!("echo x | dd of=src/middle bs=1 seek={offset} conv=notrunc")).ok();
            let report = scratch.run(&format!("seal src store --json {flags}")).ok().json();
            assert!(report["bytes_sealed"].as_u64().unwrap() < 1 << 20, "{flags}: {report}");
            scratch.shell("rm -rf out; treeseal open store out; diff -r src out").ok();
            for name in ["hollow", "early", "middle", "late"] {
                assert!(stat(&scratch, &format!("out/{name}")).blocks() * 512 < 1 << 20, "{flags}: {name}");
            }
        }
        assert_eq!(scratch.run("cat store middle --offset 4999999 --length 4").ok().stdout, b"\0x\n\0");
    }
}

#[test]
fn a_migrated_store_keeps_one_object_a_file_and_gains_extras() {
    if !has_metadata() {
        return;
    }
    let scratch = Scratch::new();
    let script = format!(
        "cp -r '{FIXTURES}/stores/fresh' store; cp '{FIXTURES}/keyrings/owner' owner.keyring; chmod -R u+w,go= .
         treeseal open store src; setfattr -n user.note -v hello src/welcome; setfacl -m u:77:rx src/many
         ln src/welcome src/linked; for n in 1 2 3; do echo new $n > src/new$n; done"
    );
    scratch.shell(&script).ok();
    let count = || {
        let kind = |path| serde_json::to_value(treeseal::inspect(scratch.path("store/objects").join(path)).unwrap());
        scratch
            .files("store/objects")
            .into_iter()
            .filter(|path| kind(path.clone()).unwrap()["kind"] == "store_object")
            .count()
    };
    let report = scratch.run("seal src store --json").ok().json();
    assert!(report["packs"] == false && !report["migration"].is_null(), "{report}");
    assert_eq!(count(), scratch.files("src").len());
    scratch.run("open store out --as-sealed").ok();
    assert_eq!(differences(&scratch), "");
}

/// With `src` sealed, and opened to `out` as it was sealed.
fn opened() -> Scratch {
    let scratch = dressed();
    scratch.shell("treeseal seal src store; treeseal open store out --as-sealed").ok();
    scratch
}

#[test]
fn as_sealed_changes_no_file_outside_the_destination() {
    let scratch = Scratch::company();
    scratch.shell("echo tool > src/a; chmod 755 src/a; mkdir out; cp -p src/a outside; ln outside out/a").ok();
    scratch.shell("ln src/a src/b; chmod u+s src/a; treeseal seal src store").ok();
    scratch.run("open store out --as-sealed").ok();
    assert_eq!(stat(&scratch, "outside").mode() & 0o7777, 0o755);
}

#[test]
fn a_forced_open_updates_user_attributes() {
    if !has_metadata() {
        return;
    }
    let scratch = opened();
    scratch.shell("setfattr -n user.bytes -v new src/large; treeseal seal src store").ok();
    scratch.run("open store out --force").ok();
    assert_eq!(scratch.shell("getfattr --only-values -n user.bytes out/large").ok().stdout, b"new");
}

#[test]
fn as_sealed_with_force_brings_an_earlier_copy_up_to_date() {
    if !has_metadata() {
        return;
    }
    let scratch = opened();
    let change = "setfattr -x user.note shared; setfattr -x user.bare nothing";
    scratch.shell(&format!("(cd src; {change}); treeseal seal src store")).ok();
    scratch
        .shell("cp -a out/welcome a; mv a out/welcome; treeseal open store out --as-sealed --force; touch -r src out")
        .ok();
    assert_eq!(differences(&scratch), "");
}

#[test]
fn hard_linked_symlinks_are_linked_or_counted() {
    let scratch = Scratch::company();
    scratch.shell("ln -s welcome src/a; ln -P src/a src/b; treeseal seal src store").ok();
    let report = scratch.run("open store out --as-sealed --json").ok().json();
    assert!(stat(&scratch, "out/a").nlink() == 2 || report["dropped"]["links"] == 1);
}

#[test]
fn a_file_with_thousands_of_holes_stays_small_when_compressed() {
    let scratch = Scratch::company();
    let file = fs::File::create(scratch.path("src/image")).unwrap();
    (0..4400).for_each(|island| file.write_all_at(b"data", island << 18).unwrap());
    let report = scratch.run("seal src store --compress --json").ok().json();
    assert!(report["bytes_sealed"].as_u64().unwrap() < 4 << 20, "{}", report["bytes_sealed"]);
}

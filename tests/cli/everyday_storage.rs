//! What sync clients, failing disks and hostile hosts do to a store.

use std::fs;

use crate::common::{CHUNK, Scratch, has, noise};

/// The path of the store's one object that is larger than a chunk.
fn large_object(scratch: &Scratch) -> String {
    let (path, _) = scratch.tree("store").into_iter().find(|(_, described)| described.size > CHUNK as u64).unwrap();
    format!("store/{}", path.display())
}

fn with_large_file() -> Scratch {
    let scratch = Scratch::company();
    scratch.write("src/large", noise(1, 3 * CHUNK + 7));
    scratch.run("seal src store --no-pack").ok();
    scratch
}

#[test]
fn litter_in_the_store_is_ignored_and_listed() {
    let scratch = Scratch::sealed();
    let folder = format!("objects/{}", &scratch.files("store/objects")[0][..2]);
    let litter = [".DS_Store", "desktop.ini", "._head", "objects/.DS_Store", &format!("{folder}/._x")];
    litter.iter().for_each(|path| scratch.write(format!("store/{path}"), "litter"));
    assert!(!scratch.run("open store out").ok().stderr.contains("warning"));
    scratch.assert_same("src", "out");
    let verified = scratch.run("verify store").ok();
    scratch.run("seal src store --prune").ok();
    assert!(litter.iter().all(|path| verified.stderr.contains(path) && scratch.exists(format!("store/{path}"))));
}

#[test]
fn a_conflicted_copy_of_the_head_is_explained_and_holds_off_pruning() {
    let scratch = Scratch::sealed();
    scratch.write("store/head (conflicted copy)", scratch.read("store/head"));
    let stray = format!("store/objects/00/{}", "0".repeat(30));
    scratch.write(&stray, "perhaps the other head's");
    scratch.run("open store out").ok().says("conflicted copy of `head`").says("then delete it");
    scratch.run("seal src store --prune").ok().says("nothing was pruned");
    fs::remove_file(scratch.path("store/head (conflicted copy)")).unwrap();
    scratch.run("seal src store").ok().says("--prune");
    assert!(scratch.exists(&stray));
    scratch.run("seal src store --prune").ok();
    assert!(!scratch.exists(&stray));
}

#[test]
fn a_head_that_arrives_before_its_objects_raises_no_false_alarm_later() {
    let scratch = Scratch::sealed();
    let read = |dest: &str| scratch.shell(&format!("TREESEAL_STATE_DIR=reader treeseal open remote {dest}"));
    scratch.shell("cp -r store remote; cp store/head old-head; echo new > src/welcome; treeseal seal src store").ok();
    read("first").ok();
    scratch.shell("cp store/head remote").ok();
    read("second").exits(4).says("incomplete").says("try again after the sync");
    scratch.shell("cp old-head remote/head").ok();
    read("third").ok().says("has seen part of version 2");
    scratch.shell("cp -r store/. remote").ok();
    assert!(!read("fourth").ok().stderr.contains("warning"));
    scratch.assert_same("src", "fourth");
}

#[test]
fn one_bad_object_costs_one_file_and_leaves_no_part_of_it() {
    let scratch = with_large_file();
    let path = large_object(&scratch);
    let (sound, frame) = (scratch.read(&path), CHUNK + 20);
    let swapped =
        [&sound[..165], &sound[165 + frame..165 + 2 * frame], &sound[165..165 + frame], &sound[165 + 2 * frame..]]
            .concat();
    let other = scratch
        .files("store/objects")
        .into_iter()
        .map(|path| scratch.read(format!("store/objects/{path}")))
        .find(|bytes| *bytes != sound);
    let faults = [
        Some(sound[..165 + 3 * frame].into()),
        Some(sound[..165].into()),
        Some([&sound[..], b"x"].concat()),
        Some(swapped),
        other,
        None,
    ];
    for (number, fault) in faults.into_iter().enumerate() {
        fault.map_or_else(|| fs::remove_file(scratch.path(&path)).unwrap(), |bytes| scratch.write(&path, bytes));
        scratch.run(&format!("open store out{number}")).exits(4).says("error: large: ");
        assert_eq!(
            scratch.files(format!("out{number}")),
            ["board/minutes", "engineering/design", "finance/budget", "welcome"]
        );
        assert_eq!(scratch.run("verify store --json").exits(4).json()["problems"][0]["path"], "large");
    }
    scratch.shell(&format!("mkfifo {path}")).ok();
    scratch.run("verify store").exits(4).says("not a regular file");
}

#[test]
fn sealing_again_repairs_a_missing_object_and_repair_a_damaged_one() {
    let scratch = with_large_file();
    fs::remove_file(scratch.path(large_object(&scratch))).unwrap();
    scratch.run("seal src store").ok().says("1 repaired");
    scratch.write(large_object(&scratch), noise(2, 2 * CHUNK));
    scratch.run("verify store").exits(4).says("--repair");
    scratch.run("seal src store --repair").ok().says("1 repaired");
    assert_eq!(scratch.run("verify store --json").ok().json()["unchecked_objects"], 0);
}

#[test]
fn cat_checks_each_chunk_and_needs_only_its_own() {
    let scratch = with_large_file();
    let (path, data) = (large_object(&scratch), scratch.read("src/large"));
    let mut bytes = scratch.read(&path);
    bytes[CHUNK + 5000] ^= 1;
    scratch.write(&path, bytes);
    assert!(scratch.run("cat store large").exits(4).stdout == data[..CHUNK]);
    assert!(scratch.run(&format!("cat store large --offset {}", 2 * CHUNK + 1)).ok().stdout == data[2 * CHUNK + 1..]);
}

#[test]
fn verify_says_what_it_could_not_check() {
    Scratch::sealed()
        .run_as("bob", "verify store")
        .ok()
        .says("sound: 2 files")
        .says("2 files under 2 labels beyond this keyring's reach could not be checked");
}

#[test]
fn rollback_fork_and_swap_are_told_apart_each_with_a_way_forward() {
    let scratch = Scratch::sealed();
    let kind = |command: &str| {
        scratch.run(&format!("{command} --json")).exits(4).says("--allow-rollback").json()["error"]["kind"].clone()
    };
    scratch.shell("cp -r store first; echo two > src/welcome; treeseal seal src store; TREESEAL_STATE_DIR=reader treeseal ls store; rm -r store; cp -r first store").ok();
    assert_eq!([kind("ls store"), kind("seal src store"), kind("ls first")], ["rollback"; 3]);
    scratch.run("salvage store rescued").exits(4).says("rolled back");
    scratch.run("open store old --allow-rollback").ok().says("warning");
    assert_eq!(kind("ls store"), "rollback");

    scratch.shell("echo three > src/welcome; TREESEAL_STATE_DIR=elsewhere treeseal seal src store").ok();
    assert_eq!(kind("ls store"), "fork");
    // The new head descends from both lines, so the readers of either accept it.
    scratch.shell("treeseal seal src store --allow-rollback; treeseal ls store; for state in reader elsewhere; do TREESEAL_STATE_DIR=$state treeseal ls store; done").ok();

    scratch.shell("treeseal seal src other; rm -r store; ln -s other store").ok();
    assert_eq!([kind("ls store"), kind("seal src store")], ["swapped"; 2]);
    scratch.shell("treeseal ls store --allow-rollback; treeseal ls store").ok();
}

#[test]
fn a_store_that_is_wiped_does_not_shed_its_label_and_excludes() {
    let scratch = Scratch::company();
    scratch.shell("treeseal seal src store --label board --exclude finance; rm -r store/*").ok();
    scratch.run("verify store").exits(4).says("is gone");
    scratch.run("seal src store").ok().says("with its --label and --exclude");
    scratch.run_as("carol", "open store out").ok();
    assert_eq!(scratch.files("out"), ["engineering/design"]);
}

#[test]
fn empty_corrupt_or_unwritable_state_is_a_warning() {
    let scratch = Scratch::sealed();
    for garbage in ["", "garbage that is longer than a checksum"] {
        scratch.files("state").iter().for_each(|path| scratch.write(format!("state/{path}"), garbage));
        scratch.run("verify store").ok().says("warning: the remembered state");
        assert!(!scratch.run("seal src store").ok().stderr.contains("warning"));
    }
    scratch
        .shell("export TREESEAL_STATE_DIR=/dev/null/state; treeseal seal src new; treeseal verify new")
        .ok()
        .says("may go unnoticed");
}

#[test]
fn a_folder_that_is_no_store_is_not_sealed_into() {
    let scratch = Scratch::sealed();
    scratch.write("papers/thesis", "the only copy");
    scratch.run("seal src papers").exits(1).says("is no store");
    assert_eq!(scratch.tree("papers").len(), 1);
    scratch.run("open papers out").exits(1).says("no store there");
    fs::remove_file(scratch.path("store/head")).unwrap();
    let before = scratch.tree("store");
    scratch.run("seal src store --prune").exits(4).says("salvage");
    assert_eq!(scratch.tree("store"), before);
}

#[test]
fn salvage_sets_apart_what_no_index_vouches_for() {
    let scratch = Scratch::sealed();
    scratch.shell("ln -s welcome src/link; mv src/finance/budget src/finance/renamed; treeseal seal src store; treeseal salvage store whole").ok();
    scratch.assert_same("src", "whole");
    scratch.shell("cp -r store headless; rm headless/head").ok();
    scratch.run("open headless out").exits(4).says("treeseal salvage");
    scratch.run("salvage headless rescued").exits(4).says("no signed index vouches for 5 files");
    scratch.assert_same("src", "rescued/unverified");

    scratch.remove_index("store", "finance");
    scratch.run_as("bob", "salvage store partly").exits(4).says("stayed sealed");
    assert_eq!(scratch.files("partly"), ["unverified/finance/budget", "welcome"]);
}

#[test]
fn another_owners_keyring_is_told_so() {
    let scratch = Scratch::sealed();
    scratch.shell("treeseal init -o other.keyring; treeseal seal src/welcome lone").ok();
    let before = scratch.tree("store");
    for command in
        ["open store out", "open lone out", "verify store", "seal src store", "rekey store", "salvage store out"]
    {
        scratch.run(&format!("{command} -k other.keyring")).exits(3).says("another owner");
    }
    assert!(scratch.tree("store") == before && !scratch.exists("out"));
}

#[test]
fn copies_made_by_rclone_and_rsync_open_and_verify() {
    for (tool, copy) in
        [("rclone", "rclone --config /dev/null sync store copy"), ("rsync", "rsync -r --delete store/ copy")]
    {
        if !has(tool) {
            continue;
        }
        let scratch = with_large_file();
        scratch.shell(&format!("{copy}; echo new > src/welcome; treeseal seal src store; {copy}; treeseal verify copy; treeseal open copy out")).ok();
        scratch.assert_same("src", "out");
    }
}

#[test]
fn the_documented_upload_order_keeps_a_copy_readable_throughout() {
    let rclone = [
        "rclone copy store/objects copy/objects",
        "rclone copyto --ignore-times store/head copy/head",
        "rclone sync store/objects copy/objects",
    ];
    let rsync = [
        "rsync -r --ignore-existing store/objects copy/",
        "rsync store/head copy/",
        "rsync -r --ignore-existing --delete store/objects copy/",
    ];
    for steps in [rclone, rsync].into_iter().filter(|steps| has(steps[0].split(' ').next().unwrap())) {
        let scratch = Scratch::sealed();
        scratch.shell("cp -r store copy; echo new > src/welcome; treeseal seal src store").ok();
        for step in steps {
            scratch.shell(&format!("{step}; TREESEAL_STATE_DIR=reader treeseal verify copy")).ok();
        }
        assert_eq!(scratch.files("copy"), scratch.files("store"));
    }
}

//! Restoring over a folder that is in use: `--delete`, and what not even `--force` touches.

use std::fs;

use crate::common::Scratch;

/// The company's store, restored to `out`, where two paths have since been added.
fn live() -> Scratch {
    let scratch = Scratch::company();
    scratch.shell("treeseal seal src store --exclude '*.tmp' --exclude cache/; treeseal open store out").ok();
    scratch.write("out/finance/added", "added");
    scratch.write("out/new/deep/file", "added");
    scratch
}

#[track_caller]
fn assert_nothing_deleted(scratch: &Scratch) {
    assert!(scratch.exists("out/finance/added") && scratch.exists("out/new/deep/file"));
}

#[test]
fn added_paths_are_counted_and_deleted_only_on_request() {
    let scratch = live();
    scratch.run("open store out --force").ok().says("also holds 2 paths that the store lacks; --delete");
    assert_nothing_deleted(&scratch);
    let report = scratch.run("open store out --delete --json").ok().json();
    assert_eq!((&report["extra"], &report["deleted"]), (&2.into(), &4.into()));
    scratch.assert_same("src", "out");
}

#[test]
fn deleting_stays_within_the_paths_given() {
    let scratch = live();
    scratch.run("open store out finance/budget --delete").ok();
    assert_nothing_deleted(&scratch);
    scratch.run("open store out finance --delete").ok().says("deleted 1 path");
    assert!(
        !scratch.exists("out/finance/added") && scratch.exists("out/new/deep/file") && scratch.exists("out/welcome")
    );
}

#[test]
fn deleting_spares_what_a_seal_leaves_out_and_follows_no_symlink() {
    let scratch = live();
    let spared = ["out/a.tmp", "out/new/deep/b.tmp", "out/finance/cache/file", "outside/file"];
    spared.iter().for_each(|path| scratch.write(path, "mine"));
    scratch.shell("mkfifo out/pipe; ln -s ../outside out/link; ln -s ../../outside out/new/link; cp keys/bob.keyring out/new/key").ok();
    scratch.write("out/identity", "# created: today\nAGE-SECRET-KEY-1EXAMPLE\n");
    scratch.run("open store out --delete").ok();
    assert!(spared.iter().chain(&["out/pipe", "out/new/key", "out/identity"]).all(|path| scratch.exists(path)));
    assert!(["out/link", "out/new/link", "out/new/deep/file"].iter().all(|path| !scratch.exists(path)));
}

#[test]
fn deleting_spares_caches_if_the_store_leaves_them_out() {
    let scratch = live();
    scratch.write("out/new/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55");
    scratch.shell("treeseal seal src store --exclude-caches; treeseal open store out --delete").ok();
    assert!(scratch.exists("out/new/deep/file") && !scratch.exists("out/finance/added"));
}

#[test]
fn deleting_works_in_read_only_folders_without_being_root() {
    let scratch = live();
    let script =
        "chmod 555 src/finance out/finance out/new/deep; treeseal seal src store; treeseal open store out --delete";
    scratch.shell_unprivileged(script).ok();
    scratch.assert_same("src", "out");
}

#[test]
fn deleting_is_refused_to_a_keyring_that_does_not_see_everything() {
    let scratch = live();
    scratch.run_as("bob", "open store out --delete").exits(3).says("does not reach 2 labels");
    scratch.run("seal src hers --exclude added").ok();
    scratch.run_as("alice", "open hers out finance --delete").ok();
    scratch.run("open hers out finance --delete").ok();
    assert_nothing_deleted(&scratch);
}

#[test]
fn nothing_is_deleted_unless_the_store_is_sound() {
    let scratch = live();
    let object = scratch.objects("store", "store_object", "board").remove(0);
    scratch.write(object, "damaged");
    scratch.run("open store out --delete").exits(4).says("nothing was deleted");
    // Now the added file may be the only copy.
    fs::rename(scratch.path("out/board/minutes"), scratch.path("out/board/renamed")).unwrap();
    scratch.run("open store out --delete").exits(4).says("nothing was deleted");
    scratch.run("seal src store --repair").ok();
    scratch.remove_index("store", "engineering");
    scratch.run("open store out --delete").exits(4).says("whole index");
    assert_nothing_deleted(&scratch);
    assert!(scratch.exists("out/board/renamed") && scratch.exists("out/engineering/design"));
}

#[test]
fn not_even_force_replaces_the_keyring_or_passphrase_file_in_use() {
    let scratch = Scratch::company();
    ["src/owner.keyring", "src/phrase", "src/keys", "src/link"].iter().for_each(|path| scratch.write(path, "other"));
    scratch
        .shell(
            "echo secret > phrase; ln -s owner.keyring link; treeseal seal src store; treeseal seal src/welcome lone",
        )
        .ok();
    let before = scratch.files("keys").len();
    for arguments in [
        "open store . --force",
        "open store . owner.keyring --force -k link",
        "open store . link --force -k link",
        "open store . phrase --force --passphrase-file phrase",
        "open store . keys --force -k keys/alice.keyring",
    ] {
        scratch.run(arguments).exits(2).says("would write over the keyring or passphrase file in use");
    }
    scratch.shell("(echo 'Dear Alice,'; cat keys/alice.keyring) > mailed").ok();
    scratch.run("open lone mailed --force -k mailed").exits(1).says("in use");
    scratch.run("seal src/welcome phrase --force --passphrase-file phrase").exits(1).says("in use");
    scratch.run("plan policy.toml --dot owner.keyring --force").exits(1).says("is a keyring");
    scratch.run("verify store -k link").ok();
    assert!(
        scratch.read("phrase") == b"secret\n" && scratch.files("keys").len() == before && !scratch.exists("welcome")
    );
}

#[test]
fn a_restore_of_a_home_folder_leaves_all_that_is_in_use() {
    let scratch = Scratch::new();
    let script = "export TREESEAL_STATE_DIR=me/.state TREESEAL_KEYRING=me/.config/key
        mkdir me; echo text > me/file; treeseal init; treeseal seal me elsewhere
        treeseal seal me store --allow-wider; cp -a elsewhere earlier; echo new > me/added; treeseal seal me elsewhere
        mv store me/store; echo secret > me/phrase
        treeseal open me/store me --force --delete --passphrase-file me/phrase
        test ! -e me/added; test -e me/phrase; treeseal verify me/store; treeseal verify earlier";
    scratch.shell(script).exits(4).says("in the state folder in use").says("rolled back");
}

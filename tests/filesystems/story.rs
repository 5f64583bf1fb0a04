//! One story, with each file system as source, store and destination.

use std::process::Stdio;

use crate::{
    common::{Ran, Scratch, noise},
    disk::{Disk, Kind},
};

/// Just enough for the paths that only large files take.
const LARGE: usize = (8 << 20) + 5;

#[test]
fn rclone_without_its_cache() {
    story(Kind::Rclone);
}

#[test]
fn rclone_with_its_cache() {
    story(Kind::RcloneWithCache);
}

#[test]
fn sshfs() {
    story(Kind::Sshfs);
}

#[test]
fn sshfs_to_a_server_that_cannot_rename_over_a_file() {
    story(Kind::SshfsWithPlainRename);
}

#[test]
fn exfat() {
    story(Kind::Exfat);
}

#[test]
fn case_blind_ntfs() {
    story(Kind::CaseBlindNtfs);
}

fn story(kind: Kind) {
    let scratch = Scratch::company();
    let Some(disk) = Disk::mount(&scratch, kind) else { return };
    scratch.write("src/finance/large", noise(1, LARGE));
    scratch.shell("mkdir src/hollow; touch src/empty; treeseal seal src disk/store").ok();
    assert_store_is(&scratch, "src");
    change(&scratch, 1);
    scratch.run("seal src disk/store").ok();
    assert_store_is(&scratch, "src");
    scratch.run("seal src disk/store").ok().says("is unchanged");

    interrupt_and_resume_a_seal(&scratch);
    two_seals_at_once(&scratch);
    as_destination(&scratch);
    as_source(&scratch);
    lone_files_keyrings_and_state(&scratch);
    a_full_disk(&scratch, &disk);
}

/// Edits, adds and removes, and leaves the version before in `old`.
fn change(scratch: &Scratch, round: u64) {
    scratch.shell("rm -rf old; cp -a src old; rm -rf src/round-*").ok();
    scratch.write("src/welcome", format!("welcome to round {round}"));
    (0..3).for_each(|number| scratch.write(format!("src/round-{round}/{number}"), noise(10 * round + number, 3000)));
}

#[track_caller]
fn assert_store_is(scratch: &Scratch, expected: &str) {
    scratch.shell("rm -rf out; treeseal open disk/store out").ok();
    scratch.assert_same(expected, "out");
}

#[track_caller]
fn assert_clean(scratch: &Scratch) {
    let report = scratch.run("verify disk/store --json").ok().json();
    assert!(report["unchecked_objects"] == 0 && report["foreign"] == serde_json::json!([]), "{report}");
    assert_eq!(scratch.shell("ls -A disk/store").ok().text(), "head\nobjects\n");
}

fn killed(scratch: &Scratch, at: &str, command: &str) {
    let ran = scratch.shell(&format!("strace -f -qq -o /dev/null {at} treeseal {command}"));
    assert!(matches!(ran.code, None | Some(137)), "{:?}: {}", ran.code, ran.stderr);
}

fn interrupt_and_resume_a_seal(scratch: &Scratch) {
    let among_the_objects = "-e inject=write:signal=KILL:when=3";
    let at_the_head = "-P \"$PWD/disk/store\" -e inject=?renameat,?renameat2:signal=KILL";
    for (round, at) in [(2, among_the_objects), (3, at_the_head)] {
        change(scratch, round);
        killed(scratch, at, "seal src disk/store");
        assert_store_is(scratch, "old");
        scratch.run("seal src disk/store").ok();
        assert_store_is(scratch, "src");
        assert_clean(scratch);
    }
}

fn two_seals_at_once(scratch: &Scratch) {
    change(scratch, 4);
    let seals = ["state", "other-state"].map(|state| {
        let mut command = scratch.command("seal src disk/store");
        command.env("TREESEAL_STATE_DIR", scratch.path(state)).stderr(Stdio::piped()).spawn().unwrap()
    });
    for seal in seals {
        let ran = Ran::from(seal.wait_with_output().unwrap());
        if ran.code != Some(0) {
            ran.exits(1).says("another seal");
        }
    }
    assert_store_is(scratch, "src");
    assert_clean(scratch);
}

fn as_destination(scratch: &Scratch) {
    killed(scratch, "-e inject=write:signal=KILL:when=3", "open disk/store disk/out");
    scratch.shell("treeseal open disk/store disk/out --delete; diff -r src disk/out").ok();
    change(scratch, 5);
    scratch.run("seal src disk/store").ok();
    scratch.run("open disk/store disk/out").exits(1).says("--force");
    scratch.shell("treeseal open disk/store disk/out --force --delete; diff -r src disk/out").ok();
}

fn as_source(scratch: &Scratch) {
    let script = "treeseal seal disk/out local; echo more >> src/welcome; cp src/welcome disk/out; mv disk/out/empty disk/out/void
        treeseal seal disk/out local; treeseal verify local; treeseal open local back; diff -r disk/out back; cmp src/welcome back/welcome";
    scratch.shell(script).ok();
    scratch.shell("rm -r disk/out").ok();
}

fn lone_files_keyrings_and_state(scratch: &Scratch) {
    let script = "cat src/finance/large | treeseal seal - disk/lone
        treeseal open disk/lone disk/plain; cmp disk/plain src/finance/large
        treeseal seal disk/lone --force --from-command -- cat src/welcome
        treeseal open disk/lone disk/plain --force; cmp disk/plain src/welcome
        treeseal plan policy.toml --dot disk/tree.dot; treeseal plan policy.toml --dot disk/tree.dot --force
        treeseal init -o disk/keyring; treeseal revoke dave -k disk/keyring -o disk/notice; treeseal inspect disk/notice";
    scratch.shell(script).ok();
    assert_eq!(scratch.run("inspect disk/keyring --json").ok().json()["serial"], 1);
    let script = "export TREESEAL_STATE_DIR=disk/state; treeseal seal src remembered; cp -a remembered earlier
        echo more >> src/welcome; treeseal seal src remembered; treeseal verify earlier";
    scratch.shell(script).exits(4).says("rolled back");
    scratch.run("seal src disk/store").ok();
    assert_eq!(scratch.shell("ls -A disk").ok().text(), "keyring\nlone\nnotice\nplain\nstate\nstore\ntree.dot\n");
}

fn a_full_disk(scratch: &Scratch, disk: &Disk<'_>) {
    change(scratch, 6);
    scratch.write("src/finance/large", noise(2, 3 * LARGE));
    scratch.run("seal src roomy").ok();
    disk.fill(1 << 20);
    scratch.run("seal src disk/store").exits(1);
    scratch.run("open roomy disk/full").exits(1);
    assert!(!scratch.exists("disk/full/finance/large"));
    scratch.run("seal src/finance/large disk/lone --force").exits(1);
    disk.make_room();
    scratch.run("verify disk/lone").ok();
    assert_store_is(scratch, "old");
    scratch.run("seal src disk/store").ok();
    assert_store_is(scratch, "src");
    assert_clean(scratch);
}

//! Two machines and one store on a server, where a lock on one machine means nothing to the other.

use std::{process::Stdio, time::Duration};

use crate::{
    common::{Ran, Scratch},
    disk::{Disk, Kind},
};

const RENAMES: &str = "?renameat,?renameat2";
const SECOND_SEAL: &str = "TREESEAL_STATE_DIR=other-state treeseal seal other-src other-disk/store";

/// A store on the server, and two sources that have each changed another file since.
fn two_machines(scratch: &Scratch, kind: Kind) -> Option<Disk<'_>> {
    let mut disk = Disk::mount(scratch, kind)?;
    scratch.shell("treeseal seal src disk/store; cp -a src old; cp -a src other-src").ok();
    scratch.shell("echo first >> src/welcome; echo second >> other-src/board/minutes").ok();
    disk.mount_on("other-disk");
    Some(disk)
}

/// Looks at the server's own copy, and returns its version.
#[track_caller]
fn assert_server_has(scratch: &Scratch, expected: &str) -> u64 {
    let report = scratch
        .shell("rm -rf out onlooker; TREESEAL_STATE_DIR=onlooker treeseal open server/files/store out --json")
        .ok()
        .json();
    scratch.assert_same(expected, "out");
    report["serial"].as_u64().unwrap()
}

#[test]
fn a_machine_that_is_overtaken_at_the_last_moment_is_told_so() {
    let scratch = Scratch::company();
    let Some(_disk) = two_machines(&scratch, Kind::Sshfs) else { return };
    // The first has compared the head, and is held just before it replaces it.
    let held = format!(
        "exec strace -f -qq -o trace -P \"$PWD/disk/store\" -e trace={RENAMES} -e inject={RENAMES}:delay_enter=5s:when=1 treeseal seal src disk/store"
    );
    scratch.write("trace", "");
    let mut first = scratch.program("bash").args(["-c", &held]).stderr(Stdio::piped()).spawn().unwrap();
    while !String::from_utf8_lossy(&scratch.read("trace")).contains("\"head\"") {
        assert!(first.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(10));
    }
    let second = scratch.shell(SECOND_SEAL);
    let first = Ran::from(first.wait_with_output().unwrap());
    // On a slow machine the first may be released before the second is done, or has begun.
    let serial = assert_server_has(&scratch, if second.code == Some(0) { "other-src" } else { "src" });
    let failed: Vec<Ran> = [first, second].into_iter().filter(|ran| ran.code != Some(0)).collect();
    assert_eq!(serial, 3 - failed.len() as u64);
    failed.into_iter().for_each(|ran| _ = ran.exits(1).says("another seal"));
}

#[test]
fn a_machine_that_dies_in_its_commit_keeps_no_other_waiting() {
    let scratch = Scratch::company();
    let Some(_disk) = two_machines(&scratch, Kind::Sshfs) else { return };
    let kill = format!(
        "strace -f -qq -o /dev/null -P \"$PWD/disk/store\" -e inject={RENAMES}:signal=KILL treeseal seal src disk/store"
    );
    assert_ne!(scratch.shell(&kill).code, Some(0));
    assert_eq!(scratch.run("verify server/files/store --json").ok().json()["foreign"], serde_json::json!([]));
    scratch.shell(SECOND_SEAL).ok();
    assert_server_has(&scratch, "other-src");
    assert_eq!(scratch.shell("ls -A server/files/store").text(), "head\nobjects\n");
}

#[test]
fn a_head_that_another_machine_has_just_replaced_is_read_whole() {
    let scratch = Scratch::company();
    let Some(_disk) = two_machines(&scratch, Kind::Sshfs) else { return };
    // Each head is longer than the one before, and the kernel believes a length for a second.
    let script = "treeseal inspect other-disk/store; cp server/files/store/head short; treeseal seal src disk/store
        mv server/files/store/head long; cp short server/files/store/head; stat other-disk/store/head
        mv long server/files/store/head; treeseal verify other-disk/store";
    scratch.shell(script).ok().says("version 2");
}

#[test]
fn a_kill_between_the_two_steps_of_a_rename_leaves_the_old_version() {
    let scratch = Scratch::company();
    let Some(_disk) = two_machines(&scratch, Kind::SshfsWithPlainRename) else { return };
    // The first rename is refused, and the second sets the head aside.
    let kill = format!(
        "strace -f -qq -o /dev/null -P \"$PWD/disk/store\" -e inject={RENAMES}:signal=KILL:when=3 treeseal seal src disk/store"
    );
    assert_ne!(scratch.shell(&kill).code, Some(0));
    assert!(!scratch.exists("server/files/store/head"));
    assert_eq!(assert_server_has(&scratch, "old"), 1);
    scratch.run("seal src disk/store").ok();
    assert_eq!(assert_server_has(&scratch, "src"), 2);
    assert_eq!(scratch.shell("ls -A server/files/store").text(), "head\nobjects\n");
}

//! Real processes that are killed, interrupted, starved of space or run side by side.

use std::{
    io::Write,
    process::{Child, Stdio},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

use crate::common::{Ran, Scratch, has, noise};

fn spawn(scratch: &Scratch, arguments: &str) -> Child {
    scratch.command(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn signal(child: &Child, signal: Signal) {
    kill_process(Pid::from_child(child), signal).unwrap();
}

/// Starts a command and freezes it once `has_begun`. `None` if it was done too soon for that.
fn freeze(scratch: &Scratch, arguments: &str, has_begun: impl Fn() -> bool) -> Option<Child> {
    let mut child = spawn(scratch, arguments);
    while child.try_wait().unwrap().is_none() {
        signal(&child, Signal::STOP);
        std::thread::sleep(Duration::from_millis(2));
        if has_begun() {
            return Some(child);
        }
        signal(&child, Signal::CONT);
        std::thread::sleep(Duration::from_millis(1));
    }
    None
}

fn count_objects(scratch: &Scratch) -> usize {
    walkdir::WalkDir::new(scratch.path("store/objects")).min_depth(2).into_iter().count()
}

fn fill(scratch: &Scratch, seed: u64, files: u64) {
    (0..files)
        .for_each(|number| scratch.write(format!("src/finance/{}/{number}", number % 7), noise(seed + number, 3000)));
}

/// The store must open as one of `states`, and `finish` must leave it as the last of them, with no strays.
fn assert_recovers(scratch: &Scratch, states: &[&str], finish: &str) {
    scratch.shell("rm -rf out; treeseal open store out").ok();
    assert!(states.iter().any(|state| scratch.tree(state) == scratch.tree("out")));
    scratch.shell(&format!("treeseal {finish}; rm -rf out; treeseal open store out")).ok();
    scratch.assert_same(states[states.len() - 1], "out");
    let report = scratch.run("verify store --json").ok().json();
    assert!(report["unchecked_objects"] == 0 && report["foreign"] == serde_json::json!([]), "{report}");
}

#[test]
fn a_seal_killed_at_any_time_leaves_the_old_or_the_new_state() {
    let scratch = Scratch::sealed();
    fill(&scratch, 0, 150);
    let started = Instant::now();
    scratch.run("seal src store").ok();
    let whole = started.elapsed();
    for round in 1..=8 {
        scratch.shell("rm -rf old; cp -a src old").ok();
        fill(&scratch, 1000 * u64::from(round), 150);
        let mut child = spawn(&scratch, "seal src store");
        std::thread::sleep(whole * round / 6);
        child.kill().and_then(|()| child.wait()).unwrap();
        assert_recovers(&scratch, &["old", "src"], "seal src store");
    }
}

/// Kills `command` at its first `call`, its second, and so on, each time from the present state.
fn kill_at_each(scratch: &Scratch, calls: &[&str], command: &str, check: impl Fn()) {
    scratch.shell("mkdir saved; cp -a store state owner.keyring saved").ok();
    let mut kills = 0;
    for call in calls {
        for number in 1.. {
            let kill =
                format!("strace -f -qq -o /dev/null -e inject={call}:signal=KILL:when={number} treeseal {command}");
            let ran = scratch.shell(&format!("rm -r store state; cp -a saved/. .; {kill}"));
            check();
            if ran.code == Some(0) {
                break;
            }
            assert!(matches!(ran.code, None | Some(137)), "{}", ran.stderr);
            kills += 1;
        }
    }
    assert!(kills >= 4, "only {kills} kills");
}

const COMMIT_CALLS: [&str; 4] = ["write", "fsync", "?renameat,?renameat2", "unlinkat"];

#[test]
fn a_seal_killed_at_each_system_call_of_its_commit_recovers() {
    if has("strace") {
        let scratch = Scratch::sealed();
        scratch.shell("cp -a src old; echo new >> src/welcome").ok();
        kill_at_each(&scratch, &COMMIT_CALLS, "seal -q src store", || {
            assert_recovers(&scratch, &["old", "src"], "seal src store")
        });
    }
}

#[test]
fn a_rekey_killed_at_each_system_call_of_its_commit_recovers() {
    if has("strace") {
        let scratch = Scratch::sealed();
        scratch.run("revoke dave").ok();
        kill_at_each(&scratch, &COMMIT_CALLS, "rekey -q store", || {
            assert_recovers(&scratch, &["src"], "rekey store");
            scratch.run_as("dave", "ls store").exits(3);
        });
    }
}

#[test]
fn an_apply_killed_at_each_system_call_leaves_the_old_or_the_new_keyring() {
    if has("strace") {
        let scratch = Scratch::sealed();
        scratch.edit("policy.toml", "dave = \"staff\"", "");
        kill_at_each(
            &scratch,
            &["write", "fsync", "linkat", "?renameat,?renameat2"],
            "apply -q policy.toml -o notice",
            || {
                scratch.shell("treeseal apply policy.toml -o notice; treeseal rekey store").ok();
                assert_eq!(scratch.run("inspect notice --json").ok().json()["serial"], 1);
                scratch.run_as("dave", "refresh notice").exits(3);
                scratch.shell("cp keys/bob.keyring copy; treeseal refresh notice -k copy; treeseal verify store -k copy; rm notice").ok();
            },
        );
    }
}

#[test]
fn data_is_flushed_before_the_head_and_before_success() {
    if !has("strace") {
        return;
    }
    let scratch = Scratch::sealed();
    fill(&scratch, 0, 100);
    let trace = |command: &str| {
        let calls = "write,fsync,syncfs,?renameat,?renameat2,linkat,unlinkat";
        scratch
            .shell(&format!(
                "echo new >> src/welcome; strace -f -qq -y -s0 -o trace -e trace={calls} treeseal {command} -q"
            ))
            .ok();
        let trace = String::from_utf8(scratch.read("trace")).unwrap();
        trace
            .lines()
            .filter(|call| !call.contains("/state") && !call.contains("resumed>"))
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    let is_flush = |call: &String| call.contains("sync");
    let calls = trace("seal src store");
    let at = |text: &str| calls.iter().position(|call| call.contains(text)).unwrap();
    // The last write before the rename is of the head itself.
    let writes: Vec<_> = (0..at("\"head\"")).filter(|&at| calls[at].contains("write(")).collect();
    assert!(calls[writes[writes.len() - 2]..writes[writes.len() - 1]].iter().any(is_flush));
    assert!(is_flush(&calls[at("\"head\"") - 1]) && calls[at("\"head\"")..at("unlinkat")].iter().any(is_flush));
    assert!(is_flush(trace("open store out").last().unwrap()));
}

#[test]
fn running_out_of_space_leaves_the_store_as_it_was() {
    let scratch = Scratch::sealed();
    let before = scratch.files("store");
    scratch.shell("cp -a src old").ok();
    fill(&scratch, 0, 10);
    scratch.write("src/large", noise(1, 1 << 20));
    scratch.shell("ulimit -f 512; treeseal seal src store").exits(1).says("File too large");
    assert_eq!(scratch.files("store"), before);
    assert_recovers(&scratch, &["old", "src"], "seal src store");
    scratch.shell("ulimit -f 512; treeseal open store full").exits(1);
    assert!(!scratch.exists("full/large") && scratch.files("full").len() == 14);
}

#[test]
fn the_second_of_two_seals_is_told_so_and_a_vanishing_file_is_named() {
    let scratch = Scratch::sealed();
    fill(&scratch, 0, 1500);
    // Large files are sealed last.
    scratch.write("src/doomed", noise(1, 8 << 20));
    let before = count_objects(&scratch);
    let first = freeze(&scratch, "seal src store", || count_objects(&scratch) > before).unwrap();
    scratch.run("seal src store").exits(1).says("another seal of this store is running");
    scratch.shell("rm src/doomed; TREESEAL_STATE_DIR=elsewhere treeseal rekey store").exits(1).says("another seal");
    signal(&first, Signal::CONT);
    Ran::from(first.wait_with_output().unwrap()).ok().says("doomed vanished during the seal");
    scratch.run("open store out").ok();
    scratch.assert_same("src", "out");
}

#[test]
fn ctrl_c_leaves_no_plaintext_behind() {
    let scratch = Scratch::company();
    scratch.write("src/large", noise(1, 16 << 20));
    scratch.shell("mkdir lone; treeseal seal src/large sealed").ok();
    let mut child = spawn(&scratch, "open - lone/plain");
    // A pipe holds little, so most of this has been decrypted when the write returns.
    child.stdin.as_mut().unwrap().write_all(&scratch.read("sealed")[..12 << 20]).unwrap();
    signal(&child, Signal::INT);
    let _open_until_the_end = child.stdin.take();
    assert_eq!(child.wait().unwrap().code(), None);
    assert!(scratch.tree("lone").is_empty());

    fill(&scratch, 0, 1000);
    scratch.run("seal src store").ok();
    let mut child = freeze(&scratch, "open store out", || scratch.exists("out/board/minutes")).unwrap();
    [Signal::INT, Signal::CONT].into_iter().for_each(|which| signal(&child, which));
    assert_eq!(child.wait().unwrap().code(), None);
    let source = scratch.tree("src");
    assert!(scratch.tree("out").iter().all(|(path, found)| !found.is_file() || source.get(path) == Some(found)));
    scratch.run("open store out").ok();
    scratch.assert_same("src", "out");
}

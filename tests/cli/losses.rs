//! Ways in which a seal could delete the only good copy, or fail at an ordinary source.

use serde_json::json;

use crate::{
    common::{Scratch, has, noise},
    leaks::{office, sh, stops},
};

/// Runs `script` where it may mount, with mounts that end with it. `None` if the system does not allow that.
fn with_mounts(scratch: &Scratch, script: &str) -> Option<crate::common::Ran> {
    if !has("unshare") || scratch.shell("mkdir -p probe; unshare -rm mount -t tmpfs none probe").code != Some(0) {
        eprintln!("skipped: mounts in a private namespace are not allowed");
        return None;
    }
    scratch.write("script", script);
    Some(scratch.shell("unshare -rm bash -e -o pipefail script"))
}

fn with_texts(count: u64) -> Scratch {
    let scratch = office("staff", &[("/board/", "board")]);
    for number in 0..count {
        scratch.write(format!("src/{number:02}.txt"), format!("this is the text of note {number}\n").repeat(9));
    }
    scratch
}

#[test]
fn what_may_be_the_earlier_version_of_an_unsealed_file_is_kept() {
    let cases = [
        ("mv db db2; echo more >> db2/data.db; chmod 0 db2/data.db", "db/data.db"),
        ("mv db db2; chmod 0 db2/data.db", "db/data.db"),
        ("mv db db2; chmod 0 db2", "db/data.db"),
        ("rm db/data.db; echo other > db/next.db; chmod 0 db/next.db", "db/data.db"),
        ("mv db/data.db moved; chmod 0 moved; echo fresh > db/data.db", "moved"),
        ("mv db db2; chmod 0 db2/data.db; echo file > db", "db2/data.db"),
    ];
    for (change, kept_at) in cases {
        let scratch = with_texts(5);
        scratch.write("src/db/data.db", "the only copy");
        scratch.write("src/db/log", "a log");
        scratch.shell_unprivileged(&format!("treeseal seal src store; cd src; {change}")).ok();
        for _ in 0..2 {
            scratch.shell_unprivileged("treeseal seal src store").exits(1).says("not sealed");
            assert_eq!(scratch.run(&format!("cat store {kept_at}")).ok().text(), "the only copy", "{change}");
        }
        scratch.shell_unprivileged("chmod -R u+rwX src; treeseal seal src store; treeseal open store out").ok();
        scratch.assert_same("src", "out");
    }
}

#[test]
fn an_unreadable_file_does_not_hold_up_other_deletions() {
    let scratch = with_texts(5);
    scratch.write("src/db/data.db", "the only copy");
    let script = "treeseal seal src store; mv src/db src/db2; chmod 0 src/db2/data.db; rm src/00.txt
                  treeseal seal src store --json";
    let report = scratch.shell_unprivileged(script).exits(1).json();
    assert_eq!((&report["removed"], &report["kept"]), (&json!(1), &json!(1)));
}

#[test]
fn an_absent_disk_inside_the_source_stops_the_seal() {
    for state in ["true", "rm -r state"] {
        let scratch = with_texts(60);
        let script = format!(
            "mkdir src/disk; mount -t tmpfs none src/disk; for i in $(seq 40); do echo $i > src/disk/$i; done
             treeseal seal src store; rm src/disk/1; treeseal seal src store; {state}"
        );
        let Some(ran) = with_mounts(&scratch, &script) else { return };
        ran.ok();
        stops(&scratch, "store", "treeseal seal src store", 1).says("mounted at disk").says("--allow-delete");
        stops(&scratch, "store", "rmdir src/disk; treeseal seal src store", 1).says("mounted at disk");
        sh(&scratch, "treeseal seal src store --allow-delete; rm src/00.txt; treeseal seal src store").ok();
    }
}

#[test]
fn no_store_is_made_beneath_an_absent_disk() {
    let scratch = with_texts(3);
    let script = "mkdir usb; mount -t tmpfs none usb; treeseal seal src usb/backups/store
                  rm -r usb/backups; treeseal seal src usb/backups/store";
    let Some(ran) = with_mounts(&scratch, script) else { return };
    ran.ok();
    stops(&scratch, "usb", "treeseal seal src usb/backups/store", 1).says("is not mounted");
    sh(&scratch, "treeseal seal src usb/backups/store --allow-rollback; treeseal verify usb/backups/store").ok();
}

#[test]
fn a_bind_mount_does_not_hide_the_folder_that_a_rule_names() {
    let scratch = with_texts(0);
    scratch.write("drive/board/minutes", "x");
    let Some(ran) = with_mounts(&scratch, "mkdir data; mount --bind drive/board data; treeseal seal data store") else {
        return;
    };
    ran.exits(1).says("from the folder");
}

#[test]
fn pseudo_file_systems_are_skipped_and_others_on_request() {
    let scratch = with_texts(1);
    let script = "mkdir src/proc src/disk; mount --rbind /proc src/proc; mount -t tmpfs none src/disk; touch src/disk/x
                  ulimit -f 2048; treeseal seal src all
                  treeseal seal src one --one-file-system; touch src/new; treeseal seal src one";
    let Some(ran) = with_mounts(&scratch, script) else { return };
    ran.ok().says("warning: skipped proc");
    sh(&scratch, "treeseal open all from-all; treeseal open one from-one").ok();
    assert_eq!(scratch.files("from-all"), ["00.txt", "disk/x"]);
    assert_eq!(scratch.files("from-one"), ["00.txt", "new"]);
    assert!(scratch.exists("from-all/proc") && scratch.exists("from-one/disk"));
    scratch.run("seal /proc/self store").exits(2).says("kernel");
}

#[test]
#[cfg(feature = "mount")]
fn another_users_mount_is_excluded_although_it_cannot_be_examined() {
    if !rustix::process::geteuid().is_root() || !std::path::Path::new("/dev/fuse").exists() || !has("setpriv") {
        return eprintln!("skipped: this needs root and FUSE");
    }
    let scratch = with_texts(1);
    scratch.shell_unprivileged("mkdir src/remote; treeseal seal src first").ok();
    let script = "TREESEAL_STATE_DIR=roots treeseal mount first src/remote & trap \"kill $!; wait\" EXIT
                  for i in $(seq 200); do test -e src/remote/00.txt || sleep 0.1; done
                  nobody() { setpriv --reuid 65534 --regid 65534 --clear-groups bin/treeseal \"$@\"; }
                  nobody seal src plain && exit 9
                  nobody seal src store --exclude remote/; nobody seal src other --one-file-system";
    scratch.shell(script).ok().says("remote: not sealed").says("1 path excluded");
}

#[test]
fn emptying_or_scrambling_most_files_stops_the_seal() {
    let ruins = [
        ": > $file",
        "head -c $(stat -c %s $file) /dev/urandom > x; cat x > $file",
        "head -c 40 /dev/urandom > $file",
        "head -c $(stat -c %s $file) /dev/zero > x; mv x $file",
        "case $file in *[0-4].txt) rm $file;; *) : > $file;; esac",
    ];
    for ruin in ruins {
        let scratch = with_texts(30);
        sh(&scratch, &format!("treeseal seal src store; for file in src/[01]*; do {ruin}; done")).ok();
        stops(&scratch, "store", "treeseal seal src store", 1).says("of 30 files").says("--allow-delete");
        scratch.run("seal src store --allow-delete").ok();
    }
}

#[test]
fn ordinary_edits_of_all_files_pass() {
    let scratch = with_texts(30);
    scratch.run("seal src store").ok();
    for edit in ["echo more >> $file", "echo 'all new' > $file", "seq 999 | gzip > $file"] {
        sh(&scratch, &format!("for file in src/*; do {edit}; done; treeseal seal src store")).ok().says("30 modified");
    }
    // Noise that was noise before is no sign of harm.
    for round in 0..2 {
        (0..40).for_each(|number| scratch.write(format!("keys-src/{number}"), noise(100 * round + number, 500)));
        scratch.run("seal keys-src keys-store").ok();
    }
}

#[test]
fn rereading_changes_nothing_where_nothing_has_changed() {
    let scratch = with_texts(3);
    scratch.run("seal src store").ok();
    let report = scratch.run("seal src store --reread --json").ok().json();
    assert_eq!((&report["changed"], &report["unchanged"]), (&json!(false), &json!(3)));
    if has("strace") {
        for flag in ["--reread", "--repair"] {
            scratch.shell(&format!("strace -f -qq -e trace=openat treeseal seal src store {flag}")).ok().says("01.txt");
        }
    }
}

#[test]
fn caches_and_patterns_from_a_file_are_left_out_and_remembered() {
    let scratch = with_texts(3);
    scratch.write("src/cache/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n# a cache");
    scratch.write("src/fake/CACHEDIR.TAG", "no signature");
    ["src/cache/blob", "src/fake/kept", "src/#odd"].iter().for_each(|path| scratch.write(path, "x"));
    scratch.write("list", "\u{feff}# a comment\r\n\r\n0*.txt\r\n!01.txt\r\n\\#odd\r\n");
    scratch.run("seal src store --exclude-caches --exclude-from list").ok();
    sh(&scratch, "touch src/cache/more src/09.txt; treeseal seal src store; treeseal open store out").ok();
    assert_eq!(scratch.files("out"), ["01.txt", "cache/CACHEDIR.TAG", "fake/CACHEDIR.TAG", "fake/kept"]);
    scratch.write("bad", "fine\n[unclosed\n");
    scratch.run("seal src store --exclude-from bad").exits(2).says("bad:2");
    scratch.run("seal src store --exclude-from absent").exits(1).says("absent");
    assert_eq!(scratch.run("seal src store --forget --json").ok().json()["added"], 6);
}

#[test]
fn an_interrupted_first_seal_resumes() {
    if !has("strace") {
        return;
    }
    let scratch = with_texts(0);
    (0..80).for_each(|number| scratch.write(format!("src/{number}"), noise(number, 2000)));
    scratch.shell(
        "strace -f -qq -o /dev/null -e inject=write:signal=KILL:when=25 treeseal seal src store --no-pack; true",
    );
    let finished = scratch.tree("store/objects").values().filter(|found| found.is_file() && found.size > 2000).count();
    assert!((10..80).contains(&finished) && !scratch.exists("store/head"), "{finished}");
    // What did not reach the disk whole is not reused.
    let (torn, _) = scratch.tree("store/objects").into_iter().find(|(_, found)| found.size > 2000).unwrap();
    scratch.write(scratch.path("store/objects").join(torn), noise(1, 2200));
    let report = scratch.run("seal src store --no-pack --json").ok().json();
    // Each thread may have been killed between finishing an object and noting that.
    let sealed = report["bytes_sealed"].as_u64().unwrap() as usize / 2000;
    assert!((81 - finished..=80 - finished / 2).contains(&sealed), "{sealed} after {finished}");
    scratch.run("open store out").ok();
    scratch.assert_same("src", "out");
    assert_eq!(scratch.run("verify store --json").ok().json()["unchecked_objects"], 0);
}

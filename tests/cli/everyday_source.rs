//! Sources that have hurt the users of other tools.

use std::{
    ffi::OsStr,
    fs,
    os::unix::{ffi::OsStrExt, fs::FileExt},
    sync::atomic::{AtomicBool, Ordering},
};

use crate::common::{CHUNK, POLICY, Scratch, noise};

fn round_trip(scratch: &Scratch) {
    scratch.shell("rm -rf out; treeseal seal src store; treeseal open store out").ok();
    scratch.assert_same("src", "out");
}

#[test]
fn long_names_and_deep_folders_keep_store_paths_short() {
    let scratch = Scratch::company();
    for path in ["n".repeat(255), "漢".repeat(85), "deep/".repeat(40) + "file"] {
        scratch.write(format!("src/{path}"), &path);
    }
    round_trip(&scratch);
    assert!(scratch.files("store").iter().all(|path| path.len() <= 41));
    // Forty names of 255 bytes are beyond what the system takes as one path.
    let descend = |make: &str| format!("name={}; for i in $(seq 40); do {make} cd $name; done", "d".repeat(255));
    scratch
        .shell(&format!(
            "(cd src; {}; echo far > file); treeseal seal src store; treeseal open store far",
            descend("mkdir $name;")
        ))
        .ok();
    assert_eq!(scratch.shell(&format!("cd far; {}; cat file", descend(""))).ok().text(), "far\n");
}

#[test]
fn names_that_are_not_text_are_restored_and_shown_escaped() {
    let scratch = Scratch::company();
    for name in [&b"latin\xe9"[..], b"line\nbreak", b"\x1b[31mred", b"back\\slash", "rtl\u{202e}".as_bytes()] {
        scratch.write(scratch.path("src").join(OsStr::from_bytes(name)), name);
    }
    std::os::unix::fs::symlink(OsStr::from_bytes(b"to\xff\x1b"), scratch.path("src/link")).unwrap();
    round_trip(&scratch);
    for command in ["ls store", "seal src store --dry-run"] {
        let shown = scratch.run(command).ok().text();
        assert!(
            ["latin\\xe9", "line\\nbreak", "\\x1b[31mred", "back\\\\slash"].iter().all(|name| shown.contains(name)),
            "{shown}"
        );
        assert!(!shown.contains(['\x1b', '\u{202e}']));
    }
    let listing = scratch.run("ls store --json").ok().json();
    let has =
        |field: &str, value: &str| listing["entries"].as_array().unwrap().iter().any(|entry| entry[field] == value);
    assert!(has("path", "latin\\xe9") && has("path", "line\\nbreak") && has("target", "to\\xff\\x1b"));
    scratch.write("out/\x1b[31mred", "changed");
    assert!(!scratch.run("open store out").exits(1).says("\\x1b[31mred").stderr.contains('\x1b'));
}

#[test]
fn both_spellings_of_a_name_are_kept_and_either_rule_matches_both() {
    for rule in ["caf\u{e9}", "CAFE\u{301}"] {
        let scratch = Scratch::with_policy(&format!("{POLICY}[[rule]]\npath = \"{rule}\"\nlabel = \"board\""));
        scratch.write("src/caf\u{e9}", "composed");
        scratch.write("src/cafe\u{301}", "decomposed");
        scratch.write("src/cafe", "plain");
        round_trip(&scratch);
        scratch.run_as("dave", "open store dave").ok();
        assert_eq!(scratch.files("dave"), ["cafe"]);
    }
}

#[test]
fn a_rule_covers_all_beneath_what_it_matches_and_the_last_rule_wins() {
    let rules = "[[rule]]\npath = \"secret/*\"\nlabel = \"board\"\n[[rule]]\npath = \"*.pub\"\nlabel = \"staff\"";
    let scratch = Scratch::with_policy(&format!("{POLICY}{rules}"));
    ["src/secret/sub/x", "src/secret/sub/x.pub"].iter().for_each(|path| scratch.write(path, "x"));
    scratch.shell("treeseal seal src store; treeseal open store dave -k keys/dave.keyring").ok();
    assert_eq!(scratch.files("dave"), ["secret/sub/x.pub"]);
}

#[test]
fn empty_things_and_odd_symlinks_come_back_as_they_were() {
    let scratch = Scratch::company();
    scratch.write("outside/secret", "not to be followed");
    scratch.shell("cd src; touch empty; mkdir -p hollow/inner; ln -s nowhere dangling; ln -s a b; ln -s b a; ln -s ../outside out; ln -s . self").ok();
    round_trip(&scratch);
    assert_eq!(scratch.run("verify store --json").ok().json()["files"], 5);
}

#[test]
fn special_files_are_skipped_with_a_warning() {
    let scratch = Scratch::company();
    let _socket = std::os::unix::net::UnixListener::bind(scratch.path("src/socket")).unwrap();
    scratch.shell("mkfifo src/fifo; mknod src/zero c 1 5 || true").ok();
    let sealed = scratch.run("seal src store").ok().says("warning: skipped fifo").says("warning: skipped socket");
    assert_eq!(sealed.stderr.contains("skipped zero"), scratch.exists("src/zero"));
    scratch.run("open store out").ok();
    assert_eq!(scratch.tree("out").len(), 7);
}

#[test]
fn sizes_around_a_chunk_and_times_far_from_now_are_kept() {
    let scratch = Scratch::company();
    for size in [CHUNK - 1, CHUNK, CHUNK + 1, 2 * CHUNK, 4 * CHUNK, 64 * CHUNK, 64 * CHUNK + 1] {
        scratch.write(format!("src/{size}"), noise(size as u64, size));
    }
    scratch
        .shell("touch -d '1931-02-03 04:05:06.789' src/welcome src/board; touch -d 2345-06-07 src/finance/budget")
        .ok();
    round_trip(&scratch);
    assert!(scratch.tree("out")[std::path::Path::new("welcome")].mtime.0 < 0);
}

#[test]
fn an_edit_is_seen_although_size_and_mtime_are_put_back() {
    let scratch = Scratch::sealed();
    for byte in *b"ABCDEFGH" {
        // No pause: each edit follows the last seal as closely as it can.
        let file = fs::File::options().write(true).open(scratch.path("src/welcome")).unwrap();
        let mtime = file.metadata().unwrap().modified().unwrap();
        file.write_all_at(&[byte], 0).and_then(|()| file.set_modified(mtime)).unwrap();
        assert_eq!(scratch.run("seal src store --json").ok().json()["modified"], 1);
        assert_eq!(scratch.run("cat store welcome").ok().stdout[0], byte);
    }
}

#[test]
fn a_file_that_keeps_changing_is_named_and_never_sealed_torn() {
    let scratch = Scratch::company();
    scratch.write("src/busy", vec![0; 4 << 20]);
    scratch.run("seal src store").ok();
    let (file, done) =
        (fs::File::options().write(true).open(scratch.path("src/busy")).unwrap(), AtomicBool::new(false));
    let sealed = std::thread::scope(|scope| {
        scope.spawn(|| {
            for byte in (1..=255).cycle().take_while(|_| !done.load(Ordering::Relaxed)) {
                [0, (4 << 20) - 1].iter().for_each(|&offset| file.write_all_at(&[byte], offset).unwrap());
            }
        });
        // On a loaded machine the editor may be held up for a whole seal, which then rightly succeeds.
        let attempts = (0..20).map(|_| (scratch.run("cat store busy").stdout, scratch.run("seal src store")));
        let sealed = { attempts }.find(|(_, sealed)| sealed.code != Some(0));
        done.store(true, Ordering::Relaxed);
        sealed
    });
    let (before, sealed) = sealed.expect("no seal noticed the edits");
    sealed.exits(1).says("busy: not sealed: it changed while it was being read");
    assert!(scratch.run("cat store busy").ok().stdout == before);
}

#[test]
fn an_unreadable_file_or_folder_keeps_its_earlier_version() {
    let scratch = Scratch::company();
    scratch.shell_unprivileged("treeseal seal src store; treeseal open store before").ok();
    let script = "echo new > src/welcome; echo new > src/board/minutes; echo new > src/never; chmod 0 src/welcome src/never src/finance; treeseal seal src store";
    scratch
        .shell_unprivileged(script)
        .exits(1)
        .says("welcome: not sealed: Permission denied")
        .says("finance: not sealed")
        .says("never: not sealed");
    scratch.run("open store after").ok();
    let (mut before, mut after) = (scratch.tree("before"), scratch.tree("after"));
    let minutes = std::path::Path::new("board/minutes");
    assert_ne!(before.remove(minutes), after.remove(minutes));
    assert_eq!(before, after);
}

#[test]
fn a_file_may_become_a_folder_and_a_folder_a_file() {
    let scratch = Scratch::company();
    scratch.write("src/box/inner", "in the box");
    round_trip(&scratch);
    scratch.shell("cd src; rm -r box welcome; echo flat > box; mkdir welcome; echo nested > welcome/inner").ok();
    scratch.shell("treeseal seal src store; treeseal open store fresh").ok();
    scratch.assert_same("src", "fresh");
    scratch.run("open store out").exits(1).says("box, welcome");
    scratch.run("open store out --force").ok().says("replaced what was at 2 paths");
    scratch.assert_same("src", "out");
}

#[test]
fn the_destination_may_not_be_the_source_or_lie_inside_it() {
    let scratch = Scratch::sealed();
    scratch.shell("ln -s src link; ln -s store store-link").ok();
    let before = [scratch.tree("src"), scratch.tree("store")];
    for command in [
        "seal src src",
        "seal src src/sub/new",
        "seal src link",
        "seal link src/.",
        "seal src link/new",
        "seal src/board src",
        "seal src nowhere/../src/new",
    ] {
        scratch.run(command).exits(2);
    }
    for command in ["open store store", "open store store/out", "open store store-link", "salvage store store/out"] {
        scratch.run(command).exits(2);
    }
    assert_eq!([scratch.tree("src"), scratch.tree("store")], before);
}

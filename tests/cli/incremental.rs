//! Sealing the same directory night after night.

use serde_json::{Value, json};

use crate::common::{Scratch, has, noise};

fn seal(scratch: &Scratch, change: &str) -> Value {
    scratch.shell(&format!("{change}; treeseal seal src store --json")).ok().json()
}

/// The seal must stop with `message` and change nothing, and go through with `flag`.
fn assert_guarded(scratch: &Scratch, message: &str, flag: &str) {
    let before = scratch.tree("store");
    scratch.run("seal src store").exits(1).says(message).says(flag);
    scratch.run("seal src store --dry-run").exits(1).says(message);
    assert_eq!(scratch.tree("store"), before);
    scratch.run(&format!("seal src store {flag}")).ok();
}

#[test]
fn an_unchanged_source_changes_no_byte_and_reads_no_file() {
    let scratch = Scratch::sealed();
    let before = scratch.tree("store");
    assert_eq!(seal(&scratch, "true")["changed"], false);
    assert_eq!(scratch.tree("store"), before);
    if has("strace") {
        let opened = |change: &str| {
            scratch
                .shell(&format!("{change}; strace -f -qq -e trace=openat treeseal seal src store"))
                .ok()
                .stderr
                .contains("\"budget\"")
        };
        assert!(!opened("true") && opened("touch src/finance/budget") && !opened("true"));
    }
}

#[test]
fn renames_touches_and_copies_of_the_source_write_no_file_data() {
    let scratch = Scratch::company();
    (0..3).for_each(|number| scratch.write(format!("src/photos/{number}"), noise(number / 2, 20_000)));
    scratch.run("seal src store").ok();
    let changes = [
        ("mv src/photos src/pictures", "moved", 3),
        ("touch src/welcome; chmod 600 src/finance/budget", "touched", 2),
        ("cd src; mv welcome x; mv pictures/2 welcome; mv x pictures/2; cd ..", "moved", 2),
        ("cp -a src copy; rm -r src; mv copy src", "touched", 7),
    ];
    for (change, what, count) in changes {
        let report = seal(&scratch, change);
        assert_eq!(
            (&report["bytes_sealed"], &report[what], &report["removed"]),
            (&json!(0), &json!(count), &json!(0)),
            "{change}"
        );
        scratch.shell("rm -rf out; treeseal open store out").ok();
        scratch.assert_same("src", "out");
        assert_eq!(scratch.run("verify store --json").ok().json()["unchecked_objects"], 0);
    }
    // Equal files share their bytes, but never across labels.
    assert_eq!(seal(&scratch, "cp src/pictures/0 src/twin")["bytes_sealed"], 0);
    assert_eq!(seal(&scratch, "cp src/twin src/board/")["bytes_sealed"], 20_000);
    scratch.run_as("dave", "cat store board/twin").exits(1);
}

#[test]
fn a_dry_run_shows_labels_readers_and_changes_and_writes_nothing() {
    let scratch = Scratch::company();
    scratch.write("src/old", "to go");
    scratch.run("seal src store --dry-run").ok();
    assert!(!scratch.exists("store") && !scratch.exists("state"));
    scratch.shell("treeseal seal src store; echo more >> src/finance/budget; rm src/old; touch src/new src/x.tmp").ok();
    let before = scratch.tree("store");
    let expected = "\
unchanged  board        board/minutes
unchanged  engineering  engineering/design
modified   finance      finance/budget
added      staff        new
removed    staff        old
unchanged  staff        welcome
excluded   -            x.tmp
board is read by the owner, alice
engineering is read by the owner, alice, carol
finance is read by the owner, alice, bob, carol
staff is read by the owner, alice, bob, carol, dave
";
    assert_eq!(scratch.run("seal src store --dry-run --exclude *.tmp").ok().text(), expected);
    assert_eq!(scratch.tree("store"), before);
}

#[test]
fn excludes_are_remembered_and_reported_and_a_gitignore_is_just_a_file() {
    let scratch = Scratch::company();
    ["src/.gitignore", "src/a.tmp", "src/keep.tmp", "src/cache/x"].iter().for_each(|path| scratch.write(path, "*\n"));
    scratch.run("seal src store --exclude *.tmp --exclude !keep.tmp").ok().says("1 path excluded by: *.tmp, !keep.tmp");
    scratch.run("seal src other --exclude *.tmp --exclude-caches").ok().says("excluded by: --exclude-caches, *.tmp");
    assert_eq!(
        scratch.run("seal src store --exclude /cache/ --json").ok().json()["excluded"],
        json!(["a.tmp", "cache"])
    );
    scratch.run("seal src store").ok().says("is unchanged").says("2 paths excluded");
    assert_eq!(scratch.run("verify store --json").ok().json()["files"], 6);
    assert_eq!(scratch.run("seal src store --forget --json").ok().json()["added"], 2);
}

#[test]
fn an_empty_source_does_not_empty_the_store() {
    let scratch = Scratch::sealed();
    scratch.shell("rm -r src/*").ok();
    assert_guarded(&scratch, "the source is empty", "--allow-delete");
    assert_eq!(scratch.files("store"), ["head"]);
    scratch.run("open store out").ok();
}

#[test]
fn losing_a_whole_label_or_most_files_stops_the_seal() {
    let scratch = Scratch::company();
    (0..15).for_each(|number| scratch.write(format!("src/many/{number:02}"), noise(number, 10)));
    scratch.shell("touch src/finance/.keep; treeseal seal src store; mv src/finance away; touch src/unrelated").ok();
    assert_guarded(&scratch, "every file of the label \"finance\" has vanished", "--allow-delete");
    scratch.shell("mv away src/finance; treeseal seal src store; rm src/many/0? src/many/10").ok();
    assert_guarded(&scratch, "11 of 21 files have vanished", "--allow-delete");
    assert_eq!(
        seal(&scratch, "rm -r src/many src/unrelated")["removed"],
        5,
        "under twenty files, the share does not count"
    );
}

#[test]
fn gaining_readers_stops_the_seal() {
    let scratch = Scratch::company();
    scratch
        .shell(
            "ln -s budget src/finance/link; treeseal seal src store --label board; mv src/finance/link src/engineering",
        )
        .ok();
    assert_guarded(&scratch, "engineering/link (from finance to engineering)", "--allow-wider");
    scratch.run("seal src store --label staff").exits(1).says("welcome (from board to staff)");
    scratch.shell("treeseal seal src store --forget --allow-wider; mv src/finance src/finance-2026").ok();
    assert_guarded(&scratch, "finance-2026/budget (from finance to staff)", "--allow-wider");
    scratch.edit("policy.toml", "path = \"board/\"", "path = \"bored/\"");
    scratch.run("apply policy.toml").ok();
    scratch.run("rekey store").exits(1).says("--allow-wider");
    assert_guarded(&scratch, "board/minutes (from board to staff)", "--allow-wider");
}

#[test]
fn a_lost_index_does_not_switch_the_guards_off() {
    let scratch = Scratch::company();
    scratch.shell("echo other > src/finance/other; treeseal seal src store; mv src/finance/budget src").ok();
    scratch.remove_index("store", "finance");
    assert_guarded(&scratch, "may gain readers", "--allow-wider");
    scratch.shell("rm -r src/board").ok();
    scratch.remove_index("store", "board");
    assert_guarded(&scratch, "every file of the label \"board\"", "--allow-delete");
}

#[test]
fn a_keyring_in_the_source_stops_the_seal() {
    let scratch = Scratch::sealed();
    scratch.shell("cp owner.keyring src/backup.keyring").ok();
    assert_guarded(&scratch, "the source holds the keyring backup.keyring", "--allow-wider");
    scratch.run("seal src store").ok().says("warning: the source holds the keyring");
    scratch.shell("cp owner.keyring src/key; treeseal seal src store -k src/key").exits(1).says("the keyring key,");
}

//! Slips of well-meaning users of a shared store.

use crate::common::{Ran, Scratch, has};

#[test]
fn an_erasure_leaves_the_owner_their_last_copy_and_names_conflict_copies() {
    let team = Scratch::team(&["dave"]);
    team.write("dave/welcome (conflict bob 3fa9c1)", "another version");
    team.sync("dave", "").ok();
    team.on("owner", "erase store welcome --dry-run").ok().says("each synced folder").says("welcome (conflict bob");
    team.on("owner", "erase store welcome").ok();
    team.shell("rm dave/notes/monday").ok();
    team.sync("dave", "").ok();
    team.sync("owner", "").ok().says(".treeseal/unproved");
    let kept = team.files("owner/.treeseal/unproved");
    assert!(kept.len() == 1 && kept[0].ends_with("/welcome"), "{kept:?}");
    assert!(!team.exists("owner/welcome") && !team.exists("dave/.treeseal/unproved"));
}

#[test]
fn open_deletes_nothing_in_a_synced_folder() {
    let team = Scratch::team_without_store();
    team.sync("owner", "--share --exclude /notes/").ok();
    team.on("owner", "open store owner --force --delete").exits(1).says("is synced");
    assert!(team.exists("owner/notes/monday"));
}

#[test]
fn patterns_and_rules_are_checked_as_in_a_seal() {
    let team = Scratch::team_without_store();
    team.shell("mv owner/board owner/baord").ok();
    let misplaced = format!("--share --exclude {}", team.path("owner/notes").display());
    team.sync("owner", &misplaced).exits(2).says("pass --exclude /notes");
    team.on("dave", "cat store notes/monday").exits(1);
    let synced = team.sync("owner", "--exclude /notes --exclude /Welcome").ok();
    synced.says("pattern \"/Welcome\" matches nothing").says("the rule \"board/\" matches nothing");
    team.sync("owner", "--exclude /welcome").ok().says("the store keeps what is now excluded: welcome");
}

#[test]
fn one_wrong_clock_does_not_take_the_history_of_other_labels() {
    if !has("faketime") {
        return;
    }
    let team = Scratch::team(&["bob"]);
    for (round, path) in (0..).zip(["board/minutes"; 12].into_iter().chain(["finance/plan"])) {
        team.write(format!("owner/{path}"), format!("{round}"));
        team.sync("owner", "").ok();
    }
    team.write("bob/finance/new", "");
    let mut late = team.program("faketime");
    late.args(["-f", "+365d", crate::common::BINARY, "sync", "bob", "store", "-k", "keys/bob.keyring"]);
    Ran::of(late.env("NO_FAKE_STAT", "1")).ok().says("due to expire at once");
    assert_eq!(team.on("owner", "cat store board/minutes --at 4").ok().text(), "1");
}

#[test]
fn a_move_to_a_wider_label_is_held_back_by_a_folder_without_a_past() {
    let team = Scratch::team(&[]);
    team.shell("mv owner/board/minutes owner/notes; rm -r owner/.treeseal").ok();
    team.sync("owner", "").exits(1).says("notes/minutes: it would gain readers");
    team.on("dave", "cat store notes/minutes").exits(1);
}

#[test]
fn a_folder_that_is_behind_follows_a_renamed_label() {
    let team = Scratch::team(&["alice"]);
    team.shell("cd alice; rm finance/plan; echo edited > finance/budget").ok();
    team.sync("alice", "").ok();
    team.on("owner", "ls store").ok();
    team.shell("sed -i -E 's/\"finance\"/\"money\"/g; s/^finance =/money =/' policy.toml").ok();
    team.on("owner", "apply policy.toml").ok();
    team.on("owner", "rekey store --allow-wider").ok();
    assert_eq!(team.sync("owner", "--json").ok().json()["sent"], 0);
    assert_eq!(team.texts("owner"), team.texts("alice"));
}

#[test]
fn a_held_file_of_a_removed_label_is_described_in_words() {
    let team = Scratch::team(&[]);
    team.shell("sed -i -E 's/\"finance\"/\"money\"/g; s/^finance =/money =/' policy.toml").ok();
    team.on("owner", "apply policy.toml").ok();
    team.on("owner", "rekey store --allow-wider").ok();
    team.shell("echo edited > owner/finance/budget").ok();
    team.sync("owner", "").exits(1).says("(from a label that has left the policy to money, by a new rule)");
}

#[test]
fn an_unfinished_copy_of_a_folder_deletes_nothing() {
    let team = Scratch::team(&["bob"]);
    team.shell("cp -a bob copy; rm copy/finance/plan").ok();
    for _ in 0..2 {
        team.on("bob", "sync copy store").exits(1).says("a copy that may be unfinished");
    }
    team.shell("cp -a bob/finance/plan copy/finance").ok();
    team.on("bob", "sync copy store").ok();
    team.shell("rm copy/finance/plan").ok();
    assert_eq!(team.on("bob", "sync copy store --json").ok().json()["sent"], 1);
}

#[test]
fn a_file_that_a_copy_has_cut_short_does_not_go_out() {
    let team = Scratch::team(&["bob"]);
    team.shell("cp -a bob copy; truncate -s 2 copy/finance/plan").ok();
    for flags in ["--dry-run", ""] {
        team.on("bob", &format!("sync copy store {flags}")).exits(1).says("a copy that may be unfinished");
    }
    assert_eq!(team.on("bob", "sync copy store --allow-delete --json").ok().json()["sent"], 1);
}

#[test]
fn a_backup_of_a_keyring_is_neither_sent_nor_sealed() {
    let team = Scratch::team(&[]);
    team.shell("cp keys/alice.keyring 'owner/notes/Keyring (1).bak'").ok();
    team.sync("owner", "").exits(1).says("it is a keyring");
    team.on("owner", "seal owner sealed").exits(1).says("the source holds the keyring");
}

#[test]
fn a_copy_of_the_keyring_in_use_is_known_under_any_name() {
    let team = Scratch::team(&[]);
    team.shell("cp owner.keyring owner/notes/plain; tr A-Z a-z < owner.keyring > owner/notes/as-long").ok();
    team.sync("owner", "").exits(1).says("notes/plain: it is a keyring");
    team.on("owner", "seal owner sealed").exits(1).says("the source holds the keyring notes/plain");
    team.shell("rm owner/notes/plain").ok();
    team.sync("owner", "").ok();
    team.on("owner", "seal owner sealed").ok();
}

#[test]
fn the_wrong_folder_place_or_keyring_is_pointed_out() {
    let team = Scratch::team(&["bob"]);
    team.on("owner", "sync onwer new --share").exits(1).says("there is no folder onwer");
    team.on("owner", "sync store new --share").exits(2).says("is a store");
    team.on("owner", "sync bob store --dry-run").ok().says("first synced by bob");
    assert_eq!(team.on("owner", "verify store --json").ok().json()["unchecked_objects"], 0);
    team.shell("mv store away; mkdir other").ok();
    team.on("owner", "sync other store --share").exits(4).says("storage is mounted");
    assert!(!team.exists("store") && !team.exists("new") && !team.exists("onwer"));
}

#[test]
fn a_misplaced_pattern_is_refused_once_its_path_appears() {
    let team = Scratch::team(&[]);
    team.sync("owner", "--exclude owner/private").ok().says("matches nothing");
    team.write("owner/private/diary", "secret");
    team.sync("owner", "").exits(2).says("pass --exclude /private");
    team.sync("owner", "--exclude /private").ok();
    team.on("dave", "cat store private/diary").exits(1);
}

#[test]
fn an_erased_file_is_not_sent_again() {
    let team = Scratch::team(&["bob"]);
    team.shell("cd bob; echo 1 > oops; ln -s notes/monday latest").ok();
    team.sync("bob", "").ok();
    team.write("policy.toml", crate::team::policy() + "[[rule]]\npath = '*/private/'\nlabel = 'board'\n");
    team.on("owner", "apply policy.toml").ok();
    team.on("owner", "erase store oops").ok().says("dropped: latest");
    team.sync("bob", "").exits(1).says("latest: a symlink");
    assert!(!team.exists("bob/oops") && team.exists("bob/latest"));

    team.objects("store", "store_object", "finance")
        .iter()
        .for_each(|path| std::fs::remove_file(team.path(path)).unwrap());
    team.on("owner", "erase store welcome --allow-rollback").exits(1).says("must be mended first");
}

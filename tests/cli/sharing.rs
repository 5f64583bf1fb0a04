//! The owner's part in a shared store: sharing, rules, revoking and erasing.

use crate::{common::Scratch, team::FILES};

#[test]
fn a_sealed_store_is_shared_with_its_history_its_label_and_its_excludes() {
    let team = Scratch::team_without_store();
    team.write("owner/secret.env", "never");
    team.on("alice", "seal owner store --keep 90d --label finance --exclude *.env").ok();
    team.write("owner/welcome", "second");
    team.on("alice", "seal owner store").ok();
    team.sync("bob", "").ok();
    let report = team.sync("owner", "--share --json").ok().says("`seal` refuses it").json();
    assert_eq!([&report["sent"], &report["received"]], [0, 0]);
    for name in ["owner", "alice"] {
        team.on(name, "seal owner store").exits(1).says("treeseal sync");
    }
    team.on("alice", "rekey store").exits(3);
    team.on("bob", "ls store --from alice").exits(2);
    assert_eq!(team.on("bob", "cat store welcome --at 1").ok().text(), "the text of welcome\n");
    assert_eq!(team.on("owner", "rekey store --json").ok().json()["keep"], "90d");

    team.write("bob/new", "for finance, as the store's label says");
    team.sync("bob", "").ok();
    team.sync("dave", "").ok();
    assert_eq!(team.held("dave"), [""; 0]);
    assert!(!team.on("owner", "ls store").ok().text().contains("secret.env"));
}

#[test]
fn a_store_of_format_1_is_shared_whole() {
    let scratch = Scratch::new();
    scratch.shell(&format!("v1='{}/tests/fixtures/v1'; cp -r \"$v1/stores/fresh\" store; cp \"$v1/keyrings/owner\" owner.keyring; chmod -R u+w .", env!("CARGO_MANIFEST_DIR"))).ok();
    scratch.run("open store before").ok();
    scratch.run("sync folder store --share").ok();
    assert!(!scratch.files("before").is_empty());
    assert_eq!(scratch.held("folder"), scratch.files("before"));
    scratch.run("verify store").ok();
}

#[test]
fn a_shared_store_keeps_30_days_unless_told_more() {
    let team = Scratch::team(&[]);
    let keep = || team.on("owner", "rekey store --json").ok().json()["keep"].clone();
    team.sync("owner", "--keep 1d").ok().says("at least 30 days");
    assert_eq!(keep(), "30d");
    team.sync("owner", "--keep forever").ok();
    assert_eq!(keep(), "forever");
}

#[test]
fn a_new_rule_holds_back_its_paths_until_the_rekey_and_then_takes_them_from_who_lost_them() {
    let team = Scratch::team(&["bob", "dave"]);
    team.write("policy.toml", crate::team::policy() + "[[rule]]\npath = 'notes/'\nlabel = 'finance'\n");
    team.shell("treeseal apply policy.toml -o notice; treeseal refresh notice -k keys/bob.keyring").ok();
    team.shell("echo 1 > bob/notes/friday; echo 2 > bob/welcome; echo 3 > dave/notes/monday").ok();
    team.sync("bob", "").exits(1).says("held back: notes/friday: the policy now gives it another label");
    // The owner has written these files, so nothing stands in the way of their moving.
    team.on("owner", "rekey store").ok();
    team.sync("bob", "").ok();
    team.sync("dave", "").exits(1).says("held back: notes/monday");
    assert_eq!(team.texts("dave").into_values().collect::<Vec<_>>(), ["3\n", "2\n"]);
    assert!(!team.on("dave", "ls store --at 2").ok().text().contains("notes"));
}

#[test]
fn a_revoked_writers_last_changes_are_shown_before_they_are_taken_over() {
    let team = Scratch::team(&["alice", "bob", "dave"]);
    team.shell("echo 1 > bob/finance/budget; echo 2 > bob/finance/parting; rm bob/finance/plan").ok();
    team.sync("bob", "").ok();
    team.shell("treeseal revoke bob -o notice; treeseal refresh notice -k keys/alice.keyring").ok();
    team.shell("echo 3 > alice/board/minutes; echo 4 > alice/welcome").ok();
    team.sync("alice", "")
        .exits(4)
        .says("last written by bob")
        .says("held back: welcome: the store has the label staff under a retired key");
    let before = team.tree("store");
    let shown = team.on("owner", "rekey store --take-over").exits(4).says("--take-over").text();
    assert_eq!(
        shown.lines().map(|line| line.split("  (").next().unwrap()).collect::<Vec<_>>(),
        ["modified   finance/budget", "added      finance/parting", "removed    finance/plan"]
    );
    team.on("owner", "rekey store").exits(4);
    assert_eq!(team.tree("store"), before);
    team.on("owner", "rekey store --take-over").ok();
    team.sync("alice", "").ok();
    team.sync("owner", "").ok();
    assert!(
        team.texts("owner") == team.texts("alice")
            && team.text("owner/board/minutes") == "3\n"
            && team.exists("owner/finance/parting")
    );
    let kept = team.held("bob");
    team.sync("bob", "").exits(3).says("revoked");
    assert_eq!(team.held("bob"), kept);
}

#[test]
fn files_that_have_left_a_keyrings_reach_go_only_if_unchanged() {
    let team = Scratch::team(&["carol", "alice"]);
    team.write("carol/finance/plan", "carol's");
    team.edit("policy.toml", "carol = [\"finance\", \"engineering\"]", "carol = \"engineering\"");
    team.run("apply policy.toml").ok();
    team.on("owner", "rekey store").ok();
    team.sync("carol", "").exits(1).says("held back: finance/plan");
    assert!(!team.exists("carol/finance/budget") && team.text("carol/finance/plan") == "carol's");
    // Another person's keyring says nothing of what this folder's holder may keep.
    team.on("dave", "sync alice store").ok();
    assert_eq!(team.held("alice"), FILES);
}

#[test]
fn an_erasure_reaches_the_storage_and_the_folders() {
    let team = Scratch::team(&["bob"]);
    team.write("bob/finance/leak", "first");
    team.sync("bob", "").ok();
    team.write("bob/finance/leak", "second");
    team.sync("bob", "").ok();
    team.on("alice", "erase store finance/leak").exits(3);
    team.on("owner", "erase store finance/leak").ok().says("2 versions");
    assert_eq!(team.on("owner", "verify store --json").ok().json()["unchecked_objects"], 0);
    team.sync("bob", "").ok();
    assert_eq!(team.held("bob"), FILES[2..]);
}

#[test]
fn a_store_that_has_gone_back_is_refused_until_a_writer_puts_back_what_it_lacks() {
    let team = Scratch::team(&["bob"]);
    team.shell("cp store/head old; echo 1 > bob/finance/new").ok();
    team.sync("bob", "").ok();
    team.shell("cp old store/head").ok();
    team.sync("bob", "").exits(4).says("rolled back");
    team.on("bob", "open store out").exits(4).says("rolled back");
    team.sync("bob", "--allow-rollback").ok();
    team.sync("owner", "").ok();
    assert!(team.exists("owner/finance/new"));

    team.write("store/head", "ruined");
    team.sync("bob", "").exits(4).says("copy bob/.treeseal/head");
    team.shell("cp bob/.treeseal/head store/head").ok();
    team.sync("owner", "").ok();
    team.on("owner", "rekey store").ok();
    team.sync("bob", "").ok();
    team.shell("cp old store/head").ok();
    team.sync("bob", "").exits(4).says("before the owner last rekeyed");
}

#[test]
fn a_source_that_has_changed_since_its_seal_is_sealed_before_it_is_shared() {
    for script in ["echo newer >> welcome", "rm welcome", "mv board/minutes notes"] {
        let team = Scratch::team_without_store();
        team.on("owner", "seal owner store").ok();
        team.shell(&format!("cd owner; {script}")).ok();
        let before = (team.tree("owner"), team.tree("store"));
        team.sync("owner", "--share").exits(1).says("treeseal seal");
        assert!(before == (team.tree("owner"), team.tree("store")));
        team.on("owner", "seal owner store --allow-wider --allow-delete").ok();
        assert_eq!(team.sync("owner", "--share --json").ok().json()["received"], 0);
    }
}

#[test]
fn two_lines_that_nobody_has_joined_yet_are_mentioned_to_all() {
    let team = Scratch::team(&["bob", "dave"]);
    team.shell("cp -r store copy; echo 1 > bob/welcome; echo 2 > bob/finance/budget; echo 3 > dave/new").ok();
    team.sync("bob", "").ok();
    team.on("dave", "sync dave copy").ok();
    team.shell("cp -r copy/objects store; cp copy/head 'store/head (conflicted copy)'").ok();
    for command in ["ls store", "verify store", "sync owner store --dry-run"] {
        assert!(!team.on("owner", command).ok().says("yet to be joined").stderr.contains("ignored"));
    }
    team.on("owner", "erase store welcome").exits(1).says("sync");
    assert!(!team.sync("owner", "").ok().stderr.contains("yet to be joined"));
    assert_eq!(team.on("owner", "log store finance/budget --json").ok().json()["versions"][1]["author"], "bob");

    team.shell("rm store/head*").ok();
    team.sync("owner", "").exits(4).says(".treeseal/head");
}

#[test]
fn the_folders_of_a_shared_store_are_as_open_as_its_objects_folder() {
    let team = Scratch::team(&["bob"]);
    team.shell("chmod -R a+rwX store; find store -type d -exec chmod g+s {} +; umask 022; for n in 1 2 3; do echo $n > bob/$n; treeseal sync bob store -k keys/bob.keyring; done").ok();
    assert_eq!(team.shell("find store -type d ! -perm -2777").ok().text(), "");
}

#[test]
fn a_lost_object_that_holds_up_a_rekey_is_given_up_and_sent_again() {
    let team = Scratch::team(&["bob"]);
    let known = team.files("store/objects");
    team.write("bob/notes/monday", "edited");
    team.sync("bob", "").ok();
    team.sync("owner", "").ok();
    let new = team
        .objects("store", "store_object", "staff")
        .into_iter()
        .filter(|new| !known.iter().any(|old| new.ends_with(old)));
    new.for_each(|path| std::fs::remove_file(team.path(path)).unwrap());
    team.write("policy.toml", format!("{}[[rule]]\npath = 'monday'\nlabel = 'finance'", crate::team::policy()));
    team.on("owner", "apply policy.toml").ok();
    team.on("owner", "rekey store").exits(4).says("--allow-rollback");
    team.on("owner", "rekey store --allow-rollback").ok().says("given up");
    team.sync("bob", "").ok();
    team.sync("owner", "").ok();
    assert_eq!(team.text("owner/notes/monday"), "edited");
}

#[test]
fn a_rekey_keeps_a_file_whose_path_is_another_labels_empty_folder() {
    let team = Scratch::team(&["dave"]);
    let names = ["board", "engineering", "finance"];
    names.iter().for_each(|name| team.write(format!("dave/notes/{name}"), "a file"));
    team.shell("cd owner/notes; mkdir board engineering finance").ok();
    team.sync("owner", "").ok();
    team.sync("dave", "").ok();
    team.on("owner", "revoke carol").ok();
    team.on("owner", "rekey store").ok();
    assert_eq!(team.sync("dave", "--json").ok().json()["received"], 0);
    team.sync("owner", "").ok();
    assert_eq!(team.texts("owner").values().filter(|text| *text == "a file").count(), names.len());
}

#[test]
fn a_symlink_that_a_new_rule_leaves_no_label_stays_with_its_author() {
    let team = Scratch::team(&["bob"]);
    team.shell("ln -s welcome bob/plans").ok();
    team.sync("bob", "").ok();
    team.write("policy.toml", format!("{}[[rule]]\npath = 'plans/'\nlabel = 'finance'", crate::team::policy()));
    team.on("owner", "apply policy.toml").ok();
    team.on("owner", "rekey store").ok().says("dropped: plans");
    team.sync("bob", "").exits(1).says("give it another name");
    assert!(team.path("bob/plans").is_symlink());
}

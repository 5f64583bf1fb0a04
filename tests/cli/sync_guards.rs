//! What a sync holds back.

use crate::common::Scratch;

fn held_back(team: &Scratch, name: &str) -> Vec<String> {
    let report = team.sync(name, "--json").exits(1).json();
    report["held_back"].as_array().unwrap().iter().map(|held| held["path"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn what_a_keyring_may_not_write_stays_where_it_is_and_all_else_goes_out() {
    let team = Scratch::team(&["carol"]);
    team.shell("cd carol; echo 1 > finance/budget; mkdir board; echo 2 > board/idea; echo 3 > welcome; mv notes/monday finance; ln -s x engineering/../board2").ok();
    team.write("owner/finance/budget", "the owner's");
    team.sync("owner", "").ok();
    assert_eq!(held_back(&team, "carol"), ["board/idea", "finance/budget", "finance/monday", "notes/monday"]);
    assert_eq!(team.text("carol/finance/budget"), "1\n");
    team.sync("owner", "").ok();
    assert!(
        team.text("owner/welcome") == "3\n" && team.exists("owner/notes/monday") && !team.exists("owner/board/idea")
    );

    team.shell("cd carol; rm -r board finance/budget finance/plan; mv finance/monday notes").ok();
    team.sync("carol", "").exits(1).says("finance/plan: this keyring may not delete it, so it has been put back");
    team.sync("carol", "").ok();
    assert_eq!(team.text("carol/finance/budget"), "the owner's");
}

#[test]
fn a_file_on_its_way_to_a_wider_label_is_held_back_however_it_travels() {
    let long: String = (0..40).map(|line| format!("line {line} of the secret budget, {}\n", line * 7919)).collect();
    for (script, sign) in [
        ("mv finance/budget notes", "(from finance to staff)"),
        ("mv finance/budget welcome", "(from finance to staff)"),
        ("mv finance/budget open; echo more >> open", "gain readers"),
        ("ln finance/budget open", "hard link"),
        ("echo other > notes/budget; rm finance/budget", "by its name"),
        ("sed 1d finance/budget > open; rm finance/budget", "by its text"),
        ("mv finance/budget ..; treeseal sync . ../store -k ../keys/bob.keyring; cp ../budget open", "gain readers"),
    ] {
        let team = Scratch::team(&[]);
        team.write("owner/finance/budget", &long);
        team.sync("owner", "").ok();
        team.sync("bob", "").ok();
        team.shell(&format!("cd bob; {script}; echo 1 > finance/plan")).ok();
        team.sync("bob", "").exits(1).says(sign);
        team.sync("owner", "").ok();
        team.sync("dave", "").ok();
        assert!(team.texts("dave").values().all(|text| text.starts_with("the text of")), "{script}");
        assert!(
            team.text("owner/finance/plan") == "1\n"
                && (team.exists("owner/finance/budget") || script.contains("sync")),
            "{script}"
        );
        team.sync("bob", "--allow-wider").ok();
        assert_eq!(team.sync("dave", "--json").ok().json()["received"], 1, "{script}");
    }
}

#[test]
fn losing_a_label_stops_only_that_label_in_both_directions() {
    let team = Scratch::team(&["bob"]);
    team.shell("rm -r bob/finance; echo 1 > bob/welcome").ok();
    assert_eq!(held_back(&team, "bob"), ["finance/budget", "finance/plan"]);
    team.sync("bob", "--allow-delete").ok();
    team.sync("owner", "").exits(1).says("every file of the label finance would be removed");
    assert!(team.text("owner/welcome") == "1\n" && team.exists("owner/finance/plan"));
    team.sync("owner", "--allow-delete").ok();
    assert!(!team.exists("owner/finance"));

    (0..30).for_each(|number| team.write(format!("bob/many/{number}"), number.to_string()));
    team.sync("bob", "").ok();
    team.shell("mv bob/many bob/moved").ok();
    team.sync("bob", "").ok();
    team.shell("rm -r bob/moved").ok();
    team.sync("bob", "").exits(1).says("30 of the 33 files");
}

#[test]
fn what_cannot_be_read_is_not_deleted_even_under_its_earlier_name() {
    let team = Scratch::team(&["bob"]);
    team.shell_unprivileged("chmod 0 bob/notes; mv bob/finance/plan bob/finance/draft; chmod 0 bob/finance/draft; treeseal sync bob store -k keys/bob.keyring")
        .exits(1)
        .says("notes: not synced")
        .says("finance/plan: it is one half of a move");
    assert_eq!(team.sync("owner", "--json").ok().json()["received"], 0);
}

#[test]
fn a_keyring_in_the_folder_is_neither_sent_nor_replaced() {
    let team = Scratch::team(&["bob"]);
    team.shell("cp keys/bob.keyring bob/key; cp keys/alice.keyring bob/alice.keyring").ok();
    team.run("sync bob store -k bob/key")
        .exits(1)
        .says("held back: key: it is a keyring")
        .says("held back: alice.keyring");
    team.write("owner/key", "another");
    assert_eq!(team.sync("owner", "--json").ok().json()["received"], 0);
    team.run("sync bob store -k bob/key --allow-wider").exits(1).says("in use");
    assert_eq!(team.read("bob/key"), team.read("keys/bob.keyring"));
}

#[test]
fn the_wrong_top_folder_is_refused() {
    let team = Scratch::team(&[]);
    team.write("drive/finance/forecast", "secret");
    team.write("above/drive/anchored/x", "secret");
    team.on("bob", "sync drive/finance store").exits(1).says("wrong folder");
    assert_eq!(team.held("drive/finance"), ["forecast"]);
    team.on("bob", "sync drive store").ok();
}

#[test]
fn a_disk_that_is_no_longer_mounted_deletes_nothing() {
    let team = Scratch::team(&["bob"]);
    let script = "mkdir bob/disk; mount -t tmpfs none bob/disk; echo 1 > bob/disk/a; treeseal sync bob store -k keys/bob.keyring";
    if team.shell("unshare -rm true").code != Some(0) {
        return eprintln!("skipped: no mount namespace can be made");
    }
    team.shell(&format!("unshare -rm bash -ec '{script}'")).ok();
    for _ in 0..2 {
        team.sync("bob", "").exits(1).says("what was mounted at disk is absent");
    }
    team.sync("bob", "--allow-delete").ok();
}

#[test]
fn a_held_file_stays_held_whatever_becomes_of_its_source() {
    for (name, theirs) in [
        ("bob", "echo more >> finance/budget"),
        ("bob", "mv finance/budget finance/costs"),
        ("bob", "rm finance/budget"),
        ("carol", "echo more >> finance/budget"),
    ] {
        let team = Scratch::team(&[name]);
        team.shell(&format!("mv {name}/finance/budget {name}/notes")).ok();
        team.sync(name, "").exits(1);
        team.shell(&format!("cd owner; {theirs}")).ok();
        team.sync("owner", "").ok();
        for ours in ["", "echo 1 > saved; mv saved notes/budget", "mv notes/budget open"] {
            team.shell(&format!("cd {name}; {ours}")).ok();
            team.sync(name, "").exits(1).says("gain readers");
        }
        assert_eq!(team.sync("dave", "--json").ok().json()["received"], 3, "{theirs}");
        team.sync(name, "--allow-wider").ok();
        team.shell(&format!("cd {name}; cp open copy")).ok();
        team.sync(name, "").ok();
    }
}

#[test]
fn a_file_that_both_sides_have_taken_from_its_path_is_followed() {
    let team = Scratch::team(&["bob"]);
    team.shell("rm owner/finance/budget; mv bob/finance/budget bob/open").ok();
    team.sync("owner", "").ok();
    assert_eq!(held_back(&team, "bob"), ["open"]);
    assert_eq!(held_back(&team, "bob"), ["open"]);
}

/// A team whose policy then gains a rule.
fn with_rule(team: &Scratch, path: &str, label: &str) {
    team.write("policy.toml", format!("{}[[rule]]\npath = '{path}'\nlabel = '{label}'", crate::team::policy()));
    team.on("owner", "apply policy.toml").ok();
    team.on("owner", "rekey store").ok();
}

#[test]
fn a_new_file_gains_no_readers_by_a_rule_that_its_author_had_not_seen() {
    let team = Scratch::team(&["bob"]);
    team.write("bob/finance/public/draft", "for finance");
    team.write("owner/finance/public/report", "for all");
    with_rule(&team, "/finance/public/", "staff");
    team.sync("owner", "").ok();
    assert_eq!(held_back(&team, "bob"), ["finance/public/draft"]);
    team.write("bob/finance/public/later", "for all");
    assert_eq!(held_back(&team, "bob"), ["finance/public/draft"]);
}

#[test]
fn what_an_editor_leaves_beside_a_narrower_file_is_held_back() {
    let team = Scratch::team(&[]);
    with_rule(&team, "*.pem", "board");
    team.write("owner/k.pem", "secret");
    team.sync("owner", "").ok();
    team.shell("cd owner; cp k.pem .k.pem.swp; mv k.pem k.pem~; echo new > k.pem; cp welcome welcome~").ok();
    assert_eq!(held_back(&team, "owner"), [".k.pem.swp", "k.pem~"]);
    assert_eq!(team.on("owner", "cat store k.pem").ok().text(), "new\n");
    team.shell("cd owner; rm .k.pem.swp k.pem~").ok();
    team.sync("owner", "").ok();
}

#[test]
fn one_synced_folder_is_never_sent_as_part_of_another() {
    let team = Scratch::team(&["alice"]);
    for inner in ["owner/notes", "owner/copy"] {
        team.on("owner", &format!("sync {inner} store")).exits(2).says("is synced itself");
    }
    team.shell("mv alice owner/copy; touch owner/notes/.Treeseal").ok();
    team.sync("owner", "").exits(1).says("a synced folder of its own").says("skipped notes/.Treeseal");
    assert_eq!(team.sync("owner", "--exclude /copy/ --json").ok().json()["serial"], 2);
}

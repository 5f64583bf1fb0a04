//! People join, move and leave.

use std::collections::BTreeSet;

use serde_json::json;

use crate::common::Scratch;

/// The objects that hold files of `label`.
fn objects_of(scratch: &Scratch, label: &str) -> BTreeSet<String> {
    scratch.objects("store", "store_object", label).into_iter().collect()
}

#[test]
fn revoking_shuts_one_member_out_and_bothers_no_other() {
    let scratch = Scratch::sealed();
    let before = ["board", "engineering", "finance", "staff"].map(|label| objects_of(&scratch, label));
    scratch.shell("cp -r store old-copy; chmod 400 keys/dave.keyring").ok();
    let revoked = scratch
        .run("revoke bob")
        .ok()
        .says("bob is revoked; loses finance, staff")
        .says("rotate to new keys: finance, staff");
    revoked
        .says("old copies of sealed data stay readable")
        .says("treeseal rekey STORE")
        .says("alice must `treeseal refresh`");
    scratch.run("verify store").ok().says("under retired keys");
    scratch.shell("rm -r src; treeseal rekey store").ok();

    for command in ["open store bob", "ls store", "cat store welcome", "salvage store bob", "refresh store"] {
        scratch.run_as("bob", command).exits(3).says("the owner has revoked this keyring");
    }
    assert!(!scratch.exists("bob"));
    scratch.shell("TREESEAL_STATE_DIR=bobs treeseal cat old-copy welcome -k keys/bob.keyring").ok();
    scratch.run_as("carol", "open store carol").ok().says("took in notice 1");
    assert_eq!(scratch.files("carol").len(), 3);
    let read_only = scratch.read("keys/dave.keyring");
    scratch.run_as("dave", "open store dave").ok().says("for this run only");
    assert!(scratch.files("dave") == ["welcome"] && scratch.read("keys/dave.keyring") == read_only);
    let after = ["board", "engineering", "finance", "staff"].map(|label| objects_of(&scratch, label));
    assert!(after[..2] == before[..2] && after[2].is_disjoint(&before[2]) && after[3].is_disjoint(&before[3]));
}

#[test]
fn a_lazy_rekey_leaves_files_under_their_old_key_until_they_change() {
    let scratch = Scratch::sealed();
    let (finance, staff) = (objects_of(&scratch, "finance"), objects_of(&scratch, "staff"));
    scratch.shell("treeseal revoke bob; treeseal rekey store --lazy").ok().says("retired keys of 2 files");
    assert_eq!(objects_of(&scratch, "staff"), staff);
    scratch.run_as("bob", "ls store").exits(3);
    scratch.shell("echo new > src/welcome; treeseal seal src store --lazy").ok().says("retired keys of 1 file");
    assert!(objects_of(&scratch, "finance") == finance && objects_of(&scratch, "staff") != staff);
    scratch.edit("policy.toml", "[members]", "[members]\nerin = \"board\"");
    scratch.shell("treeseal apply policy.toml; treeseal issue erin; treeseal open store out -k erin.keyring").ok();
    scratch.assert_same("src", "out");
    assert_eq!(scratch.run("seal src store --json").ok().json()["under_retired_keys"], 0);
}

#[test]
fn a_dry_run_says_it_without_doing_it() {
    let scratch = Scratch::sealed();
    let before = scratch.read("owner.keyring");
    scratch.edit("policy.toml", "bob = \"finance\"", "bob = \"engineering\"\nerin = \"staff\"");
    let said = scratch.run("apply policy.toml --dry-run -o notice").ok().text();
    assert!(
        ["bob loses finance; gains engineering", "erin joins; gains staff", "treeseal issue NAME"]
            .iter()
            .all(|part| said.contains(part)),
        "{said}"
    );
    assert_eq!(scratch.run("revoke dave --dry-run --json").ok().json()["rotated"], json!(["staff"]));
    assert!(scratch.read("owner.keyring") == before && !scratch.exists("notice"));
    scratch.run_as("alice", "revoke dave").exits(3).says("only the owner");
}

#[test]
fn a_notice_file_brings_a_keyring_up_to_date_for_lone_files() {
    let scratch = Scratch::company();
    scratch.shell("treeseal revoke bob -o notice; cp notice first; treeseal revoke carol -o notice; treeseal seal src/welcome lone").ok();
    scratch.run_as("dave", "open lone out").exits(3).says("treeseal refresh");
    scratch.run_as("dave", "refresh notice").ok();
    scratch.run_as("dave", "refresh first").ok().says("notice 1 is old");
    scratch.run_as("dave", "open lone out").ok();
    scratch.run("revoke dave -o src/welcome").exits(1).says("the change itself is saved");
}

#[test]
fn a_lost_laptop_stays_out_when_its_owner_is_let_in_again() {
    let scratch = Scratch::sealed();
    scratch.shell("treeseal revoke bob; treeseal issue --all -o again").ok().says("skipped as revoked: bob");
    assert!(!scratch.exists("again/bob.keyring"));
    scratch
        .shell("treeseal issue bob; treeseal rekey store; treeseal verify store -k bob.keyring")
        .ok()
        .says("let in again");
    scratch.run_as("bob", "verify store").exits(3).says("revoked");
    scratch.run_as("bob", "seal src/welcome by-thief").ok();
    scratch.run("open by-thief out --from bob").exits(4);
    assert_eq!(
        scratch.run("verify by-thief --allow-former-writer --json").ok().says("warning").json()["sealed_by"],
        "bob (former writer)"
    );
}

#[test]
fn a_writer_seals_within_reach_and_only_stores_of_their_own() {
    let scratch = Scratch::sealed();
    let before = scratch.tree("store");
    scratch.run_as("bob", "seal src bobs").exits(3).says("does not reach the label \"board\"");
    scratch.run_as("bob", "seal src/welcome lone --label board").exits(3);
    for (name, command) in
        [("bob", "seal src store"), ("bob", "rekey store"), ("alice", "rekey store"), ("dave", "rekey store")]
    {
        scratch.run_as(name, command).exits(3);
    }
    assert!(scratch.tree("store") == before && !scratch.exists("bobs") && !scratch.exists("lone"));

    scratch.run_as("bob", "seal src bobs --exclude board --exclude engineering").ok();
    scratch.run_as("dave", "open bobs out --from bob").ok().says("sealed by bob");
    scratch.run_as("dave", "open bobs out --from alice").exits(4).says("sealed by bob, not by alice");
    scratch.run_as("dave", "ls store --from owner").ok();
    // The owner may always write to it, and Bob again after that.
    scratch.shell("echo a > src/welcome; treeseal seal src bobs; echo b > src/welcome; treeseal seal src bobs -k keys/bob.keyring").ok();
}

#[test]
fn a_reader_is_told_how_to_become_a_writer_and_it_works() {
    let scratch = Scratch::company();
    scratch.run_as("dave", "seal src/welcome lone").exits(3).says("add \"dave\" to `writers`");
    scratch.edit("policy.toml", "writers = [", "writers = [\"dave\", ");
    scratch.shell("treeseal apply policy.toml -o notice; treeseal refresh notice -k keys/dave.keyring").ok();
    scratch.run_as("dave", "seal src/welcome lone").ok();
    scratch.run_as("carol", "open lone out --from dave").ok();
}

#[test]
fn a_stale_writer_catches_up_from_the_store_or_is_noticed() {
    let scratch = Scratch::company();
    scratch.shell("export TREESEAL_KEYRING=keys/alice.keyring; treeseal seal src store; treeseal seal src other").ok();
    scratch.shell("treeseal revoke dave; treeseal rekey store; echo new > src/welcome").ok();
    // The notice has not reached her: she seals under retired keys, and readers who know better say so.
    scratch.run_as("alice", "seal src other").ok();
    scratch.run("verify other").ok().says("sealed under retired keys of staff");
    scratch.run_as("alice", "seal src store").ok().says("took in notice 1");
    scratch.run_as("alice", "seal src other").ok();
    for store in ["store", "other"] {
        scratch.run_as("dave", &format!("ls {store}")).exits(3);
    }
}

#[test]
fn a_revoked_writers_store_is_refused_until_the_owner_has_looked_and_taken_it_over() {
    let scratch = Scratch::company();
    let as_alice =
        |command: &str| scratch.shell(&format!("TREESEAL_STATE_DIR=hers treeseal {command} -k keys/alice.keyring"));
    as_alice("seal src store").ok();
    scratch.run("revoke alice -o notice").ok().says("--take-over");
    scratch.run_as("dave", "refresh notice").ok();
    scratch
        .run_as("dave", "open store out --allow-former-writer")
        .exits(4)
        .says("has been revoked")
        .says("ask the owner");
    for command in ["open store out", "rekey store", "seal src store", "rekey store --take-over"] {
        scratch.run(command).exits(4).says("--allow-former-writer");
    }
    scratch.run("open store look --allow-former-writer").ok().says("nobody vouches");
    // What she seals after the owner has looked is not what the owner vouches for.
    scratch.write("src/welcome", "slipped in");
    as_alice("seal src store").ok();
    scratch.run("rekey store --take-over").exits(4).says("version 2");
    scratch.shell("treeseal ls store --allow-former-writer; treeseal rekey store --take-over").ok();
    scratch.run_as("dave", "open store out --from owner").ok();
    as_alice("seal src store").exits(3).says("revoked");
}

#[test]
fn the_first_backup_opens_all_that_is_sealed_later() {
    let scratch = Scratch::company();
    scratch.shell("cp owner.keyring backup; treeseal revoke dave; treeseal revoke bob").ok();
    scratch.edit("policy.toml", "writers = [", "writers = [\"erin\", ");
    scratch.edit("policy.toml", "[members]", "legal = [\"staff\"]\n[members]\nerin = \"legal\"");
    scratch
        .shell("treeseal apply policy.toml; treeseal revoke carol; treeseal issue erin; treeseal seal src store")
        .ok();
    for (keyring, label) in [("owner.keyring", "staff"), ("erin.keyring", "legal")] {
        scratch.run(&format!("seal src/welcome {label}.sealed --label {label} -k {keyring}")).ok();
        assert_eq!(scratch.run(&format!("open {label}.sealed - -k backup")).ok().stdout, scratch.read("src/welcome"));
    }
    scratch.run("refresh store -k backup").ok().says("took in notice 4");
    assert_eq!(scratch.read("backup"), scratch.read("owner.keyring"));
}

#[test]
fn changes_made_with_a_stale_backup_are_merged() {
    let scratch = Scratch::sealed();
    scratch.shell("cp owner.keyring backup; cp policy.toml old.toml").ok();
    scratch.edit("policy.toml", "carol = [\"finance\", \"engineering\"]", "carol = \"staff\"");
    scratch
        .shell("treeseal apply policy.toml; treeseal revoke bob; treeseal rekey store; mv backup owner.keyring")
        .ok();
    scratch.run("revoke dave").ok().says("the history has forked");
    scratch.run("rekey store").exits(4).says("--merge");
    // The old policy would undo a demotion of the other history, and the owner is told.
    assert!(
        scratch.run("apply old.toml --merge store --dry-run").ok().text().contains("carol gains engineering, finance")
    );
    assert!(
        !scratch.shell("treeseal apply policy.toml --merge store; treeseal rekey store").ok().stderr.contains("forked")
    );
    for (name, code) in [("alice", 0), ("bob", 3), ("carol", 0), ("dave", 3)] {
        scratch.run_as(name, "verify store").exits(code);
    }
}

#[test]
fn a_passphrase_is_needed_and_kept_across_updates() {
    let scratch = Scratch::sealed();
    scratch.write("secret", "\u{feff}correct horse\r\n");
    scratch.run("issue carol --new-passphrase-file secret").ok();
    scratch.run("ls store -k carol.keyring").exits(3).says("--passphrase-file");
    scratch
        .shell("TREESEAL_PASSPHRASE=wrong treeseal ls store -k carol.keyring")
        .exits(3)
        .says("the passphrase is wrong");
    scratch.shell("treeseal revoke bob; treeseal rekey store; TREESEAL_PASSPHRASE='correct horse' treeseal ls store -k carol.keyring").ok().says("took in notice");
    scratch.run("ls store -k carol.keyring").exits(3);
    scratch.shell("TREESEAL_NEW_PASSPHRASE=staple treeseal passphrase carol.keyring --passphrase-file secret").ok();
    scratch.shell("TREESEAL_PASSPHRASE=staple treeseal passphrase carol.keyring --remove").ok();
    assert_eq!(scratch.run("inspect carol.keyring --json").ok().json()["serial"], 1);
    scratch.run("passphrase carol.keyring").exits(2).says("no terminal");
}

#[test]
fn a_keyring_that_others_can_read_draws_a_warning() {
    let scratch = Scratch::sealed();
    assert!(!scratch.run_as("bob", "ls store").ok().stderr.contains("warning"));
    scratch
        .shell("chmod 644 keys/bob.keyring; treeseal ls store -k keys/bob.keyring")
        .ok()
        .says("chmod 600 keys/bob.keyring");
}

//! Stores of format 1 carried on in format 2, and the attacks that only format 2 stops.

use serde_json::{Value, json};

use crate::{
    common::Scratch,
    history::serials,
    leaks::{office, sh, stops},
};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");

/// Each store, the keyring that sealed it last, and others that read it.
const STORES: [(&str, &str, &[&str]); 5] = [
    ("fresh", "owner", &["reader", "revoked", "writer"]),
    ("rekeyed", "owner-later", &["reader", "reader-later", "writer"]),
    ("lazy", "owner-later", &["reader", "reader-later", "writer"]),
    ("hidden", "hidden-owner", &["hidden-reader"]),
    ("by-writer", "writer", &["reader", "owner"]),
];

/// The fixture as `store`, opened into `src` and `v1`, with `keyring` as the default one.
fn fixture(store: &str, keyring: &str) -> Scratch {
    let scratch = Scratch::new();
    let script = format!(
        "cp -r '{FIXTURES}/stores/{store}' store; cp -r '{FIXTURES}/keyrings' .; chmod -R u+w,go= .
         cp keyrings/{keyring} owner.keyring; treeseal open store src; cp -a src v1"
    );
    scratch.shell(&script).ok();
    scratch
}

fn inspect(scratch: &Scratch) -> Value {
    scratch.run("inspect store --json").ok().json()
}

#[test]
fn reading_and_a_commit_that_changes_nothing_migrate_nothing() {
    for (store, keyring, _) in STORES {
        let scratch = fixture(store, keyring);
        let (before, serial) = (scratch.tree("store"), inspect(&scratch)["serial"].as_u64().unwrap());
        assert_eq!(serials(&scratch, "treeseal log store"), [serial], "{store}");
        scratch.shell(&format!("treeseal verify store; treeseal open store out --at {serial}")).ok();
        scratch.assert_same("v1", "out");
        for command in ["rekey store --lazy", "seal src store --lazy --dry-run --keep 1d"] {
            let report = scratch.run(&format!("{command} --json")).ok().json();
            assert!(report["changed"] == false && report["migration"].is_null(), "{store}: {report}");
        }
        assert_eq!(scratch.tree("store"), before, "{store}");
    }
}

#[test]
fn a_seal_that_changes_nothing_migrates_nothing() {
    // A copy has other inodes and ctimes, which is a change. So this source has no file that a seal could tell by those.
    let scratch = fixture("fresh", "owner");
    let before = scratch.tree("store");
    let script = "find src -type f -exec chmod 0 {} +; treeseal seal src store --json";
    let report = scratch.shell_unprivileged(script).exits(1).json();
    assert!(report["changed"] == false && report["migration"].is_null(), "{report}");
    assert_eq!(scratch.tree("store"), before);
}

#[test]
fn a_change_migrates_and_keeps_the_id_the_line_and_the_file_objects() {
    for (store, keyring, readers) in STORES {
        let scratch = fixture(store, keyring);
        let open = |reader: &str, dest: &str| {
            scratch.shell(&format!("TREESEAL_STATE_DIR=state-{reader} treeseal open store {dest} -k keyrings/{reader}"))
        };
        readers.iter().for_each(|reader| _ = open(reader, &format!("old-{reader}")).ok());
        let (before, objects) = (inspect(&scratch), scratch.tree("store"));
        scratch.shell("cp -a store old; ln -s welcome src/new").ok();
        let report = scratch.run("seal src store --lazy --json").ok().json();
        assert!(report["bytes_sealed"] == 0 && report["keep"] == "none" && report["versions"] == 1, "{report}");
        let (after, kept) = (inspect(&scratch), scratch.tree("store"));
        assert_eq!((&after["format"], &after["store"]), (&json!(2), &before["store"]));
        assert_eq!(after["serial"], before["serial"].as_u64().unwrap() + 1);
        let is_data = |path: &std::path::Path| {
            let found = treeseal::inspect(scratch.path("old").join(path)).unwrap();
            serde_json::to_value(found).unwrap()["kind"] == "store_object"
        };
        let data: Vec<_> = objects.iter().filter(|(path, found)| found.is_file() && is_data(path)).collect();
        assert!(!data.is_empty() && data.iter().all(|(path, found)| kept.get(*path) == Some(found)), "{store}");

        for reader in readers {
            open(reader, reader).ok();
            std::fs::remove_file(scratch.path(format!("{reader}/new"))).unwrap();
            scratch.assert_same(&format!("old-{reader}"), reader);
        }
        assert_eq!(scratch.run("verify store --json").ok().json()["unchecked_objects"], 0);
        assert!(scratch.run("seal src store --lazy --json").ok().json()["migration"].is_null());
        scratch.shell("rm -r store; mv old store").ok();
        open(readers[0], "again").exits(4).says("rolled back");
    }
}

#[test]
fn the_summary_names_who_must_upgrade() {
    for (keyring, writer) in [("writer", Value::Null), ("owner", json!("alice"))] {
        let scratch = fixture("by-writer", keyring);
        let readers = scratch.run("rekey store --dry-run --json").ok().json()["labels"].clone();
        scratch.shell("echo new > src/welcome; cp -a store copy").ok();
        let migration = scratch.run("seal src copy --json").ok().json()["migration"].clone();
        assert_eq!(migration["writer"], writer);
        let ran = scratch.run("seal src store -q --allow-rollback").ok().says("need this release");
        assert_eq!(ran.stderr.contains("its writer alice"), !writer.is_null());
        for reader in readers.as_array().unwrap().iter().flat_map(|label| label["readers"].as_array().unwrap()) {
            assert!(migration["readers"].as_array().unwrap().contains(reader));
            assert!(ran.stderr.contains(reader.as_str().unwrap()));
        }
        scratch.shell("echo newer > src/welcome; treeseal seal src store -k keyrings/writer").ok();
    }
}

#[test]
fn keep_at_the_migration_keeps_the_old_version() {
    for (store, keyring, _) in STORES {
        let scratch = fixture(store, keyring);
        let old = inspect(&scratch)["serial"].as_u64().unwrap();
        scratch.shell("echo new > src/welcome; rm -r src/finance/2026; treeseal seal src store --keep 1h").ok();
        assert_eq!(serials(&scratch, "treeseal log store"), [old, old + 1], "{store}");
        scratch.shell(&format!("treeseal verify store; treeseal open store out --at {old}")).ok();
        scratch.assert_same("v1", "out");
    }
}

#[test]
fn a_seal_that_asks_for_history_does_not_give_up_the_old_version_over_a_late_page() {
    let scratch = fixture("fresh", "owner");
    scratch.shell("echo new > src/finance/2026/budget").ok();
    scratch.remove_index("store", "staff");
    stops(&scratch, "store", "treeseal seal src store --keep forever", 4).says("--repair");
}

#[test]
fn a_demoted_writer_cannot_build_on_what_came_before_the_take_over() {
    let scratch = office("board", &[("/notes", "staff")]);
    scratch.edit("policy.toml", "walt = \"staff\"", "walt = \"board\"");
    let script = "treeseal apply policy.toml; treeseal issue walt -o walt.keyring; mv walt.keyring keys
                  mkdir src; echo notes > src/notes; as walt seal src store; cp -a store early; cp -a src walts
                  echo minutes > src/minutes; as walt seal src store; as bea ls store";
    sh(&scratch, script).ok();
    scratch.edit("policy.toml", "walt = \"board\"", "walt = \"staff\"");
    let script = "treeseal apply policy.toml -o notice; treeseal open store look --allow-former-writer
                  treeseal rekey store --take-over; as bea verify store; as walt refresh notice
                  rm -r store; mv early store; echo forged > walts/minutes";
    sh(&scratch, script).ok();
    // Also once his serial has passed the owner's.
    for round in 0..3 {
        let forge = "as walt seal walts store --allow-rollback --label staff --allow-wider";
        sh(&scratch, &format!("echo {round} >> walts/minutes; {forge}")).ok();
        for command in ["as bea cat store minutes", "treeseal seal src store", "treeseal rekey store"] {
            assert!(stops(&scratch, "store", command, 4).stdout.is_empty());
        }
    }
    sh(&scratch, "treeseal seal src store --allow-rollback; as sam ls store").ok();
    sh(&scratch, "as sam cat store minutes").exits(1);
    stops(&scratch, "store", "as walt seal walts store --allow-rollback", 3);
}

/// walt, who has not heard that `/board/` is now the board's, seals `board/resolution` under staff.
fn with_a_stale_writer() -> Scratch {
    let scratch = office("staff", &[]);
    let script = r#"printf '[[rule]]\npath = "/board/"\nlabel = "board"\n' >> policy.toml; treeseal apply policy.toml
                    mkdir -p src/board; echo notes > src/notes; echo "raise walt" > src/board/resolution
                    as walt seal src store --keep forever"#;
    sh(&scratch, script).ok();
    scratch
}

#[test]
fn a_rekey_does_not_make_a_writers_file_the_owners() {
    let scratch = with_a_stale_writer();
    stops(&scratch, "store", "treeseal rekey store", 1).says("board/resolution (by walt, to board)");
    sh(&scratch, "treeseal rekey store --allow-wider; as bea cat store board/resolution").ok();
    assert!(sh(&scratch, "as bea cat store board/resolution --from owner").exits(4).says("walt").stdout.is_empty());
    sh(&scratch, "as sam cat store board/resolution").exits(1);
}

#[test]
fn a_rekey_does_not_move_a_writers_past_to_a_label_that_they_may_not_write() {
    let scratch = with_a_stale_writer();
    sh(&scratch, "rm -r src/board; as walt seal src store").ok();
    stops(&scratch, "store", "treeseal rekey store", 1).says("board/resolution");
}

#[test]
fn a_take_over_does_not_vouch_for_a_past_that_the_owner_was_not_shown() {
    let scratch = office("staff", &[]);
    let script = "mkdir src; echo planted > src/notes; as walt seal src store --keep forever
                  echo harmless > src/notes; as walt seal src store; treeseal revoke walt
                  treeseal open store look --allow-former-writer; treeseal rekey store --take-over
                  as bea cat store notes --from owner";
    sh(&scratch, script).ok();
    sh(&scratch, "as bea cat store notes --at 1 --from owner").exits(4);
}

#[test]
fn verify_from_covers_every_version_that_it_checks() {
    let scratch = office("staff", &[]);
    let script = "mkdir src; echo walts > src/notes; as walt seal src store --keep forever
                  echo owners > src/notes; treeseal seal src store; as bea verify store --at 2 --from owner";
    sh(&scratch, script).ok();
    sh(&scratch, "as bea verify store --at 1 --from owner").exits(4);
    sh(&scratch, "as bea verify store --from owner").exits(4);
}

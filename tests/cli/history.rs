//! Kept versions: keeping, reading, who reads them, erasing, and damage.

use std::{collections::BTreeSet, fs};

use serde_json::{Value, json};

use crate::{
    common::{Scratch, has, noise},
    leaks::{office, sh, stops},
};

/// Makes `store` with every version kept and one object for each file, for tests that damage one file.
fn seal_apart(scratch: &Scratch) {
    scratch.run("seal src store --keep forever --no-pack").ok();
}

/// Runs each of `changes` in `src`, seals, and copies the source to the folder `vN`.
fn seal_each(scratch: &Scratch, changes: &[&str]) {
    for change in changes {
        scratch.shell(&format!("cd src; {change}")).ok();
        let serial = scratch.run("seal src store --keep forever --json").ok().json()["serial"].clone();
        scratch.shell(&format!("cp -a src v{serial}")).ok();
    }
}

/// The company's store, whose versions 2, 3 and 4 change finance, staff and board.
fn four_versions() -> Scratch {
    let scratch = Scratch::company();
    seal_each(&scratch, &["true", "echo 2 > finance/budget", "echo 3 > welcome", "echo 4 > board/minutes"]);
    scratch
}

/// The serials that the command `log` lists.
#[track_caller]
pub fn serials(scratch: &Scratch, log: &str) -> Vec<u64> {
    let log = sh(scratch, &format!("{log} --json")).ok().json();
    log["versions"].as_array().unwrap().iter().map(|version| version["serial"].as_u64().unwrap()).collect()
}

#[track_caller]
fn assert_opens(scratch: &Scratch, versions: &[u64]) {
    for serial in versions {
        scratch.shell(&format!("rm -rf out; treeseal open store out --at {serial}")).ok();
        scratch.assert_same(&format!("v{serial}"), "out");
    }
}

#[track_caller]
fn assert_clean(scratch: &Scratch) {
    assert_eq!(scratch.run("verify store --json").ok().json()["unchecked_objects"], 0);
}

/// All names and contents that `keyring` can decrypt from the objects, whatever the head says.
fn dredge(scratch: &Scratch, keyring: &str) -> String {
    let script = format!(
        "rm -rf loose dredged; cp -r store loose; rm loose/head; cp {keyring} dredger; mkdir dredged
         stateless salvage loose dredged -k dredger || true; find dredged; find dredged -type f -exec cat {{}} +"
    );
    String::from_utf8_lossy(&sh(scratch, &script).ok().stdout).into_owned()
}

fn add_rule(scratch: &Scratch, path: &str, label: &str) {
    let rule = format!(r#"printf '[[rule]]\npath = "{path}"\nlabel = "{label}"\n' >> policy.toml"#);
    scratch.shell(&format!("{rule}; treeseal apply policy.toml")).ok();
}

#[test]
fn a_store_holds_one_version_until_asked_and_then_remembers() {
    let scratch = Scratch::company();
    let first = scratch.run("seal src store").ok().stderr;
    assert_eq!(first.lines().filter(|line| line.contains("--keep")).count(), 1);
    let seal = |options: &str| sh(&scratch, &format!("echo more >> src/welcome; stateless seal src store {options}"));
    assert!(!seal("").ok().stderr.contains("--keep"));
    assert_eq!(serials(&scratch, "treeseal log store"), [2]);
    scratch.run("ls store --at 1").exits(1).says("version 1 has expired").says("nearest version is 2");
    seal("--keep 2w,monthly=3").ok().says("2 versions (--keep 14d,monthly=3)");
    seal("").ok().says("3 versions (--keep 14d,monthly=3)");
    seal("--forget").ok().says("4 versions (--keep 14d,monthly=3)");
    assert_eq!(scratch.run("rekey store --keep forever --json").ok().json()["keep"], "forever");
    assert_eq!(seal("--keep none --json").ok().json()["expired"], 4);
    assert_eq!(serials(&scratch, "treeseal log store"), [7]);
    assert_clean(&scratch);
}

#[test]
fn a_bad_spec_changes_nothing() {
    let scratch = Scratch::sealed();
    for spec in ["30", "6m", "", "1d,2d", "hourly=3", "daily=x", "-1d", "forever,daily=1", "99999999999999999y"] {
        stops(&scratch, "store", &format!("treeseal seal src store --keep='{spec}'"), 2);
    }
    scratch.run("seal src/welcome lone --keep 3d").exits(2);
    assert!(!scratch.exists("lone"));
}

#[test]
fn many_versions_wait_for_prune() {
    let scratch = Scratch::company();
    scratch.shell("for n in $(seq 10); do echo $n > src/welcome; treeseal seal src store --keep forever; done").ok();
    scratch.shell("echo 11 > src/welcome; treeseal seal src store --keep none -q").ok().says("--prune");
    assert_eq!(serials(&scratch, "treeseal log store").len(), 11);
    assert_eq!(scratch.run("cat store welcome --at 1").ok().text(), "1\n");
    scratch.run("seal src store --prune").ok();
    assert_eq!(serials(&scratch, "treeseal log store"), [11]);
    assert_clean(&scratch);
}

/// Seals `welcome` with each of `times` as its text, at that time in UTC.
fn seal_at(scratch: &Scratch, keep: &str, times: &[&str]) {
    for time in times {
        scratch.write("src/welcome", time);
        scratch.shell(&format!("TZ=UTC faketime '{time}' treeseal seal src store --keep {keep}")).ok();
    }
}

#[test]
fn thinning_keeps_the_end_of_each_period() {
    if has("faketime") {
        let scratch = Scratch::company();
        let times = ["01-10 09:00", "01-20 09:00", "02-05 09:00", "03-01 09:00", "03-01 18:00", "03-02 09:00"];
        times.iter().for_each(|time| seal_at(&scratch, "daily=2,monthly=3", &[&format!("2021-{time}")]));
        assert_eq!(serials(&scratch, "treeseal log store"), [2, 3, 5, 6]);
        assert_eq!(scratch.run("cat store welcome --at 2021-01-31Z").ok().text(), "2021-01-20 09:00");
        scratch.run("ls store --at 2021-03-01T12:00Z").exits(1).says("expired").says("3 of").says("5 of");
        assert_clean(&scratch);
    }
}

#[test]
fn one_seal_with_a_clock_that_is_behind_does_not_cost_a_young_version() {
    if has("faketime") {
        let scratch = Scratch::company();
        seal_at(&scratch, "30d", &["2021-06-01 09:00", "2001-01-01 00:00", "2021-06-03 09:00"]);
        assert_eq!(serials(&scratch, "treeseal log store"), [1, 2, 3]);
    }
}

#[test]
fn the_guard_against_loss_holds_if_the_good_version_would_expire_at_once() {
    let scratch = Scratch::with_policy(crate::common::POLICY);
    (0..30).for_each(|number| scratch.write(format!("src/{number}"), format!("the text of {number}")));
    scratch.run("seal src store --keep yearly=2").ok();
    (0..30).for_each(|number| scratch.write(format!("src/{number}"), ""));
    let stopped = scratch.run("seal src store").code == Some(1);
    assert!(stopped || scratch.run("cat store 0 --at 1").code == Some(0));
}

#[test]
fn the_log_shows_each_member_their_part() {
    let scratch = four_versions();
    for (name, versions) in [("alice", &[1, 2, 3, 4][..]), ("bob", &[1, 2, 3]), ("dave", &[1, 3])] {
        assert_eq!(serials(&scratch, &format!("as {name} log store")), versions);
    }
    let log = scratch.run("log store --json").ok().json();
    for (version, line) in log["versions"].as_array().unwrap().iter().zip(scratch.run("log store").text().lines()) {
        let [serial, time, author] = line.split_whitespace().collect::<Vec<_>>()[..] else { panic!("{line}") };
        assert_eq!((serial, author), (&*version["serial"].to_string(), "owner"));
        assert!(version["author"] == author && version["time"].as_str().unwrap().starts_with(&time[..19]));
        let exact = version["time"].as_str().unwrap();
        assert_eq!(scratch.run(&format!("diff store {exact} --json")).ok().json()["from"], version["serial"]);
    }
    seal_each(&scratch, &["touch finance/budget", "mv finance/budget finance/plan"]);
    let log = scratch.run("log store finance/budget --json").ok().json();
    let changes: Vec<Value> =
        log["versions"].as_array().unwrap().iter().map(|it| json!([it["serial"], it["change"]])).collect();
    assert_eq!(json!(changes), json!([[1, "added"], [2, "modified"], [6, "removed"]]));
    assert_eq!(serials(&scratch, "as bob log store finance/"), [1, 2, 6]);
    scratch.run_as("dave", "log store finance/budget").exits(1);
    scratch.run("log store absent").exits(1);
}

#[test]
fn diff_lists_what_differs_within_reach() {
    let scratch = four_versions();
    seal_each(&scratch, &["mv finance/budget finance/plan; chmod 700 welcome; touch engineering/design; mkdir empty"]);
    let diff = |command: &str| {
        let diff = sh(&scratch, &format!("{command} --json")).ok().json();
        json!([diff["added"], diff["modified"], diff["removed"]])
    };
    assert_eq!(diff("treeseal diff store 4"), json!([["empty", "finance/plan"], ["welcome"], ["finance/budget"]]));
    assert_eq!(diff("treeseal diff store 5 4"), json!([["finance/budget"], ["welcome"], ["empty", "finance/plan"]]));
    assert_eq!(diff("as bob diff store 1 4"), json!([[], ["finance/budget", "welcome"], []]));
    assert_eq!(diff("as dave diff store 1 2"), json!([[], [], []]));
    assert_eq!(scratch.run("diff store 1 2").ok().text(), "modified  finance/budget\n");
    scratch.run("diff store 9").exits(1).says("no version 9");
    scratch.run("diff store soon").exits(2);
}

#[test]
fn every_version_opens_exactly_as_it_was() {
    let scratch = Scratch::company();
    scratch.write("src/finance/large", noise(1, 300_000));
    let changes = [
        "mkdir -p empty deep/er/board; echo x > deep/er/board/x; ln -s welcome link; echo > $'a\\xff\\nb'",
        "chmod 751 welcome deep; touch -d '1960-01-01 00:00:00.25' finance/budget; ln -sfn absent link",
        "echo full > empty/now; echo tail >> finance/large; mv deep deeper",
        "rm welcome link; mkdir welcome; echo in > welcome/in; echo file > link; rm -r empty; ln -s deeper empty",
        "rm -r welcome; echo back > welcome; touch -d 2001-01-01 deeper/er; echo y > deeper/er/y",
        "mv deeper deep; rm deep/er/y",
    ];
    seal_each(&scratch, &changes);
    assert_opens(&scratch, &[1, 2, 3, 4, 5, 6]);
    scratch.shell("treeseal cat store finance/large --at 2 | cmp - v2/finance/large").ok();
    scratch.shell("treeseal open store part deep --at 1").ok();
    scratch.assert_same("v1/deep", "part/deep");
    assert!(scratch.run("ls store --at 3").ok().text().contains("empty/now"));
    assert!(!scratch.run_as("dave", "ls store --at 1").ok().text().contains("deep"));
    assert_eq!(scratch.run("verify store --json").ok().json()["versions"], 6);
    let report = scratch.run("verify store --at 1 --json").ok().json();
    assert_eq!(report["files"], scratch.files("v1").len());
    assert!(report["versions"] == 1 && report["unchecked_objects"] == 0);
}

const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

#[test]
fn at_takes_dates_times_and_ages() {
    if !has("faketime") {
        return;
    }
    let scratch = Scratch::company();
    let times = ["2021-03-27 23:30", "2021-10-31 00:20", "2021-10-31 01:20", "2021-11-05 12:00"];
    seal_at(&scratch, "forever", &times);
    let cat = |zone: &str, when: &str| {
        scratch.shell(&format!("TZ='{zone}' faketime '2021-11-06 12:00' treeseal cat store welcome --at '{when}'"))
    };
    let cases = [
        ("UTC", "2021-03-27", 0),
        (BERLIN, "2021-03-28 00:30", 0),
        (BERLIN, "2021-10-31 01:59", 0),
        (BERLIN, "2021-10-31T02:30+02:00", 1),
        (BERLIN, "2021-10-31T02:30+01:00", 2),
        (BERLIN, "2021-10-31T00:20Z", 1),
        (BERLIN, "2021-10-31", 2),
        ("UTC", "2021-10-31 01:19:59", 1),
        ("UTC", "3d", 2),
        ("UTC", "1w", 0),
        ("UTC", "2999-01-01", 3),
    ];
    for (zone, when, at) in cases {
        assert_eq!(cat(zone, when).ok().text(), times[at], "{when} in {zone}");
    }
    cat(BERLIN, "2021-03-27").exits(1).says("nearest version is 1");
    cat(BERLIN, "2021-10-31 02:30").exits(2).says("twice").says("2 of").says("3 of");
    cat(BERLIN, "2021-03-28 02:30").exits(2).says("skipped").says("1 of");
    cat("UTC", "01/11/2021").exits(2).says("ambiguous").says("3 of");
}

#[test]
fn a_date_is_clear_even_if_the_clocks_went_back_at_its_end() {
    let scratch = Scratch::sealed();
    scratch.shell("TZ='<-04>4<-03>,M9.1.6/24,M4.1.6/24' treeseal ls store --at 2099-04-04").ok();
}

#[test]
fn at_refuses_what_names_no_version() {
    let scratch = four_versions();
    scratch.run("seal src/welcome lone").ok();
    for command in ["open store out", "ls store", "cat store welcome", "verify store"] {
        for (when, code) in [("0", 1), ("5", 1), ("1y", 1), ("3m", 2), ("2026-02-30", 2)] {
            assert!(scratch.run(&format!("{command} --at {when}")).exits(code).says("hint:").stdout.is_empty());
        }
    }
    for command in ["open lone out", "verify lone"] {
        scratch.run(&format!("{command} --at 1")).exits(2);
    }
    assert!(!scratch.exists("out"));
}

#[test]
fn narrowing_takes_the_past_along_even_of_files_that_are_gone() {
    for command in ["seal src store", "rekey store", "rekey store --lazy"] {
        let scratch = office("staff", &[]);
        scratch.write("src/notes", "public");
        let changes = [
            "mkdir -p hr/layoffs hr/vacant; echo secret-1 > hr/pay; echo secret-2 > hr/layoffs/list; ln -s pay hr/link",
            "echo secret-3 > hr/pay; rm -r hr/layoffs hr/vacant hr/link",
        ];
        seal_each(&scratch, &changes);
        assert!(dredge(&scratch, "keys/sam.keyring").contains("secret-2"));
        add_rule(&scratch, "/hr/", "board");
        scratch.run(command).ok();
        let found = dredge(&scratch, "keys/sam.keyring");
        assert!(found.contains("public") && !found.contains("secret") && !found.contains("/hr"), "{found}");
        assert!(!scratch.run_as("sam", "ls store --at 1").ok().text().contains("hr"));
        assert_eq!(scratch.run_as("bea", "cat store hr/layoffs/list --at 1").ok().text(), "secret-2\n");
        assert_opens(&scratch, &[1, 2]);
        assert_clean(&scratch);
    }
}

#[test]
fn narrowing_leaves_no_name_in_an_object_that_a_moved_file_shares() {
    let scratch = office("staff", &[]);
    scratch.write("src/layoffs/form", "blank");
    seal_each(&scratch, &["true", "mv layoffs/form form; rmdir layoffs"]);
    add_rule(&scratch, "/layoffs/", "board");
    scratch.run("rekey store").ok();
    scratch.remove_index("store", "staff");
    let found = dredge(&scratch, "keys/sam.keyring");
    assert!(found.contains("blank") && !found.contains("layoffs"), "{found}");
}

#[test]
fn widening_does_not_reach_back() {
    for command in ["seal src store", "rekey store"] {
        let scratch = office("staff", &[("/hr/", "board")]);
        scratch.write("src/notes", "public");
        seal_each(&scratch, &["mkdir hr; echo secret | tee hr/pay > hr/gone", "echo fit > hr/pay; rm hr/gone"]);
        scratch.edit("policy.toml", "label = \"board\"", "label = \"staff\"");
        scratch.run("apply policy.toml").ok();
        stops(&scratch, "store", &format!("treeseal {command}"), 1);
        scratch.run(&format!("{command} --allow-wider")).ok();
        assert_eq!(scratch.run_as("sam", "cat store hr/pay").ok().text(), "fit\n");
        scratch.run_as("sam", "cat store hr/pay --at 2").exits(1);
        let found = dredge(&scratch, "keys/sam.keyring");
        assert!(found.contains("fit") && !found.contains("secret") && !found.contains("gone"), "{found}");
        assert_opens(&scratch, &[1, 2]);
    }
}

#[test]
fn a_move_to_a_narrower_label_points_to_erase() {
    let scratch = four_versions();
    scratch.shell("mv src/welcome src/board; treeseal seal src store -q").ok().says("treeseal erase").says("welcome");
    assert_eq!(scratch.run_as("dave", "cat store welcome --at 3").ok().text(), "3\n");
    scratch.run("erase store welcome").ok().says("board/welcome");
    assert!(!dredge(&scratch, "keys/dave.keyring").contains("welcome"));
    assert_eq!(scratch.run("cat store board/welcome").ok().text(), "3\n");
}

#[test]
fn a_new_exclude_of_a_sealed_file_points_to_erase() {
    let scratch = Scratch::company();
    seal_each(&scratch, &["echo key > id_rsa"]);
    let excluded = scratch.run("seal src store --exclude id_rsa -q").ok();
    scratch.run_as("dave", "cat store id_rsa --at 1").ok();
    excluded.says("treeseal erase").says("id_rsa");
}

#[test]
fn a_grant_opens_the_past_and_apply_says_so() {
    let scratch = four_versions();
    scratch.edit("policy.toml", "dave = \"staff\"", "dave = \"finance\"");
    let applied = scratch.run("apply policy.toml").ok();
    assert!(["history", "earlier", "ever"].iter().any(|word| applied.stderr.contains(word)), "{}", applied.stderr);
    scratch.shell("treeseal issue dave -o dave.keyring; treeseal rekey store").ok();
    scratch.shell("treeseal cat store finance/budget --at 1 -k dave.keyring | cmp - v1/finance/budget").ok();
}

#[test]
fn the_past_of_a_label_that_leaves_the_policy_is_the_owners_alone() {
    let scratch = Scratch::company();
    let script = "as alice seal src store --keep forever; cp -a src v1
                  rm -r src/engineering; as alice seal src store --allow-delete";
    sh(&scratch, script).ok();
    for (from, to) in [
        ("[\"finance\", \"engineering\"]", "[\"finance\"]"),
        ("[\"finance\", \"engineering\"]", "\"finance\""),
        ("engineering = [\"staff\"]", ""),
        ("[[rule]]\npath = \"engineering/\"\nlabel = \"engineering\"", ""),
    ] {
        scratch.edit("policy.toml", from, to);
    }
    scratch.shell("treeseal apply policy.toml; treeseal rekey store").ok();
    assert_opens(&scratch, &[1]);
    for name in ["alice", "carol"] {
        let found = dredge(&scratch, &format!("keys/{name}.keyring"));
        assert!(found.contains("budget") && !found.contains("design"), "{found}");
    }
    stops(&scratch, "store", "as alice seal src store", 3);
    sh(&scratch, "treeseal rekey store --keep none; echo new > src/welcome; as alice seal src store").ok();
    assert_clean(&scratch);
}

#[test]
fn a_rekey_covers_every_version_and_encrypts_a_shared_object_once() {
    let scratch = Scratch::company();
    let large = noise(1, 200_000);
    scratch.write("src/finance/large", &large);
    seal_each(&scratch, &["true", "mv finance/large finance/moved", "touch finance/moved", "rm finance/moved"]);
    scratch.run("revoke bob").ok();
    let lazy = scratch.run("rekey store --lazy --json").ok().json();
    assert!(lazy["bytes_sealed"] == 0 && lazy["under_retired_keys"].as_u64() > Some(2), "{lazy}");
    assert_opens(&scratch, &[1, 2, 3, 4]);
    let before: BTreeSet<String> = scratch.objects("store", "store_object", "finance").into_iter().collect();

    let eager = scratch.run("rekey store --json").ok().json();
    assert_eq!(eager["bytes_sealed"].as_u64().unwrap() / large.len() as u64, 1);
    assert_eq!(eager["under_retired_keys"], 0);
    assert!(!before.is_empty() && before.iter().all(|path| !scratch.exists(path)));
    scratch.run_as("bob", "ls store --at 1").exits(3);
    assert_eq!(scratch.run_as("carol", "cat store finance/large --at 1").ok().stdout, large);
    assert_eq!(serials(&scratch, "treeseal log store"), [1, 2, 3, 4]);
    assert_opens(&scratch, &[1, 2, 3, 4]);
    assert_clean(&scratch);
    assert_eq!(scratch.run("rekey store --json").ok().json()["changed"], false);
}

#[test]
fn erase_takes_a_folder_out_of_every_version_and_off_the_storage() {
    let scratch = Scratch::company();
    let changes = [
        "mkdir -p oops/board; echo secret-1 > oops/a; echo secret-2 > oops/board/b; echo stays > oops.txt",
        "echo secret-3 > oops/a; rm -r oops/board",
    ];
    seal_each(&scratch, &changes);
    let before = scratch.tree("store");
    assert_eq!(scratch.run("erase store ./oops/ --dry-run").ok().text(), "oops/a\noops/board/b\n");
    assert_eq!(scratch.tree("store"), before);
    let report = scratch.shell("cp -a store old; treeseal erase store oops --json").ok().json();
    assert_eq!((&report["erased"], &report["entries"]), (&json!(["oops/a", "oops/board/b"]), &json!(3)));
    let found = dredge(&scratch, "owner.keyring");
    assert!(found.contains("stays") && !found.contains("secret") && !found.contains("oops/"), "{found}");
    scratch.shell("rm -r v1/oops v2/oops").ok();
    assert_opens(&scratch, &[1, 2]);
    assert_clean(&scratch);
    scratch.shell("rm -r store; mv old store; treeseal ls store").exits(4).says("rolled back");
}

#[test]
fn erase_names_copies_and_takes_the_erased_name_out_of_them() {
    let scratch = Scratch::company();
    seal_each(&scratch, &["echo same > telling", "mv telling plain; cp plain board/copy", "rm plain"]);
    assert_eq!(scratch.run("erase store telling --json").ok().json()["copies"], json!(["board/copy", "plain"]));
    assert_opens(&scratch, &[2, 3]);
    scratch.remove_index("store", "staff");
    let found = dredge(&scratch, "keys/dave.keyring");
    assert!(found.contains("same") && !found.contains("telling"), "{found}");
}

#[test]
fn erase_refuses_unknown_paths_and_all_but_the_owner() {
    let scratch = Scratch::company();
    scratch.run_as("alice", "seal src store --keep 1d").ok();
    stops(&scratch, "store", "as alice erase store welcome", 3).says("only the owner");
    for paths in ["absent", "welcome absent", "src/welcome", "welc", "welcome/x"] {
        stops(&scratch, "store", &format!("treeseal erase store {paths}"), 1).says("no version has");
    }
    for paths in [".", "/", "''"] {
        sh(&scratch, &format!("treeseal erase store {paths}")).exits(2);
    }
    sh(&scratch, "treeseal erase store welcome; as alice seal src store; treeseal cat store welcome").ok();
    scratch.run("cat store welcome --at 1").exits(1);
}

#[test]
fn a_mistyped_erase_fails_after_a_failed_seal_too() {
    let scratch = four_versions();
    scratch.write("src/large", noise(1, 1 << 20));
    scratch.shell("ulimit -f 512; treeseal seal src store").exits(1);
    scratch.run("erase store finance/bugdet").exits(1).says("no version has");
}

#[test]
fn an_erase_that_could_not_read_a_shared_object_can_be_finished() {
    let scratch = Scratch::company();
    seal_apart(&scratch);
    scratch.shell("mv src/finance/budget src/finance/plain; treeseal seal src store").ok();
    let [object] = &scratch.objects("store", "store_object", "finance")[..] else { panic!() };
    scratch.shell(&format!("mv {object} late; treeseal erase store finance/budget || true; mv late {object}")).ok();
    scratch.shell("treeseal erase store finance/budget || treeseal rekey store --prune").ok();
    scratch.remove_index("store", "finance");
    let found = dredge(&scratch, "keys/bob.keyring");
    assert!(!found.contains("/finance/budget"), "{found}");
}

/// Two versions of `finance/budget`, and the object of the first.
fn with_an_earlier_object() -> (Scratch, String) {
    let scratch = Scratch::company();
    seal_apart(&scratch);
    let [object] = &scratch.objects("store", "store_object", "finance")[..] else { panic!() };
    scratch.shell("cp -a src v1").ok();
    seal_each(&scratch, &["echo 2 > finance/budget; touch board/minutes"]);
    (scratch, object.clone())
}

#[test]
fn a_lost_object_is_sealed_again_for_every_version() {
    let (scratch, _) = with_an_earlier_object();
    let [object] = &scratch.objects("store", "store_object", "board")[..] else { panic!() };
    fs::remove_file(scratch.path(object)).unwrap();
    assert_eq!(scratch.run("verify store --json").exits(4).json()["problems"].as_array().unwrap().len(), 2);
    assert_eq!(scratch.run("seal src store --json").ok().json()["repaired"], 1);
    assert_opens(&scratch, &[1, 2]);
    assert_clean(&scratch);
}

#[test]
fn a_lost_object_of_the_past_is_named_until_it_is_back_or_erased() {
    let (scratch, object) = with_an_earlier_object();
    scratch.shell(&format!("mv {object} aside")).ok();
    scratch.run("verify store").exits(4).says("finance/budget").says("version 1");
    scratch.run("verify store --at 2").ok();
    scratch.run("open store part --at 1").exits(4);
    assert!(scratch.exists("part/welcome") && !scratch.exists("part/finance/budget"));
    scratch.shell("echo 3 > src/welcome; treeseal seal src store -q").ok().says("finance/budget (version 1)");
    scratch.shell(&format!("mkdir -p $(dirname {object}); cp aside {object}")).ok();
    assert_opens(&scratch, &[1, 2]);
    scratch.shell(&format!("rm {object}; treeseal erase store finance/budget")).ok();
    assert_clean(&scratch);
}

#[test]
fn a_lost_page_comes_from_this_machines_copy_or_else_stops_the_seal() {
    let scratch = four_versions();
    scratch.shell("mkdir saved; cp -a store state saved").ok();
    let (pages, mut given_up) = (scratch.objects("store", "index_page", "finance"), 0);
    for page in &pages {
        let lose = format!("rm -r store state; cp -a saved/. .; rm {page}");
        scratch.shell(&format!("{lose}; treeseal verify store")).exits(4);
        scratch.run("seal src store").ok().says("this machine's copies");
        assert_opens(&scratch, &[1, 2, 3, 4]);
        assert_clean(&scratch);

        scratch.shell(&lose).ok();
        stops(&scratch, "store", "stateless seal src store", 4).says("--repair");
        sh(&scratch, "stateless seal src store --repair").ok().says("given up");
        let mut kept = serials(&scratch, "treeseal log store");
        kept.retain(|&serial| serial <= 4);
        given_up += usize::from(!kept.contains(&1));
        assert_opens(&scratch, &kept);
        scratch.shell("treeseal verify store; rm -rf out; treeseal open store out").ok();
        scratch.assert_same("src", "out");
    }
    assert!(given_up == pages.len() && given_up >= 3);
}

#[test]
fn salvage_restores_the_present_and_without_a_head_every_version() {
    let scratch = Scratch::company();
    seal_each(&scratch, &["echo first > welcome; echo deleted > gone", "echo second > welcome; rm gone"]);
    scratch.run("salvage store out").ok();
    scratch.assert_same("src", "out");
    let found = dredge(&scratch, "owner.keyring");
    assert!(["first", "second", "deleted"].iter().all(|text| found.contains(text)), "{found}");
}

#[test]
fn after_a_rollback_the_lost_versions_are_not_offered() {
    let scratch = four_versions();
    scratch.shell("cp -a store old").ok();
    seal_each(&scratch, &["echo 5 > welcome", "echo 6 > finance/budget"]);
    sh(&scratch, "as bob ls store; rm -r store; mv old store; echo 7 > src/welcome; cp -a src v7").ok();
    for command in ["ls store --at 1", "log store", "diff store 1", "erase store welcome", "seal src store"] {
        stops(&scratch, "store", &format!("treeseal {command}"), 4).says("rolled back");
    }
    assert_eq!(serials(&scratch, "treeseal log store --allow-rollback"), [1, 2, 3, 4]);
    scratch.run("seal src store --allow-rollback").ok();
    assert_eq!(serials(&scratch, "treeseal log store"), [1, 2, 3, 4, 7]);
    sh(&scratch, "as bob verify store; as bob ls store --at 5").exits(1).says("3 of").says("7 of");
    assert_opens(&scratch, &[1, 2, 3, 4, 7]);
    assert_clean(&scratch);
}

#[test]
fn a_newer_format_asks_for_an_upgrade() {
    let head = ["ls store", "log store", "inspect store", "seal src store", "salvage store out", "erase store welcome"];
    let cases: [(&str, &[&str]); 3] = [
        ("store/head", &head),
        ("notice", &["refresh notice -k keys/bob.keyring", "inspect notice"]),
        ("owner.keyring", &["ls store", "inspect owner.keyring"]),
    ];
    for (path, commands) in cases {
        let scratch = Scratch::sealed();
        scratch.edit("policy.toml", "dave = \"staff\"", "");
        scratch.run("apply policy.toml -o notice").ok();
        let is_armored = path == "owner.keyring";
        if is_armored {
            scratch.shell("grep -v KEYRING owner.keyring | base64 -d > raw").ok();
        }
        let raw = if is_armored { "raw" } else { path };
        let mut bytes = scratch.read(raw);
        assert!(bytes.starts_with(b"TREESEAL"));
        bytes["TREESEAL".len()] = 200;
        if is_armored {
            let (body, checksum) = bytes.split_last_chunk_mut::<16>().unwrap();
            checksum.copy_from_slice(&blake3::hash(body).as_bytes()[..16]);
        }
        scratch.write(raw, bytes);
        if is_armored {
            let line = |word: &str| format!("echo '-----{word} TREESEAL KEYRING-----'");
            scratch.shell(&format!("({}; base64 raw; {}) > owner.keyring", line("BEGIN"), line("END"))).ok();
        }
        let before = scratch.tree("store");
        for command in commands {
            let ran = scratch.run(command).says("upgrade treeseal");
            assert!(ran.code != Some(0) && !ran.stderr.contains("damaged"), "{command}: {}", ran.stderr);
        }
        assert_eq!(scratch.tree("store"), before);
    }
}

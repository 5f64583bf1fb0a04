//! Ways in which storage, a low writer or a slip could hand a file to the wrong people.

use crate::common::{Scratch, noise};

/// `board` is above `staff`; sam reads staff, and walt is a writer who reaches staff only.
pub fn office(default: &str, rules: &[(&str, &str)]) -> Scratch {
    let rules: String =
        rules.iter().map(|(path, label)| format!("[[rule]]\npath = \"{path}\"\nlabel = \"{label}\"\n")).collect();
    Scratch::with_policy(&format!(
        "writers = [\"walt\"]\ndefault_label = \"{default}\"\nlabels = {{ board = [\"staff\"], staff = [] }}\n\
         members = {{ bea = \"board\", sam = \"staff\", walt = \"staff\" }}\n{rules}"
    ))
}

/// Runs `script` with shorthands: `as NAME` uses that member's keyring and state folder, and
/// `stateless` the owner's keyring on a machine that remembers nothing.
pub fn sh(scratch: &Scratch, script: &str) -> crate::common::Ran {
    scratch.shell(&format!(
        "top=$PWD
         as() {{ TREESEAL_STATE_DIR=$top/state-$1 TREESEAL_KEYRING=$top/keys/$1.keyring treeseal \"${{@:2}}\"; }}
         stateless() {{ TREESEAL_STATE_DIR=$(mktemp -d -p \"$top\") treeseal \"$@\"; }}
         {script}"
    ))
}

/// The files that sam gets from `store`, on a machine that has never seen it.
pub fn sam_reads(scratch: &Scratch, store: &str) -> Vec<String> {
    sh(scratch, &format!("rm -rf sams state-sam; mkdir sams; as sam open {store} sams")).ok();
    scratch.files("sams")
}

/// `command` must exit with `code`, and leave `store` as it is.
#[track_caller]
pub fn stops(scratch: &Scratch, store: &str, command: &str, code: i32) -> crate::common::Ran {
    let snapshot = || scratch.exists(store).then(|| scratch.tree(store));
    let before = snapshot();
    let ran = sh(scratch, command).exits(code).says("hint:");
    assert_eq!(snapshot(), before);
    ran
}

fn with_two_folders() -> Scratch {
    let scratch = office("board", &[]);
    for (path, text) in [("handbook/index", "holidays"), ("private/index", "mergers"), ("private/pay", "salaries")] {
        scratch.write(path, text);
    }
    scratch
}

#[test]
fn storage_cannot_choose_the_label_by_planting_another_store() {
    for plant in ["mkdir new; cp pub/head new", "cp -r pub new", "cp -r pub new; treeseal ls new; treeseal rekey new"] {
        for machine in ["treeseal", "stateless"] {
            let scratch = with_two_folders();
            sh(&scratch, &format!("treeseal seal handbook pub --label staff; {plant}")).ok();
            stops(&scratch, "new", &format!("{machine} seal private new --allow-delete"), 1)
                .says("--label staff")
                .says("--forget");
            sh(&scratch, &format!("{machine} seal private new --label board --allow-delete")).ok();
            assert!(sam_reads(&scratch, "new").is_empty());
        }
    }
}

#[test]
fn a_folder_that_only_resembles_the_planted_one_does_not_inherit_its_label() {
    let scratch = with_two_folders();
    sh(&scratch, "treeseal seal handbook pub --label staff; cp -r pub new; cp -p handbook/index private").ok();
    stops(&scratch, "new", "stateless seal private new", 1).says("pay");
}

#[test]
fn a_low_writer_cannot_choose_the_owners_label() {
    for between in ["true", "treeseal rekey store", "treeseal seal empty store"] {
        let scratch = with_two_folders();
        sh(&scratch, &format!("mkdir empty; as walt seal empty store --label staff; {between}")).ok();
        stops(&scratch, "store", "treeseal seal private store", 1).says("walt");
    }
    // Not even with the very files of the owner's source in his store.
    let scratch = with_two_folders();
    sh(&scratch, "as walt seal handbook store --label staff; treeseal seal handbook store; cp private/pay handbook")
        .ok();
    stops(&scratch, "store", "treeseal seal handbook store", 1).says("walt");
    sh(&scratch, "treeseal seal handbook store --label staff; echo more > handbook/more; treeseal seal handbook store")
        .ok();
}

#[test]
fn ordinary_jobs_keep_the_label_that_they_chose() {
    let scratch = with_two_folders();
    sh(&scratch, "treeseal seal handbook pub --label staff").ok().says("no rule matches get the label staff");
    let jobs = [
        "rm -r handbook; mkdir handbook; echo a > handbook/a; stateless seal handbook pub --allow-delete",
        "echo b > handbook/b; treeseal seal handbook pub",
        "rm -r pub; echo c > handbook/c; treeseal seal handbook pub",
        "mv pub moved; echo d > handbook/d; stateless seal handbook moved; mv moved pub",
        "cp -r handbook checkout; echo e > checkout/e; treeseal seal checkout pub; cp checkout/e handbook",
    ];
    for job in jobs {
        sh(&scratch, job).ok();
        assert_eq!(sam_reads(&scratch, "pub"), scratch.files("handbook"), "{job}");
    }
}

#[test]
fn a_deleted_stores_label_does_not_pass_to_another_source() {
    let scratch = with_two_folders();
    sh(&scratch, "treeseal seal handbook out --label staff; rm -r out; treeseal seal private out")
        .ok()
        .says("get the label board");
    assert!(sam_reads(&scratch, "out").is_empty());
    sh(&scratch, "rm -r out; treeseal seal private out --label staff").ok();
}

#[test]
fn a_rollback_does_not_shed_an_exclude_or_a_narrower_label() {
    let ways = [
        "treeseal seal src store --allow-rollback",
        "treeseal rekey store --allow-rollback; treeseal seal src store",
        "mv store elsewhere; treeseal seal src elsewhere --allow-rollback; mv elsewhere store",
    ];
    for way in ways {
        let scratch = office("board", &[]);
        scratch.write("src/notes", "notes");
        let script = "treeseal seal src store --label staff; cp -r store old
                      treeseal seal src store --exclude id_rsa --label board; rm -r store; mv old store
                      echo key > src/id_rsa; echo new > src/new";
        sh(&scratch, script).ok();
        stops(&scratch, "store", "treeseal seal src store", 4).says("--allow-rollback");
        sh(&scratch, way).ok();
        assert!(sam_reads(&scratch, "store").is_empty(), "{way}");
        scratch.run("cat store id_rsa").exits(1);
    }
}

#[test]
fn a_writer_cannot_drop_the_owners_exclude_but_the_owner_can_from_anywhere() {
    let scratch = office("staff", &[]);
    scratch.write("src/notes", "notes");
    let script = "as walt seal src store; treeseal seal src store --exclude id_rsa; as walt seal src store --forget
                  echo key > src/id_rsa; treeseal seal src store";
    sh(&scratch, script).ok();
    assert_eq!(sam_reads(&scratch, "store"), ["notes"]);
    let script = "treeseal seal src own --exclude id_rsa; stateless seal src own --forget; treeseal seal src own";
    sh(&scratch, script).ok();
    assert_eq!(sam_reads(&scratch, "own"), ["id_rsa", "notes"]);
}

#[test]
fn the_owner_is_told_of_a_writers_excludes() {
    let scratch = with_two_folders();
    sh(&scratch, "mkdir empty; as walt seal empty store --exclude pay; treeseal seal private store -q")
        .ok()
        .says("that walt chose");
}

#[test]
fn a_read_only_keyring_does_not_forget_a_revocation() {
    for hears in ["as walt seal src store", "as walt ls store", "as walt refresh store || true"] {
        let scratch = office("staff", &[]);
        scratch.write("src/notes", "notes");
        let script = format!(
            "chmod 400 keys/walt.keyring; as walt seal src store; treeseal revoke sam; treeseal rekey store; {hears}
             rm -r store; as walt seal src store; as walt seal src/notes lone"
        );
        sh(&scratch, &script).ok();
        sh(&scratch, "as sam ls store").exits(3);
        sh(&scratch, "as sam open lone -").exits(3);
        sh(&scratch, "as bea verify store; as bea open lone -").ok();
    }
}

#[test]
fn a_lone_file_is_not_labelled_from_the_wrong_folder() {
    let scratch = office("staff", &[("*.md", "staff"), ("/board/", "board"), ("/public/", "staff")]);
    ["drive/board/minutes.md", "drive/board/public/x", "drive/public/board/y"]
        .iter()
        .for_each(|path| scratch.write(path, "x"));
    let ways = [
        "cd drive/board; treeseal seal minutes.md $top/out",
        "cd drive/board; treeseal seal public/x $top/out",
        "treeseal seal drive/board/minutes.md out",
        "ln -sf drive/board/minutes.md link.md; treeseal seal link.md out",
        "ln -sfn drive/board short; cd short; treeseal seal minutes.md $top/out",
        "treeseal seal - out < drive/board/minutes.md",
    ];
    for way in ways {
        stops(&scratch, "out", way, 2).says("--label");
    }
    let script = "cd drive; treeseal seal board/minutes.md ../a; treeseal seal public/board/y ../b; cd board
                  treeseal seal minutes.md ../../c --label staff; cd $top; as sam verify b; as sam verify c; as sam verify a";
    sh(&scratch, script).exits(3).says("does not reach its label \"board\"");
}

#[test]
fn a_directory_is_not_sealed_from_the_wrong_top_folder() {
    let scratch = office("staff", &[("*.md", "staff"), ("/board/", "board")]);
    ["home/drive/board/minutes.md", "home/drive/board/2026/june", "home/drive/menu"]
        .iter()
        .for_each(|path| scratch.write(path, "x"));
    let ways = [
        "treeseal seal home/drive/board store",
        "as walt seal home/drive/board store",
        "treeseal seal home/drive/board/2026 store",
        "treeseal seal home/drive/board store --label board",
        "cd home/drive/board; treeseal seal . $top/store",
        "ln -s home/drive/board link; treeseal seal link store",
        "treeseal seal home store",
    ];
    for way in ways {
        stops(&scratch, "store", way, 1).says("from the folder").says("--allow-wider");
    }
    sh(&scratch, "treeseal seal home/drive/board/2026 narrow --label board; treeseal seal home/drive right").ok();
    // Once it has been allowed, the job goes on without the flag.
    let script = "treeseal seal home/drive/board store --allow-wider; cd home/drive/board
                  touch a; treeseal seal . $top/store; touch b; stateless seal . $top/store
                  rm -r $top/store; touch c; treeseal seal . $top/store";
    sh(&scratch, script).ok();
}

#[test]
fn a_new_rule_that_the_source_misses_stops_new_files() {
    let scratch = office("staff", &[]);
    scratch.write("drive/board/minutes", "x");
    let script =
        "treeseal seal drive/board store; printf '[[rule]]\\npath = \"/board/\"\\nlabel = \"board\"' >> policy.toml
                  treeseal apply policy.toml; echo new > drive/board/agenda";
    sh(&scratch, script).ok();
    stops(&scratch, "store", "treeseal seal drive/board store", 1).says("agenda");
}

#[test]
fn a_source_beneath_a_folder_that_happens_to_have_a_rules_name_is_sealed() {
    let scratch = office("staff", &[("/board/", "board")]);
    ["board/drive/board/minutes", "board/drive/menu"].iter().for_each(|path| scratch.write(path, "x"));
    sh(&scratch, "treeseal seal board/drive store").ok();
    assert_eq!(sam_reads(&scratch, "store"), ["menu"]);
}

#[test]
fn an_exclude_that_starts_outside_the_source_is_refused() {
    let scratch = office("staff", &[]);
    ["src/private/key", "src/a.tmp", "src/notes"].iter().for_each(|path| scratch.write(path, "x"));
    for pattern in ["$PWD/src/private", "\"$PWD/src/priv*\"", "src/private/", "/src/private"] {
        stops(&scratch, "store", &format!("treeseal seal $PWD/src store --exclude {pattern} --exclude '*.tmp'"), 2)
            .says("--exclude /priv");
    }
    let sealed = scratch.run("seal src store --exclude /private --exclude *.tpm --exclude Notes").ok();
    sealed.says("\"*.tpm\", \"Notes\" match nothing");
    assert!(!scratch.run("seal src store --exclude *.tpm").ok().stderr.contains("warning"));
}

#[test]
fn apply_says_that_a_grant_opens_the_past() {
    let scratch = office("staff", &[]);
    scratch.edit("policy.toml", "sam = ", "hire = \"staff\", sam = ");
    scratch.run("apply policy.toml").ok().says("all that it ever held");
    scratch.run("revoke sam").ok();
}

fn with_minutes() -> Scratch {
    let scratch = office("staff", &[("/board/", "board")]);
    let words: String = noise(1, 600).iter().map(|byte| format!("word{byte} ")).collect();
    scratch.write("src/board/minutes", format!("the board has met\n{words}\n"));
    ["src/board/other", "src/menu", "src/old/stuff"]
        .iter()
        .for_each(|path| scratch.write(path, format!("this is {path}\n")));
    scratch.run("seal src store").ok();
    scratch
}

const WIPE: &str = "rm -r store";

#[test]
fn the_guard_follows_a_file_to_a_wider_label_whatever_storage_does() {
    let moves = [
        "mv board/minutes old/; echo fresh > board/minutes",
        "mv board/minutes old/; echo more >> old/minutes",
        "mv board/minutes old/notes; echo 'all new' > old/notes",
        "mv board/minutes old/; echo 'saved by replacing' > new; mv new old/minutes",
        "mv board/minutes old/; echo agenda > board/agenda",
        "mv board/minutes menu",
        "mv board board-2026",
        "cp board/minutes old/notes; echo fresh > board/minutes",
        "ln board/minutes old/notes",
        "ln board/minutes old/notes; echo more >> old/notes",
        "mv board/minutes x; mv menu board/minutes; mv x menu",
    ];
    for change in moves {
        for storage in ["honest", "wipes", "drops pages", "rolls back"] {
            let scratch = with_minutes();
            let mut seal = "treeseal seal src store --allow-delete";
            match storage {
                "wipes" => _ = sh(&scratch, WIPE).ok(),
                "drops pages" => scratch.remove_index("store", "board"),
                "rolls back" => {
                    let script = "mv src/board .; treeseal seal src store --allow-delete; cp -r store early
                                  mv board src; treeseal seal src store; rm -r store; mv early store";
                    sh(&scratch, script).ok();
                    seal = "treeseal seal src store --allow-delete --allow-rollback";
                }
                _ => {}
            }
            eprintln!("{change}, and storage: {storage}");
            sh(&scratch, &format!("cd src; {change}")).ok();
            stops(&scratch, "store", seal, 1).says("gain readers").says("--allow-wider");
            sh(&scratch, &format!("{seal} --allow-wider; echo new > src/new; treeseal seal src store")).ok();
        }
    }
}

#[test]
fn the_guard_needs_no_state_folder_while_the_store_is_there() {
    let scratch = with_minutes();
    sh(&scratch, "mv src/board/minutes src/old/notes; sed -i s/met/sat/ src/old/notes").ok();
    stops(&scratch, "store", "stateless seal src store", 1).says("old/notes (from board to staff");
    scratch.write("src/board/agenda", "agenda");
    scratch.remove_index("store", "board");
    stops(&scratch, "store", "stateless seal src store", 1).says("may gain readers");
}

#[test]
fn the_guard_remembers_a_file_that_left_and_came_back_wider() {
    for back in ["mv away src/notes; echo more >> src/notes", "cp away src/notes"] {
        let scratch = with_minutes();
        sh(&scratch, &format!("mv src/board/minutes away; treeseal seal src store; {back}")).ok();
        stops(&scratch, "store", "treeseal seal src store", 1).says("notes (from board to staff");
    }
}

#[test]
fn ordinary_changes_pass_the_guard() {
    let changes = [
        // The file system gives the new file the inode number of the deleted one.
        "rm board/minutes; echo unrelated > old/notes",
        "echo more >> board/minutes; echo new > old/minutes",
        "mv menu board/; echo more >> board/menu",
        "cp board/minutes old/published",
        "mv board/minutes board/renamed; echo new > old/minutes",
    ];
    for change in changes {
        for storage in ["true", WIPE] {
            let scratch = with_minutes();
            sh(&scratch, &format!("(cd src; {change}); {storage}; treeseal seal src store")).ok();
        }
    }
    // Reports from one template, each with the same name, expire under one label and arrive under another.
    let scratch = with_minutes();
    let script = "report() { mkdir -p $1; (cat src/board/minutes; head -c 60 /dev/urandom | base64) > $1/report.html; }
                  report src/board/1; report src/old/1; treeseal seal src store
                  rm -r src/board/1; report src/old/2; treeseal seal src store";
    sh(&scratch, script).ok();
    // A widening that the owner allowed on another machine is no news here.
    let script = "mv src/board/minutes src/; stateless seal src store --allow-wider; echo more >> src/minutes
                  treeseal seal src store";
    sh(&scratch, script).ok();
}

#[test]
fn one_file_under_two_labels_draws_a_warning_from_the_start() {
    let scratch = with_minutes();
    sh(&scratch, "ln src/board/minutes src/notes; treeseal seal src new")
        .ok()
        .says("notes is a hard link of board/minutes");
}

#[test]
fn a_hard_link_that_is_sealed_under_both_labels_is_no_news_to_another_writer() {
    let scratch = Scratch::with_policy(
        "writers = ['bea']\ndefault_label = 'staff'\nlabels = { board = ['staff'], staff = [] }\n\
         members = { bea = 'board', sam = 'staff' }\nrule = [{ path = '/board/', label = 'board' }]",
    );
    let script = "mkdir -p src/board; echo text > src/notes; ln src/notes src/board/notes; as bea seal src store
                  treeseal revoke sam; treeseal rekey store; echo more >> src/notes; as bea seal src store
                  treeseal revoke bea; treeseal open store seen --allow-former-writer
                  treeseal rekey store --take-over; treeseal seal src store";
    sh(&scratch, script).ok();
}

#[test]
fn the_state_folder_shows_no_name() {
    let scratch = with_minutes();
    sh(&scratch, "rm src/board/minutes; treeseal seal src store --exclude skeleton").ok();
    let files = scratch.files("state").into_iter();
    let bytes: Vec<u8> = files.flat_map(|path| scratch.read(format!("state/{path}"))).collect();
    for name in ["minutes", "other", "skeleton", "src"] {
        assert!(!bytes.windows(name.len() + 1).any(|window| window == [b"/", name.as_bytes()].concat()), "{name}");
    }
    assert!(!bytes.windows(8).any(|window| window == b"skeleton"));
}

#[test]
fn the_files_of_a_removed_label_wait_for_the_owners_word() {
    let policy = |labels: &str, rule: &str| {
        format!(
            "default_label = 'board'\nlabels = {{ {labels} }}\n\
             members = {{ ann = 'board' }}\nrule = [{{ path = '/plans', label = '{rule}' }}]"
        )
    };
    let scratch = Scratch::with_policy(&policy("board = ['lab'], lab = []", "lab"));
    scratch.write("src/plans", "plans");
    scratch.run("seal src store").ok();
    scratch.write("policy.toml", policy("board = []", "board"));
    scratch.run("apply policy.toml").ok();
    scratch.run("rekey store").exits(1).says("plans (from a label that has left the policy to board)");
    scratch.run("rekey store --allow-wider").ok();
}

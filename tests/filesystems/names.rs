//! Names that a file system folds together, respells or refuses.

use crate::{
    common::Scratch,
    disk::{Disk, Kind},
};

fn on_case_blind_disks(test: impl Fn(&Scratch)) {
    for kind in [Kind::Exfat, Kind::CaseBlindNtfs] {
        let scratch = Scratch::company();
        if let Some(_disk) = Disk::mount(&scratch, kind) {
            test(&scratch);
        }
    }
}

#[test]
fn names_that_clash_are_named_and_the_first_stays() {
    on_case_blind_disks(|scratch| {
        for path in ["README", "readme", "Docs/a", "docs/a", "docs/b", "\u{c9}t\u{e9}", "\u{e9}t\u{e9}"] {
            scratch.write(format!("src/{path}"), path);
        }
        scratch.run("seal src store").ok();
        for flags in ["", "", "--force", "--force --delete"] {
            let report = scratch
                .run(&format!("open store disk/out --json {flags}"))
                .exits(1)
                .says("for that of \"README\"")
                .json();
            let paths: Vec<_> = report["problems"].as_array().unwrap().iter().map(|problem| &problem["path"]).collect();
            assert_eq!(paths, ["docs", "readme", "\u{e9}t\u{e9}"]);
            for path in ["README", "Docs/a", "\u{c9}t\u{e9}"] {
                assert_eq!(scratch.read(format!("disk/out/{path}")), path.as_bytes());
            }
            assert_eq!(scratch.files("disk/out").len(), 7);
        }
        scratch.run("open store here").ok();
        scratch.assert_same("src", "here");
    });
}

#[test]
fn a_file_that_is_listed_in_another_case_is_not_deleted() {
    on_case_blind_disks(|scratch| {
        scratch.write("src/Notes/README", "text");
        scratch.write("disk/out/NOTES/ReadMe", "text");
        scratch.write("disk/out/NOTES/added", "");
        scratch.shell("treeseal seal src store; treeseal open store disk/out --delete").ok().says("deleted 1 path");
        assert_eq!(scratch.read("disk/out/Notes/README"), b"text");
    });
}

#[test]
fn what_is_in_use_is_recognised_in_another_case() {
    on_case_blind_disks(|scratch| {
        scratch.write("src/KEY", "no keyring");
        scratch.write("src/STORE/head", "no head");
        scratch.shell("cp owner.keyring disk/key; treeseal seal src disk/store; cp src/welcome disk/data").ok();
        scratch.run("open disk/store disk KEY --force -k disk/key").exits(2).says("keyring or passphrase file in use");
        scratch.run("open disk/store disk STORE --force").exits(2).says("write over the store");
        scratch.run("seal disk/data disk/DATA --force").exits(2).says("the input itself");
        scratch.run("verify disk/store -k disk/key").ok();
    });
}

#[test]
fn a_name_that_exfat_refuses_costs_only_that_path() {
    let scratch = Scratch::company();
    let Some(_disk) = Disk::mount(&scratch, Kind::Exfat) else { return };
    scratch.shell(r"cd src; echo > '10:30'; echo > $'latin\xe9'; mkdir 'why?'; cd ..; treeseal seal src store").ok();
    for _ in ["into a new folder", "and again"] {
        let ran = scratch.run("open store disk/out").exits(1);
        assert_eq!(ran.stderr.matches("does not take this name").count(), 3, "{}", ran.stderr);
        assert_eq!(scratch.files("disk/out").len(), 4);
    }
}

#[test]
fn every_name_of_a_long_listing_is_seen() {
    on_case_blind_disks(|scratch| {
        scratch.shell("mkdir disk/many; cd disk/many; seq 1500 | xargs touch").ok();
        assert_eq!(scratch.run("seal disk/many store --dry-run --json").ok().json()["files"], 1500);
    });
}

#[test]
fn a_sync_sends_nothing_that_a_case_blind_disk_has_made_up() {
    for kind in [Kind::Exfat, Kind::CaseBlindNtfs] {
        let team = Scratch::team(&[]);
        let Some(_disk) = Disk::mount(&team, kind) else { continue };
        let sync = || team.on("bob", "sync disk/bob store --exclude litter --json");
        if kind == Kind::CaseBlindNtfs {
            sync().exits(1).says("changes the case of names");
            assert_eq!(team.files("disk/bob"), [""; 0]);
            continue;
        }
        sync().ok();
        team.shell("touch disk/bob/notes/litter; mv owner/notes owner/Notes").ok();
        team.sync("owner", "").ok();
        assert_eq!(sync().ok().json()["sent"], 0);
        assert_eq!(team.held("disk/bob")[..2], ["Notes/litter", "Notes/monday"]);

        team.write("owner/notes/other", "in a second folder");
        team.sync("owner", "").ok();
        team.write("disk/bob/new", "no program");
        let report = sync().exits(1).json();
        assert!(report["sent"] == 1 && report["held_back"][0]["path"] == "notes/other", "{report}");
        team.sync("owner", "").ok();
        team.shell("test -f owner/new -a ! -x owner/new").ok();
    }
}

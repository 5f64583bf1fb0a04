//! Packs, remnants, deltas, equal files and compression, as a user meets them.

use std::fs;

use serde_json::Value;

use crate::common::{CHUNK, Scratch, noise};

const SECRET: &str = "a secret that must go";
const COMPRESSION: [&str; 2] = ["--no-compress", "--compress"];

fn seal(scratch: &Scratch, flags: &str) -> Value {
    scratch.run(&format!("seal src store --json {flags}")).ok().json()
}

fn number(report: &Value, field: &str) -> usize {
    report[field].as_u64().unwrap() as usize
}

/// `len` bytes that do not repeat, and that shrink to about half.
fn text(seed: u64, len: usize) -> Vec<u8> {
    noise(seed, len).iter().map(|byte| b'a' + byte % 16).collect()
}

/// The objects of `store` that are of `kind`, under any label.
fn objects(scratch: &Scratch, store: &str, kind: &str) -> Vec<String> {
    ["board", "finance", "engineering", "staff"].iter().flat_map(|label| scratch.objects(store, kind, label)).collect()
}

/// The company, with enough in the staff's pack that a small remnant is no reason to rewrite it.
fn with_ballast() -> Scratch {
    let scratch = Scratch::company();
    (0..8).for_each(|number| scratch.write(format!("src/ballast/{number}"), text(number, 5000)));
    scratch
}

/// Salvages a copy of the store that has neither head nor indexes into `dredged/unverified`.
fn dredge(scratch: &Scratch, member: &str) {
    scratch.shell("rm -rf wreck dredged; cp -r store wreck; rm wreck/head").ok();
    objects(scratch, "wreck", "index_page").iter().for_each(|page| fs::remove_file(scratch.path(page)).unwrap());
    scratch.run_as(member, "salvage wreck dredged").exits(4);
}

/// Whether the keys of `member` get [`SECRET`] out of any object.
fn finds_secret(scratch: &Scratch, member: &str) -> bool {
    dredge(scratch, member);
    scratch.files("dredged").iter().any(|path| scratch.read(format!("dredged/{path}")).starts_with(SECRET.as_bytes()))
}

fn finds_name(scratch: &Scratch, member: &str, name: &str) -> bool {
    dredge(scratch, member);
    scratch.files("dredged").iter().any(|path| path.contains(name))
}

#[track_caller]
fn assert_sound(scratch: &Scratch) {
    scratch.shell("rm -rf out; treeseal open store out; treeseal verify store").ok();
    scratch.assert_same("src", "out");
}

#[test]
fn small_files_share_an_object_unless_told_otherwise() {
    let scratch = with_ballast();
    seal(&scratch, "");
    assert_eq!(objects(&scratch, "store", "store_object").len(), 4);
    assert_sound(&scratch);
    scratch.run("seal src apart --no-pack").ok();
    assert_eq!(objects(&scratch, "apart", "store_object").len(), scratch.files("src").len());
}

#[test]
fn the_flags_are_remembered() {
    let scratch = Scratch::company();
    let steps = [
        ("", true, false),
        ("--no-pack --compress", false, true),
        ("", false, true),
        ("--pack", true, true),
        ("", true, true),
        ("--no-compress", true, false),
        ("", true, false),
    ];
    for (step, (flags, packs, compresses)) in (0..).zip(steps) {
        let before = if step == 0 { 0 } else { scratch.objects("store", "store_object", "staff").len() };
        (0..3).for_each(|number| scratch.write(format!("src/{step}/{number}"), text(3 * step + number, 20_000)));
        let report = seal(&scratch, flags);
        assert_eq!((&report["packs"], &report["compresses"]), (&packs.into(), &compresses.into()), "step {step}");
        assert_eq!(number(&report, "bytes_sealed") < 60_000, compresses, "step {step}");
        let added = scratch.objects("store", "store_object", "staff").len() - before;
        assert_eq!(added, if packs { 1 } else { 3 }, "step {step}");
    }
    assert_sound(&scratch);
}

#[test]
fn equal_files_are_stored_once_in_each_label() {
    let scratch = Scratch::sealed();
    let (small, large) = (noise(1, 10_000), noise(2, 5 * CHUNK));
    for folder in ["a", "b", "board"] {
        scratch.write(format!("src/{folder}/small"), &small);
        scratch.write(format!("src/{folder}/large"), &large);
    }
    assert_eq!(number(&seal(&scratch, ""), "bytes_sealed"), 2 * (small.len() + large.len()));
    scratch.shell("cp -r src/a src/c").ok();
    assert_eq!(seal(&scratch, "")["bytes_sealed"], 0);
    scratch.shell("rm -r src/a; treeseal erase store a; echo more | tee -a src/b/small src/b/large").ok();
    seal(&scratch, "--prune");
    assert_sound(&scratch);
}

/// Seals versions of `src/large`, keeping all, and returns what each held.
fn seal_versions(scratch: &Scratch, flags: &str) -> Vec<Vec<u8>> {
    let changes: [fn(&mut Vec<u8>); 5] = [
        |_| (),
        |bytes| bytes[3 * CHUNK + 9] ^= 1,
        |bytes| bytes.extend(text(2, 1000)),
        |bytes| bytes[7 * CHUNK - 1..=7 * CHUNK].fill(b'!'),
        |bytes| bytes.truncate(9 * CHUNK + 5),
    ];
    let (mut bytes, mut versions) = (text(1, 12 * CHUNK + 77), Vec::new());
    for change in changes {
        change(&mut bytes);
        scratch.write("src/large", &bytes);
        let written = number(&seal(scratch, &format!("--keep forever {flags}")), "bytes_sealed");
        assert!(versions.is_empty() || written <= 2 * CHUNK, "{flags}: {written}");
        versions.push(bytes.clone());
    }
    versions
}

#[test]
fn every_version_of_a_large_file_reads_whole_and_in_ranges_also_after_a_rekey() {
    for flags in COMPRESSION {
        let scratch = Scratch::company();
        let versions = seal_versions(&scratch, flags);
        let check = || {
            for (serial, bytes) in (1..).zip(&versions) {
                scratch.shell(&format!("rm -rf out; treeseal open store out --at {serial}")).ok();
                assert!(scratch.read("out/large") == *bytes, "{flags}: version {serial}");
                for (offset, len) in [(3 * CHUNK - 1, 20), (2 * CHUNK + 1, 6 * CHUNK), (bytes.len() - 3, 10)] {
                    let ran = scratch.run(&format!("cat store large --at {serial} --offset {offset} --length {len}"));
                    let expected = &bytes[offset..bytes.len().min(offset + len)];
                    assert!(ran.ok().stdout == expected, "{flags}: version {serial} at {offset}");
                }
            }
        };
        check();
        scratch.run("revoke dave").ok();
        let report = scratch.run("rekey store --json").ok().json();
        assert!(number(&report, "bytes_sealed") < 2 * versions[0].len(), "the versions share no more: {report}");
        check();
        scratch.run("verify store").ok();
    }
}

#[test]
fn salvage_needs_neither_head_nor_indexes() {
    for flags in ["", "--compress", "--compress --no-pack"] {
        let scratch = with_ballast();
        scratch.write("src/empty", "");
        scratch.write("src/large", text(9, 6 * CHUNK + 1));
        scratch.shell("echo start > src/sparse; truncate -s 2M src/sparse; echo end >> src/sparse").ok();
        seal(&scratch, flags);
        dredge(&scratch, "alice");
        let files = |folder| Vec::from_iter(scratch.tree(folder).into_iter().filter(|(_, found)| found.is_file()));
        assert_eq!(files("src"), files("dredged/unverified"), "{flags}");
    }
}

#[test]
fn salvage_joins_a_delta_by_its_index_and_else_gives_the_parts() {
    for flags in COMPRESSION {
        let (scratch, first) = (Scratch::company(), text(1, 12 * CHUNK));
        let mut second = first.clone();
        second[3 * CHUNK] ^= 1;
        for bytes in [&first, &second] {
            scratch.write("src/large", bytes);
            seal(&scratch, flags);
        }
        dredge(&scratch, "alice");
        let mut part = vec![0; second.len()];
        part[3 * CHUNK..4 * CHUNK].copy_from_slice(&second[3 * CHUNK..4 * CHUNK]);
        assert!(scratch.read("dredged/unverified/large") == first, "{flags}");
        assert!(scratch.read("dredged/unverified/large.part") == part, "{flags}");

        fs::remove_file(scratch.path("store/head")).unwrap();
        scratch.run("salvage store out").exits(4);
        assert!(scratch.read("out/unverified/large") == second, "{flags}");
    }
}

#[test]
fn salvage_without_a_head_gives_each_kept_version_of_a_large_file() {
    let scratch = Scratch::company();
    let versions = seal_versions(&scratch, "");
    fs::remove_file(scratch.path("store/head")).unwrap();
    scratch.run("salvage store out").exits(4);
    let found: Vec<_> = scratch.files("out").iter().map(|path| scratch.read(format!("out/{path}"))).collect();
    let lost: Vec<_> = (1..).zip(&versions).filter(|(_, bytes)| !found.contains(bytes)).map(|lost| lost.0).collect();
    assert_eq!(lost, [0; 0]);
}

#[test]
fn salvage_without_indexes_loses_only_the_files_of_a_damaged_frame() {
    let scratch = Scratch::company();
    (0..40).for_each(|number| scratch.write(format!("src/many/{number}"), noise(number, CHUNK / 4)));
    seal(&scratch, "");
    let pack = &scratch.objects("store", "store_object", "staff")[0];
    let mut bytes = scratch.read(pack);
    bytes[3 * CHUNK + CHUNK / 2] ^= 1;
    scratch.write(pack, bytes);
    dredge(&scratch, "alice");
    assert!(scratch.files("dredged").iter().filter(|path| path.contains("many")).count() >= 35);
}

/// The first version of `src/notes` lingers in the staff's pack.
fn with_remnant(flags: &str) -> Scratch {
    let scratch = with_ballast();
    scratch.write("src/notes", SECRET);
    seal(&scratch, flags);
    scratch.write("src/notes", "harmless");
    scratch.run("seal src store").ok().says("21 B of replaced or deleted files linger");
    assert!(finds_secret(&scratch, "dave"));
    scratch
}

#[test]
fn a_remnant_is_counted_until_it_is_pruned() {
    for flags in COMPRESSION {
        let scratch = with_remnant(flags);
        assert_eq!(seal(&scratch, "")["remnant_bytes"], SECRET.len());
        assert_eq!(seal(&scratch, "--prune")["remnant_bytes"], 0);
        assert!(!finds_secret(&scratch, "alice"));
        assert_sound(&scratch);
    }
}

#[test]
fn a_pack_that_is_over_a_quarter_dead_is_rewritten() {
    let scratch = with_remnant("");
    scratch.shell("rm src/ballast/[012]").ok();
    assert_eq!(seal(&scratch, "")["remnant_bytes"], 0);
    assert!(!finds_secret(&scratch, "alice"));
    assert_sound(&scratch);
}

#[test]
fn erasing_a_path_takes_its_remnants_and_its_name() {
    let scratch = with_remnant("");
    scratch.run("erase store notes").ok();
    assert!(!finds_secret(&scratch, "alice") && !finds_name(&scratch, "alice", "notes"));
    scratch.run("verify store").ok();
}

#[test]
fn narrowing_a_path_takes_its_remnants_and_its_name_from_the_wider_label() {
    let rule = r#"printf '[[rule]]\npath = "notes"\nlabel = "board"\n' >> policy.toml; treeseal apply policy.toml"#;
    let ways = [
        format!("{rule}; treeseal seal src store"),
        format!("{rule}; treeseal rekey store"),
        "mv src/notes src/board; treeseal seal src store".to_owned(),
    ];
    for way in ways {
        let scratch = with_remnant("");
        scratch.shell(&way).ok();
        assert!(!finds_secret(&scratch, "dave") && !finds_name(&scratch, "dave", "notes"), "{way}");
        assert_sound(&scratch);
    }
}

#[test]
fn only_an_eager_rekey_takes_remnants() {
    let scratch = with_remnant("");
    scratch.run("rekey store --lazy").ok();
    assert!(finds_secret(&scratch, "alice"));
    scratch.run("rekey store").ok();
    assert!(!finds_secret(&scratch, "alice"));
    assert_sound(&scratch);
}

#[test]
fn pruning_takes_the_replaced_chunks_of_a_large_file() {
    for flags in COMPRESSION {
        let (scratch, mut bytes) = (Scratch::company(), text(1, 12 * CHUNK));
        scratch.write("src/large", [SECRET.as_bytes(), &bytes[SECRET.len()..]].concat());
        seal(&scratch, flags);
        bytes[0] = b'!';
        scratch.write("src/large", bytes);
        assert!(number(&seal(&scratch, ""), "remnant_bytes") > 0 && finds_secret(&scratch, "dave"), "{flags}");
        assert_eq!(seal(&scratch, "--prune")["remnant_bytes"], 0);
        assert!(!finds_secret(&scratch, "alice"), "{flags}");
        assert_sound(&scratch);
    }
}

#[test]
fn a_file_that_is_edited_and_moved_to_a_narrower_label_leaves_no_remnant() {
    let scratch = with_ballast();
    scratch.write("src/notes", SECRET);
    seal(&scratch, "");
    scratch.shell("mv src/notes src/board; echo more >> src/board/notes; treeseal seal src store").ok();
    assert!(!finds_secret(&scratch, "dave"));
}

#[test]
fn erasing_a_path_takes_its_name_from_a_pack_whose_bytes_a_twin_still_needs() {
    let scratch = with_ballast();
    scratch.shell("echo form > src/a-layoffs; cp src/a-layoffs src/blank; treeseal seal src store").ok();
    scratch.shell("echo filled > src/a-layoffs; treeseal seal src store; treeseal erase store a-layoffs").ok();
    assert!(!finds_name(&scratch, "dave", "layoffs"));
}

#[test]
fn pruning_takes_the_name_of_a_deleted_empty_file() {
    let scratch = with_ballast();
    scratch.shell("touch src/layoffs; treeseal seal src store; rm src/layoffs; treeseal seal src store --prune").ok();
    assert!(!finds_name(&scratch, "dave", "layoffs"));
}

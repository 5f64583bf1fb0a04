//! Beyond a stated limit the answer is no, at once and in little memory.

use crate::common::{Ran, Scratch};

/// Runs `script` with 96 MiB for data and thread stacks, and two cores as far as it can tell.
fn capped(scratch: &Scratch, script: &str) -> Ran {
    scratch.shell(&format!("taskset -pc 0,1 $$ >/dev/null || true; ulimit -d 98304; {script}"))
}

#[test]
fn a_huge_head_notice_keyring_or_policy_is_refused_unread() {
    let scratch = Scratch::sealed();
    scratch.shell("cp -r store big; truncate -s 8G big/head huge").ok();
    capped(&scratch, "treeseal open big out").exits(4).says("limit of 16 MiB");
    capped(&scratch, "treeseal refresh huge").exits(1).says("too large for a notice");
    capped(&scratch, "treeseal ls store -k huge").exits(1).says("too large for a keyring");
    capped(&scratch, "treeseal plan huge").exits(2).says("64 MiB");
    capped(&scratch, "treeseal open huge out").exits(4);
}

#[test]
fn counts_in_a_head_are_not_believed() {
    let scratch = Scratch::sealed();
    let mut head = scratch.read("store/head");
    // The count of earlier heads follows the prefix, four fixed fields and the serial.
    head[114..122].fill(0x7f);
    scratch.write("store/head", head);
    capped(&scratch, "treeseal ls store").exits(4).says("its head is damaged");
}

#[test]
fn huge_objects_and_index_pages_are_not_read_to_their_end() {
    let scratch = Scratch::sealed();
    for object in scratch.files("store/objects") {
        let grow = format!("cp store/objects/{object} saved; truncate -s 500G store/objects/{object}");
        capped(&scratch, &format!("{grow}; treeseal verify store")).exits(4);
        scratch.shell(&format!("mv saved store/objects/{object}")).ok();
    }
}

#[test]
fn paths_that_are_too_deep_or_too_long_are_refused_before_anything_is_written() {
    for (name, depth, limit) in
        [("d".to_owned(), 1025, "more than 1024 names deep"), ("d".repeat(255), 129, "longer than 32768 bytes")]
    {
        let scratch = Scratch::company();
        scratch.shell(&format!("cd src; mkdir -p {}", format!("{name}/").repeat(depth))).ok();
        capped(&scratch, "treeseal seal src store").exits(1).says(limit).says("--exclude");
        assert!(!scratch.exists("store"));
        scratch
            .shell(&format!(
                "find src -mindepth {depth} -delete; treeseal seal src store; treeseal open store out; rm -r src out"
            ))
            .ok();
    }
}

#[test]
fn a_file_far_larger_than_memory_streams_through() {
    let scratch = Scratch::company();
    // Past 512 MiB, a block of digests stands among the chunks.
    let script = "mkdir big; truncate -s 600M big/file; echo end >> big/file
        treeseal seal big store; treeseal cat store file | cmp - big/file
        treeseal seal - - < big/file | treeseal open - - | cmp - big/file";
    capped(&scratch, script).ok();
}

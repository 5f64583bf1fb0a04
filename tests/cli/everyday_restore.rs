//! Destinations that have hurt the users of other tools.

use std::path::Path;

use crate::common::{Scratch, has, noise};

fn mode(scratch: &Scratch, folder: &str, path: &str) -> u32 {
    scratch.tree(folder)[Path::new(path)].mode & 0o7777
}

#[test]
fn read_only_folders_are_restored_without_being_root_and_again_on_top() {
    let scratch = Scratch::company();
    let script = "chmod 444 src/finance/budget; chmod 555 src/finance src/board src
        treeseal seal src store; treeseal open store out
        chmod u+w out/finance; rm -f out/finance/budget; chmod u-w out/finance; treeseal open store out";
    scratch.shell_unprivileged(script).ok().says("3 already there");
    scratch.assert_same("src", "out");
}

#[test]
fn a_private_folder_is_never_wider_while_it_is_restored() {
    let scratch = Scratch::company();
    scratch
        .shell("chmod 700 src/finance; treeseal seal src store; umask 0; treeseal open store out finance/budget")
        .ok();
    assert_eq!(mode(&scratch, "out", "finance"), 0o700);
    if has("strace") {
        let calls = scratch
            .shell("umask 0; strace -f -qq -y -e trace=mkdirat,fchmod treeseal open -q store traced finance/budget")
            .ok()
            .stderr;
        let on_folder: Vec<_> =
            calls.lines().filter(|call| call.contains("\"finance\"") || call.contains("/finance>")).collect();
        assert!(!on_folder.is_empty() && on_folder.iter().all(|call| call.contains("0700)")), "{calls}");
    }
}

#[test]
fn a_folder_with_the_users_own_files_is_not_opened_up() {
    let scratch = Scratch::company();
    scratch.write("out/finance/diary", "mine");
    scratch
        .shell("chmod 777 src/finance; chmod 2700 out/finance; treeseal seal src store; treeseal open store out")
        .ok();
    assert_eq!(mode(&scratch, "out", "finance"), 0o2700);
    assert_eq!(scratch.files("out/finance"), ["budget", "diary"]);
}

#[test]
fn symlinks_in_the_destination_are_never_followed() {
    let scratch = Scratch::sealed();
    scratch.write("outside/budget", "untouched");
    scratch.shell("mkdir -p out/board; ln -s ../outside out/finance; ln -s ../outside/budget out/welcome; ln outside/budget out/board/minutes").ok();
    let before = scratch.tree("outside");
    scratch.run("open store out").exits(1).says("--force");
    scratch.run("open store out --force").ok();
    assert_eq!(scratch.tree("outside"), before);
    scratch.assert_same("src", "out");
}

#[test]
fn a_different_file_is_refused_and_an_identical_one_is_left() {
    let scratch = Scratch::sealed();
    scratch.write("out/welcome", "the text of WELCOME\n");
    scratch.run("open store out").exits(1).says("something else at 1 path: welcome");
    assert_eq!(scratch.files("out"), ["welcome"]);
    scratch.write("out/welcome", scratch.read("src/welcome"));
    let report = scratch.run("open store out --json").ok().json();
    assert_eq!((&report["files"], &report["already_there"]), (&3.into(), &1.into()));
}

#[test]
fn a_restore_never_writes_over_its_own_store() {
    let scratch = Scratch::company();
    scratch.write("src/store/head", "a file of that name");
    scratch.run("seal src store").ok();
    scratch.run("open store . --force").exits(2).says("write over the store");
    scratch.run("open store . welcome").ok();
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let scratch = Scratch::company();
    scratch.write("src/log", [b"first line\n", &noise(1, 3 << 20)[..]].concat());
    (0..2000).for_each(|number| scratch.write(format!("src/{number:0100}"), ""));
    scratch.shell("treeseal seal src store; treeseal seal src/log lone").ok();
    for command in ["cat store log", "open lone -", "ls store"] {
        let ran = scratch.shell(&format!("treeseal {command} | head -1")).ok();
        assert_eq!((ran.stderr.as_str(), ran.text().lines().count()), ("", 1));
    }
    scratch.shell("treeseal seal src/log - | head -c 1").exits(1).says("closed before all of it was written");
}

//! Writes that fail late, or are not what they seem.

use crate::{
    common::Scratch,
    disk::{Disk, Kind},
};

/// A default rclone mount takes a small file into memory, and finds the remote full only when it is closed.
#[test]
fn an_error_from_close_loses_nothing_and_is_a_failure() {
    let scratch = Scratch::sealed();
    let Some(disk) = Disk::mount(&scratch, Kind::Rclone) else { return };
    let script = "treeseal seal src disk/store; treeseal open store disk/out; treeseal seal src/welcome disk/lone
        cp owner.keyring disk/keyring; treeseal plan policy.toml --dot disk/dot
        echo more >> src/welcome; treeseal seal src store; treeseal seal src/welcome lone";
    scratch.shell(script).ok();
    // rclone itself leaves an empty file on the remote for each upload that fails.
    let contents = || {
        let files = scratch.tree("server/files").into_iter().filter(|(_, file)| file.size > 0);
        files.map(|(path, file)| (path, file.digest)).collect::<Vec<_>>()
    };
    let before = contents();
    disk.fill(0);
    for command in [
        "seal src disk/store",
        "open store disk/out --force",
        "open store disk/new",
        "salvage store disk/salvaged",
        "seal src/welcome disk/lone --force",
        "open lone disk/plain",
        "revoke dave -k disk/keyring",
        "issue dave -o disk/dave",
        "plan policy.toml --dot disk/dot --force",
    ] {
        scratch.run(command).exits(1);
        assert_eq!(contents(), before, "{command}");
    }
    for command in ["seal src/welcome -", "open lone -", "cat store welcome", "issue dave -o -"] {
        scratch.shell(&format!("rm -f disk/redirected; treeseal {command} > disk/redirected")).exits(1);
    }
    scratch.run("verify disk/store").ok();
}

#[test]
fn a_file_is_not_given_up_for_a_symlink_that_cannot_be_made() {
    let scratch = Scratch::company();
    let Some(_disk) = Disk::mount(&scratch, Kind::Exfat) else { return };
    scratch.shell("ln -s welcome src/link; treeseal seal src store").ok();
    scratch.write("disk/out/link", "mine");
    scratch.run("open store disk/out --force").exits(1).says("link: cannot make the symlink");
    assert_eq!(scratch.read("disk/out/link"), b"mine");
    assert_eq!(scratch.read("disk/out/welcome"), scratch.read("src/welcome"));
}

#[test]
fn a_private_file_that_cannot_stay_private_is_mentioned() {
    let scratch = Scratch::company();
    let Some(_disk) = Disk::mount(&scratch, Kind::Rclone) else { return };
    scratch.shell("chmod 600 src/welcome; treeseal seal src store").ok();
    scratch.run("open store disk/out welcome").ok().says("did not take the mode or time of 1 path");
}

#[test]
fn deleting_spares_other_mounts_even_of_the_same_disk() {
    let scratch = Scratch::company();
    let Some(_disk) = Disk::mount(&scratch, Kind::Sshfs) else { return };
    scratch.write("elsewhere/precious", "mine");
    // The mounts go with the namespace.
    let script = "mkdir src/listed; treeseal seal src store; treeseal open store out; mkdir -p out/added/bound; touch out/added/file disk/remote
        unshare --mount sh -ec 'mount --bind elsewhere out/added/bound; mount --bind disk out/listed; treeseal open store out --delete'";
    scratch.shell(script).ok().says("deleted 1 path");
    assert!(scratch.exists("elsewhere/precious") && scratch.exists("disk/remote") && !scratch.exists("out/added/file"));
}

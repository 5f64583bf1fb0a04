//! Files and pipes sealed outside a store.

use crate::common::{CHUNK, Scratch, noise};

#[test]
fn files_and_pipes_round_trip_in_every_combination() {
    let scratch = Scratch::company();
    scratch.write("in/data", noise(1, 70 * CHUNK + 5));
    scratch.shell("chmod 640 in/data; mkdir out; treeseal seal in/data sealed; treeseal open sealed out/data").ok();
    scratch.assert_same("in", "out");
    let script = "cat in/data | treeseal seal - - | treeseal open - - | cmp - in/data
        treeseal open sealed - | cmp - in/data
        treeseal seal - piped < in/data; cat piped | treeseal open - back; cmp back in/data
        treeseal seal <(cat in/data) /dev/stdout | treeseal verify -
        treeseal open sealed /dev/null; test -c /dev/null";
    scratch.shell(script).ok();
}

#[test]
fn the_label_comes_from_the_flag_the_rules_or_the_default() {
    let scratch = Scratch::company();
    let label =
        |arguments: &str| scratch.run(&format!("seal {arguments} sealed --force --json")).ok().json()["label"].clone();
    assert_eq!(label("src/welcome"), "staff");
    assert_eq!(label("src/finance/budget --label staff"), "staff");
    assert_eq!(label("src/finance/budget"), "finance");
    scratch.run_as("dave", "open sealed out").exits(3).says("does not reach its label \"finance\"");
    scratch.run_as("carol", "open sealed out").ok().says("sealed by the owner");
    scratch.shell("cd src/finance; treeseal seal budget ../../leak").exits(2).says("finance from another");
    assert!(!scratch.exists("leak"));
}

#[test]
fn damage_leaves_no_output_in_a_folder_or_a_pipe() {
    let scratch = Scratch::company();
    scratch.write("data", noise(2, 9 * CHUNK));
    scratch.shell("treeseal seal data sealed; mkdir out").ok();
    let sealed = scratch.read("sealed");
    let flipped = |at: usize| [&sealed[..at], &[sealed[at] ^ 1], &sealed[at + 1..]].concat();
    for changed in [
        flipped(15),
        flipped(8 * CHUNK),
        flipped(sealed.len() - 1),
        sealed[..sealed.len() - 1].into(),
        [&sealed[..], b"\n"].concat(),
        Vec::new(),
    ] {
        scratch.write("changed", changed);
        scratch.run("open changed out/file").exits(4).says("cannot open changed").says("hint:");
        scratch.shell("cat changed | treeseal open - out/file").exits(4);
        assert!(scratch.run("open changed -").exits(4).stdout.is_empty());
        assert!(scratch.shell("treeseal open - - < changed").exits(4).stdout.is_empty());
        assert!(scratch.tree("out").is_empty());
    }
}

#[test]
fn nothing_is_overwritten_unasked_and_never_the_input_or_a_keyring() {
    let scratch = Scratch::company();
    scratch.write("taken", "mine");
    scratch.run("seal src/welcome taken").exits(1).says("--force");
    scratch.run("seal src/welcome sealed").ok();
    scratch.run("open sealed taken").exits(1);
    assert_eq!(scratch.read("taken"), b"mine");
    scratch.run("open sealed taken --force").ok();
    scratch.run("open sealed taken").ok();
    assert_eq!(scratch.read("taken"), scratch.read("src/welcome"));
    scratch.shell("ln taken link; treeseal seal taken link --force").exits(2).says("the input itself");
    scratch.run("seal taken owner.keyring --force").exits(1).says("is a keyring");
    scratch.run("open sealed src").exits(2).says("is a folder");
}

#[test]
fn a_bare_store_object_points_to_salvage() {
    let scratch = Scratch::sealed();
    let object = format!("store/objects/{}", scratch.files("store/objects")[0]);
    scratch.run(&format!("open {object} out")).exits(4).says("treeseal salvage");
    assert!(!scratch.exists("out"));
}

#[test]
fn a_sealed_file_that_powershell_mangled_is_recognised() {
    let scratch = Scratch::company();
    let sealed = scratch.run("seal src/welcome -").ok().stdout;
    scratch.write(
        "mangled",
        [0xff, 0xfe].into_iter().chain(sealed.iter().flat_map(|&byte| [byte, 0])).collect::<Vec<u8>>(),
    );
    scratch.run("open mangled out").exits(4).says("PowerShell");
}

#[test]
fn an_empty_pipe_does_not_replace_contents() {
    let scratch = Scratch::company();
    scratch.run("seal src/welcome dump").ok();
    let before = scratch.read("dump");
    for script in ["false | treeseal seal - dump --force", "treeseal seal <(false) dump --force"] {
        scratch.shell(script).exits(1).says("the input is empty").says("--from-command");
        assert_eq!(scratch.read("dump"), before);
    }
    // None of these loses anything unawares.
    let script = "true | treeseal seal - new --force; true | treeseal seal - new --force
        touch reserved empty; true | treeseal seal - reserved --force; treeseal seal - dump --force < empty";
    scratch.shell(script).ok();
}

#[test]
fn a_commands_output_is_kept_only_if_it_succeeds() {
    let scratch = Scratch::company();
    scratch
        .shell("mkdir out; echo input | treeseal seal out/dump --from-command -- sh -c 'cat; echo \"$1\"' sh --force")
        .ok();
    assert_eq!(scratch.run("open out/dump -").ok().text(), "input\n--force\n");
    let before = scratch.tree("out");
    for (command, cause) in [
        ("sh -c 'head -c 3000000 /dev/zero; exit 3'", "sh failed (exit status: 3)"),
        ("sh -c 'echo part; kill -9 $$'", "SIGKILL"),
        ("./absent", "cannot run ./absent"),
    ] {
        scratch.shell(&format!("treeseal seal out/dump --force --from-command -- {command}")).exits(1).says(cause);
        assert_eq!(scratch.tree("out"), before);
    }
    scratch.shell("treeseal seal - --from-command -- sh -c 'echo part; false' > cut || treeseal verify cut").exits(4);
    scratch.run("seal out/dump --force --from-command -- true").ok();
}

#[test]
fn a_command_is_run_only_when_its_output_is_wanted() {
    let scratch = Scratch::company();
    scratch.run("seal policy.toml --from-command -- touch ran").exits(1).says("--force");
    scratch.run("seal dump --dry-run --from-command -- touch ran").ok();
    scratch.run("seal --from-command -- dump touch ran").exits(2).says("before `--`");
    scratch.run("seal src store touch ran").exits(2).says("unexpected argument");
    assert!(!scratch.exists("ran") && !scratch.exists("dump") && !scratch.exists("store"));
    scratch.shell("cp src/welcome ./-odd; treeseal seal -- -odd -sealed").ok();
}

//! Reading a source without changing it, or what its modes mean.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use crate::common::{Scratch, has};

#[test]
fn a_seal_leaves_access_times_alone() {
    let scratch = Scratch::company();
    let paths = "src src/finance src/finance/budget src/welcome";
    let script = format!(
        "touch -a -d @1000 {paths}; treeseal seal src store; treeseal seal src/welcome lone; stat -c %X {paths}"
    );
    assert_eq!(scratch.shell(&script).ok().text(), "1000\n".repeat(4));
}

#[test]
fn another_users_files_are_sealed_although_their_access_times_cannot_be_kept() {
    let scratch = Scratch::company();
    let theirs = tempfile::tempdir().unwrap();
    let theirs = theirs.path().display();
    scratch.shell(&format!("cp -r src/. {theirs}; chmod -R a+rX {theirs}")).ok();
    scratch
        .shell_unprivileged(&format!("treeseal seal {theirs} store; treeseal seal {theirs}/welcome lone"))
        .ok()
        .says("4 files");
}

#[test]
fn a_file_under_a_lease_is_waited_for() {
    // Like a file server, this takes a moment to let go once it is asked to.
    const HOLDER: &str = "
import fcntl, os, signal, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
fcntl.fcntl(os.open('src/welcome', os.O_RDWR), fcntl.F_SETLEASE, fcntl.F_WRLCK)
print('held', flush=True)
asked = signal.sigtimedwait([signal.SIGIO], 120)
time.sleep(0.3)
exit(0 if asked else 1)";
    if !cfg!(target_os = "linux") || !has("python3") {
        return;
    }
    let scratch = Scratch::company();
    let mut holder = std::process::Command::new("python3");
    let mut holder = holder.args(["-c", HOLDER]).current_dir(scratch.path("")).stdout(Stdio::piped()).spawn().unwrap();
    assert_eq!(BufReader::new(holder.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "held");
    let ran = scratch.run("seal src store");
    assert!(holder.wait().unwrap().success());
    ran.ok().says("4 files");
}

#[test]
fn an_access_list_does_not_give_its_rights_to_the_group() {
    if !has("setfacl") {
        return;
    }
    let scratch = Scratch::company();
    let script = "cd src; chmod 600 welcome; chmod 640 finance/budget; chmod 660 board/minutes
        setfacl -m u:12345:rw welcome; setfacl -m $(seq -s, -f u:%g:rw 100 140) finance/budget
        setfacl -m u:12345:r,m::r board/minutes; cd ..
        treeseal seal src store; treeseal open store out; treeseal seal src/welcome lone; treeseal open lone plain
        stat -c %a src/welcome out/welcome plain out/finance/budget out/board/minutes";
    assert_eq!(scratch.shell(script).ok().text(), "660\n600\n600\n640\n640\n");
    scratch.run("seal src store").ok().says("is unchanged");
    // The originals are what was sealed, so not even --force takes their lists away.
    assert!(
        scratch.shell("treeseal open store src --force; getfacl src/welcome").ok().text().contains("user:12345:rw-")
    );
}

//! An I/O error in each system call that touches what is written, one at a time.

use std::collections::{HashMap, HashSet};

use crate::common::{Ran, Scratch, has, noise};

/// Makes the file system unknown, so that no shortcut for local ones is taken.
const NOT_LOCAL: &str = "-e inject=fstatfs:error=ENOSYS";

/// The `number`th call of that `name` in a run.
#[derive(Debug)]
struct Call {
    name: String,
    number: usize,
    /// Whether its failure means that something may not have been stored.
    is_vital: bool,
    has_failed: bool,
}

/// On one core there is one thread, so that calls come in the same order each time.
fn traced(scratch: &Scratch, options: &str, command: &str) -> Ran {
    let reset = "chmod -R u+w work; rm -r work state; cp -a saved/. .";
    let one_core = "taskset -c $(taskset -cp $$ | grep -o '[0-9]*$')";
    scratch.shell(&format!(
        "{reset}; {one_core} strace -qq -y -s0 -o trace -e trace=%file,%desc,fstatfs {options} treeseal -q {command}"
    ))
}

/// The calls of the last run that concern the folder `work`.
fn calls(scratch: &Scratch) -> Vec<Call> {
    let trace = String::from_utf8(scratch.read("trace")).unwrap();
    let (mut counts, mut written, mut listed, mut calls) = (HashMap::new(), HashSet::new(), HashSet::new(), Vec::new());
    let work = scratch.path("work").canonicalize().unwrap().display().to_string();
    for line in trace.lines() {
        let Some((name, arguments)) = line.split_once('(') else { continue };
        let number = *counts.entry(name).and_modify(|count| *count += 1).or_insert(1);
        let handle = arguments.split('<').next().unwrap();
        match name {
            "write" => _ = written.insert(handle),
            "getdents64" => _ = listed.insert(handle),
            _ => {}
        }
        let is_vital = match name {
            // Closing a listing cannot fail, and the standard library relies on that.
            "close" if listed.remove(handle) => continue,
            "close" => written.remove(handle),
            "write" | "fsync" | "fdatasync" | "syncfs" | "linkat" | "renameat" | "symlinkat" => true,
            _ => false,
        };
        // A debug build checks each handle with `F_GETFD` before closing it.
        let is_ours = (line.contains(&work) || line.contains("\"work")) && !line.contains("F_GETFD");
        let has_failed = line.contains("EIO (");
        if is_ours && name != "execve" && (has_failed || !line.contains("INJECTED")) {
            calls.push(Call { name: name.to_owned(), number, is_vital, has_failed });
        }
    }
    calls
}

/// Runs `command` with each fault, from the present state. `is_new` must find the old version or the new one.
fn with_each_fault(scratch: &Scratch, command: &str, is_new: impl Fn() -> bool) {
    if !has("strace") || !has("taskset") {
        return;
    }
    scratch.shell("mkdir -p saved state; cp -a work state saved").ok();
    for file_system in ["", NOT_LOCAL] {
        traced(scratch, file_system, command).ok();
        assert!(is_new());
        let calls = calls(scratch);
        assert!(calls.iter().any(|call| call.name == "close" && call.is_vital));
        let mut missed = 0;
        for call in &calls {
            let Call { name, number, .. } = call;
            let ran = traced(scratch, &format!("{file_system} -e inject={name}:error=EIO:when={number}"), command);
            let trace = String::from_utf8(scratch.read("trace")).unwrap();
            let fault = trace.lines().find(|line| line.contains("EIO (")).unwrap_or_default();
            missed += usize::from(fault.is_empty());
            let context = format!("{call:?} {file_system}: {fault}: {}", ran.stderr);
            // Shown if `is_new` fails.
            println!("{context}");
            // Objects get random names, so this need not be the call that had the number before.
            let is_vital = self::calls(scratch).iter().any(|call| call.has_failed && call.is_vital);
            let is_new = is_new();
            match ran.code {
                Some(0) => assert!(is_new && !is_vital, "{context}"),
                code => assert!(code == Some(1) && ran.stderr.contains("error: "), "{context}"),
            }
        }
        // Objects get random names, so one run may make a folder more than the next.
        assert!(missed * 5 <= calls.len(), "{missed} of {} faults never happened", calls.len());
    }
}

/// Says whether `found` is the `new` one, and fails if it is neither.
#[track_caller]
fn which<T: PartialEq + std::fmt::Debug>(found: T, old: T, new: T) -> bool {
    assert!(found == old || found == new, "{found:?}");
    found == new
}

/// One label and two files keep the number of calls small.
fn small() -> Scratch {
    let scratch =
        Scratch::with_policy("default_label = 'staff'\nlabels = { staff = [] }\nmembers = { dave = 'staff' }");
    scratch.write("src/changed", "old");
    scratch.write("src/same", "same");
    scratch.shell("mkdir work").ok();
    scratch
}

#[test]
fn a_seal_leaves_the_old_or_the_new_version() {
    let scratch = small();
    scratch.shell("treeseal seal src work/store; cp -a src old; echo new > src/changed").ok();
    with_each_fault(&scratch, "seal src work/store", || {
        scratch.shell("rm -rf out; treeseal open work/store out").ok();
        which(scratch.tree("out"), scratch.tree("old"), scratch.tree("src"))
    });
}

#[test]
fn an_open_leaves_each_file_old_or_new() {
    let scratch = small();
    let script = "treeseal seal src store; treeseal open store work/out; echo extra > work/out/extra
        printf new > src/changed; printf added > src/added; treeseal seal src store";
    scratch.shell(script).ok();
    with_each_fault(&scratch, "open store work/out --force --delete", || {
        let read = |name: &str| std::fs::read_to_string(scratch.path(format!("work/out/{name}"))).ok();
        let is_changed = which(read("changed").as_deref(), Some("old"), Some("new"));
        let is_added = which(read("added").as_deref(), None, Some("added"));
        let is_deleted = read("extra").is_none();
        assert!(read("same").is_some() && (!is_deleted || is_changed && is_added));
        is_deleted
    });
}

#[test]
fn a_lone_file_is_the_old_or_the_new_one() {
    let scratch = small();
    scratch.run("seal src/changed work/lone").ok();
    with_each_fault(&scratch, "seal src/same work/lone --force", || {
        which(&scratch.run("open work/lone -").ok().text()[..], "old", "same")
    });
    scratch.shell("rm -rf saved; treeseal seal src/same lone").ok();
    with_each_fault(&scratch, "open lone work/plain", || {
        which(std::fs::read_to_string(scratch.path("work/plain")).ok().as_deref(), None, Some("same"))
    });
}

#[test]
fn a_keyring_is_the_old_or_the_new_one() {
    let scratch = small();
    scratch.shell("cp -a owner.keyring work/keyring").ok();
    with_each_fault(&scratch, "revoke dave -k work/keyring", || {
        which(scratch.run("inspect work/keyring --json").ok().json()["serial"].as_u64(), Some(0), Some(1))
    });
}

#[test]
fn a_failed_write_of_a_large_file_keeps_the_old_version() {
    if !has("strace") {
        return;
    }
    let scratch = small();
    scratch.shell("treeseal seal src store; cp -a src old").ok();
    scratch.write("src/changed", noise(1, 9 << 20));
    for call in ["pwrite64", "ftruncate"] {
        scratch.shell(&format!("strace -f -qq -o trace -e inject={call}:error=EIO treeseal seal src store")).exits(1);
        scratch.shell("rm -rf out; treeseal open store out").ok();
        scratch.assert_same("old", "out");
    }
}

#[test]
fn everything_works_where_all_that_is_optional_is_refused() {
    if !has("strace") {
        return;
    }
    let scratch = small();
    scratch.write("src/large", noise(1, 9 << 20));
    let refusals = [
        "fsync,fdatasync:error=EINVAL",
        "flock:error=ENOLCK",
        "fchmod,utimensat,linkat:error=EPERM",
        "renameat2:error=EINVAL",
        "pwrite64,ftruncate,fallocate,syncfs:error=ESPIPE",
    ];
    let strace = format!("strace -f -qq -o /dev/null {NOT_LOCAL} -e inject={}", refusals.join(" -e inject="));
    let script = "treeseal seal src store; echo new > src/changed; treeseal seal src store; treeseal open store out; diff -r src out
        treeseal seal src/large lone; treeseal open lone plain; cmp plain src/large
        treeseal plan policy.toml --dot tree.dot; treeseal revoke dave; treeseal rekey store";
    scratch.shell(&format!("{strace} bash -ec '{script}'")).ok().says("did not take the mode or time");
}

/// A write is said to have taken one byte, and has taken none.
#[test]
fn a_write_that_is_lost_in_silence_is_noticed_where_the_file_system_is_unknown() {
    if !has("strace") || !has("taskset") {
        return;
    }
    let scratch = small();
    scratch
        .shell(
            "treeseal seal src work/store; cp -a src old; echo new > src/changed; mkdir saved; cp -a work state saved",
        )
        .ok();
    traced(&scratch, NOT_LOCAL, "seal src work/store").ok();
    let writes: Vec<Call> = calls(&scratch).into_iter().filter(|call| call.name == "write").collect();
    assert!(writes.len() >= 3, "an object, an index page and the head");
    for Call { number, .. } in writes {
        let lose = format!("{NOT_LOCAL} -e inject=write:retval=1:when={number}");
        traced(&scratch, &lose, "seal src work/store").exits(1).says("the file system has kept");
        scratch.shell("rm -rf out; treeseal open work/store out").ok();
        scratch.assert_same("old", "out");
    }
}

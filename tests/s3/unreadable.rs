//! What cannot be read is not missing, not damaged, and not to be replaced.

use std::fs;

use crate::{
    ON_SERVER, Remote,
    common::noise,
    server::{Fault, error},
};

/// The size above which the manual's lifecycle rule archives objects.
const ARCHIVED_ABOVE: u64 = 1 << 20;

/// With a file that such a rule archives.
fn with_a_large_file() -> Remote {
    let remote = Remote::new();
    remote.write("src/film", noise(1, 2 << 20));
    remote.run("seal src STORE").ok();
    remote
}

/// Answers each read of the objects at `paths` with a status of 403 and `code`.
fn refuse(remote: &Remote, paths: Vec<String>, code: &'static str) {
    assert!(!paths.is_empty());
    remote.server.sabotage(move |seen| {
        let is_refused = seen.method == "GET" && paths.iter().any(|path| path.ends_with(&seen.path));
        is_refused.then(|| error(403, code))
    });
}

/// `arguments` must fail with errors of I/O alone, and leave the store as it is.
#[track_caller]
fn fails_and_changes_nothing(remote: &Remote, arguments: &str, message: &str) {
    let before = remote.stored();
    let ran = remote.run(arguments).exits(1).says(message);
    assert!(!["missing", "damaged", "incomplete"].iter().any(|word| ran.stderr.contains(word)), "{}", ran.stderr);
    assert_eq!(remote.stored(), before);
}

const REFUSALS: [(&str, &str); 2] = [("AccessDenied", "cap on downloads"), ("InvalidObjectState", "it is archived")];

#[test]
fn an_index_page_that_is_refused_stops_a_seal() {
    let remote = Remote::sealed();
    remote.write("src/welcome", "changed");
    for (code, message) in REFUSALS {
        refuse(&remote, remote.objects(ON_SERVER, "index_page", "finance"), code);
        for arguments in ["seal src STORE", "seal src STORE --prune", "rekey STORE", "verify STORE", "ls STORE"] {
            fails_and_changes_nothing(&remote, arguments, message);
        }
    }
}

#[test]
fn an_object_that_is_refused_costs_readers_only_its_file() {
    let remote = with_a_large_file();
    for (code, message) in REFUSALS {
        refuse(&remote, vec![remote.largest_object()], code);
        for arguments in ["verify STORE", "cat STORE film", &format!("open STORE {code}")] {
            fails_and_changes_nothing(&remote, arguments, message);
        }
        assert_eq!(remote.files(code).len(), 4);
        let problems = &remote.run("verify STORE --json").json()["problems"];
        assert_eq!((&problems[0]["path"], &problems[0]["kind"]), (&"film".into(), &"io".into()));
    }
}

#[test]
fn a_repair_leaves_an_object_that_is_refused() {
    let remote = with_a_large_file();
    for (code, _) in REFUSALS {
        refuse(&remote, vec![remote.largest_object()], code);
        fails_and_changes_nothing(&remote, "seal src STORE --repair", code);
    }
}

#[test]
fn a_repair_leaves_an_index_page_that_is_refused() {
    let remote = Remote::sealed();
    for (code, _) in REFUSALS {
        refuse(&remote, remote.objects(ON_SERVER, "index_page", "finance"), code);
        fails_and_changes_nothing(&remote, "seal src STORE --repair", code);
    }
}

#[test]
fn a_rekey_leaves_an_archived_object_until_it_is_restored() {
    let remote = with_a_large_file();
    let archived = remote.largest_object();
    refuse(&remote, vec![archived.clone()], "InvalidObjectState");
    remote.run("revoke dave").ok();
    remote.run("rekey STORE").exits(1).says("it is archived");
    assert!(remote.exists(&archived));
    remote.server.behave();
    remote.run("rekey STORE").ok();
    assert!(!remote.exists(&archived));
    remote.assert_sound();
}

#[test]
fn a_store_whose_large_objects_are_archived_can_be_sealed_and_listed() {
    let remote = with_a_large_file();
    // Enough names for an index of more than that size.
    (0..5000).for_each(|number| fs::create_dir(remote.path(format!("src/{number:0>250}"))).unwrap());
    remote.run("seal src STORE").ok();
    let is_archived = |path: &String| fs::metadata(remote.path(path)).unwrap().len() > ARCHIVED_ABOVE;
    let objects = remote.files(ON_SERVER).into_iter().map(|path| format!("{ON_SERVER}/{path}"));
    let archived: Vec<_> = objects.filter(is_archived).collect();
    assert_eq!(archived, [remote.largest_object()]);
    refuse(&remote, archived.clone(), "InvalidObjectState");

    remote.shell("echo more >> src/welcome; mv src/film src/moved").ok();
    remote.run("seal src STORE").ok();
    assert!(remote.run("ls STORE").ok().text().contains("moved"));
    assert!(remote.exists(&archived[0]));
}

#[test]
fn a_listing_that_is_not_whole_makes_nothing_missing() {
    let remote = Remote::sealed();
    for document in [
        "<html><body>Please sign in</body></html>",
        "<Error><Code>AccessDenied</Code></Error>",
        "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>",
        "<ListBucketResult><Name>bucket</Name>",
        "",
    ] {
        remote.server.sabotage(move |seen| {
            (seen.is_listing() && seen.query.contains("objects")).then(|| Fault::Answer(200, document.to_owned()))
        });
        fails_and_changes_nothing(&remote, "seal src STORE", "cannot list the store");
    }
}

//! Servers that fail, stall, hang up or lie.

use std::{
    collections::HashSet,
    process::Stdio,
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
        mpsc,
    },
};

use crate::{
    LARGE, ON_SERVER, Remote,
    common::{CHUNK, noise},
    server::{Fault, Seen, error},
};

const TWO_ATTEMPTS: (&str, &str) = ("AWS_MAX_ATTEMPTS", "2");
const SHORT_TIMEOUT: (&str, &str) = ("TREESEAL_S3_TIMEOUT", "2");

/// Seals, changes and opens a store while the first try of every request meets `fault`.
fn survives(fault: Fault) {
    let (remote, tried) = (Remote::new(), Mutex::new(HashSet::new()));
    remote.write("src/large", noise(1, LARGE));
    remote.server.sabotage(move |seen| {
        // A resumed download keeps the end of its range.
        let request = format!("{} {}?{} {:?}", seen.method, seen.path, seen.query, seen.range.map(|range| range.1));
        tried.lock().unwrap().insert(request).then(|| fault.clone())
    });
    assert!(!remote.run("seal src STORE").ok().stderr.contains("warning"));
    remote.run("open STORE first").ok();
    remote.assert_same("src", "first");
    remote.shell("rm src/large").ok();
    remote.run("seal src STORE").ok();
    remote.server.behave();
    remote.assert_sound();
}

#[test]
fn survives_server_errors() {
    survives(error(500, "InternalError"));
}

#[test]
fn survives_cut_connections() {
    survives(Fault::Cut);
}

#[test]
fn survives_lost_answers() {
    survives(Fault::LoseAnswer);
}

#[test]
fn survives_cut_answers() {
    survives(Fault::CutBody);
}

#[test]
fn survives_silence() {
    let remote = Remote::new();
    remote.server.sabotage_once(Fault::Hang, |seen| seen.is("PUT", "/objects/"));
    remote.run_with(&[SHORT_TIMEOUT], "seal src STORE").ok();
    remote.server.sabotage_once(Fault::StallBody, |seen| seen.is("GET", "/objects/"));
    remote.run_with(&[SHORT_TIMEOUT], "open STORE out").ok();
    remote.assert_same("src", "out");
    remote.server.sabotage(|_| Some(Fault::Hang));
    remote
        .run_with(&[("TREESEAL_S3_TIMEOUT", "1"), ("AWS_MAX_ATTEMPTS", "1")], "ls STORE")
        .exits(1)
        .says("silent for 1 s");
}

#[test]
fn a_cut_download_goes_on_where_it_broke() {
    let (remote, big) = (Remote::new(), noise(1, 8 * CHUNK));
    remote.write("src/big", big);
    remote.run("seal src STORE").ok();
    let object = remote.largest_object();
    let is_big = move |seen: &Seen| object.ends_with(&seen.path);
    remote.server.sabotage_once(Fault::CutBody, is_big.clone());
    remote.server.requests();
    remote.run("open STORE out").ok();
    remote.assert_same("src", "out");
    let starts: Vec<_> =
        remote.server.requests().into_iter().filter(is_big).map(|seen| seen.range.unwrap().0).collect();
    assert!(matches!(starts[..], [0, (1..)]), "{starts:?}");
}

#[test]
fn a_server_that_stays_down_stops_the_run() {
    let remote = Remote::new();
    (0..100).for_each(|number| remote.write(format!("src/{number}"), "text"));
    remote.run("seal src STORE --no-pack").ok();
    remote.server.requests();
    // Index pages are asked for by their exact length, and files by the window.
    let is_file = |seen: &Seen| seen.range.is_some_and(|(_, last)| last > 1 << 20);
    remote.server.sabotage(move |seen| is_file(seen).then(|| error(503, "SlowDown")));
    let ran = remote.run_with(&[TWO_ATTEMPTS], "open STORE out").exits(1).says("503 SlowDown");
    assert_eq!(ran.stderr.matches("error:").count(), 1);
    assert!(remote.server.requests().into_iter().filter(is_file).count() < 100);
}

#[test]
fn an_interrupted_seal_does_not_upload_finished_files_again() {
    let (remote, puts, (stuck, is_stuck)) = (Remote::new(), AtomicUsize::new(0), mpsc::channel());
    (0..96).for_each(|number| remote.write(format!("src/{number}"), noise(number, 100)));
    remote.server.sabotage(move |seen| {
        (seen.is("PUT", "/objects/") && puts.fetch_add(1, SeqCst) >= 60).then(|| stuck.send(())).map(|_| Fault::Hang)
    });
    let mut seal = remote.command("seal src STORE --no-pack").stderr(Stdio::null()).spawn().unwrap();
    // Once all 32 threads hang, each has noted the uploads that it finished.
    is_stuck.iter().take(32).for_each(drop);
    seal.kill().unwrap();
    seal.wait().unwrap();
    let finished = remote.files(ON_SERVER);
    assert_eq!(finished.len(), 60);

    remote.server.behave();
    remote.server.requests();
    remote.run("seal src STORE --no-pack").ok();
    let puts = remote.server.requests().iter().filter(|seen| seen.is("PUT", "/objects/")).count();
    assert_eq!(remote.files(ON_SERVER).len(), 60 + puts + 1, "all that was there is kept and used");
    remote.assert_sound();
}

#[test]
fn a_failed_upload_is_aborted_and_changes_nothing() {
    let remote = Remote::sealed();
    let before = remote.stored();
    remote.write("src/large", noise(1, LARGE));
    remote.server.sabotage(|seen| seen.query.contains("partNumber").then(|| error(400, "EntityTooLarge")));
    remote.run("seal src STORE").exits(1).says("EntityTooLarge");
    assert!(remote.server.requests().iter().any(|seen| seen.method == "DELETE" && seen.query.contains("uploadId")));
    assert_eq!(remote.stored(), before);
}

#[test]
fn a_failed_deletion_under_a_status_of_200_is_noticed() {
    let remote = Remote::sealed();
    remote.write("src/welcome", "changed");
    let refusal = "<DeleteResult><Error><Key>unknown</Key><Code>AccessDenied</Code><Message/></Error></DeleteResult>";
    remote.server.sabotage(|seen| (seen.query == "delete").then(|| Fault::Answer(200, refusal.to_owned())));
    remote.run("seal src STORE").exits(1).says("old objects remain").says("AccessDenied");
    remote.server.behave();
    remote.run_with(&[("AWS_DISABLE_BULK_DELETE", "true")], "seal src STORE").ok();
    assert_eq!(remote.run("verify STORE --json").ok().json()["unchecked_objects"], 0);
}

#[test]
fn hostile_answers_are_bounded() {
    let remote = Remote::sealed();
    let endless = "<ListBucketResult><NextContinuationToken>more</NextContinuationToken></ListBucketResult>";
    let [head, object, listing]: [fn(&Seen) -> bool; 3] =
        [|seen| seen.is("GET", "/head"), |seen| seen.is("GET", "/objects/"), Seen::is_listing];
    for (matches, fault, code, message) in [
        (head, Fault::Flood(200, Some(1 << 50)), 4, "head is larger than the limit"),
        (head, Fault::Flood(200, None), 1, "cannot be understood"),
        (head, Fault::Flood(403, None), 1, "answered 403"),
        (head, Fault::Redirect(format!("http://{}/bucket/moved", remote.server.address)), 1, "answered 307"),
        (object, Fault::Flood(200, Some(1 << 50)), 1, "does not send the range"),
        (listing, Fault::Flood(200, None), 1, "too long"),
        (listing, Fault::Answer(200, endless.to_owned()), 1, "without end"),
        (listing, Fault::Answer(200, "<html".to_owned()), 1, "cannot be understood"),
    ] {
        remote.server.sabotage(move |seen| matches(seen).then(|| fault.clone()));
        remote.run_with(&[TWO_ATTEMPTS], "verify STORE").exits(code).says(message);
    }
    assert!(!remote.server.requests().iter().any(|seen| seen.path.contains("moved")));
}

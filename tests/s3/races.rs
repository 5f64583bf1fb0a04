//! Two seals of one store, on servers with and without conditional writes.

use std::{
    fs::File,
    sync::Mutex,
    time::{Duration, SystemTime},
};

use crate::{
    ON_SERVER, Remote,
    common::Ran,
    server::{Fault, Seen, error},
};

/// Seals `other`, while a seal of `src` from another machine finishes just before the request `moment`.
fn loses_the_race(remote: &Remote, moment: fn(&Seen) -> bool) {
    remote.shell("cp -a src other; echo loser > other/welcome; echo winner > src/welcome").ok();
    let mut rival = remote.command("seal src STORE");
    rival.env("TREESEAL_STATE_DIR", remote.path("rival-state"));
    let rival = Mutex::new(Some(rival));
    remote.server.sabotage(move |seen| {
        let mut rival = rival.lock().unwrap().take_if(|_| moment(seen))?;
        Ran::of(&mut rival).ok();
        None
    });
    remote.run("seal other STORE").exits(1).says("another seal");
    remote.run("seal src STORE").ok();
    remote.assert_sound();
}

#[test]
fn a_conditional_put_stops_the_slower_seal() {
    loses_the_race(&Remote::sealed(), |seen| seen.is("PUT", "/head"));
}

#[test]
fn a_lock_stops_the_slower_seal_where_conditions_are_ignored() {
    let remote = Remote::sealed();
    remote.server.ignore_conditions();
    loses_the_race(&remote, |seen| seen.is("PUT", "-lock-"));
}

#[test]
fn a_first_seal_does_not_replace_a_head_that_has_appeared() {
    let remote = Remote::new();
    let head = remote.path(format!("{ON_SERVER}/head"));
    remote.server.sabotage(move |seen| {
        if seen.is("PUT", "/head") {
            std::fs::write(&head, "another head").unwrap();
        }
        None
    });
    remote.run("seal src STORE").exits(1).says("another seal");
    assert_eq!(remote.read(format!("{ON_SERVER}/head")), b"another head");
}

#[test]
fn a_head_that_landed_without_an_answer_counts() {
    let remote = Remote::sealed();
    for serial in [2, 3] {
        remote.write("src/welcome", "x".repeat(serial));
        remote.server.sabotage_once(Fault::LoseAnswer, |seen| seen.is("PUT", "/head"));
        assert_eq!(remote.run("seal src STORE --json").ok().json()["serial"], serial);
        assert_eq!(remote.server.requests().iter().filter(|seen| seen.is("PUT", "/head")).count(), 1);
        remote.assert_sound();
        remote.server.ignore_conditions();
    }
}

#[test]
fn a_server_that_refuses_conditions_gets_a_lock() {
    for refusal in [error(501, "NotImplemented"), error(412, "PreconditionFailed")] {
        let remote = Remote::new();
        remote.server.sabotage(move |seen| seen.is_conditional.then(|| refusal.clone()));
        remote.run("seal src STORE").ok().says("best-effort lock");
        remote.assert_sound();
    }
}

#[test]
fn a_lock_is_respected_until_it_lapses() {
    let remote = Remote::sealed();
    remote.server.ignore_conditions();
    let lock = format!("{ON_SERVER}/treeseal-tmp-lock-0123");
    remote.write(&lock, "");
    remote.write("src/welcome", "changed");
    remote.run_with(&[("AWS_MAX_ATTEMPTS", "2")], "seal src STORE").exits(1).says("holds the store's lock");
    assert_eq!(remote.run("cat STORE welcome").ok().text(), "the text of welcome\n");

    File::open(remote.path(&lock)).unwrap().set_modified(SystemTime::now() - Duration::from_secs(600)).unwrap();
    remote.run("seal src STORE").ok().says("best-effort lock");
    remote.assert_sound();
}

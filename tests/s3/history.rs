//! Migration, expiry, erasure and rekeying in a bucket: with each request failing, and each object damaged.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::{
    ON_SERVER, Remote,
    server::{Fault, Seen, error},
    upheavals::{self, Prepare, Site, Upheaval},
};

fn in_a_bucket(prepare: Prepare, test: impl Fn(&Remote, &Upheaval<'_>)) {
    let remote = Remote::new();
    test(&remote, &prepare(Site { scratch: &remote, folder: ON_SERVER, run: &|arguments| remote.run(arguments) }));
}

fn fail_each_request(prepare: Prepare) {
    let [any, writing]: [fn(&Seen) -> bool; 2] = [|_| true, |seen| seen.method != "GET"];
    in_a_bucket(prepare, |remote, upheaval| {
        for (fault, counts) in [(error(500, "InternalError"), any), (Fault::LoseAnswer, writing)] {
            for number in 0.. {
                upheaval.reset();
                let (fault, count) = (fault.clone(), AtomicUsize::new(0));
                remote.server.requests();
                remote.server.sabotage(move |seen| {
                    (counts(seen) && count.fetch_add(1, SeqCst) == number).then(|| fault.clone())
                });
                let ran = remote.run_with(&[("AWS_MAX_ATTEMPTS", "1")], upheaval.command);
                remote.server.behave();
                let requests = remote.server.requests();
                let Some(failed) = requests.iter().filter(|seen| counts(seen)).nth(number) else {
                    assert!(number >= 3, "only {number} requests");
                    ran.ok();
                    break;
                };
                assert!(matches!(ran.code, Some(0 | 1)), "{failed:?}: {}", ran.stderr);
                if ran.code == Some(1) && !requests.iter().any(writing) {
                    continue;
                }
                upheaval.assert_recovers(&format!("{} {}: {}", failed.method, failed.path, ran.stderr));
            }
        }
    });
}

fn tamper(prepare: Prepare) {
    in_a_bucket(prepare, |_, upheaval| upheaval.tamper_with_each_object(1));
}

#[test]
fn migration_survives_the_failure_of_each_request() {
    fail_each_request(upheavals::migration);
}

#[test]
fn migration_survives_damage_to_each_object() {
    tamper(upheavals::migration);
}

#[test]
fn expiry_survives_the_failure_of_each_request() {
    fail_each_request(upheavals::expiry);
}

#[test]
fn expiry_survives_damage_to_each_object() {
    tamper(upheavals::expiry);
}

#[test]
fn erasure_survives_the_failure_of_each_request() {
    fail_each_request(upheavals::erasure);
}

#[test]
fn erasure_survives_damage_to_each_object() {
    tamper(upheavals::erasure);
}

#[test]
fn rekeying_survives_the_failure_of_each_request() {
    fail_each_request(upheavals::rekeying);
}

#[test]
fn rekeying_survives_damage_to_each_object() {
    tamper(upheavals::rekeying);
}

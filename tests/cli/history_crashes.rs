//! Migration, expiry, erasure and rekeying in a folder: killed at each step, and with each object damaged.

use crate::{
    common::{Scratch, has},
    upheavals::{self, Prepare, Site, Upheaval},
};

fn in_a_folder(prepare: Prepare, test: impl Fn(&Scratch, &Upheaval<'_>)) {
    let scratch = Scratch::company();
    let run = |arguments: &str| scratch.run(&arguments.replace("STORE", "store"));
    test(&scratch, &prepare(Site { scratch: &scratch, folder: "store", run: &run }));
}

fn kill_at_each_call(prepare: Prepare) {
    if !has("strace") {
        return;
    }
    in_a_folder(prepare, |scratch, upheaval| {
        let (command, mut kills) = (upheaval.command.replace("STORE", "store"), 0);
        for call in ["write", "fsync", "?renameat,?renameat2", "unlinkat"] {
            for number in 1.. {
                upheaval.reset();
                let inject = format!("inject={call}:signal=KILL:when={number}");
                let ran = scratch.shell(&format!("strace -f -qq -o /dev/null -e {inject} treeseal {command} -q"));
                upheaval.assert_recovers(&inject);
                if ran.code == Some(0) {
                    break;
                }
                assert!(matches!(ran.code, None | Some(137)), "{}", ran.stderr);
                kills += 1;
            }
        }
        assert!(kills >= 4, "only {kills} kills");
    });
}

fn tamper(prepare: Prepare) {
    in_a_folder(prepare, |_, upheaval| upheaval.tamper_with_each_object(2));
}

#[test]
fn migration_survives_a_kill_at_each_call() {
    kill_at_each_call(upheavals::migration);
}

#[test]
fn migration_survives_damage_to_each_object() {
    tamper(upheavals::migration);
}

#[test]
fn expiry_survives_a_kill_at_each_call() {
    kill_at_each_call(upheavals::expiry);
}

#[test]
fn expiry_survives_damage_to_each_object() {
    tamper(upheavals::expiry);
}

#[test]
fn erasure_survives_a_kill_at_each_call() {
    kill_at_each_call(upheavals::erasure);
}

#[test]
fn erasure_survives_damage_to_each_object() {
    tamper(upheavals::erasure);
}

#[test]
fn rekeying_survives_a_kill_at_each_call() {
    kill_at_each_call(upheavals::rekeying);
}

#[test]
fn rekeying_survives_damage_to_each_object() {
    tamper(upheavals::rekeying);
}

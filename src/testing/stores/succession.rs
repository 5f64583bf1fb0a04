//! Writers who would outlast their demotion, speak in the owner's name, or use up the serials.

use std::os::unix::fs::MetadataExt;

use super::*;
use crate::{
    ErrorKind,
    store::{
        charter::{Access, Charter, SERIALS, Signed},
        entry::{Author, Entry},
        head::{Head, UnverifiedHead},
        stamp::{Stamp, Stamper},
    },
    testing::{forger::Forger, owner},
};

fn head_of(disk: &Disk) -> Head {
    UnverifiedHead::parse(&disk.image().head.unwrap()).unwrap().claims
}

fn open_from(disk: &Arc<Disk>, keyring: &Keyring, from: &str) -> Result<Store> {
    let options = ReadOptions {
        state_dir: Some(crate::testing::NO_STATE.into()),
        from: Some(from.to_owned()),
        ..ReadOptions::default()
    };
    Store::open_on(disk.clone(), crate::testing::NO_STORE.into(), &mut keyring.clone(), &options)
}

/// Revokes Bob, looks at his store and takes it over.
fn take_over(machine: &Machine, forger: &Forger, from_source: bool) -> (Keyring, SealReport) {
    let mut owner = forger.owner.clone();
    owner.revoke("bob").unwrap();
    let look = ReadOptions { state_dir: machine.state_dir(), allow_former_writer: true, ..ReadOptions::default() };
    Store::open_on(forger.disk.clone(), machine.path("store").into(), &mut owner, &look)
        .unwrap()
        .list()
        .unwrap()
        .check()
        .unwrap();
    let report =
        machine.write(from_source, &forger.disk, &mut owner, SealOptions { take_over: true, ..SealOptions::default() });
    (owner, report.unwrap())
}

#[test]
fn a_writers_entry_with_the_real_files_stamp_does_not_keep_his_contents() {
    for (format, rekeys_first) in [(1, false), (1, true), (2, false), (2, true)] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::new());
        machine.set_source(&files(&[("x", "genuine")]));
        let real = machine.path("src/x").metadata().unwrap();
        let ctime = crate::sys::Time { seconds: real.ctime(), nanos: real.ctime_nsec() as u32 };
        let owners = forger.owner.authority().unwrap();
        let mut forged = Entry {
            mode: real.mode() as u16 & 0o777,
            mtime: crate::sys::Time { seconds: real.mtime(), nanos: real.mtime_nsec() as u32 },
            author: Author::of(&owners.signer.public()),
            ..forger.file("x")
        };
        // He has copied the stamp from an entry that the owner once sealed in his store.
        forged.file_mut().unwrap().stamp = match format {
            1 => Stamp { inode: real.ino(), ctime: ctime.as_nanos() as u64 },
            _ => Stamper::new(&owners.signing).stamp(real.ino(), Some(ctime)),
        };
        forger.publish(vec![("staff", vec![forged])]);
        let (mut owner, mut report) = take_over(&machine, &forger, !rekeys_first);
        if rekeys_first {
            report = machine.seal(&forger.disk, &mut owner).unwrap();
        }
        assert_eq!((report.modified, machine.read(&forger.disk, &mut owner).unwrap()), (1, files(&[("x", "genuine")])));
    }
}

#[test]
fn a_rekey_does_not_make_a_writers_entry_the_owners_whatever_it_claims() {
    for format in [1, 2] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::new());
        let claim = Author::of(&forger.owner.keys().owner);
        forger.publish(vec![("staff", vec![Entry { author: claim, ..forger.file("board/resolution") }])]);
        let mut owner = forger.owner.clone();
        let stop = machine.write(false, &forger.disk, &mut owner, SealOptions::default()).unwrap_err();
        assert!(stop.kind() == ErrorKind::Guard && stop.to_string().contains("(by bob, to board)"), "{stop}");
        let allowed = SealOptions { allow_wider: true, ..SealOptions::default() };
        machine.write(false, &forger.disk, &mut owner, allowed).unwrap().check().unwrap();
        assert_eq!(open_from(&forger.disk, &owner, "owner").unwrap_err().kind(), ErrorKind::Forged);
        open_from(&forger.disk, &owner, "bob").unwrap();

        let vouch = SealOptions { take_over: true, ..SealOptions::default() };
        machine.write(false, &forger.disk, &mut owner, vouch).unwrap().check().unwrap();
        open_from(&forger.disk, &owner, "owner").unwrap();
    }
}

#[test]
fn the_last_serial_does_not_stop_a_take_over() {
    for (format, serial) in [(1, u64::MAX), (2, SERIALS)] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::new());
        forger.sign(&forger.bob, Head { serial, ..forger.publish(vec![("staff", vec![forger.file("x")])]) });
        let (reader, mut dave) = (Machine::new(), forger.owner.issue("dave").unwrap());
        reader.read(&forger.disk, &mut dave).unwrap();
        let (mut owner, report) = take_over(&machine, &forger, false);
        assert_eq!(report.serial, SERIALS + 1);
        machine.set_source(&files(&[("x", "new")]));
        assert_eq!(machine.seal(&forger.disk, &mut owner).unwrap().serial, SERIALS + 2);
        assert_eq!(reader.read(&forger.disk, &mut dave).unwrap(), files(&[("x", "new")]));
    }
}

#[test]
fn only_the_owner_makes_a_later_charter_and_it_binds_the_writer() {
    let forger = Forger::new(owner(), 2);
    let head = forger.publish(vec![("staff", vec![forger.file("x")])]);
    let (first, later) = (head.charter.clone(), Charter { epoch: 1, base: 1, ..head.charter.clone() });
    let (forged, damaged) = (Err(ErrorKind::Forged), Err(ErrorKind::Damaged));
    let cases = [
        (later.clone(), &forger.owner, 1, Ok(())),
        (later.clone(), &forger.bob, 1, forged),
        (Charter { base: 1, ..first.clone() }, &forger.bob, 1, forged),
        (first.clone(), &forger.owner, 1, forged),
        (Charter { access: Access::TakenOver, ..later.clone() }, &forger.owner, 1, forged),
        (Charter { notice: 1, ..later.clone() }, &forger.owner, 1, forged),
        (Charter { base: 2, ..later }, &forger.owner, 1, damaged),
        (first, &forger.bob, SERIALS + 1, damaged),
    ];
    for (number, (charter, signer, serial, verdict)) in cases.into_iter().enumerate() {
        let signed_charter = Some(Signed::new(charter, &signer.authority().unwrap().signer));
        forger.sign(&forger.bob, Head { signed_charter, serial, ..head.clone() });
        assert_eq!(forger.open(&forger.owner).map(drop).map_err(|error| error.kind()), verdict, "case {number}");
    }
}

#[test]
fn no_head_of_an_earlier_epoch_follows_the_owners_however_it_is_made() {
    for format in [1, 2] {
        let (forger, machine) = (Forger::new(owner(), format), Machine::new());
        let early = forger.publish(vec![("staff", vec![forger.file("x")])]);
        let (objects, mut owner) = (forger.disk.image().objects, forger.owner.clone());
        owner.revoke("dave").unwrap();
        machine.write(false, &forger.disk, &mut owner, SealOptions::default()).unwrap().check().unwrap();
        let owners = crate::crypto::checksum(&forger.disk.image().head.unwrap());
        assert_eq!(head_of(&forger.disk).charter.epoch, 1);

        forger.disk.state().visible.objects.extend(objects);
        for serial in [3, 5000] {
            forger.sign(&forger.bob, Head { serial, earlier: vec![owners], ..early.clone() });
            assert_eq!(machine.read(&forger.disk, &mut owner).unwrap_err().kind(), ErrorKind::Rollback);
        }
    }
}

#[test]
fn an_entry_that_points_into_another_label_is_refused() {
    let forger = Forger::new(owner(), 2);
    forger.publish(vec![("staff", vec![forger.file_of("board", "x", b"secret")])]);
    let listing = forger.open(&forger.owner).unwrap().list().unwrap();
    assert!(listing.entries.is_empty() && listing.problems[0].error.to_string().contains("an object of another label"));
    let wider = SealOptions { allow_wider: true, ..SealOptions::default() };
    Machine::forgetful().write(false, &forger.disk, &mut forger.owner.clone(), wider).unwrap_err();
}

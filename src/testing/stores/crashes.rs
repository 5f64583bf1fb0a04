//! A failure or a power cut at every single step of a commit.

use super::{
    disk::{Fault, Image, Survivors},
    *,
};
use crate::{ErrorKind, testing::owner};

const NOTHING: Survivors = Survivors { puts: false, head: false, deletes: false };

/// Each way to go wrong. With no survivors named the machine stays up, and only the process ends.
fn mishaps() -> impl Iterator<Item = (Fault, Option<Survivors>)> {
    let power_cuts = (0..8).map(|bits| Survivors { puts: bits & 1 != 0, head: bits & 2 != 0, deletes: bits & 4 != 0 });
    let stops = power_cuts.map(|survivors| (Fault::Stops, Some(survivors)));
    [Fault::Fails, Fault::FailsAfterwards, Fault::Stops].map(|fault| (fault, None)).into_iter().chain(stops)
}

/// Has `act` take the store from `before`, whose kept versions are `old`, to one whose versions are `new`.
/// That is tried on a disk, and on storage whose every write is whole and durable at once.
fn fail_at_every_step(
    machine: &Machine,
    keyring: &mut Keyring,
    before: &Image,
    [old, new]: [&[Files]; 2],
    act: impl Fn(&Arc<Disk>, &mut Keyring) -> Result<()>,
) {
    let (reader, mut outcomes) = (Machine::forgetful(), [0, 0]);
    let on_object_store = [Fault::Fails, Fault::FailsAfterwards, Fault::Stops].map(|fault| (fault, None, true));
    for (fault, survivors, is_atomic) in
        mishaps().map(|(fault, survivors)| (fault, survivors, false)).chain(on_object_store)
    {
        for step in 0.. {
            let case = format!("{fault:?} at step {step}, then {survivors:?}; atomic: {is_atomic}");
            let _ = fs::remove_dir_all(machine.path("state"));
            let disk = Disk::with(before.clone());
            disk.state().puts_are_atomic = is_atomic;
            disk.state().fault = Some((fault, step));
            let written = act(&disk, keyring);
            disk.state().fault = None;
            assert_eq!(written.is_err(), disk.state().has_faulted, "{case}");
            survivors.inspect(|&survivors| disk.cut_power(survivors));

            let is_new = disk.image().head != before.head;
            assert!(is_new || written.is_err(), "success was not durable: {case}");
            match (reader.read_all(&disk, keyring), if is_new { new } else { old }) {
                (Err(error), []) => {
                    assert!(matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Incomplete), "{case}")
                }
                (found, expected) => assert_eq!(found.expect(&case), expected, "{case}"),
            }
            outcomes[usize::from(is_new)] += 1;

            if written.is_err() {
                act(&disk, keyring).expect(&case);
            }
            disk.cut_power(NOTHING);
            assert_eq!(machine.read_all(&disk, keyring).expect(&case), new, "{case}");
            let checked = machine.open(&disk, keyring).unwrap().verify().unwrap();
            assert_eq!((checked.problems.len(), checked.unchecked_objects), (0, 0), "{case}");
            if written.is_ok() {
                break;
            }
        }
    }
    assert!(outcomes[0] > 100 && outcomes[1] > 10, "both states must come up: {outcomes:?}");
}

#[test]
fn a_first_seal_survives_a_fault_at_every_step() {
    let (machine, (_, new)) = (Machine::new(), old_and_new());
    machine.set_source(&new);
    fail_at_every_step(&machine, &mut owner(), &Image::default(), [&[], &[new]], |disk, owner| {
        machine.seal(disk, owner)?.check()
    });
}

#[test]
fn a_later_seal_survives_a_fault_at_every_step() {
    let (machine, (old, new), disk, mut owner) = (Machine::new(), old_and_new(), Arc::default(), owner());
    machine.set_source(&old);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    machine.set_source(&new);
    fail_at_every_step(&machine, &mut owner, &disk.image(), [&[old], &[new]], |disk, owner| {
        machine.seal(disk, owner)?.check()
    });
}

/// A store with three versions, of the days 0 to 2, and those versions.
fn with_history(machine: &Machine, owner: &mut Keyring) -> (Image, Vec<Files>) {
    let disk = Arc::<Disk>::default();
    let versions = vec![
        files(&[("finance/budget", "first"), ("draft", "text")]),
        files(&[("finance/budget", "second"), ("final", "text")]),
        files(&[("finance/budget", "third"), ("final", "text")]),
    ];
    for (day, version) in (0..).zip(&versions) {
        machine.set_source(version);
        machine.write(true, &disk, owner, keeping("2d", day)).unwrap().check().unwrap();
    }
    (disk.image(), versions)
}

#[test]
fn a_rekey_with_history_survives_a_fault_at_every_step() {
    let (machine, mut owner) = (Machine::new(), owner());
    let (image, versions) = with_history(&machine, &mut owner);
    owner.revoke("carol").unwrap();
    let rekey = |disk: &Arc<Disk>, owner: &mut Keyring| machine.write(false, disk, owner, keeping("2d", 2))?.check();
    fail_at_every_step(&machine, &mut owner, &image, [&versions, &versions], rekey);
}

#[test]
fn expiry_survives_a_fault_at_every_step() {
    let (machine, mut owner) = (Machine::new(), owner());
    let (image, old) = with_history(&machine, &mut owner);
    let new = [&old[1..], &[files(&[("finance/budget", "fourth"), ("final", "text")])]].concat();
    machine.set_source(&new[2]);
    let seal = |disk: &Arc<Disk>, owner: &mut Keyring| machine.write(true, disk, owner, keeping("2d", 3))?.check();
    fail_at_every_step(&machine, &mut owner, &image, [&old, &new], seal);
}

#[test]
fn an_erasure_survives_a_fault_at_every_step() {
    let (machine, mut owner) = (Machine::new(), owner());
    let (image, old) = with_history(&machine, &mut owner);
    let mut new = old.clone();
    new[0].remove("draft");
    fail_at_every_step(&machine, &mut owner, &image, [&old, &new], |disk, owner| {
        machine.erase(disk, owner, "draft")?.check()
    });
}

#[test]
fn a_migration_survives_a_fault_at_every_step() {
    let (machine, mut owner) = (Machine::new(), owner());
    let (image, old) = store_in_format_1(&owner);
    let new = files(&[("finance/budget", "new figures"), ("welcome", "hello")]);
    machine.set_source(&new);
    let seal = |disk: &Arc<Disk>, owner: &mut Keyring| machine.write(true, disk, owner, keeping("forever", 0))?.check();
    fail_at_every_step(&machine, &mut owner, &image, [std::slice::from_ref(&old), &[old.clone(), new]], seal);
}

#[test]
fn deltas_twins_and_repacking_survive_a_fault_at_every_step() {
    let (machine, disk, mut owner, large) =
        (Machine::new(), Arc::<Disk>::default(), owner(), crate::testing::noise(1, 530_000));
    let mut old = files(&[("stays", "in its pack"), ("goes", "and leaves most of the pack dead")]);
    old.extend([("large".to_owned(), large.clone()), ("cut".to_owned(), [&large[..], &large[..300_000]].concat())]);
    machine.set_source(&old);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    let mut new = files(&[("stays", "in its pack"), ("twin", "in its pack")]);
    new.extend([("large".to_owned(), [&large[..], b"more"].concat()), ("cut".to_owned(), large[..525_000].to_vec())]);
    machine.set_source(&new);
    fail_at_every_step(&machine, &mut owner, &disk.image(), [&[old], &[new]], |disk, owner| {
        machine.seal(disk, owner)?.check()
    });
}

#[test]
fn a_finished_pack_is_taken_up_only_if_all_its_files_still_belong_there() {
    for (is_moved, sealed) in [(false, 0), (true, 11)] {
        let (machine, disk, mut owner) = (Machine::new(), Arc::<Disk>::default(), owner());
        machine.set_source(&files(&[("plans", "secret"), ("welcome", "hello")]));
        disk.state().puts_are_atomic = true;
        disk.state().fault = Some((Fault::Stops, 8));
        machine.seal(&disk, &mut owner).unwrap_err();
        disk.state().fault = None;
        assert!(!disk.image().objects.is_empty());
        machine
            .set_source(&files(&[(if is_moved { "finance/plans" } else { "plans" }, "secret"), ("welcome", "hello")]));
        assert_eq!(machine.seal(&disk, &mut owner).unwrap().bytes_sealed, sealed);
    }
}

#[test]
fn finished_uploads_are_not_made_twice_unless_the_file_has_changed() {
    let (machine, disk, mut owner) = (Machine::new(), Arc::<Disk>::default(), owner());
    let mut source: Files =
        (0..20).map(|number| (format!("{number:02}"), crate::testing::noise(number, 1000))).collect();
    machine.set_source(&source);
    disk.state().puts_are_atomic = true;
    disk.state().fault = Some((Fault::Stops, 20));
    let apart = || SealOptions { pack: Some(false), ..SealOptions::default() };
    machine.write(true, &disk, &mut owner, apart()).unwrap_err();
    disk.state().fault = None;
    let uploaded = disk.image().objects.len() as u64;
    assert!((10..20).contains(&uploaded));
    // Whichever order the files went in, at most one of the finished uploads is now out of date.
    source.insert("00".to_owned(), vec![7; 1000]);
    machine.set_source(&source);
    let report = machine.write(true, &disk, &mut owner, apart()).unwrap();
    assert_eq!((report.bytes_sealed, report.objects_deleted), (1000 * (21 - uploaded), 1));
    assert_eq!(machine.read(&disk, &mut owner).unwrap(), source);
}

#[test]
fn objects_that_another_machine_left_go_only_by_pruning() {
    let ([ours, theirs], (old, new), disk, mut owner) =
        ([Machine::new(), Machine::new()], old_and_new(), Arc::<Disk>::default(), owner());
    ours.set_source(&old);
    ours.seal(&disk, &mut owner).unwrap().check().unwrap();
    // Their objects have arrived, and their head has not.
    let head = disk.image().head;
    let elsewhere = Disk::with(disk.image());
    theirs.set_source(&new);
    theirs.seal(&elsewhere, &mut owner).unwrap().check().unwrap();
    disk.state().visible.objects.extend(elsewhere.image().objects);

    let before = disk.image();
    let strays = ours.seal(&disk, &mut owner).unwrap().strays;
    assert!(strays > 0 && disk.image() == before);
    let pruned = ours.write(true, &disk, &mut owner, SealOptions { prune: true, ..SealOptions::default() }).unwrap();
    assert_eq!((pruned.objects_deleted, pruned.strays), (strays, 0));
    assert_ne!(disk.image().head, head);
    assert_eq!(ours.read(&disk, &mut owner).unwrap(), old);
}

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

/// Takes the store from `before`, which holds `old`, to the machine's source, which is `new`.
fn fail_at_every_step(
    machine: &Machine,
    from_source: bool,
    keyring: &mut Keyring,
    before: &Image,
    old: Option<&Files>,
    new: &Files,
) {
    let (reader, mut outcomes) = (Machine::forgetful(), [0, 0]);
    for (fault, survivors) in mishaps() {
        for step in 0.. {
            let case = format!("{fault:?} at step {step}, then {survivors:?}");
            let _ = fs::remove_dir_all(machine.path("state"));
            let disk = Disk::with(before.clone());
            disk.state().fault = Some((fault, step));
            let written = machine.write(from_source, &disk, keyring, SealOptions::default());
            disk.state().fault = None;
            assert_eq!(written.is_err(), disk.state().has_faulted, "{case}");
            survivors.inspect(|&survivors| disk.cut_power(survivors));

            let is_new = disk.image().head != before.head;
            assert!(is_new || written.is_err(), "success was not durable: {case}");
            match (reader.read(&disk, keyring), if is_new { Some(new) } else { old }) {
                (Ok(found), Some(expected)) => assert_eq!(&found, expected, "{case}"),
                (Err(error), None) => {
                    assert!(matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Incomplete), "{case}")
                }
                (found, _) => panic!("{case}: {found:?}"),
            }
            outcomes[usize::from(is_new)] += 1;

            machine.write(from_source, &disk, keyring, SealOptions::default()).expect(&case).check().unwrap();
            disk.cut_power(NOTHING);
            assert_eq!(&machine.read(&disk, keyring).expect(&case), new, "{case}");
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
    fail_at_every_step(&machine, true, &mut owner(), &Image::default(), None, &new);
}

#[test]
fn a_later_seal_survives_a_fault_at_every_step() {
    let (machine, (old, new), disk, mut owner) = (Machine::new(), old_and_new(), Arc::default(), owner());
    machine.set_source(&old);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    machine.set_source(&new);
    fail_at_every_step(&machine, true, &mut owner, &disk.image(), Some(&old), &new);
}

#[test]
fn a_rekey_survives_a_fault_at_every_step() {
    let (machine, disk, mut owner) = (Machine::new(), Arc::default(), owner());
    let source = files(&[("board/minutes", "agreed"), ("finance/budget", "figures"), ("welcome", "hello")]);
    machine.set_source(&source);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    owner.revoke("dave").unwrap();
    fail_at_every_step(&machine, false, &mut owner, &disk.image(), Some(&source), &source);
}

#[test]
fn finished_uploads_are_not_made_twice_unless_the_file_has_changed() {
    let (machine, disk, mut owner) = (Machine::new(), Arc::<Disk>::default(), owner());
    let mut source: Files =
        (0..20).map(|number| (format!("{number:02}"), crate::testing::noise(number, 1000))).collect();
    machine.set_source(&source);
    (disk.state().puts_are_atomic, disk.state().fault) = (true, Some((Fault::Stops, 20)));
    machine.seal(&disk, &mut owner).unwrap_err();
    disk.state().fault = None;
    let uploaded = disk.image().objects.len() as u64;
    assert!((10..20).contains(&uploaded));
    // Whichever order the files went in, at most one of the finished uploads is now out of date.
    source.insert("00".to_owned(), vec![7; 1000]);
    machine.set_source(&source);
    let report = machine.seal(&disk, &mut owner).unwrap();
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

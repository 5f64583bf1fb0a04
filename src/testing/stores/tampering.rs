//! Storage that alters every object in turn, alone or with a member's keys.

use super::{disk::Image, *};
use crate::{
    ErrorKind, Progress,
    crypto::magic::Kind,
    sealed::{Header, MAX_SIZE, Stream, Work},
    testing::{noise, owner, target},
};

/// A store in its second version, with a notice, and the version before.
struct Scene {
    owner: Keyring,
    earlier: Image,
    image: Image,
    source: Files,
    /// Every kept version.
    versions: Vec<Files>,
    machine: Machine,
}

impl Scene {
    fn new() -> Self {
        let (machine, disk, mut owner, (old, mut source)) =
            (Machine::new(), Arc::<Disk>::default(), owner(), old_and_new());
        source.insert("finance/large".to_owned(), noise(1, 300_000));
        owner.revoke("dave").unwrap();
        machine.set_source(&old);
        machine
            .write(true, &disk, &mut owner, SealOptions { pack: Some(false), ..SealOptions::default() })
            .unwrap()
            .check()
            .unwrap();
        let earlier = disk.image();
        machine.set_source(&source);
        machine.seal(&disk, &mut owner).unwrap().check().unwrap();
        Self { owner, earlier, image: disk.image(), versions: vec![source.clone()], source, machine }
    }

    /// A store with history that has been through a migration, an expiry, a rekey and an erasure.
    fn with_history() -> Self {
        let (machine, mut owner) = (Machine::new(), owner());
        let disk = Disk::with(store_in_format_1(&owner).0);
        let mut source = files(&[("welcome", "hello"), ("mistake", "to be erased")]);
        for day in 0..4 {
            source.insert("finance/budget".to_owned(), format!("the figures of day {day}").into());
            machine.set_source(&source);
            machine.write(true, &disk, &mut owner, keeping("2d", day)).unwrap().check().unwrap();
        }
        owner.revoke("dave").unwrap();
        machine.write(false, &disk, &mut owner, keeping("2d", 3)).unwrap().check().unwrap();
        let earlier = disk.image();
        machine.erase(&disk, &mut owner, "mistake").unwrap().check().unwrap();
        source.remove("mistake");
        let versions = machine.read_all(&disk, &mut owner).unwrap();
        assert_eq!(versions.len(), 3);
        Self { owner, earlier, image: disk.image(), source, versions, machine }
    }

    /// A store with a remnant, a rewritten pack, twins, a delta and compressed chunks.
    fn with_shared_objects() -> Self {
        let (machine, disk, mut owner, (mut source, new)) =
            (Machine::new(), Arc::<Disk>::default(), owner(), old_and_new());
        let options = || SealOptions { compress: Some(true), ..SealOptions::default() };
        source.extend([
            ("finance/large".to_owned(), b"0123456789".repeat(53_000)),
            ("finance/filler".to_owned(), noise(2, 100)),
        ]);
        machine.set_source(&source);
        machine.write(true, &disk, &mut owner, options()).unwrap().check().unwrap();
        let earlier = disk.image();
        source.retain(|path, _| path.starts_with("finance/"));
        source.extend(new);
        source.get_mut("finance/large").unwrap()[200_000] ^= 1;
        machine.set_source(&source);
        assert!(machine.write(true, &disk, &mut owner, options()).unwrap().remnant_bytes > 0);
        Self { owner, earlier, image: disk.image(), versions: vec![source.clone()], source, machine }
    }

    fn all() -> [Self; 3] {
        [Self::new(), Self::with_history(), Self::with_shared_objects()]
    }

    /// `verify` must notice, and neither restoring nor reading may release a wrong byte.
    fn assert_noticed(&self, image: Image, case: &str) {
        let is_about_data =
            |kind| matches!(kind, ErrorKind::Damaged | ErrorKind::Incomplete | ErrorKind::Forged | ErrorKind::Rollback);
        let disk = Disk::with(image);
        let read = self.machine.read_all(&disk, &mut self.owner.clone());
        assert!(read.is_err() || read.is_ok_and(|versions| versions == self.versions), "{case}");
        let store = match self.machine.open(&disk, &mut self.owner.clone()) {
            Ok(store) => store,
            Err(error) => return assert!(is_about_data(error.kind()), "{case}: {error:?}"),
        };
        let error = store.verify().and_then(|report| report.check()).expect_err(case);
        assert!(is_about_data(error.kind()), "{case}: {error:?}");

        let dest = self.machine.path("restored");
        let _ = fs::remove_dir_all(&dest);
        let report = store.restore(&dest, &RestoreOptions::default()).unwrap();
        let restored = read_folder(&dest);
        assert!(restored.iter().all(|(path, contents)| self.source.get(path) == Some(contents)), "{case}");
        assert!(restored == self.source || report.check().is_err(), "{case}: a file went missing unnoticed");
        for (path, contents) in &self.source {
            let mut released = Vec::new();
            let read = store.file(path).and_then(|file| file.copy_range(0..u64::MAX, &mut released));
            assert!(contents.starts_with(&released) && (read.is_err() || released == *contents), "{case}: {path}");
        }
    }

    /// The head and each object, as a way to reach that one in an image.
    fn places(&self) -> Vec<Option<crate::storage::ObjectId>> {
        self.image.objects.keys().copied().map(Some).chain([None]).collect()
    }

    fn bytes(&self, place: Option<crate::storage::ObjectId>) -> &[u8] {
        place.map_or(self.image.head.as_ref().unwrap(), |id| &self.image.objects[&id])
    }

    fn with(&self, changes: &[(Option<crate::storage::ObjectId>, Option<&[u8]>)]) -> Image {
        let mut image = self.image.clone();
        for &(place, bytes) in changes {
            match (place, bytes) {
                (None, bytes) => image.head = bytes.map(<[u8]>::to_vec),
                (Some(id), Some(bytes)) => _ = image.objects.insert(id, bytes.to_vec()),
                (Some(id), None) => _ = image.objects.remove(&id),
            }
        }
        image
    }
}

#[test]
fn deleting_cutting_extending_or_flipping_any_object_is_noticed() {
    for scene in Scene::all() {
        assert!(scene.places().len() >= 10);
        for place in scene.places() {
            let bytes = scene.bytes(place);
            scene.assert_noticed(scene.with(&[(place, None)]), "deleted");
            scene.assert_noticed(scene.with(&[(place, Some(&[bytes, &[0]].concat()))]), "extended");
            for at in [0, 12, 30, 165, bytes.len() / 2, bytes.len() - 1] {
                scene.assert_noticed(scene.with(&[(place, Some(&bytes[..at]))]), &format!("cut at {at}"));
                let mut flipped = bytes.to_vec();
                flipped[at] ^= 0x10;
                scene.assert_noticed(scene.with(&[(place, Some(&flipped))]), &format!("flipped at {at}"));
            }
        }
    }
}

#[test]
fn swapping_any_two_objects_is_noticed() {
    for scene in Scene::all() {
        let places = scene.places();
        for (at, &a) in places.iter().enumerate() {
            for &b in &places[..at] {
                scene.assert_noticed(scene.with(&[(a, Some(scene.bytes(b))), (b, Some(scene.bytes(a)))]), "swapped");
            }
        }
    }
}

#[test]
fn rolling_back_any_object_or_the_whole_store_is_noticed() {
    for scene in Scene::all() {
        let replaced = scene.earlier.objects.iter().filter(|(id, _)| !scene.image.objects.contains_key(id));
        for old in replaced.map(|(_, bytes)| bytes).chain(&scene.earlier.head) {
            for place in scene.places() {
                scene.assert_noticed(scene.with(&[(place, Some(old))]), "rolled back");
            }
        }
        let rolled_back = scene.machine.open(&Disk::with(scene.earlier.clone()), &mut scene.owner.clone());
        assert_eq!(rolled_back.unwrap_err().kind(), ErrorKind::Rollback);
    }
}

#[test]
fn objects_and_pages_that_a_member_has_encrypted_again_are_noticed() {
    for scene in Scene::all() {
        let (carol, mut work, mut forged) =
            (scene.owner.issue("carol").unwrap(), Work::serial(&Progress::default()), 0);
        for (&id, bytes) in scene.image.objects.iter().filter(|(_, bytes)| Kind::of(bytes).unwrap() != Kind::Notice) {
            let (mut input, mut plain) = (&bytes[..], Vec::new());
            let header = Header::read(&mut input).unwrap();
            let (kind, label) = (header.kind, header.label.clone().unwrap());
            let Ok(stream) = Stream::unlock(header, carol.keys()) else { continue };
            let metadata = stream.open(&mut input, &mut plain, MAX_SIZE, &mut work).unwrap().metadata;
            let mut altered = plain.clone();
            *altered.last_mut().unwrap() ^= 1;
            let renamed = crate::sealed::Metadata { path: b"elsewhere".to_vec(), ..metadata.clone() };
            for (plain, metadata, case) in
                [(&plain, &metadata, "as it was"), (&altered, &metadata, "altered"), (&plain, &renamed, "renamed")]
            {
                // With a fresh header, and under the very header and file key that the writer used.
                let same_key = Stream::unlock(Header::read(&mut &bytes[..]).unwrap(), carol.keys()).unwrap();
                for stream in [Stream::create(kind, &target(carol.keys(), &label)).unwrap(), same_key] {
                    let mut sealed = Vec::new();
                    stream.seal(&mut &plain[..], &mut sealed, metadata.clone(), None, &mut work).unwrap();
                    if sealed != *bytes {
                        scene.assert_noticed(scene.with(&[(Some(id), Some(&sealed))]), case);
                        forged += 1;
                    }
                }
            }
        }
        assert!(forged >= 30, "only {forged} forgeries were tried");
    }
}

#[test]
fn sealing_again_repairs_any_missing_object_and_repair_any_damaged_one() {
    for scene in [Scene::new(), Scene::with_shared_objects()] {
        mend_each_object(scene);
    }
}

fn mend_each_object(mut scene: Scene) {
    for id in scene.places().into_iter().flatten() {
        let mut damaged = scene.bytes(Some(id)).to_vec();
        *damaged.last_mut().unwrap() ^= 1;
        for (bytes, repair) in [(None, false), (Some(&damaged[..]), true)] {
            let disk = Disk::with(scene.with(&[(Some(id), bytes)]));
            let _ = fs::remove_dir_all(scene.machine.path("state"));
            scene
                .machine
                .write(true, &disk, &mut scene.owner, SealOptions { repair, ..SealOptions::default() })
                .unwrap()
                .check()
                .unwrap();
            scene.machine.open(&disk, &mut scene.owner).unwrap().verify().unwrap().check().unwrap();
            assert_eq!(scene.machine.read(&disk, &mut scene.owner).unwrap(), scene.source);
        }
    }
}

#[test]
fn a_rekey_never_seals_bytes_that_storage_slipped_in() {
    let mut scene = Scene::new();
    scene.owner.revoke("carol").unwrap();
    let of_kind = |label: &str| {
        let is_file = |bytes: &Vec<u8>| {
            Header::read(&mut &bytes[..])
                .is_ok_and(|header| header.kind == Kind::Object && header.label.as_deref() == Some(label))
        };
        scene.image.objects.iter().filter(|(_, bytes)| is_file(bytes)).map(|(id, _)| *id).collect::<Vec<_>>()
    };
    let secret = scene.bytes(Some(of_kind("board")[0]));
    let changes: Vec<_> = of_kind("finance").into_iter().map(|id| (Some(id), Some(secret))).collect();
    let disk = Disk::with(scene.with(&changes));
    let report = scene.machine.write(false, &disk, &mut scene.owner.clone(), SealOptions::default()).unwrap();
    assert_eq!(report.problems.len(), changes.len());
    assert_eq!(report.bytes_sealed, scene.source["final"].len() as u64);
}

#[test]
fn a_withheld_notice_is_an_incomplete_store() {
    let mut owner = owner();
    let (machine, disk, mut carol) = (Machine::forgetful(), Arc::<Disk>::default(), owner.issue("carol").unwrap());
    owner.revoke("bob").unwrap();
    machine.set_source(&old_and_new().0);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    disk.state().visible.objects.retain(|_, bytes| Kind::of(bytes).unwrap() != Kind::Notice);
    assert_eq!(machine.open(&disk, &mut carol).unwrap_err().kind(), ErrorKind::Incomplete);
}

#[test]
fn a_reader_fetches_only_the_pages_and_chunks_that_it_needs() {
    let (machine, disk, mut owner) = (Machine::forgetful(), Arc::<Disk>::default(), owner());
    let mut source: Files = (0..6000).map(|number| (format!("many/{number:060}"), Vec::new())).collect();
    source.insert("many/large".to_owned(), noise(2, 6 << 20));
    machine.set_source(&source);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    let (store, mut part) = (machine.open(&disk, &mut owner).unwrap(), Vec::new());
    disk.state().bytes_read = 0;
    store.file("many/large").unwrap().copy_range(3_000_000..3_000_010, &mut part).unwrap();
    assert_eq!(part, source["many/large"][3_000_000..3_000_010]);
    // Two chunks, the root and two pages at most, of an index of 1.2 MB and a file of 6 MiB.
    assert!(disk.state().bytes_read < 830_000, "{}", disk.state().bytes_read);

    source.insert(format!("many/{:060}", 3000), b"edited".to_vec());
    machine.set_source(&source);
    disk.state().bytes_written = 0;
    assert_eq!(machine.seal(&disk, &mut owner).unwrap().modified, 1);
    assert!(disk.state().bytes_written < 300_000, "{}", disk.state().bytes_written);
}

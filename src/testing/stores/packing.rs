//! Packs, deltas and shared objects: what they cost, and what stays behind in them.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IteratorRandom};

use super::*;
use crate::{
    ErrorKind,
    crypto::{checksum, magic::Kind, wire},
    sealed::{digest_of, testing::forge::reveal},
    store::{
        entry::{FileNode, Node},
        extent::{Body, CHUNK, Extent, Object},
        stamp::Stamp,
    },
    testing::{
        forger::{Forger, entry},
        noise, owner, target,
    },
};

const LARGE: usize = 6 * CHUNK as usize + 1000;

fn has(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}

/// Whether `keyring` finds `needle` anywhere in what it can decrypt.
fn finds(keyring: &Keyring, disk: &Disk, needle: &[u8]) -> bool {
    disk.image()
        .objects
        .values()
        .filter_map(|bytes| reveal(keyring.keys(), bytes))
        .any(|(_, plain)| has(&plain, needle))
}

fn stored_bytes(disk: &Disk) -> usize {
    disk.image().objects.values().map(Vec::len).sum()
}

/// One random change among small, large and equal files of two labels.
fn change(source: &mut Files, rng: &mut StdRng) {
    let path = format!("{}{}", ["", "finance/"][rng.random_range(0..2)], rng.random_range(0..4));
    let (seed, other) = (rng.random(), source.values().choose(rng).cloned().unwrap_or_default());
    let (kind, contents) = (rng.random_range(0..9), source.entry(path.clone()).or_default());
    let at = rng.random_range(0..=contents.len());
    match kind {
        0 => *contents = noise(seed, rng.random_range(0..3000)),
        1 => *contents = noise(seed, LARGE),
        2 => *contents = format!("line {seed}\n").repeat(LARGE / 16).into(),
        3 => *contents = other,
        4 => contents.extend(noise(seed, rng.random_range(0..200_000))),
        5 => contents.truncate(at),
        6 if path != "0" => _ = source.remove(&path),
        _ => contents.iter_mut().skip(at).take(10).for_each(|byte| *byte ^= 1),
    }
}

#[test]
fn every_version_opens_whatever_is_packed_shared_or_compressed() {
    for seed in 0..6 {
        let (mut rng, machine, disk, mut owner) =
            (StdRng::seed_from_u64(seed), Machine::new(), Arc::<Disk>::default(), owner());
        let (keep, mut versions) = (["none", "forever"][seed as usize % 2], Vec::<Files>::new());
        let mut source: Files =
            [("0".to_owned(), noise(seed, LARGE)), ("finance/0".to_owned(), vec![b'x'; LARGE])].into();
        for step in 0..10 {
            (0..3).for_each(|_| change(&mut source, &mut rng));
            machine.set_source(&source);
            if step == 4 || step == 7 {
                owner.revoke(if step == 4 { "dave" } else { "carol" }).unwrap();
            }
            let (pack, compress) = (Some(rng.random_bool(0.8)), Some(rng.random()));
            let (lazy, prune) = (rng.random(), rng.random_bool(0.2));
            let options = SealOptions {
                pack,
                compress,
                lazy,
                prune,
                allow_delete: true,
                allow_wider: true,
                ..keeping(keep, step)
            };
            machine.write(true, &disk, &mut owner, options).unwrap().check().unwrap();
            versions.retain(|_| keep == "forever");
            versions.push(source.clone());
            assert!(machine.read(&disk, &mut owner).unwrap() == source, "seed {seed}, step {step}");
        }
        let rekeyed = machine.write(false, &disk, &mut owner, keeping(keep, 10)).unwrap();
        assert_eq!((rekeyed.problems.len(), rekeyed.under_retired_keys, rekeyed.remnant_bytes), (0, 0, 0));
        let mut opened = machine.read_all(&disk, &mut owner).unwrap();
        [&mut opened, &mut versions].into_iter().for_each(Vec::dedup);
        assert!(opened == versions, "seed {seed}");
        let checked = machine.open(&disk, &mut owner).unwrap().verify().unwrap();
        assert_eq!((checked.problems.len(), checked.unchecked_objects), (0, 0), "seed {seed}");
    }
}

#[test]
fn a_rekey_keeps_what_the_versions_of_a_large_file_share() {
    let (machine, disk, mut owner, mut contents) =
        (Machine::new(), Arc::<Disk>::default(), owner(), noise(1, 4 * LARGE));
    for day in 0..20 {
        contents[day as usize * CHUNK as usize] ^= 1;
        machine.set_source(&[("large".to_owned(), contents.clone())].into());
        let report = machine.write(true, &disk, &mut owner, keeping("forever", day)).unwrap();
        assert!(day == 0 || day > 14 || report.bytes_sealed == CHUNK, "day {day}: {}", report.bytes_sealed);
    }
    let (before, versions) = (stored_bytes(&disk), machine.read_all(&disk, &mut owner).unwrap());
    for (leaver, from_source) in [("dave", true), ("carol", false)] {
        owner.revoke(leaver).unwrap();
        let report = machine.write(from_source, &disk, &mut owner, keeping("forever", 20)).unwrap();
        assert!(
            report.problems.is_empty() && report.under_retired_keys == 0 && stored_bytes(&disk) < before + before / 10
        );
        assert!(machine.read_all(&disk, &mut owner).unwrap() == versions);
    }
}

#[test]
fn remnants_stay_in_their_label_until_a_quarter_is_dead_or_they_are_pruned() {
    let (machine, disk, mut owner) = (Machine::new(), Arc::<Disk>::default(), owner());
    let (carol, dave) = (owner.issue("carol").unwrap(), owner.issue("dave").unwrap());
    let text = |number: u64| noise(number, 100);
    let mut source: Files = (0..10).map(|number| (format!("finance/{number}"), text(number))).collect();
    source.insert("twin".to_owned(), text(9));
    let mut seal = |gone: &[u64], prune| {
        gone.iter().for_each(|number| _ = source.remove(&format!("finance/{number}")));
        machine.set_source(&source);
        machine.write(true, &disk, &mut owner, SealOptions { prune, ..SealOptions::default() }).unwrap()
    };
    assert_eq!(seal(&[], false).bytes_sealed, 1100, "labels share nothing");
    assert_eq!(seal(&[0, 1], false).remnant_bytes, 200);
    assert!(finds(&carol, &disk, &text(0)) && !finds(&dave, &disk, &text(0)));
    assert_eq!(seal(&[2], false).remnant_bytes, 0);
    assert_eq!(seal(&[3], false).remnant_bytes, 100);
    assert_eq!(seal(&[], true).remnant_bytes, 0);
    assert!((0..4).all(|number| !finds(&carol, &disk, &text(number))) && finds(&carol, &disk, &text(4)));
}

#[test]
fn a_file_that_moves_to_a_narrower_label_leaves_no_remnant_of_any_version() {
    let (machine, disk, mut owner) = (Machine::new(), Arc::<Disk>::default(), owner());
    let dave = owner.issue("dave").unwrap();
    let mut source: Files = (0..20).map(|number| (number.to_string(), noise(number, 100))).collect();
    for (path, text) in [("layoffs", "first draft"), ("layoffs", "second draft"), ("finance/layoffs", "second draft")] {
        assert_eq!(finds(&dave, &disk, b"first draft"), !disk.image().objects.is_empty());
        source.remove("layoffs");
        source.insert(path.to_owned(), text.into());
        machine.set_source(&source);
        machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    }
    assert!([&b"first draft"[..], b"second draft", b"layoffs"].iter().all(|needle| !finds(&dave, &disk, needle)));
}

#[test]
fn one_file_fetches_only_its_frames_and_all_files_their_pack_once() {
    let (machine, disk, mut owner) = (Machine::new(), Arc::<Disk>::default(), owner());
    let source: Files = (0..100).map(|number| (format!("{number:03}"), noise(number, 30_000))).collect();
    machine.set_source(&source);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    let store = machine.open(&disk, &mut owner).unwrap();
    disk.state().bytes_read = 0;
    store.file("050").unwrap();
    assert!(disk.state().bytes_read < 3 * CHUNK as usize);
    disk.state().bytes_read = 0;
    store.restore(machine.path("dest"), &RestoreOptions::default()).unwrap().check().unwrap();
    assert!(disk.state().bytes_read < 3_100_000 && read_folder(&machine.path("dest")) == source);
}

#[test]
fn damage_to_a_pack_costs_only_the_files_in_that_frame() {
    let (machine, disk, mut owner) = (Machine::new(), Arc::<Disk>::default(), owner());
    let source: Files = (0..40).map(|number| (format!("{number:02}"), noise(number, CHUNK as usize / 4))).collect();
    machine.set_source(&source);
    machine.seal(&disk, &mut owner).unwrap().check().unwrap();
    disk.state().visible.objects.values_mut().max_by_key(|bytes| bytes.len()).unwrap()[CHUNK as usize * 7 / 2] ^= 1;
    let store = machine.open(&disk, &mut owner).unwrap();
    let restored = store.restore(machine.path("dest"), &RestoreOptions::default()).unwrap();
    assert_eq!((restored.files, restored.problems.len(), store.verify().unwrap().problems.len()), (36, 4, 4));
}

#[test]
fn hostile_ranges_and_compressed_data_are_refused() {
    let (forger, machine) = (Forger::new(owner(), 2), Machine::forgetful());
    let object = |label: &str, data: &[u8]| {
        let ((link, content), tag) = (forger.put(Kind::Object, label, data), target(forger.owner.keys(), label).tag);
        Arc::new(Object { id: link.id, tag, content, used: content.size })
    };
    let all =
        |data: &[u8], length: u64| Extent { length, ..Extent::plain(&object("staff", data), 0, data.len() as u64) };
    let (text, zip) = (vec![b'a'; 1000], |data: &[u8]| zstd::bulk::compress(data, 3).unwrap());
    let with_table = |frame: &[u8], stored: u32, digest: [u8; 32], length| {
        let data = [frame, &wire::encode(&(stored, digest))].concat();
        Extent { stored: frame.len() as u64, table: Some(frame.len() as u64), ..all(&data, length) }
    };
    let (frame, bomb, plain) = (zip(&text), zip(&vec![b'a'; 4 << 20]), all(&text, 1000));
    let opens = |size: u64, extents: Vec<Extent>| {
        let file = FileNode { size, digest: digest_of(&text), stamp: Stamp::default(), body: Body::from(extents) };
        forger.publish(vec![("staff", vec![entry("x", Node::File(file))])]);
        let (store, dest) = (forger.open(&forger.owner).unwrap(), machine.path("dest"));
        let _ = fs::remove_dir_all(&dest);
        let restored = store.restore(&dest, &RestoreOptions::default()).and_then(|report| report.check());
        assert_eq!(restored.is_ok(), dest.join("x").exists());
        [restored, store.verify().and_then(|report| report.check())]
            .map(|outcome| outcome.map_err(|error| error.kind()))
    };
    for sound in [plain.clone(), all(&frame, 1000), with_table(&frame, frame.len() as u32, checksum(&text), 1000)] {
        assert_eq!(opens(1000, vec![sound]), [Ok(()); 2]);
    }
    let too_long = Arc::new(Object { used: 5000, ..**plain.object.as_ref().unwrap() });
    let cases = [
        ("beyond the object", 1000, vec![Extent { offset: 1, ..plain.clone() }]),
        ("an offset that overflows", 1000, vec![Extent { offset: u64::MAX - 10, ..plain.clone() }]),
        ("more used than there is", 1000, vec![Extent::plain(&too_long, 4000, 1000)]),
        ("lengths that do not add up", 1001, vec![plain.clone()]),
        ("lengths that overflow", 1000, vec![Extent::hole(u64::MAX - CHUNK + 1), Extent::hole(CHUNK), plain.clone()]),
        ("a cut inside a chunk", 2000, vec![plain.clone(), plain.clone()]),
        ("another label's object", 1000, vec![Extent::plain(&object("board", &text), 0, 1000)]),
        ("other contents", 1000, vec![all(&[b'b'; 1000], 1000)]),
        ("a hole for contents", 1000, vec![Extent::hole(1000)]),
        ("a bomb", 1000, vec![all(&bomb, 1000)]),
        ("a bomb that is announced", 4 << 20, vec![all(&bomb, 4 << 20)]),
        ("a frame that ends early", 1000, vec![all(&zip(&text[..999]), 1000)]),
        ("bytes after the frame", 1000, vec![all(&[&frame[..], b"!"].concat(), 1000)]),
        ("two frames", 1000, vec![all(&zip(&text[..500]).repeat(2), 1000)]),
        ("no frame", 1000, vec![all(&noise(1, 100), 1000)]),
        ("a bomb in a table", 1000, vec![with_table(&bomb, bomb.len() as u32, checksum(&text), 1000)]),
        ("a row that is too long", 1000, vec![with_table(&frame, u32::MAX, checksum(&text), 1000)]),
        ("a row with another digest", 1000, vec![with_table(&frame, frame.len() as u32, checksum(b""), 1000)]),
        ("a table beyond the object", 1 << 28, vec![with_table(&frame, frame.len() as u32, checksum(&text), 1 << 28)]),
    ];
    for (case, size, extents) in cases {
        assert_eq!(opens(size, extents), [Err(ErrorKind::Damaged); 2], "{case}");
    }
}

//! What packs and deltas cost in requests and bytes.

use std::collections::BTreeMap;

use crate::{
    LARGE, ON_SERVER, Remote,
    common::{CHUNK, noise},
    server::Seen,
};

const FILES: u64 = 300;
const SIZE: usize = 30_000;

/// With three packs of the staff's in the store, and their paths.
fn packed() -> (Remote, Vec<String>) {
    let remote = Remote::new();
    (0..FILES).for_each(|number| remote.write(format!("src/many/{number:03}"), noise(number, SIZE)));
    remote.run("seal src STORE").ok();
    let puts = remote.server.requests().iter().filter(|seen| seen.method == "PUT").count();
    let packs = remote.objects(ON_SERVER, "store_object", "staff");
    assert!(packs.len() == 3 && puts < 25, "{} packs, {puts} puts", packs.len());
    (remote, packs)
}

/// For each of `objects` that `requests` read, how often they did and how many bytes they got.
fn fetched(remote: &Remote, requests: &[Seen], objects: &[String]) -> BTreeMap<String, (usize, usize)> {
    let mut fetched = BTreeMap::<_, (usize, usize)>::new();
    for object in objects {
        let size = remote.read(object).len();
        for seen in requests.iter().filter(|seen| seen.is("GET", object.strip_prefix("server").unwrap())) {
            let (count, bytes) = fetched.entry(object.clone()).or_default();
            *count += 1;
            *bytes += seen.range.map_or(size, |(first, last)| size.min(last as usize + 1) - first as usize);
        }
    }
    fetched
}

#[test]
fn opening_many_files_fetches_each_pack_once() {
    let (remote, packs) = packed();
    remote.run("open STORE out").ok();
    remote.assert_same("src", "out");
    let counts: Vec<_> = fetched(&remote, &remote.server.requests(), &packs).values().map(|got| got.0).collect();
    assert_eq!(counts, [1, 1, 1]);
}

#[test]
fn reading_one_file_fetches_only_its_frames() {
    let (remote, packs) = packed();
    for number in [0, 100, FILES - 1] {
        assert!(remote.run(&format!("cat STORE many/{number:03}")).ok().stdout == noise(number, SIZE));
        let got: Vec<_> = fetched(&remote, &remote.server.requests(), &packs).into_values().collect();
        assert!(matches!(got[..], [(1 | 2, bytes)] if bytes < 3 * CHUNK), "file {number}: {got:?}");
    }
}

#[test]
fn an_edit_of_a_large_file_moves_little_in_either_direction() {
    let (remote, mut bytes) = (Remote::new(), noise(1, LARGE));
    remote.write("src/large", &bytes);
    remote.run("seal src STORE").ok();
    let (before, base) = (remote.stored(), remote.largest_object());
    bytes[LARGE / 2] ^= 1;
    remote.write("src/large", &bytes);
    remote.server.requests();
    remote.run("seal src STORE").ok();
    let read: usize = fetched(&remote, &remote.server.requests(), &[base]).values().map(|got| got.1).sum();
    let new = remote.stored().into_iter().filter(|(path, _)| !before.contains_key(path));
    let written: u64 = new.map(|(_, described)| described.size).sum();
    assert!(read < 3 * CHUNK && written < 2 * CHUNK as u64, "{read} read, {written} written");
    remote.assert_sound();
}

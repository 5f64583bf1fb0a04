use std::io::{self, Read};

use proptest::prelude::*;

use super::{layout::OVERHEAD, testing::forge::TINY, *};
use crate::{
    ErrorKind, Keyring, Progress, Result, Sealer,
    crypto::{magic::Kind, wire},
    testing::{POLICY, noise, owner, policy, seeded, target},
};

/// Gives at most so many bytes at a time.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = buffer.len().min(self.1);
        self.0.read(&mut buffer[..len])
    }
}

fn works() -> [Work; 2] {
    [Work::serial(&Progress::default()), Work::parallel(&Progress::default())]
}

fn seal_object(keyring: &Keyring, layout: Layout, mut data: impl Read + Send, work: &mut Work) -> (Vec<u8>, Content) {
    let mut stream = Stream::create(Kind::Object, &target(keyring.keys(), "staff")).unwrap();
    stream.layout = layout;
    let mut sealed = Vec::new();
    let content = stream.seal(&mut data, &mut sealed, Metadata::default(), None, work).unwrap();
    (sealed, content)
}

fn unlock(keyring: &Keyring, layout: Layout, input: &mut impl Read) -> Result<Stream> {
    let mut stream = Stream::unlock(Header::read(input)?, keyring.keys())?;
    stream.layout = layout;
    Ok(stream)
}

fn open_object(
    keyring: &Keyring,
    layout: Layout,
    mut sealed: impl Read + Send,
    work: &mut Work,
) -> (Vec<u8>, Result<Content>) {
    let mut data = Vec::new();
    let opened =
        unlock(keyring, layout, &mut sealed).and_then(|stream| stream.open(&mut sealed, &mut data, MAX_SIZE, work));
    (data, opened.map(|opened| opened.content))
}

fn read_part(
    keyring: &Keyring,
    sealed: &[u8],
    vouched: &Content,
    range: std::ops::Range<u64>,
) -> (Vec<u8>, Result<()>) {
    let read_at = |offset: u64, len: usize| Ok(sealed.iter().skip(offset as usize).take(len).copied().collect());
    let mut data = Vec::new();
    let ranged = unlock(keyring, TINY, &mut &sealed[..]).and_then(|stream| Ranged::new(stream, vouched, &read_at));
    let copied =
        ranged.and_then(|ranged| ranged.copy(range, 0, &read_at, &mut data, &mut Work::serial(&Progress::default())));
    (data, copied)
}

fn seal_lone(keyring: &Keyring, label: &str, data: &[u8]) -> Vec<u8> {
    let (mut sealed, options) = (Vec::new(), FileOptions { label: Some(label.to_owned()), ..FileOptions::default() });
    seal_file(Input::reader(data), Output::writer(&mut sealed), keyring, &options).unwrap();
    sealed
}

fn verify(keyring: &Keyring, sealed: &[u8]) -> Result<Sealer> {
    verify_file(Input::reader(sealed), keyring, &FileOptions::default()).map(|report| report.sealed_by)
}

#[test]
fn lengths_around_every_boundary_round_trip_at_any_read_size() {
    let owner = owner();
    let cases =
        [(TINY, (0..=18).collect::<Vec<_>>(), &[1, 127, 149, usize::MAX][..]), (Layout::V1, vec![1, 2, 4], &[65_537])];
    for (layout, chunks, read_sizes) in cases {
        for len in chunks.iter().flat_map(|count| {
            [(count * layout.chunk).saturating_sub(1), count * layout.chunk, count * layout.chunk + 1]
        }) {
            let data = noise(len as u64, len);
            for (&read_size, mut work) in read_sizes.iter().flat_map(|size| works().map(|work| (size, work))) {
                let (sealed, content) = seal_object(&owner, layout, Trickle(&data, read_size), &mut work);
                let (opened, found) = open_object(&owner, layout, Trickle(&sealed, read_size), &mut work);
                assert!(opened == data && found.unwrap() == content, "{len} bytes read {read_size} at a time");
                assert!(sealed.len() as u64 <= layout.sealed_size_bound(len as u64));
            }
        }
    }
}

#[test]
fn hashing_gives_the_digest_that_sealing_does() {
    for len in [0, 5, Layout::V1.chunk, 4 * Layout::V1.chunk, 5 * Layout::V1.chunk + 1] {
        for mut work in works() {
            let data = noise(1, len);
            let (_, content) = seal_object(&owner(), Layout::V1, &data[..], &mut work);
            assert_eq!(content_digest(&mut &data[..], &mut work).unwrap(), content.digest);
        }
    }
}

#[test]
fn sizes_hide_in_buckets() {
    let owner = owner();
    let size = |len| seal_lone(&owner, "staff", &noise(0, len)).len();
    assert_eq!([size(0), size(1), size(800)], [1209; 3]);
    assert_eq!(
        [size(5000), size(5200), size(131_072), size(1_000_000), size(1_010_000)],
        [5561, 5561, 135_373, 1_016_133, 1_016_133]
    );
}

#[test]
fn any_flipped_bit_cut_or_appended_byte_is_damage() {
    let (owner, data) = (owner(), noise(2, 300));
    let sealed = seal_lone(&owner.issue("bob").unwrap(), "staff", &data);
    let flips = (0..sealed.len() * 8).map(|bit| {
        let mut changed = sealed.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        changed
    });
    let cuts = (0..sealed.len()).map(|len| sealed[..len].to_vec());
    let dave = owner.issue("dave").unwrap();
    for changed in flips.chain(cuts).chain([[&sealed[..], &[0]].concat(), sealed.repeat(2)]) {
        let mut released = Vec::new();
        let opened =
            open_file(Input::reader(&changed[..]), Output::writer(&mut released), &dave, &FileOptions::default());
        assert_eq!(opened.unwrap_err().kind(), ErrorKind::Damaged);
        assert!(released.is_empty());
    }
    assert_eq!(verify(&dave, &sealed).unwrap(), Sealer::Writer("bob".to_owned()));
}

#[test]
fn frames_cannot_be_dropped_repeated_or_swapped() {
    let (owner, data, mut work) = (owner(), noise(3, 1500), Work::parallel(&Progress::default()));
    let (sealed, _) = seal_object(&owner, TINY, &data[..], &mut work);
    let (header, body) = sealed.split_at(165);
    let frames: Vec<&[u8]> = body.chunks(TINY.chunk + OVERHEAD).collect();
    for at in 0..frames.len() {
        let [mut dropped, mut repeated, mut swapped, mut cut] = [(); 4].map(|()| frames.clone());
        dropped.remove(at);
        repeated.insert(at, frames[at]);
        swapped.swap(at, (at + 1) % frames.len());
        cut.truncate(at);
        for changed in [dropped, repeated, swapped, cut] {
            let (released, opened) = open_object(&owner, TINY, header.chain(&changed.concat()[..]), &mut work);
            assert_eq!(opened.unwrap_err().kind(), ErrorKind::Damaged);
            assert!(data.starts_with(&released));
        }
    }
}

/// Changes one bit of the plaintext of a sealed file, as any reader of its label can.
fn reencrypt_with_flip(keyring: &Keyring, layout: Layout, sealed: &[u8], offset: usize) -> Vec<u8> {
    super::testing::forge::rewrite(keyring.keys(), layout, sealed, |plain| {
        plain[offset + 4 * (offset / layout.chunk + 1)] ^= 1
    })
}

#[test]
fn a_reader_who_changes_any_plaintext_byte_is_found_out() {
    let (owner, data, mut work) = (owner(), noise(4, 700), Work::serial(&Progress::default()));
    let (sealed, content) = seal_object(&owner, TINY, &data[..], &mut work);
    for offset in 0..1024 {
        let changed = reencrypt_with_flip(&owner, TINY, &sealed, offset);
        assert!(
            open_object(&owner, TINY, &changed[..], &mut work).1.and_then(|found| found.check(&content)).is_err(),
            "byte {offset}"
        );
        let (released, copied) = read_part(&owner, &changed, &content, 0..700);
        assert!(data.starts_with(&released) && copied.is_ok() == (released == data), "byte {offset}");
    }
    let lone = seal_lone(&owner.issue("bob").unwrap(), "staff", b"pay 100");
    for offset in 0..1024 {
        assert!(verify(&owner, &reencrypt_with_flip(&owner, Layout::V1, &lone, offset)).is_err(), "byte {offset}");
    }
}

#[test]
fn the_key_of_a_label_does_not_make_a_writer() {
    let owner = owner();
    let [bob, carol, stranger] =
        [owner.issue("bob").unwrap(), owner.issue("carol").unwrap(), self::owner().issue("bob").unwrap()];
    assert_eq!(carol.authority().err().unwrap().kind(), ErrorKind::Denied);
    let forge = |keyring: &Keyring, label: &str, signer: Option<&crate::keyring::Authority<'_>>| {
        let (stream, mut sealed) =
            (Stream::create(Kind::LoneFile, &target(keyring.keys(), label)).unwrap(), Vec::new());
        stream
            .seal(
                &mut &b"pay carol"[..],
                &mut sealed,
                Metadata::default(),
                signer,
                &mut Work::serial(&Progress::default()),
            )
            .unwrap();
        verify(&owner, &sealed).unwrap_err().kind()
    };
    assert_eq!(forge(&carol, "finance", None), ErrorKind::Damaged);
    // With a signing key of her own: under her own certificate, under Bob's, and as the owner.
    let (mut own, bobs) = (stranger.authority().unwrap(), bob.authority().unwrap());
    for certificate in [own.certificate, bobs.certificate, None] {
        own.certificate = certificate;
        assert_eq!(forge(&carol, "finance", Some(&own)), ErrorKind::Forged);
    }
    // A writer, with a key that a reader beyond his reach has passed him.
    assert_eq!(forge(&owner.issue("alice").unwrap(), "board", Some(&bobs)), ErrorKind::Forged);
}

#[test]
fn an_old_keyring_accepts_a_newer_writer_and_a_new_one_refuses_a_revoked_writer() {
    let mut owner = owner();
    let (backup, mut dave) = (owner.clone(), owner.issue("dave").unwrap());
    owner.apply(&policy(&POLICY.replace("\"alice\", \"bob\"", "\"carol\"")), &Default::default()).unwrap();
    let sealed = seal_lone(&owner.issue("carol").unwrap(), "staff", b"hello");
    for keyring in [&backup, &dave, &owner] {
        assert_eq!(verify(keyring, &sealed).unwrap(), Sealer::Writer("carol".to_owned()));
    }
    owner.revoke("carol").unwrap();
    dave.refresh(&owner.notice().unwrap().unwrap()).unwrap();
    let former = FileOptions { allow_former_writer: true, ..FileOptions::default() };
    assert_eq!(verify(&owner, &sealed).unwrap_err().kind(), ErrorKind::Forged);
    assert_eq!(verify_file(Input::reader(&sealed[..]), &dave, &former).unwrap_err().kind(), ErrorKind::Forged);
    assert_eq!(
        verify_file(Input::reader(&sealed[..]), &owner, &former).unwrap().sealed_by,
        Sealer::FormerWriter("carol".to_owned())
    );
}

#[test]
fn a_certificate_from_an_abandoned_history_does_not_outrank_a_revocation() {
    let mut owner = owner();
    let mut backup = owner.clone();
    for name in ["carol", "dave"] {
        owner.revoke(name).unwrap();
    }
    let sealed = seal_lone(&owner.issue("alice").unwrap(), "board", b"signed as of notice 2");
    assert!(verify(&backup, &sealed).is_ok());
    let mut demoting = backup.clone();
    demoting.apply(&policy(&POLICY.replace("\"alice\", \"bob\"", "")), &Default::default()).unwrap();
    backup.apply(&policy(&POLICY.replace("alice = \"board\"", "alice = \"staff\"")), &Default::default()).unwrap();
    for reader in [demoting, backup] {
        assert_eq!(verify(&reader, &sealed).unwrap_err().kind(), ErrorKind::Forged);
    }
}

#[test]
fn a_panic_in_a_callers_writer_does_not_hang_the_other_threads() {
    struct Panics;
    impl io::Write for Panics {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            panic!("as this test intends")
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let seal =
        || seal_file(Input::reader(io::repeat(0)), Output::writer(Panics), &owner(), &FileOptions::default()).is_ok();
    assert!(std::panic::catch_unwind(seal).is_err());
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_range_gives_exactly_those_bytes(len in 0..2500usize, start in 0..2600u64, count in 0..2600u64) {
        let (owner, data) = (owner(), noise(5, len));
        let (sealed, content) = seal_object(&owner, TINY, &data[..], &mut Work::serial(&Progress::default()));
        let (part, copied) = read_part(&owner, &sealed, &content, start..start + count);
        prop_assert!(copied.is_ok());
        prop_assert_eq!(part, data.iter().skip(start as usize).take(count as usize).copied().collect::<Vec<_>>());
    }

    #[test]
    fn a_trailer_that_parses_encodes_to_the_same_bytes(edits in prop::collection::vec((0..120usize, 0..4u8), 0..3)) {
        let metadata = Metadata { path: b"a/b".to_vec(), attributes: Some((0o644, Default::default())) };
        let mut bytes = wire::encode(&trailer::Trailer { metadata, blocks: vec![[1; 32]], chunks: vec![[2; 32]], seal: None });
        for (at, value) in edits {
            let at = at % bytes.len();
            bytes[at] = value;
        }
        if let Some(trailer) = wire::decode::<trailer::Trailer>(&bytes) {
            prop_assert_eq!(wire::encode(&trailer), bytes);
        }
    }
}

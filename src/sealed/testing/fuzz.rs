//! Fuzzing of headers and of the stream of frames, behind valid encryption.

use std::sync::LazyLock;

use super::forge::{self, TINY};
use crate::{
    FileOptions, Input, Output,
    crypto::{checksum, magic::Kind},
    sealed::{Header, Layout, MAX_SIZE, Metadata, Ranged, Stream},
    testing::{OWNER, noise, target, work},
};

/// A store object, and a lone file with a writer's certificate.
static SEALED: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    let (mut object, mut lone) = (Vec::new(), Vec::new());
    let mut stream = Stream::create(Kind::Object, &target(OWNER.keys(), "staff")).unwrap();
    stream.layout = TINY;
    stream.seal(&mut &noise(0, 700)[..], &mut object, Metadata::default(), None, &mut work()).unwrap();
    crate::seal_file(
        Input::reader(&b"text"[..]),
        Output::writer(&mut lone),
        &OWNER.issue("bob").unwrap(),
        &FileOptions::default(),
    )
    .unwrap();
    [object, lone]
});

fn rewrite(which: usize, edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    forge::rewrite(OWNER.keys(), [TINY, Layout::V1][which], &SEALED[which], edit)
}

pub(crate) fn header_seeds() -> Vec<Vec<u8>> {
    vec![SEALED[1].clone()]
}

pub(crate) fn header(data: &[u8]) -> bool {
    // With a right checksum, the fuzzer's bytes reach the search for a key.
    let mut bytes = data.to_vec();
    let end = 124 + usize::from(data.get(123).copied().unwrap_or(0));
    if bytes.len() >= end + 4 {
        bytes[end..end + 4].copy_from_slice(&checksum::<4>(&data[..end]));
    }
    let Ok(header) = Header::read(&mut &bytes[..]) else { return false };
    assert!(bytes.starts_with(&header.bytes));
    let is_accepted = crate::verify_file(Input::reader(&bytes[..]), &OWNER, &FileOptions::default()).is_ok();
    assert_eq!(is_accepted, bytes == SEALED[1]);
    is_accepted
}

/// The first byte chooses the file; the rest is the plaintext of its frames, counts included.
pub(crate) fn stream_seeds() -> Vec<Vec<u8>> {
    let plaintext = |which: usize| {
        let mut seed = vec![which as u8];
        rewrite(which, |plain| seed.extend(&*plain));
        seed
    };
    vec![plaintext(0), plaintext(1)]
}

pub(crate) fn stream(data: &[u8]) -> bool {
    let Some((choice, plain)) = data.split_first() else { return false };
    let which = usize::from(choice & 1);
    let sealed = rewrite(which, |sound| *sound = plain.to_vec());
    if which == 1 {
        let is_accepted = crate::verify_file(Input::reader(&sealed[..]), &OWNER, &FileOptions::default()).is_ok();
        assert_eq!(is_accepted, sealed == SEALED[1]);
        return is_accepted;
    }
    let unlock = || forge::unlock(OWNER.keys(), TINY, &SEALED[0]).0;
    let stream = unlock();
    let open = |sealed: &[u8], data: &mut Vec<u8>| {
        stream.open(&mut &sealed[stream.header.len()..], data, MAX_SIZE, &mut work())
    };
    let (mut sound, mut released) = (Vec::new(), Vec::new());
    let vouched = open(&SEALED[0], &mut sound).unwrap().content;
    let read_at = |offset: u64, len: usize| Ok(sealed.iter().skip(offset as usize).take(len).copied().collect());
    let _ = Ranged::new(unlock(), &vouched, &read_at)
        .and_then(|ranged| ranged.copy(0..u64::MAX, 0, &read_at, &mut released, &mut work()));
    assert!(sound.starts_with(&released));

    let mut data = Vec::new();
    let Ok(opened) = open(&sealed, &mut data) else { return false };
    let mut again = Vec::new();
    unlock().seal(&mut &data[..], &mut again, opened.metadata, None, &mut work()).unwrap();
    assert_eq!(again, sealed, "only what a writer would make is accepted");
    true
}

use std::path::Path;

use super::{Identity, Recipients, Unlock, backend, open, seal};
use crate::{
    ErrorKind, Keyring, KeyringFile, Policy, Result,
    keyring::{
        Body,
        armor::{self, AGE},
        envelope,
    },
    text,
};

const POLICY: &str =
    "writers = ['alice']\nlabels = { staff = [] }\nmembers = { alice = 'staff', bob = 'staff', eve = 'staff' }
                      write = { staff = ['bob'] }";

fn owner() -> Keyring {
    Keyring::init(&Policy::parse(POLICY).unwrap()).unwrap()
}

/// Someone with an identity.
struct Holder {
    folder: tempfile::TempDir,
    recipients: Recipients,
    unlock: Unlock,
}

impl Holder {
    fn new() -> Self {
        let (folder, identity) = (tempfile::tempdir().unwrap(), Identity::classic().unwrap());
        let (mut recipients, mut unlock) = (Recipients::default(), Unlock::default());
        recipients.add(identity.recipient()).unwrap();
        unlock.identities.push(folder.path().join("identity"));
        identity.create(&unlock.identities[0]).unwrap();
        Self { folder, recipients, unlock }
    }

    fn open(&self, contents: &[u8]) -> Result<(Keyring, Recipients)> {
        open(contents, Path::new("keyring"), &self.unlock)
    }

    fn receives(&self, keyring: &Keyring) -> Keyring {
        self.open(seal(keyring, &self.recipients).unwrap().as_bytes()).unwrap().0
    }
}

#[test]
fn a_keyring_that_borrows_the_owners_public_key_shows_its_fingerprint_but_is_not_signed() {
    let (holder, mut owner) = (Holder::new(), owner());
    for name in ["alice", "bob", "eve"] {
        assert!(holder.receives(&owner.issue(name).unwrap()).is_signed_by_owner(), "{name}");
    }
    let (genuine, stranger) = (owner.issue("bob").unwrap(), self::owner().issue("bob").unwrap());
    let Body::Member(mut member) = stranger.body.clone() else { unreachable!() };
    member.owner = owner.keys.owner;
    let mut forged = Keyring::from_body(Body::Member(member)).unwrap();
    for signature in [None, genuine.signature, stranger.signature] {
        forged.signature = signature;
        let received = holder.receives(&forged);
        assert_eq!(received.info().fingerprint, owner.info().fingerprint);
        assert!(!received.is_signed_by_owner());
    }

    let mut bob = holder.receives(&genuine);
    owner.revoke("eve").unwrap();
    bob.refresh(&owner.notice().unwrap().unwrap()).unwrap();
    assert!(!bob.is_signed_by_owner() && holder.receives(&owner.issue("bob").unwrap()).is_signed_by_owner());
}

#[test]
fn an_encrypted_keyring_survives_mail_and_is_known_without_a_key() {
    let holder = Holder::new();
    let text = seal(&owner(), &holder.recipients).unwrap().to_string();
    let quoted =
        format!("Here it is:\n{}-- \nOlivia", text.lines().map(|line| format!("> {line}\r\n")).collect::<String>());
    let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for variant in [quoted.as_bytes(), &wide] {
        assert!(armor::is_armored(variant));
        assert_eq!(holder.open(variant).unwrap().1.keys, holder.recipients.keys);
    }
    assert!(armor::is_keyring(text.as_bytes()) && armor::is_keyring(text.replace('\n', "\r\n").as_bytes()));
    assert!(!armor::is_keyring(quoted.as_bytes()));
    assert_eq!(Keyring::from_armor(text.as_bytes(), None).unwrap_err().kind(), ErrorKind::Identity);
}

#[test]
fn no_changed_or_shortened_file_opens() {
    let holder = Holder::new();
    let bytes = AGE.decode(seal(&owner().issue("eve").unwrap(), &holder.recipients).unwrap().as_bytes()).unwrap();
    holder.open(&bytes).unwrap();
    for at in (0..300).chain((300..bytes.len()).rev().step_by(37)) {
        let mut changed = bytes.to_vec();
        changed[at] ^= 1;
        for contents in [&changed[..], &bytes[..at]] {
            let error = holder.open(contents).unwrap_err();
            let is_expected = matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Identity | ErrorKind::NewerFormat);
            assert!(is_expected && error.hint().is_some(), "{at}: {error:?}");
        }
    }
}

#[test]
fn headers_and_lists_of_recipients_are_bounded() {
    let mut holder = Holder::new();
    let long = format!("age-encryption.org/v1\n{}--- {}\n", "-> a\n\n".repeat(100_000), "A".repeat(43));
    assert_eq!(holder.open(long.as_bytes()).unwrap_err().kind(), ErrorKind::Limit);

    let mut add = || holder.recipients.add(Identity::classic().unwrap().recipient());
    (1..64).for_each(|_| add().unwrap());
    assert_eq!(add().unwrap_err().kind(), ErrorKind::Limit);
    let sealed = seal(&owner(), &holder.recipients).unwrap();
    assert_eq!(holder.open(sealed.as_bytes()).unwrap().1.keys.len(), 64);
    assert_eq!(seal(&owner(), &Recipients::default()).unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn a_recorded_recipient_that_is_unusable_stops_the_save_rather_than_being_left_out() {
    let (holder, keyring) = (Holder::new(), owner());
    let (path, own) = (holder.folder.path().join("keyring"), &holder.recipients.keys[0]);
    for bad in ["age1../../bin/sh1qqqqqq", "\x1b[2J", "age1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqq5cu47z"]
    {
        let record = |header: [u8; 32]| format!("header: {}\nrecipient: {own}\nrecipient: {bad}\n", text::hex(&header));
        let armored = envelope::seal(&keyring, None).unwrap();
        let bytes = backend::encrypt(&holder.recipients, armored.as_bytes(), record).unwrap();
        std::fs::write(&path, &bytes).unwrap();
        let (mut file, _) = KeyringFile::open_with(&path, &holder.unlock).unwrap();
        assert!(!file.recipients().unwrap()[1].contains('\x1b'));
        assert_eq!(file.save(&keyring).unwrap_err().kind(), ErrorKind::Damaged);
        assert_eq!(std::fs::read(&path).unwrap(), bytes);
    }
}

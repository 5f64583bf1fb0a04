//! Fuzzing of armor, keyrings and notices, behind a valid checksum, signature and encryption.

use std::sync::LazyLock;

use crate::{
    crypto::{Key, wire},
    keyring::{
        Body, Keyring, Notice, armor,
        identity::Enrolment,
        notice::{self, SealedBox},
    },
    testing::OWNER,
};

/// The owner and a writer before a revocation, and the owner after it.
static KEYRINGS: LazyLock<[Keyring; 3]> = LazyLock::new(|| {
    let mut later = OWNER.clone();
    later.revoke("dave").unwrap();
    [OWNER.clone(), OWNER.issue("bob").unwrap(), later]
});

static NOTICE: LazyLock<Notice> = LazyLock::new(|| KEYRINGS[2].notice().unwrap().unwrap());

/// The secrets of the boxes that the owner and the writer open: state, slot, records and policy.
static BOX_SECRETS: LazyLock<Vec<Key>> = LazyLock::new(|| {
    let (Body::Owner(owner), Body::Member(writer)) = (&KEYRINGS[2].body, &KEYRINGS[1].body) else { unreachable!() };
    let slot: crate::keyring::delivery::Slot = NOTICE.open_box(&writer.delivery.0).unwrap().unwrap();
    let records = owner.state.secrets(&owner.seed).into_iter().map(|secret| secret.0);
    [Enrolment::OWNER.delivery(&owner.seed).0, writer.delivery.0.clone(), slot.writer.unwrap().policy]
        .into_iter()
        .chain(records)
        .collect()
});

fn armored(keyring: &Keyring) -> Vec<u8> {
    let mut text = Vec::new();
    keyring.write_armor(&mut text, None).unwrap();
    text
}

pub(crate) fn armor_seeds() -> Vec<Vec<u8>> {
    vec![armored(&KEYRINGS[1])]
}

pub(crate) fn armor(data: &[u8]) -> bool {
    let Ok(bytes) = armor::KEYRING.decode(data) else { return false };
    assert_eq!(armor::KEYRING.decode(armor::KEYRING.encode(&bytes).as_bytes()).unwrap(), bytes);
    // With a right checksum, the fuzzer's bytes reach the envelope.
    let contents = &bytes[..bytes.len().saturating_sub(16)];
    Keyring::from_armor(
        armor::KEYRING.encode(&[contents, &crate::crypto::checksum::<16>(contents)].concat()).as_bytes(),
        None,
    )
    .is_ok()
}

pub(crate) fn keyring_seeds() -> Vec<Vec<u8>> {
    KEYRINGS.iter().map(|keyring| wire::encode(&keyring.body)).collect()
}

pub(crate) fn keyring(data: &[u8]) -> bool {
    let Some(mut body) = wire::decode::<Body>(data) else { return false };
    match &mut body {
        // The fuzzer must not choose files to read.
        Body::Owner(owner) => owner.policy_file = None,
        Body::Member(_) => assert_eq!(wire::encode(&body), data),
    }
    Keyring::from_body(body).map(exercise).is_ok()
}

fn exercise(mut keyring: Keyring) {
    let text = armored(&keyring);
    assert_eq!(armored(&Keyring::from_armor(&text, None).unwrap()), text);
    let _ = (keyring.info(), keyring.notice(), keyring.policy_text(), keyring.issue_all().map(Iterator::count));
    let _ = keyring.authority().map(|authority| authority.current_tags());
    let _ = (keyring.revoke("bob"), keyring.readmit("dave"), keyring.refresh(&NOTICE));
}

/// The first byte chooses the body of the notice, or one of its boxes, for the rest to stand in.
pub(crate) fn notice_seeds() -> Vec<Vec<u8>> {
    let boxes = BOX_SECRETS.iter().map(|secret| NOTICE.open_box_bytes(secret).unwrap().unwrap().to_vec());
    [wire::encode(&NOTICE.body)]
        .into_iter()
        .chain(boxes)
        .zip(0..)
        .map(|(bytes, choice)| [vec![choice], bytes].concat())
        .collect()
}

pub(crate) fn notice(data: &[u8]) -> bool {
    let Some((&choice, data)) = data.split_first() else { return false };
    let body = match usize::from(choice).checked_sub(1).and_then(|at| BOX_SECRETS.get(at)) {
        None => wire::decode::<notice::Body>(data).inspect(|body| assert_eq!(wire::encode(body), data)),
        Some(secret) => {
            let (mut body, forged) = (NOTICE.body.clone(), SealedBox::of_bytes(secret, &NOTICE.body.salt, data));
            body.boxes.retain(|sealed| sealed.locator != forged.locator);
            body.boxes.push(forged);
            Some(body)
        }
    };
    let signed = body.and_then(|body| Notice::sign(body, &OWNER.authority().unwrap().signer).ok());
    let Some(notice) = signed.and_then(|signed| Notice::from_bytes(signed.into_bytes()).ok()) else { return false };
    let take_in = |keyring: &Keyring| {
        let mut keyring = keyring.clone();
        keyring.refresh(&notice).map(|_| exercise(keyring)).is_ok()
    };
    take_in(&KEYRINGS[0]) & take_in(&KEYRINGS[1])
}

use base64ct::{Base64, Encoding};

use super::{
    testing::coalition::{History, Hoard},
    *,
};
use crate::{
    crypto::{checksum, wire},
    testing::{POLICY, owner, policy},
};

fn armored(keyring: &Keyring, passphrase: Option<&Passphrase>) -> String {
    let mut text = Vec::new();
    keyring.write_armor(&mut text, passphrase).unwrap();
    String::from_utf8(text).unwrap()
}

fn apply(owner: &mut Keyring, text: &str) -> Change {
    owner.apply(&policy(text), &ApplyOptions::default()).unwrap()
}

fn latest(owner: &Keyring) -> Notice {
    owner.notice().unwrap().unwrap()
}

fn holds(bytes: &[u8], secret: &crate::crypto::Key) -> bool {
    bytes.windows(32).any(|window| window == secret.expose())
}

#[test]
fn a_member_holds_the_secrets_of_phi_and_no_others() {
    let owner = owner();
    let ring = owner.owner("test").unwrap();
    let issuer = ring.issuer().unwrap();
    for (member, spec) in ring.state.spec.members.iter().enumerate() {
        let keyring = owner.issue(&spec.name).unwrap();
        let bytes = wire::encode(&keyring.body);
        let phi = crate::scheme::allocation(&issuer.parents, &owner::reach(&issuer.policy, member));
        for (label, secret) in issuer.secrets.iter().enumerate() {
            assert_eq!(holds(&bytes, &secret.0), phi.contains(&label), "{} and label {label}", spec.name);
        }
        assert!(!holds(&bytes, &ring.seed.0));
        assert_eq!(keyring.info().secrets, phi.len());
    }
    let dave = wire::encode(&owner.issue("dave").unwrap().body);
    assert!(!dave.windows(7).any(|window| window == b"finance"), "a reader learns no name beyond their reach");
}

#[test]
fn armor_survives_mail_and_editors() {
    let bob = owner().issue("bob").unwrap();
    let text = armored(&bob, None);
    let utf16 = |to_bytes: fn(u16) -> [u8; 2]| format!("\u{feff}é {text}").encode_utf16().flat_map(to_bytes).collect();
    let variants: [Vec<u8>; 8] = [
        text.replace('\n', "\r\n").into(),
        format!("\u{feff}{text}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        text.replace('\n', "\n \t\u{a0}").into(),
        text.replace('\n', " ").into(),
        format!("Hi Bob,\n\n> {}\nRegards", text.replace('\n', "\n> ")).into(),
        text.replace("-----", "—–").into(),
    ];
    for variant in variants {
        assert_eq!(armored(&Keyring::from_armor(&variant, None).unwrap(), None), text);
    }
}

#[test]
fn damaged_armor_is_refused_with_the_cause() {
    let text = armored(&owner().issue("dave").unwrap(), None);
    let message = |text: &str| Keyring::from_armor(text.as_bytes(), None).unwrap_err().to_string();
    let body = text.find('\n').unwrap() + 1..text.find("-----END").unwrap();
    for at in body.filter(|&at| text.as_bytes()[at].is_ascii_alphanumeric()) {
        let mut changed = text.clone();
        changed.replace_range(at..=at, if &text[at..=at] == "A" { "B" } else { "A" });
        assert!(message(&changed).contains("damaged"));
    }
    assert!(message(&text[..text.len() / 2]).contains("last line is missing"));
    assert!(message(&text.repeat(2)).contains("more than one keyring"));
    assert!(message("hello").contains("not a keyring"));
}

#[test]
fn a_passphrase_is_needed_in_either_normal_form() {
    let passphrase = |text: &str| Passphrase::new(text.to_owned()).unwrap();
    let text = armored(&owner(), Some(&passphrase("caf\u{e9}")));
    let open = |passphrase: Option<Passphrase>| Keyring::from_armor(text.as_bytes(), passphrase.as_ref());
    assert_eq!(open(Some(passphrase("cafe\u{301}"))).unwrap().info().role, Role::Owner);
    assert_eq!(open(Some(passphrase("cafe"))).unwrap_err().kind(), ErrorKind::Passphrase);
    assert_eq!(open(None).unwrap_err().kind(), ErrorKind::Passphrase);
}

#[test]
fn argon2_parameters_are_bounded_both_ways() {
    for (memory, passes, lanes) in
        [(8, 3, 1), (u32::MAX, 3, 4), (65_536, 1, 4), (65_536, u32::MAX, 4), (65_536, 3, 0), (65_536, 3, 99)]
    {
        let mut bytes = crate::crypto::magic::Kind::Keyring.prefix();
        wire::append(&mut bytes, &Some((memory, passes, lanes as u32, [0u8; 16], [0u8; 32])));
        bytes.extend(checksum::<16>(&bytes));
        let text = format!("BEGIN TREESEAL KEYRING {} END TREESEAL KEYRING", Base64::encode_string(&bytes));
        let error = Keyring::from_armor(text.as_bytes(), None).unwrap_err();
        assert!(error.to_string().contains("out of bounds"), "{error}");
    }
}

#[test]
fn debug_output_shows_no_secret() {
    let owner = owner();
    let seed = *owner.owner("test").unwrap().seed.0.expose();
    let shown = format!("{owner:?} {:?}", Passphrase::new("hunter2".to_owned()));
    assert!(!shown.contains("hunter2") && !shown.contains(&text::hex(&seed)) && !shown.contains(&format!("{seed:?}")));
}

#[test]
fn a_pure_grant_rotates_nothing() {
    let mut owner = owner();
    let (mut dave, before) = (owner.issue("dave").unwrap(), History::default().record(&owner));
    let change = apply(&mut owner, &POLICY.replace("dave = \"staff\"", "dave = \"engineering\", erin = \"board\""));
    assert!(change.changed && change.rotated.is_empty());
    assert_eq!(History::default().record(&owner), before);
    assert!(dave.refresh(&latest(&owner)).unwrap());
    assert_eq!(dave.info().labels, ["engineering", "staff"]);
}

#[test]
fn an_unchanged_policy_has_no_notice() {
    let mut owner = owner();
    assert!(!apply(&mut owner, &POLICY.replace("board = [", "board = [\"staff\", ")).changed);
    assert!(owner.notice().unwrap().is_none());
}

#[test]
fn a_new_hire_gets_nothing_of_a_label_whose_edge_was_cut() {
    let text = |top: &str, members: &str| format!("labels = {{ top = [{top}], low = [] }}\nmembers = {{ {members} }}");
    let mut owner = Keyring::init(&policy(&text("\"low\"", "ann = \"low\""))).unwrap();
    let mut history = History::default();
    let old_key = history.record(&owner)["low"];
    // Nobody loses anything here, yet the secret of `top` derives `low`.
    assert_eq!(apply(&mut owner, &text("", "ann = \"low\"")).rotated, ["low", "top"]);
    history.record(&owner);
    assert!(apply(&mut owner, &text("", "ann = \"low\", new = \"top\"")).rotated.is_empty());
    let current = history.record(&owner);
    let mut hoard = Hoard::of(&owner.issue("new").unwrap());
    hoard.grow(&history);
    assert!(hoard.keys.contains(&current["top"]));
    assert!(!hoard.keys.contains(&old_key) && !hoard.keys.contains(&current["low"]));
}

#[test]
fn a_stolen_keyring_stays_out_after_its_member_is_let_in_again() {
    let (mut owner, mut history) = (owner(), History::default());
    history.record(&owner);
    let mut stolen = owner.issue("bob").unwrap();
    owner.revoke("bob").unwrap();
    history.record(&owner);
    assert_eq!(owner.issue("bob").unwrap_err().kind(), ErrorKind::Revoked);
    assert_eq!(owner.issue_all().unwrap().count(), 3);
    assert_eq!(apply(&mut owner, POLICY).still_revoked, ["bob"]);
    assert!(owner.readmit("bob").unwrap().rotated.is_empty());
    let current = history.record(&owner);

    let (mut old, mut new) = (Hoard::of(&stolen), Hoard::of(&owner.issue("bob").unwrap()));
    old.grow(&history);
    new.grow(&history);
    assert!(new.keys.contains(&current["finance"]));
    assert!(current.values().all(|key| !old.keys.contains(key)));
    assert_eq!(stolen.refresh(&latest(&owner)).unwrap_err().kind(), ErrorKind::Revoked);
}

#[test]
fn a_removed_name_stays_revoked_when_it_returns_to_the_policy() {
    let mut owner = owner();
    apply(&mut owner, &POLICY.replace(", dave = \"staff\"", ""));
    assert_eq!(apply(&mut owner, POLICY).still_revoked, ["dave"]);
    assert_eq!(owner.issue("dave").unwrap_err().kind(), ErrorKind::Revoked);
}

#[test]
fn a_replayed_notice_changes_nothing_and_a_skipped_one_is_not_needed() {
    let mut owner = owner();
    let mut alice = owner.issue("alice").unwrap();
    owner.revoke("carol").unwrap();
    let first = latest(&owner);
    owner.revoke("bob").unwrap();
    assert!(alice.refresh(&latest(&owner)).unwrap());
    let before = armored(&alice, None);
    assert!(!alice.refresh(&first).unwrap() && !alice.refresh(&latest(&owner)).unwrap());
    assert_eq!(armored(&alice, None), before);
    assert_eq!(History::default().record(&alice), History::default().record(&owner));
}

#[test]
fn a_forged_notice_is_refused() {
    let mut owner = owner();
    let (mut dave, bob) = (owner.issue("dave").unwrap(), owner.issue("bob").unwrap());
    owner.revoke("carol").unwrap();
    let notice = latest(&owner);
    for at in (0..notice.as_bytes().len()).step_by(7) {
        let mut bytes = notice.as_bytes().to_vec();
        bytes[at] ^= 1;
        assert!(Notice::from_bytes(bytes).is_err(), "byte {at}");
    }
    let signer = bob.authority().unwrap().signer;
    let in_the_owners_name = Notice::sign(notice.body.clone(), &signer).unwrap();
    assert_eq!(Notice::from_bytes(in_the_owners_name.into_bytes()).unwrap_err().kind(), ErrorKind::Forged);
    let in_his_own = Notice::sign(notice::Body { owner: signer.public(), ..notice.body }, &signer).unwrap();
    assert_eq!(dave.refresh(&in_his_own).unwrap_err().kind(), ErrorKind::OtherOwner);
    assert_eq!(dave.serial(), 0);
}

#[test]
fn a_notice_names_only_writers_and_its_slots_look_alike() {
    let mut owner = owner();
    owner.revoke("carol").unwrap();
    let bytes = latest(&owner).into_bytes();
    for word in ["carol", "dave", "finance", "staff"] {
        assert!(!bytes.windows(word.len()).any(|window| window == word.as_bytes()), "{word}");
    }
    let full_boxes = bytes.windows(8).filter(|window| *window == (256u64 + 16).to_le_bytes()).count();
    assert!(full_boxes >= 5, "four records and Dave's slot have the smallest size, but only {full_boxes} do");
}

#[test]
fn a_backup_catches_up_from_a_notice() {
    let mut owner = owner();
    let mut backup = owner.clone();
    owner.revoke("bob").unwrap();
    apply(&mut owner, &POLICY.replace("dave = \"staff\"", "erin = \"staff\""));
    assert!(backup.refresh(&latest(&owner)).unwrap());
    assert_eq!(armored(&backup, None), armored(&owner, None));
}

#[test]
fn forked_histories_are_refused_until_the_owner_merges_them() {
    let mut owner = owner();
    let mut backup = owner.clone();
    let [mut alice, mut bob, mut carol, mut dave] =
        ["alice", "bob", "carol", "dave"].map(|name| owner.issue(name).unwrap());
    owner.revoke("bob").unwrap();
    alice.refresh(&latest(&owner)).unwrap();
    let (theirs, their_tag) = (History::default().record(&owner), owner.keys.label("finance").unwrap().tag);
    backup.revoke("carol").unwrap();
    dave.refresh(&latest(&backup)).unwrap();
    assert_ne!(History::default().record(&backup)["finance"], theirs["finance"], "tags are random, not counted");
    assert_eq!(alice.refresh(&latest(&backup)).unwrap_err().kind(), ErrorKind::Fork);
    assert_eq!(backup.refresh(&latest(&owner)).unwrap_err().kind(), ErrorKind::Fork);

    let options = ApplyOptions { merge: Some(latest(&owner)), ..ApplyOptions::default() };
    assert_eq!(backup.apply(&policy(POLICY), &options).unwrap().rotated.len(), 4);
    let merged = latest(&backup);
    assert!(alice.refresh(&merged).unwrap() && dave.refresh(&merged).unwrap() && owner.refresh(&merged).unwrap());
    assert!(alice.keys.is_retired(their_tag));
    for revoked in [&mut bob, &mut carol] {
        assert_eq!(revoked.refresh(&merged).unwrap_err().kind(), ErrorKind::Revoked);
    }
}

#[test]
fn a_merge_gives_a_reused_name_nothing_of_the_old_label_and_revives_nobody() {
    let text = |labels: &str, members: &str| format!("labels = {{ base = [], {labels} }}\nmembers = {{ {members} }}");
    let mut owner = Keyring::init(&policy(&text("project = []", "ann = 'project'"))).unwrap();
    let (mut other, old_tag) = (owner.clone(), owner.keys.label("project").unwrap().tag);
    apply(&mut other, &text("project = []", "ann = 'project', gone = 'base', twice = 'base'"));
    other.revoke("gone").unwrap();
    apply(&mut owner, &text("", "ann = 'base'"));
    let wanted = text("project = []", "ann = 'base', new = 'project', gone = 'base', twice = 'base'");
    apply(&mut owner, &wanted);

    let change = owner
        .apply(&policy(&wanted), &ApplyOptions { merge: Some(latest(&other)), ..ApplyOptions::default() })
        .unwrap();
    assert!(!owner.issue("new").unwrap().keys.reaches(old_tag));
    assert_eq!(owner.revoked(), ["gone"]);
    let joiners: Vec<_> = change.members.iter().filter(|member| member.joins).map(|member| &member.name).collect();
    assert_eq!(joiners, ["twice"], "enrolled in both histories, so a new keyring is due");
}

#[test]
fn replanning_returns_a_drifted_tree_to_the_optimum() {
    let text =
        |members: &str| format!("labels = {{ a = [\"low\"], b = [\"low\"], low = [] }}\nmembers = {{ {members} }}");
    let mut owner = Keyring::init(&policy(&text("a1 = \"a\""))).unwrap();
    let grown = text("a1 = \"a\", b1 = \"b\", b2 = \"b\", b3 = \"b\"");
    let change = apply(&mut owner, &grown);
    assert_eq!((change.secrets, change.best_secrets, change.rotated.len()), (7, 5, 0));
    let change = owner.apply(&policy(&grown), &ApplyOptions { replan: true, ..ApplyOptions::default() }).unwrap();
    assert_eq!((change.secrets, change.best_secrets, change.rotated), (5, 5, vec!["low".to_owned()]));
}

#[test]
fn a_file_is_not_replaced_behind_another_process() {
    let scratch = tempfile::tempdir().unwrap();
    let (path, mut owner) = (scratch.path().join("keyring"), owner());
    let mut first = KeyringFile::create(&path, &owner, None).unwrap();
    assert_eq!(KeyringFile::create(&path, &owner, None).unwrap_err().kind(), ErrorKind::Exists);
    let (mut second, _) = KeyringFile::open(&path, || unreachable!()).unwrap();
    owner.revoke("bob").unwrap();
    first.save(&owner).unwrap();
    assert_eq!(second.save(&owner).unwrap_err().kind(), ErrorKind::Busy);
}

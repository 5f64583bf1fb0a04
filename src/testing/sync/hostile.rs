//! Dave may write only the lowest label, and has the storage on his side.

use super::*;
use crate::{
    ErrorKind,
    crypto::{Signer, Tag, magic::Kind},
    sealed::{Metadata, Stream},
    storage::ObjectId,
    store::{
        charter::{Part, SERIALS, Signed},
        entry::{Author, Entry, FileNode, Node},
        extent::{Body, Extent, Object},
        head::{Section, UnverifiedHead, VerifiedHead, Whole},
        history::{Version, Versions},
        index::{Indexes, Walked},
        memory::Memory,
        selection::Selection,
        shared::clock::Dot,
        stamp::Stamp,
        transaction::{
            journal::Journal,
            paging::{Contents, Pager},
        },
    },
    sys::Time,
    testing::{NO_STATE, policy, target, work},
};

const POLICY: &str = "
writers = ['alice']
default_label = 'staff'
labels = { finance = ['staff'], staff = [] }
members = { alice = 'finance', bob = 'finance', dave = 'staff' }
write = { finance = ['bob'], staff = ['dave'] }
rule = [{ path = 'finance/', label = 'finance' }]";

const FILES: [(&str, &str); 4] =
    [("finance/budget", "figures"), ("finance/plan", "growth"), ("notes", "hello"), ("welcome", "all")];

struct Team {
    _scratch: tempfile::TempDir,
    owner: Device,
    alice: Device,
    bob: Device,
    dave: Keyring,
    disk: Arc<Disk>,
}

impl Team {
    fn new() -> Self {
        let (scratch, disk, owner) = (scratch(), Arc::<Disk>::default(), Keyring::init(&policy(POLICY)).unwrap());
        let device = |name: &str| {
            Device::new(scratch.path().join(name), owner.issue(name).unwrap_or_else(|_| owner.clone()), &disk)
        };
        let (dave, alice, bob, mut owner) =
            (owner.issue("dave").unwrap(), device("alice"), device("bob"), device("owner"));
        FILES.iter().for_each(|(path, text)| owner.write(path, text));
        owner.sync(SyncOptions { share: true, ..Default::default() }).unwrap().check().unwrap();
        let mut team = Self { _scratch: scratch, owner, alice, bob, dave, disk };
        team.alice.synced().check().and(team.bob.synced().check()).unwrap();
        team
    }

    fn head(&self) -> VerifiedHead {
        UnverifiedHead::parse(&self.disk.image().head.unwrap()).unwrap().verify(self.dave.keys(), false).unwrap()
    }

    fn signer(&self) -> Signer {
        self.dave.pen().unwrap().unwrap().signing.signer()
    }

    fn tag(&self, label: &str) -> Tag {
        target(self.alice.keyring.keys(), label).tag
    }

    fn section(&self, label: &str) -> Signed<Section> {
        self.head()
            .head
            .standings
            .into_iter()
            .map(|standing| standing.section)
            .find(|section| section.tag() == self.tag(label))
            .unwrap()
    }

    /// Dave carries `section` into the head.
    fn put(&self, section: Signed<Section>) {
        let head = self.head().head;
        let sections = head
            .standings
            .into_iter()
            .map(|old| if old.section.tag() == section.tag() { section.clone() } else { old.section });
        let whole = Whole::container(head.signed_charter.unwrap(), sections.collect(), &self.signer());
        self.disk.state().visible.head = Some(whole.sign(&self.signer()));
    }

    fn file(&self, path: &str, text: &str) -> Entry {
        let (target, mut sealed) = (target(self.dave.keys(), "staff"), Vec::new());
        let stream = Stream::create(Kind::Object, &target).unwrap();
        let content = stream.seal(&mut text.as_bytes(), &mut sealed, Metadata::default(), None, &mut work()).unwrap();
        let object = Object { id: ObjectId(rand::random()), tag: target.tag, content, used: content.size };
        self.disk.state().visible.objects.insert(object.id, sealed);
        entry(path, Node::File(FileNode::own(&object, Stamp::default())))
    }

    /// Dave signs a next section of his label, with whatever `edit` makes of its entries and its garbage.
    fn amend(&self, edit: impl FnOnce(&mut Vec<Entry>, &mut Vec<ObjectId>)) {
        self.forge(|entries, garbage, _, _| edit(entries, garbage));
    }

    /// The same, and of its versions and the section itself.
    fn forge(&self, edit: impl FnOnce(&mut Vec<Entry>, &mut Vec<ObjectId>, &mut Versions, &mut Section)) {
        let (backend, keys): (Arc<dyn Backend>, _) = (self.disk.clone(), self.dave.keys());
        let (mut indexes, mut entries, mut garbage) =
            (Indexes::of(&self.head().head, &backend, keys, None).unwrap(), Vec::new(), Vec::new());
        indexes.present(&Selection::all(), |_, page| entries.extend(page)).unwrap();
        let (mut section, dot) = (self.section("staff").body, Dot::first_of_new_stream().unwrap());
        section.clock.add(dot);
        let mut versions = indexes.roots[0].1.versions.clone();
        edit(&mut entries, &mut garbage, &mut versions, &mut section);
        entries.iter_mut().filter(|entry| entry.dot == Dot::default()).for_each(|entry| entry.dot = dot);
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        let memory = Memory::new(Some(NO_STATE.as_ref()), &*backend, keys.owner_id);
        let journal = Journal::open(memory, Arc::clone(&backend), false, &mut Vec::new()).unwrap();
        let (present, past) = entries.iter().partition(|entry| entry.until == 0);
        let contents = Contents { target: target(keys, "staff"), present, past, versions: &versions, garbage };
        section.index = Pager::new(&journal, &Walked::default(), &|_, _| ()).write(&[contents]).unwrap().0[0];
        self.put(Signed::new(section, &self.signer()));
    }

    /// Bob's next edit reaches Alice, whatever else is wrong, and nothing of finance has changed besides.
    #[track_caller]
    fn assert_finance_works(&mut self) {
        self.bob.write("finance/budget", "later figures");
        assert_eq!(self.bob.synced().sent, 1);
        assert_eq!(self.alice.synced().sent, 0);
        let mut finance = self.alice.texts();
        finance.retain(|path, _| path.to_lowercase().starts_with("finance/"));
        assert_eq!(finance, texts_of(&[("finance/budget", "later figures"), FILES[1]]));
    }
}

impl Team {
    /// The owner applies the policy with `rule` added, and does not rekey.
    fn add_rule(&mut self, rule: &str) {
        let text = POLICY.replace("label = 'finance' }]", &format!("label = 'finance' }}, {rule}]"));
        self.owner.keyring.apply(&policy(&text), &Default::default()).unwrap();
    }
}

impl Device {
    fn write(&self, path: &str, text: &str) {
        fs::create_dir_all(self.folder().join(path).parent().unwrap()).unwrap();
        fs::write(self.folder().join(path), text).unwrap();
    }

    fn synced(&mut self) -> SyncReport {
        self.sync(SyncOptions::default()).unwrap()
    }
}

fn entry(path: &str, node: Node) -> Entry {
    Entry { from: 1, ..Entry::new(path.as_bytes().into(), 0o644, Time::default(), node, Author::default()) }
}

fn texts_of(pairs: &[(&str, &str)]) -> Texts {
    pairs.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect()
}

#[test]
fn planted_entries_are_refused_and_reported_and_only_a_rekey_drops_them() {
    let mut team = Team::new();
    let planted = [
        team.file("finance/budget", "forged"),
        team.file("finance/invoice", "pay me"),
        team.file("FINANCE/other", "pay me"),
        team.file("finance (conflict bob 123456)/invoice", "pay me"),
        team.file(".treeseal/sync-state", "mine"),
        team.file("deep/.TreeSeal./x", "mine"),
        entry("finance", Node::Symlink(b"elsewhere"[..].into())),
        entry("finance/empty", Node::EmptyFolder),
    ];
    let past = Entry { until: 2, ..team.file("finance/old", "pay me") };
    team.amend(|entries, _| entries.extend(planted.iter().cloned().chain([past])));
    let report = team.alice.synced();
    assert!(report.warnings[0].contains("refused") && report.warnings[0].contains("signed by dave"), "{report:?}");
    assert_eq!((report.sent, team.alice.texts()), (0, texts_of(&FILES)));
    let options = ReadOptions { at: Some(1.into()), state_dir: team.alice.state_dir(), ..Default::default() };
    let earlier = Store::open_on(team.disk.clone(), "store".into(), &mut team.alice.keyring, &options).unwrap();
    assert!(earlier.list().unwrap().entries.is_empty());

    // Another writer of the label carries them along.
    team.alice.write("notes", "edited");
    assert!(team.alice.synced().warnings[0].contains("refused"));
    team.assert_finance_works();
    assert_eq!(team.owner.rekey(SealOptions::default()).unwrap().dropped.len(), planted.len());
    assert_eq!(team.alice.synced().warnings, [""; 0]);
}

#[test]
fn a_wider_entry_yields_its_name_and_nobody_publishes_that() {
    let mut team = Team::new();
    let file = team.file("finance", "in the way");
    team.amend(|entries, _| entries.push(file));
    assert_eq!(team.alice.synced().sent, 0);
    let shown: Vec<_> = team.alice.texts().into_iter().filter(|(_, text)| text == "in the way").collect();
    assert!(shown.len() == 1 && shown[0].0.starts_with("finance (conflict "), "{shown:?}");
    let restored = team.alice.open().unwrap().restore(team.alice.home.join("restored"), &Default::default()).unwrap();
    assert!(restored.check().is_ok() && texts(&team.alice.home.join("restored")) == team.alice.texts());
    team.assert_finance_works();
}

#[test]
fn a_section_that_is_forged_or_rolled_back_spoils_only_its_label_and_can_be_put_back() {
    type Attack = fn(&Team, Signed<Section>) -> Signed<Section>;
    let attacks: [(Attack, ErrorKind); 3] = [
        (|_, earlier| earlier, ErrorKind::Rollback),
        (
            |team, earlier| {
                Signed::new(Section { clock: team.section("finance").body.clock, ..earlier.body }, &team.signer())
            },
            ErrorKind::Forged,
        ),
        (
            |team, mut earlier| {
                earlier.body.clock = team.section("finance").body.clock;
                earlier
            },
            ErrorKind::Forged,
        ),
    ];
    for (attack, kind) in attacks {
        let mut team = Team::new();
        let earlier = team.section("finance");
        team.bob.write("finance/new", "added");
        assert_eq!((team.bob.synced().sent, team.alice.synced().received), (1, 1));
        team.put(attack(&team, earlier));
        assert_eq!(team.alice.open().unwrap().list().unwrap().check().unwrap_err().kind(), kind);

        team.alice.write("notes", "edited");
        let report = team.alice.synced();
        assert_eq!((report.check().unwrap_err().kind(), report.sent, report.received), (kind, 1, 0));
        assert!(team.bob.synced().check().is_err());
        assert!(team.bob.texts()["notes"] == "edited" && team.bob.texts()["finance/new"] == "added");

        team.bob.sync(SyncOptions { allow_rollback: true, ..Default::default() }).unwrap().check().unwrap();
        team.owner.synced().check().unwrap();
        assert_eq!(team.owner.texts(), team.bob.texts());
    }
}

#[test]
fn a_head_without_a_section_or_with_a_charter_of_his_own_is_refused_whole() {
    let mut team = Team::new();
    let (head, staff) = (team.head().head, team.section("staff"));
    let mut charter = head.charter.clone();
    charter.epoch += 1;
    let resigned = |standing: &crate::store::shared::standing::Standing| {
        Signed::new(Section { charter: charter.digest(), ..standing.section.body.clone() }, &team.signer())
    };
    let sections = head.standings.iter().map(resigned).collect();
    for (whole, kind) in [
        (Whole::container(head.signed_charter.clone().unwrap(), vec![staff], &team.signer()), ErrorKind::Damaged),
        (Whole::container(Signed::new(charter, &team.signer()), sections, &team.signer()), ErrorKind::Forged),
    ] {
        let (bytes, sound) = (whole.sign(&team.signer()), team.disk.image().head);
        team.disk.state().visible.head = Some(bytes.clone());
        assert_eq!(team.alice.sync(SyncOptions::default()).unwrap_err().kind(), kind);
        // As a copy, it stops nobody.
        team.disk.state().visible.head = sound;
        team.disk.state().copies.insert(b"head (conflicted copy)".to_vec(), bytes);
        assert!(team.alice.synced().warnings[0].contains("is ignored"));
        assert_eq!(team.alice.texts(), texts_of(&FILES));
    }
    team.assert_finance_works();
}

#[test]
fn garbage_of_another_label_or_still_in_use_is_never_deleted() {
    let mut team = Team::new();
    let Node::File(FileNode { body: Body::Own { id: unused, .. }, .. }) = team.file("x", "unused").node else {
        unreachable!()
    };
    let all: Vec<ObjectId> = team.disk.image().objects.into_keys().collect();
    team.amend(|_, garbage| garbage.extend(&all));
    let after = |days: i64| SyncOptions {
        now: Some(Time { seconds: Time::now().seconds + days * 86_400, nanos: 0 }),
        ..Default::default()
    };
    for (days, is_there) in [(0, true), (6, true), (8, false)] {
        team.alice.sync(after(days)).unwrap().check().unwrap();
        assert_eq!(team.disk.image().objects.contains_key(&unused), is_there, "after {days} days");
    }
    team.owner.open().unwrap().verify().unwrap().check().unwrap();
}

#[test]
fn nothing_in_his_own_label_stops_another_from_syncing() {
    let attacks: [fn(&Team); 6] = [
        |team| {
            team.forge(|entries, _, _, section| {
                (1..).map(|stream| Dot { stream, count: 1 }).take((1 << 14) - 2).for_each(|dot| section.clock.add(dot));
                entries.push(Entry { dot: Dot { stream: 0, count: 1 }, ..entry("unseen", Node::EmptyFolder) });
            })
        },
        |team| {
            team.put(Signed::new(
                Section { serial: team.head().head.charter.base + SERIALS, ..team.section("staff").body },
                &team.signer(),
            ))
        },
        |team| team.amend(|entries, _| entries.push(entry("../escape", Node::EmptyFolder))),
        |team| {
            team.amend(|_, _| ());
            let root = team.section("staff").body.index.root.id;
            team.disk.state().visible.objects.remove(&root);
        },
        |team| {
            let deep =
                |top: usize| entry(&format!("{top}/{}x", "a-long-name/".repeat(1000)), Node::Symlink(b"x"[..].into()));
            team.amend(|entries, _| entries.extend((0..2).map(deep)));
        },
        |team| {
            let file = team.file(&"n".repeat(300), "unwritable");
            team.amend(|entries, _| entries.push(file));
        },
    ];
    for attack in attacks {
        let mut team = Team::new();
        attack(&team);
        team.assert_finance_works();
        assert_eq!(team.alice.texts()["welcome"], "all");

        // Nor does it stop the owner from shutting him out.
        team.owner.keyring.revoke("dave").unwrap();
        let options = SealOptions { take_over: true, allow_rollback: true, ..Default::default() };
        let mut rekey = || team.owner.rekey(options.clone()).unwrap().check();
        rekey().or_else(|_| rekey()).unwrap();
        team.alice.write("notes", "edited");
        let _ = team.owner.synced();
        assert_eq!(team.alice.synced().sent, 1);
        assert_eq!(team.owner.texts()["welcome"], "all");
    }
}

#[test]
fn an_entry_that_points_at_a_higher_labels_object_discloses_nothing() {
    let mut team = Team::new();
    let listing = team.alice.open().unwrap().list().unwrap();
    let backend: Arc<dyn Backend> = team.disk.clone();
    let (mut indexes, mut secret) =
        (Indexes::of(&team.head().head, &backend, team.alice.keyring.keys(), None).unwrap(), Vec::new());
    indexes.present(&Selection::of(vec![b"finance/budget".to_vec()]), |_, page| secret.extend(page)).unwrap();
    assert!(listing.check().is_ok() && secret.len() == 1);
    team.amend(|entries, _| entries.push(entry("loot", secret.remove(0).node)));
    let before = team.disk.image();
    assert_eq!(team.alice.synced().check().unwrap_err().kind(), ErrorKind::Damaged);
    assert!(team.alice.texts() == texts_of(&FILES) && team.disk.image() == before);
}

#[test]
fn emptying_his_label_removes_nothing_unasked() {
    let mut team = Team::new();
    team.amend(|entries, _| entries.clear());
    assert_eq!(team.alice.synced().held_back.len(), 2);
    assert_eq!(team.alice.texts(), texts_of(&FILES));
    team.assert_finance_works();
}

#[test]
fn a_take_over_vouches_for_exactly_what_was_shown() {
    let mut team = Team::new();
    let (first, second) = (team.file("first", "shown"), team.file("second", "slipped in"));
    team.amend(|entries, _| entries.push(first));
    team.owner.keyring.revoke("dave").unwrap();
    let rekey = |team: &mut Team| {
        let report = team.owner.rekey(SealOptions { take_over: true, ..Default::default() }).unwrap();
        (
            report.changed,
            report.unvouched.iter().map(|change| change.path.display().to_string()).collect::<Vec<_>>().join(" "),
        )
    };
    assert_eq!(rekey(&mut team), (false, "first".to_owned()));
    team.amend(|entries, _| entries.push(second));
    assert_eq!(rekey(&mut team), (false, "first second".to_owned()));

    // Meanwhile his head is a mere container for those who know.
    team.bob.keyring.refresh(&team.owner.keyring.notice().unwrap().unwrap()).unwrap();
    assert_eq!(team.bob.synced().check().unwrap_err().kind(), ErrorKind::Forged);
    team.assert_finance_works();
    assert!(!team.bob.texts().contains_key("first"));
    assert_eq!(rekey(&mut team), (true, "first second".to_owned()));
    team.bob.synced().check().unwrap();
    assert_eq!(team.bob.texts()["second"], "slipped in");
}

const NARROWS_NOTES: &str = "{ path = '/notes', label = 'finance' }";

fn widely() -> SealOptions {
    SealOptions { allow_wider: true, ..Default::default() }
}

#[test]
fn the_owner_can_drop_what_a_former_writer_left_whether_or_not_it_can_be_read() {
    for is_readable in [true, false] {
        let mut team = Team::new();
        let file = team.file("run.sh", "his own");
        team.forge(|entries, _, _, section| {
            entries.push(file);
            section.serial -= u64::from(!is_readable);
        });
        team.owner.keyring.revoke("dave").unwrap();
        let take_over = SealOptions { take_over: true, ..Default::default() };
        for _ in 0..2 - usize::from(is_readable) {
            assert!(!team.owner.rekey(take_over.clone()).unwrap().changed);
        }
        assert!(team.owner.rekey(SealOptions { allow_rollback: true, ..Default::default() }).unwrap().changed);
        team.alice.synced().check().unwrap();
        assert_eq!(team.alice.texts(), texts_of(&FILES));
    }
}

#[test]
fn other_bytes_under_the_same_digest_are_shown_as_a_change() {
    let mut team = Team::new();
    let other = team.file("notes", "HELLO");
    team.amend(|entries, _| entries[0].set_body(other.file().unwrap().body.clone()));
    team.owner.keyring.revoke("dave").unwrap();
    let unvouched = team.owner.rekey(SealOptions::default()).unwrap().unvouched;
    assert!(unvouched.len() == 1 && unvouched[0].path == Path::new("notes"), "{unvouched:?}");
}

#[test]
fn his_entries_stop_no_rekey_and_pass_for_nobody_elses() {
    let mut team = Team::new();
    let owner = Author::of(&team.owner.keyring.keys().owner);
    let (other, mut damaged) = (team.file("other", "HELLO"), Entry { author: owner, ..team.file("notes", "hello") });
    damaged.set_body(other.file().unwrap().body.clone());
    team.amend(|entries, _| entries[0] = damaged);
    team.add_rule(NARROWS_NOTES);
    assert_eq!(team.owner.rekey(SealOptions::default()).unwrap_err().kind(), ErrorKind::Guard);
    assert_eq!(team.owner.rekey(widely()).unwrap_err().kind(), ErrorKind::Damaged);
    team.owner.rekey(SealOptions { allow_rollback: true, ..widely() }).unwrap().check().unwrap();
    team.owner.open().unwrap().verify().unwrap().check().unwrap();
}

#[test]
fn entries_that_each_fill_a_page_can_be_written_again() {
    let mut team = Team::new();
    let user = |len| Some(Arc::new(crate::store::extras::Extras { user: "u".repeat(len), ..Default::default() }));
    let heavy = |(name, len)| Entry { extras: user(len), ..entry(name, Node::EmptyFolder) };
    team.amend(|entries, _| entries.extend([("a", 90 << 10), ("b", 950 << 10), ("c", 900 << 10)].map(heavy)));
    team.owner.keyring.revoke("bob").unwrap();
    team.owner.rekey(SealOptions::default()).unwrap().check().unwrap();
    assert!(team.owner.open().unwrap().list().unwrap().entries.iter().any(|entry| entry.path() == Path::new("b")));
}

#[test]
fn the_gaps_in_his_history_take_none_of_a_higher_labels() {
    let mut team = Team::new();
    team.assert_finance_works();
    let serial = team.head().head.serial + 1;
    team.forge(|_, _, versions, section| {
        let version = |serial, is_kept| Version { serial, time: Time::now(), author: Author::default(), is_kept };
        (*versions, section.serial) = (Versions::default(), serial);
        [version(0, false), version(serial, true)].into_iter().for_each(|version| versions.push(version));
    });
    team.add_rule(NARROWS_NOTES);
    team.owner.rekey(widely()).unwrap().check().unwrap();
    let (past, _) = team.owner.open().unwrap().view.past_entries().unwrap();
    assert!(past.iter().any(|old| *old.path == *b"finance/budget"));
}

#[test]
fn a_path_that_once_left_his_label_lets_him_plant_no_past_under_a_higher_one() {
    let mut team = Team::new();
    let aside = POLICY
        .replace("staff = [] }", "staff = ['all'], all = [] }")
        .replace("}]", "}, { path = '/notes', label = 'all' }]");
    team.owner.keyring.apply(&policy(&aside), &Default::default()).unwrap();
    team.owner.rekey(widely()).unwrap().check().unwrap();
    for keyring in [&mut team.dave, &mut team.alice.keyring] {
        keyring.refresh(&team.owner.keyring.notice().unwrap().unwrap()).unwrap();
    }
    let planted = ["finance/minutes", "notes"].map(|path| Entry { until: 2, ..team.file(path, "agreed") });
    team.amend(|entries, _| {
        entries.retain(|entry| *entry.path != *b"notes");
        entries.extend(planted);
    });
    let (past, walked) = team.alice.open().unwrap().view.past_entries().unwrap();
    assert!(past.len() == 1 && walked.refused.len() == 1 && *walked.refused[0].1.path == *b"finance/minutes");
}

#[test]
fn naming_the_digest_of_a_higher_file_does_not_fetch_it() {
    let mut team = Team::new();
    let guess = team.file("loot", "figures");
    guess.file().unwrap().ids().for_each(|id| _ = team.disk.state().visible.objects.remove(&id));
    team.amend(|entries, _| entries.push(guess));
    team.bob.write("finance/budget", "later figures");
    assert_eq!(team.bob.synced().sent, 1);
    assert!(team.alice.synced().check().is_err() && !team.alice.texts().contains_key("loot"));
    assert_eq!(team.alice.texts()["finance/budget"], "later figures");
}

#[test]
fn backdating_his_version_does_not_pass_a_later_higher_file_for_an_earlier_one() {
    let mut team = Team::new();
    let before = std::time::SystemTime::now();
    team.assert_finance_works();
    let serial = team.head().head.serial + 1;
    let warnings = |team: &mut Team| {
        let options = ReadOptions { at: Some(before.into()), state_dir: team.alice.state_dir(), ..Default::default() };
        Store::open_on(team.disk.clone(), "store".into(), &mut team.alice.keyring, &options).unwrap().warnings()
    };
    assert_eq!(warnings(&mut team), [""; 0]);
    team.forge(|_, _, versions, section| {
        versions.push(Version { serial, time: Time::default(), author: Author::default(), is_kept: true });
        section.serial = serial;
    });
    assert!(warnings(&mut team).concat().contains(&format!("from version {} on", serial - 1)));
}

#[test]
fn a_file_whose_extents_are_not_its_digest_cannot_be_read_whole() {
    let mut team = Team::new();
    let [mut named, other] = ["a", "b"].map(|text| team.file("large", &text.repeat(2 << 20)));
    let object = Arc::new(other.file().unwrap().own_object().unwrap());
    named.set_body(Body::One(Extent::plain(&object, 0, 2 << 20)));
    team.amend(|entries, _| entries.push(named));
    let file = team.alice.open().unwrap().file("large").unwrap();
    assert_eq!(file.copy_range(0..u64::MAX, std::io::sink()).unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn his_file_does_not_replace_the_restored_folder_of_a_label_that_he_has_spoiled() {
    let mut team = Team::new();
    let (copy, file) = (team.alice.home.join("copy"), team.file("finance", "his own"));
    team.alice.open().unwrap().restore(&copy, &Default::default()).unwrap().check().unwrap();
    team.amend(|entries, _| entries.push(file));
    team.put(Signed::new(team.section("finance").body, &team.signer()));
    let options = crate::RestoreOptions { force: true, ..Default::default() };
    assert!(team.alice.open().unwrap().restore(&copy, &options).unwrap().check().is_err());
    assert_eq!(texts(&copy), texts_of(&FILES));
}

#[test]
fn a_rekey_deletes_no_object_that_another_label_lists() {
    let mut team = Team::new();
    let (before, head) = (team.disk.image().objects, team.disk.image().head);
    team.bob.write("finance/budget", "in transit");
    assert_eq!(team.bob.synced().sent, 1);
    team.disk.state().visible.head = head;
    let new: Vec<ObjectId> = team.disk.image().objects.into_keys().filter(|id| !before.contains_key(id)).collect();
    team.amend(|_, garbage| garbage.extend(&new));
    assert!(team.owner.rekey(SealOptions::default()).unwrap().changed);
    assert!(!new.is_empty() && new.iter().all(|id| team.disk.image().objects.contains_key(id)));
}

#[test]
fn storage_cannot_show_half_of_a_move_through_a_copy_of_the_head() {
    let mut team = Team::new();
    let (old, finance) = (team.disk.image().head, team.section("finance"));
    fs::rename(team.owner.folder().join("notes"), team.owner.folder().join("finance/notes")).unwrap();
    assert_eq!(team.owner.synced().sent, 2);
    let mut sections = vec![team.section("staff"), finance];
    sections.sort_by_key(Signed::tag);
    let anyone = crate::testing::owner().authority().unwrap().signer;
    let torn = Whole::container(team.head().head.signed_charter.unwrap(), sections, &anyone).sign(&anyone);
    team.disk.state().visible.head = old;
    team.disk.state().copies.insert(b"head (1)".to_vec(), torn);
    assert!(team.alice.synced().warnings[0].contains("no writer has signed it"));
    assert_eq!(team.alice.texts(), texts_of(&FILES));
}

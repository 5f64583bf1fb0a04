//! Several devices edit, sync and crash at random while the policy changes. In the end all must agree, no
//! edit may be lost, and no text may have been sealed under a label that the rules did not give it.
//!
//! `TREESEAL_SYNC_RUNS` says how many runs to make of each kind of storage, and `TREESEAL_SYNC_SEED` the first.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    io::Read,
    rc::Rc,
};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{client::Cloud, user::Ledger, *};
use crate::{
    EntryKind, ErrorKind,
    crypto::magic::Kind,
    sealed::{Header, testing::forge::reveal},
    sync::trial::Safeguard,
    sys::Time,
    testing::{
        disk::{Fault, Survivors},
        policy,
    },
};

const STEPS: usize = 40;
const LABELS: [&str; 4] = ["board", "finance", "design", "staff"];
/// In the order of the rules.
const PATTERNS: [&str; 4] = ["/a/", "/b/", "/c/", "*.s"];
/// Alice has two devices.
const DEVICES: [&str; 5] = ["owner", "alice", "alice", "bob", "dave"];

type Verdict<T = ()> = std::result::Result<T, String>;

fn require(holds: bool, fault: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(fault()) }
}

#[derive(Clone)]
struct Model {
    rules: [&'static str; 4],
    bob_reads: &'static str,
    dave_writes: bool,
}

impl Model {
    fn toml(&self) -> String {
        let rules: Vec<_> = PATTERNS
            .iter()
            .zip(self.rules)
            .map(|(path, label)| format!("{{ path = '{path}', label = '{label}' }}"))
            .collect();
        format!(
            "writers = ['alice']\ndefault_label = 'staff'\nrule = [{}]\n\
             labels = {{ board = ['finance', 'design'], finance = ['staff'], design = ['staff'], staff = [] }}\n\
             members = {{ alice = 'board', bob = '{bob}', dave = 'staff' }}\n\
             write = {{ {bob} = 'bob', staff = ['bob', {}] }}",
            rules.join(", "),
            if self.dave_writes { "'dave'" } else { "" },
            bob = self.bob_reads,
        )
    }

    /// Worked out without the product's matcher.
    fn label(&self, path: &str) -> &'static str {
        let mut plain = path.to_owned();
        while let Some(start) = plain.find(" (conflict ") {
            plain.replace_range(start..=start + plain[start..].find(')').unwrap(), "");
        }
        match ["a/", "b/", "c/"].iter().position(|folder| plain.starts_with(folder)) {
            _ if plain.split('/').any(|name| name.ends_with(".s")) => self.rules[3],
            rule => rule.map_or("staff", |rule| self.rules[rule]),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Storage {
    Swapping,
    Client,
    /// A client that sometimes keeps only the later head, after which people pass `--allow-rollback`.
    LossyClient,
}

struct World {
    rng: StdRng,
    storage: Storage,
    /// Whether the policy stays as it is, so that the writers must manage without the owner.
    is_steady: bool,
    cloud: Cloud,
    devices: Vec<Device>,
    ledger: Rc<RefCell<Ledger>>,
    /// By the serial of its notice.
    models: Vec<Model>,
    /// Each text with the labels that it may be found under.
    placed: BTreeSet<(String, String)>,
    now: Time,
}

impl World {
    fn run(seed: u64, storage: Storage) -> Verdict {
        let (scratch, mut rng) = (scratch(), StdRng::seed_from_u64(seed));
        let model = Model {
            rules: [(); 4].map(|()| *LABELS.choose(&mut rng).unwrap()),
            bob_reads: "finance",
            dave_writes: true,
        };
        let (owner, shared) = (Keyring::init(&policy(&model.toml())).unwrap(), Arc::<Disk>::default());
        shared.state().puts_are_atomic = rng.random();
        let device = |(at, name): (usize, &&str)| {
            let keyring = if at == 0 { owner.clone() } else { owner.issue(name).unwrap() };
            let disk = if storage == Storage::Swapping { Arc::clone(&shared) } else { Arc::default() };
            Device::new(scratch.path().join(at.to_string()), keyring, &disk)
        };
        let (mut cloud, (ledger, placed)) = (Cloud::default(), Default::default());
        cloud.is_lossy = storage == Storage::LossyClient;
        let (devices, models) = (DEVICES.iter().enumerate().map(device).collect(), vec![model]);
        let mut world =
            Self { rng, storage, is_steady: seed % 5 == 4, cloud, devices, ledger, models, placed, now: Time::now() };
        crate::sys::WAITS_FOR_TICKS.set(false);
        world.devices[0].sync(SyncOptions { share: true, ..SyncOptions::default() }).unwrap().check().unwrap();
        world.deliver_all();
        let lived = (0..STEPS).try_for_each(|_| world.step()).and_then(|()| world.settle());
        lived.map_err(|fault| {
            format!(
                "{fault}\nseed {seed}, {storage:?}, {:?}\n{}",
                world.models[0].rules,
                world.ledger.borrow().story.join("\n")
            )
        })
    }

    fn tell(&self, line: String) {
        self.ledger.borrow_mut().story.push(line);
    }

    fn carry(&mut self, at: usize, chance: f64) -> bool {
        self.storage != Storage::Swapping && self.cloud.carry(at, &self.devices[at].disk, chance, &mut self.rng)
    }

    fn deliver_all(&mut self) {
        while (0..DEVICES.len()).filter(|&at| self.carry(at, 1.0)).count() > 0 {}
    }

    fn step(&mut self) -> Verdict {
        let at = self.rng.random_range(0..DEVICES.len());
        self.now.seconds += self.rng.random_range(0..40 * 3600);
        match self.rng.random_range(0..20) {
            0 if !self.is_steady => self.change_policy(),
            1 => return self.rekey(false, false).map(drop),
            2..=4 => (0..DEVICES.len()).for_each(|at| _ = self.carry(at, 0.8)),
            choice => {
                for _ in 0..self.rng.random_range(0..4) {
                    self.ledger.borrow_mut().act(&format!("{at}"), &self.devices[at].folder(), &mut self.rng);
                }
                if choice > 7 {
                    return self.sync_somehow(at);
                }
            }
        }
        Ok(())
    }

    fn change_policy(&mut self) {
        let (mut model, owner) = (self.models.last().unwrap().clone(), &mut self.devices[0].keyring);
        let revoked = ["alice", "bob", "dave"].choose(&mut self.rng).filter(|_| self.rng.random_bool(0.3));
        match self.rng.random_range(0..5) {
            _ if revoked.is_some() => {}
            0 => model.dave_writes = !model.dave_writes,
            1 => model.bob_reads = if model.bob_reads == "finance" { "design" } else { "finance" },
            _ => model.rules[self.rng.random_range(0..4)] = LABELS.choose(&mut self.rng).unwrap(),
        }
        match revoked {
            Some(name) => owner.revoke(name).unwrap(),
            None => owner.apply(&policy(&model.toml()), &Default::default()).unwrap(),
        };
        let (serial, notice) = (owner.serial(), owner.notice().unwrap());
        self.tell(format!(
            "policy {serial}: {:?} {} {}, revoked {revoked:?}",
            model.rules, model.bob_reads, model.dave_writes
        ));
        self.models.resize(serial as usize + 1, model);
        // Some hear of it before the store does.
        for device in self.devices.iter_mut().filter(|_| self.rng.random_bool(0.3)) {
            notice.iter().for_each(|notice| _ = device.keyring.refresh(notice));
        }
    }

    /// Says whether it worked.
    fn rekey(&mut self, is_calm: bool, allow_rollback: bool) -> Verdict<bool> {
        if !is_calm && self.rng.random_bool(0.2) {
            self.devices[0].disk.state().fault = Some((Fault::Stops, self.rng.random_range(0..40)));
        }
        let options = SealOptions {
            allow_wider: true,
            take_over: true,
            allow_rollback,
            now: Some(self.now),
            ..Default::default()
        };
        let mut rekey = || self.devices[0].rekey(options.clone()).and_then(|report| report.check());
        let outcome = rekey().or_else(|shown| if shown.kind() == ErrorKind::Forged { rekey() } else { Err(shown) });
        self.devices[0].disk.state().fault = None;
        self.tell(format!("rekey: {outcome:?}"));
        let sealed = self.sealed_since(0, &BTreeSet::new());
        self.placed.extend(sealed.into_iter().map(|(text, label, _)| (text, label)));
        require(self.storage != Storage::Swapping || !is_calm || outcome.is_ok(), || "the rekey fails".to_owned())?;
        Ok(outcome.is_ok())
    }

    /// Each text in the objects of a device's store that are not among `known`, with its label and tag.
    fn sealed_since(
        &self,
        at: usize,
        known: &BTreeSet<crate::storage::ObjectId>,
    ) -> Vec<(String, String, crate::crypto::Tag)> {
        let (state, keys, mut found) = (self.devices[at].disk.state(), self.devices[0].keyring.keys(), Vec::new());
        for (_, bytes) in state.visible.objects.iter().filter(|(id, _)| !known.contains(id)) {
            let Some(header) = Header::read(&mut &bytes[..]).ok().filter(|header| header.kind == Kind::Object) else {
                continue;
            };
            let plain = reveal(keys, bytes).map(|(_, plain)| plain).unwrap_or_default();
            let texts = plain
                .windows(6)
                .filter(|text| text[0] == b'<' && text[5] == b'>' && text[1..5].iter().all(u8::is_ascii_digit));
            found.extend(
                texts.map(|text| (String::from_utf8_lossy(text).into_owned(), keys.describe(header.tag), header.tag)),
            );
        }
        found
    }

    /// One sync, perhaps with a crash, a rival or an edit under its hands.
    fn sync_somehow(&mut self, at: usize) -> Verdict {
        let chance = *[1.0, 1.0, 0.7, 0.0].choose(&mut self.rng).unwrap();
        self.carry(at, chance);
        let mut options = SyncOptions {
            allow_delete: self.rng.random_bool(0.8),
            allow_wider: self.rng.random_bool(0.8),
            ..Default::default()
        };
        options.allow_rollback = self.storage == Storage::LossyClient && self.rng.random();
        options.prune = self.rng.random_bool(0.05);
        let (mut stale, mut steps) = (None, self.rng.random_range(0..8));
        let (ledger, folder) = (Rc::clone(&self.ledger), self.devices[at].folder());
        match self.rng.random_range(0..12) {
            0 | 1 => {
                let fault = *[Fault::Stops, Fault::Fails, Fault::FailsAfterwards].choose(&mut self.rng).unwrap();
                self.devices[at].disk.state().fault = Some((fault, self.rng.random_range(0..25)));
            }
            2 | 3 => hooks::STEP.set(Some(Box::new(move || {
                steps -= 1;
                if steps < 0 { Err(std::io::Error::from(std::io::ErrorKind::StorageFull).into()) } else { Ok(()) }
            }))),
            4 => hooks::STEP.set(Some(Box::new(move || {
                steps -= 1;
                if steps == 1 {
                    ledger.borrow_mut().edit_all(&folder);
                }
                Ok(())
            }))),
            5 | 6 if self.storage == Storage::Swapping => {
                stale = self.devices[at].disk.image().head;
                let rival = (at + self.rng.random_range(1..DEVICES.len())) % DEVICES.len();
                self.ledger.borrow_mut().act(&format!("{rival}"), &self.devices[rival].folder(), &mut self.rng);
                self.sync(rival, None, options.clone())?;
            }
            _ => {}
        }
        let outcome = self.sync(at, stale, options)?;
        if outcome.is_none() && self.storage == Storage::Swapping && self.rng.random() {
            self.devices[at].disk.cut_power(Survivors {
                puts: self.rng.random(),
                head: self.rng.random(),
                deletes: self.rng.random(),
            });
        }
        // What a killed process has left unflushed gets to the disk in time.
        self.devices[at].disk.flush().unwrap();
        let chance = *[1.0, 1.0, 0.7, 0.0].choose(&mut self.rng).unwrap();
        self.carry(at, chance);
        Ok(())
    }

    /// `None` if it failed as a whole. Checks all that it has sealed.
    fn sync(&mut self, at: usize, stale: Option<Vec<u8>>, options: SyncOptions) -> Verdict<Option<SyncReport>> {
        let device = &mut self.devices[at];
        let (known, before, serial) =
            (device.disk.state().visible.objects.keys().copied().collect(), device.texts(), device.keyring.serial());
        let keys = device.keyring.keys().clone();
        let outcome = device.sync_from(stale, SyncOptions { now: Some(self.now), ..options });
        (device.disk.state().fault, _) = (None, hooks::STEP.take());
        let (after, serials) = (device.texts(), [serial, device.keyring.serial()]);
        let told = outcome.as_ref().map(|report| {
            let held: Vec<_> = report.held_back.iter().map(|held| (&held.path, &held.reason)).collect();
            let problems: Vec<_> = report.problems.iter().map(|problem| problem.error.to_string()).collect();
            format!(
                "v{} in {} out {} deleted {} {held:?} {problems:?} {:?}\n      {after:?}",
                report.serial, report.received, report.sent, report.objects_deleted, report.warnings
            )
        });
        self.tell(format!("{at}: sync {}", told.unwrap_or_else(|error| error.to_string())));
        for (text, label, tag) in self.sealed_since(at, &known) {
            require(!keys.is_retired(tag), || format!("leak: {text} is sealed under a retired key"))?;
            let mut paths =
                before.iter().chain(&after).filter(|(_, own)| **own == text).map(|(path, _)| path).peekable();
            // An edit under its hands may have been sent and then edited again.
            let is_given = paths.peek().is_none()
                || paths.any(|path| serials.iter().any(|&serial| self.models[serial as usize].label(path) == label));
            require(!self.placed.insert((text.clone(), label.clone())) || is_given, || {
                format!("leak: {text} is sealed under {label}")
            })?;
        }
        Ok(outcome.ok())
    }

    /// Syncs all, with all delivered in between, until nothing happens any more. Returns the last reports.
    fn come_to_rest(&mut self) -> Verdict<Vec<Option<SyncReport>>> {
        let allow_rollback = self.storage == Storage::LossyClient;
        let options = SyncOptions { allow_delete: true, allow_wider: true, allow_rollback, ..Default::default() };
        let mut days = 0;
        for _ in 0..12 {
            let before: Vec<_> = self.devices.iter().map(|device| (device.disk.image(), device.texts())).collect();
            let mut reports = Vec::new();
            for at in 0..DEVICES.len() {
                self.deliver_all();
                reports.push(self.sync(at, None, options.clone())?);
            }
            self.deliver_all();
            let is_still =
                self.devices.iter().zip(before).all(|(device, before)| (device.disk.image(), device.texts()) == before);
            let mut problems = reports.iter().flatten().flat_map(|report| &report.problems);
            let is_waiting = problems.any(|problem| problem.error.kind() == ErrorKind::Incomplete);
            // Empty folders are not among the texts.
            let mut held = reports.iter().flatten().flat_map(|report| &report.held_back);
            let is_still = is_still && !held.any(|held| held.reason.contains("put back"));
            if is_still && (!is_waiting || days > 2) {
                return Ok(reports);
            }
            // What has not come by now is lost, and its writers take a day to believe that.
            days += i32::from(is_waiting);
            self.now.seconds += if is_waiting { 25 * 3600 } else { 0 };
        }
        Err("diverges: the devices never come to rest".to_owned())
    }

    fn settle(&mut self) -> Verdict {
        self.tell("all goes calm".to_owned());
        self.deliver_all();
        if self.is_steady && self.storage == Storage::Client {
            let reports = self.come_to_rest()?;
            let is_apart = |report: &SyncReport| report.warnings.iter().any(|warning| warning.contains("joined"));
            require(!reports.iter().flatten().any(is_apart), || "diverges: two lines stay apart".to_owned())?;
        }
        if !self.rekey(true, false)? {
            // What the writers cannot mend, the owner gives up, as the error advises. No edit may go with it.
            self.come_to_rest()?;
            require(self.rekey(true, false)? || self.rekey(true, true)?, || "diverges: the rekey fails".to_owned())?;
        }
        let reports = self.come_to_rest()?;
        let mut surviving: BTreeSet<String> = self.stored(0)?.into_values().collect();
        for (device, report) in self.devices.iter().zip(&reports) {
            let is_held = |path: &str| {
                report.as_ref().is_none_or(|report| report.held_back.iter().any(|held| held.path == Path::new(path)))
            };
            surviving.extend(device.texts().into_iter().filter(|(path, _)| is_held(path)).map(|(_, text)| text));
        }
        let lost: Vec<String> = self.ledger.borrow().standing.difference(&surviving).cloned().collect();
        require(lost.is_empty(), || format!("loses {lost:?}"))?;

        // People give up what they may not write.
        let mut reports = reports;
        for _ in 0..8 {
            let held = self.devices.iter().zip(&reports).flat_map(|(device, report)| {
                report.iter().flat_map(|report| &report.held_back).map(move |held| (device, held))
            });
            if held
                .map(|(device, held)| self.ledger.borrow_mut().remove(&device.folder(), held.path.to_str().unwrap()))
                .count()
                > 0
            {
                reports = self.come_to_rest()?;
            }
        }
        let revoked = self.devices[0].keyring.revoked();
        for (at, report) in
            reports.iter().enumerate().filter(|(at, _)| !revoked.iter().any(|name| name == DEVICES[*at]))
        {
            require(
                report.as_ref().is_some_and(|report| report.check().is_ok() && report.warnings.is_empty()),
                || format!("diverges: {at} is left with {report:?}"),
            )?;
            let (stored, texts) = (self.stored(at)?, self.devices[at].texts());
            require(stored == texts, || format!("diverges: {at} has {texts:?}, and the store {stored:?}"))?;
        }
        require(self.devices[0].disk.state().copies.is_empty(), || "diverges: copies of the head stay".to_owned())?;
        let verified = self.devices[0].open().and_then(|store| store.verify()?.check());
        require(self.storage != Storage::Swapping || verified.is_ok(), || format!("loses history: {verified:?}"))
    }

    /// What a device reads in the store, all of which must have the label that the rules give it.
    fn stored(&mut self, at: usize) -> Verdict<Texts> {
        let model = self.models.last().unwrap().clone();
        let mut read = || {
            let (store, mut texts, mut labels) = (self.devices[at].open()?, Texts::new(), BTreeMap::new());
            let listing = store.list()?;
            for entry in
                listing.check().map(|()| &listing.entries)?.iter().filter(|entry| entry.kind() != EntryKind::Folder)
            {
                let (path, mut text) = (entry.path().to_str().unwrap().to_owned(), String::new());
                match entry.target() {
                    Some(target) => text = target.to_str().unwrap().to_owned(),
                    None => _ = store.open_entry(entry)?.read_to_string(&mut text)?,
                }
                labels.insert(path.clone(), entry.label().unwrap().to_owned());
                texts.insert(path, text);
            }
            Ok::<_, crate::Error>((texts, labels, store.warnings()))
        };
        let (texts, labels, warnings) = read().map_err(|error| format!("loses the store: {error}"))?;
        let is_right = warnings.is_empty() && labels.iter().all(|(path, label)| model.label(path) == label);
        require(is_right, || format!("leak: the store has {labels:?}, {warnings:?}")).map(|()| texts)
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

fn run_all(storage: Storage) {
    let first = setting("TREESEAL_SYNC_SEED", 0);
    let seeds = first..first + setting("TREESEAL_SYNC_RUNS", 25);
    let faults =
        seeds.filter_map(|seed| World::run(seed, storage).err()).inspect(|fault| eprintln!("FAULT: {fault}\n"));
    assert_eq!(faults.count(), 0);
}

#[test]
fn devices_converge_and_lose_nothing_with_compare_and_swap() {
    run_all(Storage::Swapping);
}

#[test]
fn devices_converge_and_lose_nothing_under_a_sync_client() {
    run_all(Storage::Client);
}

#[test]
fn devices_converge_and_lose_nothing_under_a_client_that_drops_heads() {
    run_all(Storage::LossyClient);
}

#[test]
fn the_runs_that_reach_rare_cases_pass() {
    let swapping = [543, 990].map(|seed| (seed, Storage::Swapping));
    for (seed, storage) in swapping.into_iter().chain([17, 238, 959].map(|seed| (seed, Storage::Client))) {
        World::run(seed, storage).unwrap_or_else(|fault| panic!("{fault}"));
    }
}

#[test]
fn the_simulation_fails_without_each_safeguard() {
    for (safeguard, storage, symptom) in [
        (Safeguard::LastLook, Storage::Swapping, "loses"),
        (Safeguard::ConflictCopy, Storage::Swapping, "loses"),
        (Safeguard::AllRules, Storage::Swapping, "leak"),
        (Safeguard::NewerPolicy, Storage::Swapping, "leak"),
        (Safeguard::GarbageCheck, Storage::Swapping, "the rekey fails"),
        (Safeguard::Descent, Storage::Client, "loses"),
        (Safeguard::Unknown, Storage::Client, "loses"),
        (Safeguard::Join, Storage::Client, "diverges"),
    ] {
        hooks::LEFT_OUT.set(Some(safeguard));
        let fault =
            (0..300).filter_map(|seed| World::run(seed, storage).err()).find(|fault| fault.starts_with(symptom));
        let fault = fault.unwrap_or_else(|| panic!("{safeguard:?} makes no difference"));
        eprintln!("without {safeguard:?}: {:.200}", fault.lines().take(2).collect::<Vec<_>>().join("; "));
    }
}

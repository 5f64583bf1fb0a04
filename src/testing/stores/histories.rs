//! Random histories of a policy and its store, checked against a model after every step.

use std::collections::{BTreeSet, HashMap};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IteratorRandom};

use super::{retention::Past, *};
use crate::{
    ApplyOptions, ErrorKind,
    keyring::{
        RULE_LEFT_OUT, Rule,
        testing::coalition::{History, Hoard, RawKey},
    },
    sealed::Header,
    testing::policy,
};

const HISTORIES: u64 = 300;
const STEPS: usize = 16;
const NAMES: u32 = 6;
pub(super) const FOLDERS: usize = 4;

/// A label's number, which is its name, and when it was added: a name that returns is a new label.
pub(super) type Label = (u32, usize);

/// The policy in the simplest terms. Edges lead from higher numbers to lower ones.
#[derive(Clone, Default)]
pub(super) struct Model {
    labels: BTreeMap<u32, usize>,
    edges: BTreeSet<(u32, u32)>,
    members: BTreeMap<u32, BTreeSet<u32>>,
    writers: BTreeSet<u32>,
    /// The label of each folder of the source.
    rules: [u32; FOLDERS],
    scheme: &'static str,
    max_hops: Option<usize>,
}

impl Model {
    fn toml(&self) -> String {
        let names = |prefix: char, numbers: &mut dyn Iterator<Item = &u32>| {
            numbers.map(|number| format!("\"{prefix}{number}\", ")).collect::<String>()
        };
        let mut text = format!("writers = [{}]\n[labels]\n", names('m', &mut self.writers.iter()));
        for label in self.labels.keys() {
            text += &format!(
                "l{label} = [{}]\n",
                names('l', &mut self.edges.iter().filter(|edge| edge.0 == *label).map(|edge| &edge.1))
            );
        }
        text += "[members]\n";
        text.extend(
            self.members.iter().map(|(member, labels)| format!("m{member} = [{}]\n", names('l', &mut labels.iter()))),
        );
        text.extend(
            self.rules
                .iter()
                .enumerate()
                .map(|(folder, label)| format!("[[rule]]\npath = \"{folder}/\"\nlabel = \"l{label}\"\n")),
        );
        text + &format!("[tree]\nscheme = \"{}\"\n", self.scheme)
            + &self.max_hops.map_or(String::new(), |hops| format!("max_hops = {hops}\n"))
    }

    fn reach(&self, member: u32) -> BTreeSet<Label> {
        self.at_or_below(self.members[&member].clone())
    }

    pub(super) fn label_of_folder(&self, folder: usize) -> Label {
        (self.rules[folder], self.labels[&self.rules[folder]])
    }

    pub(super) fn has(&self, (name, added): Label) -> bool {
        self.labels.get(&name) == Some(&added)
    }

    pub(super) fn at_or_below(&self, mut reached: BTreeSet<u32>) -> BTreeSet<Label> {
        for &(upper, lower) in self.edges.iter().rev() {
            if reached.contains(&upper) {
                reached.insert(lower);
            }
        }
        reached.into_iter().map(|label| (label, self.labels[&label])).collect()
    }

    fn pick_label(&self, rng: &mut StdRng) -> u32 {
        *self.labels.keys().choose(rng).unwrap()
    }

    /// One random edit; `now` tells this step's new label from an earlier one of its name.
    fn edit(&mut self, rng: &mut StdRng, now: usize) {
        let (a, b, name) = (self.pick_label(rng), self.pick_label(rng), rng.random_range(0..NAMES));
        match rng.random_range(0..12) {
            0 => _ = self.labels.entry(name).or_insert(now),
            1 if a != b => {
                self.labels.remove(&a);
                self.edges.retain(|edge| edge.0 != a && edge.1 != a);
                self.rules = self.rules.map(|label| if label == a { b } else { label });
                self.members.values_mut().filter(|labels| labels.contains(&a)).for_each(|labels| *labels = [b].into());
            }
            2 | 3 if a != b => _ = self.edges.insert((a.max(b), a.min(b))),
            4 | 5 => _ = self.edges.iter().copied().choose(rng).map(|edge| self.edges.remove(&edge)),
            6 => _ = self.members.insert(name, [a].into()),
            7 => _ = self.members.insert(name, [a, b].into()),
            8 => _ = (self.members.remove(&name), self.writers.remove(&name)),
            9 if self.members.contains_key(&name) => _ = self.writers.remove(&name) || self.writers.insert(name),
            10 => self.rules[rng.random_range(0..FOLDERS)] = a,
            11 if rng.random_bool(0.3) => self.scheme = ["tree", "chain", "basic"][rng.random_range(0..3)],
            11 => self.max_hops = [None, Some(1), Some(2)][rng.random_range(0..3)],
            _ => {}
        }
    }
}

/// One keyring that was issued, in the hands of someone who forgets nothing.
struct Holder {
    /// `None` once revoked.
    member: Option<u32>,
    /// It takes in a notice only now and then.
    keyring: Keyring,
    hoard: Hoard,
    ever_reached: BTreeSet<Label>,
}

struct World<'a> {
    rng: StdRng,
    model: Model,
    owner: Keyring,
    holders: Vec<Holder>,
    revoked: BTreeSet<u32>,
    history: History,
    label_of_key: HashMap<RawKey, Label>,
    machine: &'a Machine,
    disk: Arc<Disk>,
    /// The label of each folder in the store, and the serial of the notice there.
    stored: ([Label; FOLDERS], u64),
    /// In a world whose store keeps history, and whose source changes.
    past: Option<Past>,
}

/// What went wrong, if anything.
pub(super) type Verdict = std::result::Result<(), String>;

pub(super) fn require(holds: bool, fault: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(fault()) }
}

fn source() -> Files {
    (0..FOLDERS).map(|folder| (format!("{folder}/file"), vec![folder as u8; 3])).collect()
}

impl<'a> World<'a> {
    fn run(seed: u64, machine: &'a Machine, past: Option<Past>) -> Verdict {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut model = Model { labels: (0..5).map(|label| (label, 0)).collect(), scheme: "tree", ..Model::default() };
        model.edges = (0..5)
            .flat_map(|upper| (0..upper).map(move |lower| (upper, lower)))
            .filter(|_| rng.random_bool(0.5))
            .collect();
        model.members =
            (0..rng.random_range(1..4)).map(|member| (member, [model.pick_label(&mut rng)].into())).collect();
        model.rules = [(); FOLDERS].map(|()| model.pick_label(&mut rng));
        let owner = Keyring::init(&policy(&model.toml())).unwrap();
        let (holders, revoked, history, label_of_key, disk, stored) = Default::default();
        let mut world =
            Self { rng, model, owner, holders, revoked, history, label_of_key, machine, disk, stored, past };
        world.commit(true, false)?;
        for step in 1..=STEPS {
            let checked = world.hand_out().and_then(|()| world.check_invariant()).and_then(|()| world.check_opening());
            checked
                .and_then(|()| world.step(step))
                .map_err(|fault| format!("seed {seed}, step {step}: {fault}\n{}", world.model.toml()))?;
        }
        Ok(())
    }

    fn step(&mut self, now: usize) -> Verdict {
        let member = self.model.members.keys().copied().choose(&mut self.rng);
        // With history there are more commits, so that versions pile up.
        match (self.rng.random_range(0..if self.past.is_some() { 14 } else { 10 }), member) {
            (10..=12, _) => return self.commit(true, false),
            (13, _) => {
                self.commit(false, false)?;
                return self.past.as_mut().unwrap().erase(&mut self.rng, self.machine, &self.disk, &mut self.owner);
            }
            (0, Some(member)) => {
                self.owner.revoke(&format!("m{member}")).unwrap();
                self.revoked.insert(member);
            }
            (1, _) => {
                if let Some(member) =
                    self.revoked.iter().copied().find(|member| self.model.members.contains_key(member))
                {
                    self.owner.readmit(&format!("m{member}")).unwrap();
                    self.revoked.remove(&member);
                }
            }
            (2..=4, _) => {
                let (from_source, lazy) = (self.rng.random(), self.rng.random());
                return self.commit(from_source, lazy);
            }
            _ => {
                let before = self.model.clone();
                self.model.edit(&mut self.rng, now);
                self.revoked.extend(before.members.keys().filter(|member| !self.model.members.contains_key(member)));
                let options = ApplyOptions { replan: self.rng.random_bool(0.1), ..ApplyOptions::default() };
                let change =
                    self.owner.apply(&policy(&self.model.toml()), &options).map_err(|error| error.to_string())?;
                require(!options.replan || change.secrets == change.best_secrets, || {
                    "replanning left drift".to_owned()
                })?;
            }
        }
        Ok(())
    }

    fn commit(&mut self, from_source: bool, lazy: bool) -> Verdict {
        let options = self.past.as_mut().map(|past| past.prepare(&mut self.rng, self.machine, from_source));
        let options = SealOptions { lazy, allow_wider: true, ..options.unwrap_or_default() };
        let written = self.machine.write(from_source, &self.disk, &mut self.owner, options);
        let report =
            written.and_then(|report| report.check().map(|()| report)).map_err(|error| format!("commit: {error}"))?;
        self.past.iter_mut().for_each(|past| past.note_commit(&self.model, &report, from_source, lazy));
        self.stored = (self.model.rules.map(|label| (label, self.model.labels[&label])), self.owner.serial());
        let authority = self.owner.authority().unwrap();
        let mut current = authority.current_tags();
        current.push(Some(authority.target(authority.vault()).unwrap().tag));
        let image = self.disk.image();
        let headers = image.objects.values().filter_map(|bytes| Header::read(&mut &bytes[..]).ok());
        let mut stale = headers.filter(|header| !current.contains(&Some(header.tag)));
        require(stale.all(|header| lazy && header.kind == crate::crypto::magic::Kind::Object), || {
            "a retired key is still in use".to_owned()
        })
    }

    /// Takes note of who is out, and issues keyrings to those who are in and have none.
    fn hand_out(&mut self) -> Verdict {
        self.holders
            .iter_mut()
            .for_each(|holder| holder.member = holder.member.filter(|member| !self.revoked.contains(member)));
        for &member in self.model.members.keys() {
            let issued = self.owner.issue(&format!("m{member}"));
            require(issued.is_err() == self.revoked.contains(&member), || {
                format!("issuing m{member} gave {issued:?}")
            })?;
            if let Ok(keyring) = issued {
                require(self.model.max_hops.is_none_or(|hops| keyring.hops() <= hops), || {
                    "max_hops is exceeded".to_owned()
                })?;
                if self.holders.iter().all(|holder| holder.member != Some(member)) {
                    self.holders.push(Holder {
                        member: Some(member),
                        hoard: Hoard::of(&keyring),
                        keyring,
                        ever_reached: BTreeSet::new(),
                    });
                }
            }
        }
        Ok(())
    }

    fn reach_of(&self, holder: &Holder) -> BTreeSet<Label> {
        holder.member.map(|member| self.model.reach(member)).unwrap_or_default()
    }

    /// For each key there ever was, all who have no right to it pool what they can derive.
    fn check_invariant(&mut self) -> Verdict {
        let current = self.history.record(&self.owner);
        for (name, key) in &current {
            let number: u32 = name[1..].parse().unwrap();
            self.label_of_key.insert(*key, (number, self.model.labels[&number]));
        }
        for at in 0..self.holders.len() {
            let reach = self.reach_of(&self.holders[at]);
            self.holders[at].ever_reached.extend(reach);
            self.holders[at].hoard.grow(&self.history);
        }
        for (key, label) in &self.label_of_key {
            let is_current = current.values().any(|current| current == key);
            let is_entitled = |holder: &Holder| {
                if is_current { self.reach_of(holder).contains(label) } else { holder.ever_reached.contains(label) }
            };
            let mut pooled =
                self.holders.iter().filter(|holder| !is_entitled(holder)).flat_map(|holder| &holder.hoard.keys);
            require(pooled.all(|derived| derived != key), || {
                format!("a coalition derives a key of {label:?} (current: {is_current})")
            })?;
            // Were this to fail, the coalition above would be too weak to prove anything.
            let mut members = self.holders.iter().filter(|holder| self.reach_of(holder).contains(label));
            require(members.all(|holder| holder.hoard.keys.contains(key)), || {
                format!("a member lacks a key of {label:?}")
            })?;
        }
        Ok(())
    }

    fn check_opening(&mut self) -> Verdict {
        let (notice, store_is_current) = (self.owner.notice().unwrap(), self.stored.1 == self.owner.serial());
        if let Some(past) = &self.past {
            let hoards =
                self.holders.iter().filter(|_| store_is_current).map(|holder| (&holder.hoard, self.reach_of(holder)));
            past.check_store(hoards.collect(), self.machine, &self.disk, &self.owner)?;
        }
        for at in 0..self.holders.len() {
            let (reach, mut keyring) = (self.reach_of(&self.holders[at]), self.holders[at].keyring.clone());
            // A store that is up to date brings the notice itself.
            let refreshed =
                notice.as_ref().filter(|_| !store_is_current).map(|notice| keyring.refresh(notice)).transpose();
            if let Some(past) = self.past.as_ref().filter(|_| self.holders[at].member.is_some()) {
                past.check_member(&reach, self.machine, &self.disk, &mut keyring)?;
                continue;
            }
            let opened =
                refreshed.and_then(|_| self.machine.read(&self.disk, &mut keyring)).map_err(|error| error.kind());
            let files = source()
                .into_iter()
                .zip(self.stored.0)
                .filter(|(_, label)| reach.contains(label))
                .map(|(file, _)| file);
            let expected =
                if self.holders[at].member.is_some() { Ok(files.collect()) } else { Err(ErrorKind::Revoked) };
            require(opened == expected, || {
                format!("{:?} opens {opened:?} instead of {expected:?}", keyring.info().name)
            })?;
            if self.rng.random_bool(0.2) {
                self.holders[at].keyring = keyring;
            }
        }
        Ok(())
    }
}

fn run_all(seeds: std::ops::Range<u64>) -> Verdict {
    let machine = Machine::forgetful();
    machine.set_source(&source());
    seeds.into_iter().try_for_each(|seed| World::run(seed, &machine, None))
}

#[test]
fn members_open_exactly_their_part_of_every_kept_version_and_nobody_what_was_erased() {
    let run = |seed| World::run(seed, &Machine::forgetful(), Some(Past::default()));
    let halves = [0..40, 40..80].map(|mut seeds| std::thread::spawn(move || seeds.try_for_each(run)));
    halves.into_iter().for_each(|half| half.join().unwrap().unwrap_or_else(|fault| panic!("{fault}")));
}

#[test]
fn deltas_and_equal_files_carry_nothing_across_labels_or_past_an_erasure() {
    let run = |seed| World::run(seed, &Machine::forgetful(), Some(Past::sharing()));
    let halves = [0..12, 12..24].map(|mut seeds| std::thread::spawn(move || seeds.try_for_each(run)));
    halves.into_iter().for_each(|half| half.join().unwrap().unwrap_or_else(|fault| panic!("{fault:.2000}")));
}

#[test]
fn members_open_exactly_their_files_and_coalitions_nothing_more() {
    let halves = [0..HISTORIES / 2, HISTORIES / 2..HISTORIES].map(|seeds| std::thread::spawn(|| run_all(seeds)));
    halves.into_iter().for_each(|half| half.join().unwrap().unwrap_or_else(|fault| panic!("{fault}")));
}

#[test]
fn the_histories_fail_without_each_rule_of_rotation() {
    for (rule, symptom) in
        [(Rule::Lost, "a coalition derives"), (Rule::DerivesTooMuch, "a coalition derives"), (Rule::Descendant, "")]
    {
        RULE_LEFT_OUT.set(Some(rule));
        let fault = run_all(0..HISTORIES).expect_err(&format!("{rule:?} makes no difference"));
        assert!(fault.contains(symptom), "{rule:?}: {fault}");
        eprintln!("without {rule:?}: {}", fault.lines().next().unwrap());
    }
}

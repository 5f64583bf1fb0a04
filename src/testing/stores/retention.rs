//! The model of a store with history, for the random histories: edits, expiry, narrowing and erasure.

use std::collections::BTreeSet;

use rand::{RngExt, rngs::StdRng, seq::IteratorRandom};

use super::{
    histories::{FOLDERS, Label, Model, Verdict, require},
    *,
};
use crate::{ErrorKind, keyring::testing::coalition::Hoard, sealed::testing::forge::reveal, store::extent::CHUNK};

const KEPT_DAYS: i64 = 5;

/// A file's text, and its label; `None` once that has left the policy. Every name and text is a `<mark>`.
type State = BTreeMap<String, (String, Option<Label>)>;

struct Commit {
    serial: u64,
    day: i64,
    state: State,
}

#[derive(Default)]
pub(super) struct Past {
    day: i64,
    marks: u32,
    source: BTreeMap<String, String>,
    commits: Vec<Commit>,
    erased: BTreeSet<String>,
    /// Whether the last commit left objects under retired keys.
    is_lazy: bool,
    /// Whether files are also copied, and large ones edited chunk by chunk.
    shares: bool,
}

/// The marks in the text of a large file.
const CHUNKS: usize = 5;

/// In a large file each mark has a chunk to itself.
fn contents(text: &str) -> Vec<u8> {
    let chunk = |mark: &str| [mark.as_bytes(), &vec![0; CHUNK as usize - mark.len()]].concat();
    let marks: Vec<&str> = text.split_inclusive('>').collect();
    if marks.len() == 1 { text.into() } else { marks.into_iter().map(chunk).collect::<Vec<_>>().concat() }
}

fn marks_in(bytes: &[u8]) -> BTreeSet<String> {
    let text = String::from_utf8_lossy(bytes);
    let marks = text.split('<').skip(1).filter_map(|rest| rest.strip_prefix("mark ")?.split_once('>'));
    marks.map(|(number, _)| format!("<mark {number}>")).collect()
}

fn marks_of<'a>(files: impl Iterator<Item = (&'a String, &'a (String, Option<Label>))>) -> BTreeSet<String> {
    files.flat_map(|(path, (text, _))| marks_in(format!("{path}{text}").as_bytes())).collect()
}

impl Past {
    pub(super) fn sharing() -> Self {
        Self { shares: true, ..Self::default() }
    }

    fn mark(&mut self) -> String {
        self.marks += 1;
        format!("<mark {}>", self.marks)
    }

    /// Lets time pass and, for a seal, changes the source. Returns the options for the commit.
    pub(super) fn prepare(&mut self, rng: &mut StdRng, machine: &Machine, from_source: bool) -> SealOptions {
        self.day += rng.random_range(0..3);
        for _ in 0..if from_source { rng.random_range(1..4) } else { 0 } {
            let (old, mark) = (self.source.keys().choose(rng).cloned(), self.mark());
            match (rng.random_range(0..if self.shares { 9 } else { 5 }), old) {
                (0, Some(old)) if self.source.len() > 1 => _ = self.source.remove(&old),
                (1, Some(old)) => {
                    let text = self.source.remove(&old).unwrap();
                    self.source.insert(format!("{}/{mark}", &old[..1]), text);
                }
                (2 | 5 | 6, Some(old)) => {
                    let mut marks: Vec<&str> = self.source[&old].split_inclusive('>').collect();
                    *marks.iter_mut().choose(rng).unwrap() = &mark;
                    self.source.insert(old, marks.concat());
                }
                (7 | 8, Some(old)) => {
                    self.source.insert(format!("{}/{mark}", rng.random_range(0..FOLDERS)), self.source[&old].clone());
                }
                _ => {
                    let marks = if self.shares && rng.random_bool(0.7) { CHUNKS } else { 1 };
                    let text = (0..marks).map(|_| self.mark()).collect();
                    self.source.insert(format!("{}/{mark}", rng.random_range(0..FOLDERS)), text);
                }
            }
        }
        machine.set_source(&self.source.iter().map(|(path, text)| (path.clone(), contents(text))).collect());
        SealOptions {
            allow_delete: true,
            prune: true,
            pack: Some(!self.marks.is_multiple_of(5)),
            ..keeping(&format!("{KEPT_DAYS}d"), self.day)
        }
    }

    pub(super) fn note_commit(&mut self, model: &Model, report: &SealReport, from_source: bool, is_lazy: bool) {
        let by_rules = |path: &str| model.label_of_folder(path[..1].parse().unwrap());
        for (path, (_, label)) in self.commits.iter_mut().flat_map(|commit| &mut commit.state) {
            let is_below_rule = |label: Label| model.at_or_below([by_rules(path).0].into()).contains(&label);
            *label = label
                .filter(|&label| model.has(label))
                .map(|label| if is_below_rule(label) { by_rules(path) } else { label });
        }
        let stored = self
            .commits
            .last()
            .into_iter()
            .flat_map(|last| &last.state)
            .map(|(path, (text, _))| (path.clone(), text.clone()));
        let texts = if from_source { self.source.clone() } else { stored.collect() };
        let state = texts.into_iter().map(|(path, text)| (path.clone(), (text, Some(by_rules(&path))))).collect();
        if report.changed {
            self.commits.push(Commit { serial: report.serial, day: self.day, state });
        }
        self.is_lazy = is_lazy;
    }

    /// Erases a path that a kept version has.
    pub(super) fn erase(
        &mut self,
        rng: &mut StdRng,
        machine: &Machine,
        disk: &Arc<Disk>,
        owner: &mut Keyring,
    ) -> Verdict {
        let Some(path) = self.kept().flat_map(|commit| commit.state.keys()).choose(rng).cloned() else { return Ok(()) };
        let report = machine.erase(disk, owner, &path).map_err(|error| format!("erase {path}: {error}"))?;
        let before = marks_of(self.commits.iter().flat_map(|commit| &commit.state));
        self.commits.iter_mut().for_each(|commit| _ = commit.state.remove(&path));
        self.erased.extend(before.difference(&marks_of(self.commits.iter().flat_map(|commit| &commit.state))).cloned());
        self.source.remove(&path);
        let state = self.commits.last().unwrap().state.clone();
        self.commits.push(Commit { serial: report.serial, day: self.day, state });
        Ok(())
    }

    /// The commits that were the latest at some time within the window, and so must be kept.
    fn kept(&self) -> impl Iterator<Item = &Commit> {
        let first = self.commits.windows(2).take_while(|pair| self.day - pair[1].day >= KEPT_DAYS).count();
        self.commits[first..].iter()
    }

    fn part(commit: &Commit, reaches: impl Fn(Option<Label>) -> bool) -> Files {
        let files = commit.state.iter().filter(|(_, (_, label))| reaches(*label));
        files.map(|(path, (text, _))| (path.clone(), contents(text))).collect()
    }

    /// A kept version opens as it should. An older one is either refused or, being the same still, right.
    fn check_versions(
        &self,
        reaches: impl Fn(Option<Label>) -> bool,
        read: &mut dyn FnMut(u64) -> Result<Files>,
    ) -> Verdict {
        let first_kept = self.kept().next().unwrap().serial;
        for commit in &self.commits {
            // A store with nothing in it has no label to list that version.
            let may_be_gone = commit.serial < first_kept || commit.state.is_empty();
            match read(commit.serial) {
                Err(error) if error.kind() == ErrorKind::NotFound && may_be_gone => {}
                opened => {
                    let (opened, expected) =
                        (opened.map_err(|error| error.to_string()), Ok(Self::part(commit, &reaches)));
                    require(opened == expected, || {
                        format!("version {} opens as {opened:?}, not {expected:?}", commit.serial)
                    })?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn check_member(
        &self,
        reach: &BTreeSet<Label>,
        machine: &Machine,
        disk: &Arc<Disk>,
        keyring: &mut Keyring,
    ) -> Verdict {
        let reaches = |label: Option<Label>| label.is_some_and(|label| reach.contains(&label));
        self.check_versions(reaches, &mut |serial| machine.read_at(disk, keyring, Some(serial)))
    }

    /// Decrypts every object, and looks at what each hoard of keys gets of that. A coalition gets the
    /// union of its members' hoards, so it is enough that each gets only what its holder reaches.
    pub(super) fn check_store(
        &self,
        hoards: Vec<(&Hoard, BTreeSet<Label>)>,
        machine: &Machine,
        disk: &Arc<Disk>,
        owner: &Keyring,
    ) -> Verdict {
        self.check_versions(|_| true, &mut |serial| machine.read_at(disk, &mut owner.clone(), Some(serial)))?;
        let checked = machine.open(disk, &mut owner.clone()).and_then(|store| store.verify()).unwrap();
        require(checked.problems.is_empty() && checked.unchecked_objects == 0, || format!("{checked:?}"))?;

        let image = disk.image();
        let revealed: Vec<_> = image.objects.values().filter_map(|bytes| reveal(owner.keys(), bytes)).collect();
        let found: BTreeSet<String> = revealed.iter().flat_map(|(_, plain)| marks_in(plain)).collect();
        require(found.is_disjoint(&self.erased), || format!("{:?} was erased", found.intersection(&self.erased)))?;
        // An object keeps the name that it was sealed for, so only texts are sure to go with their versions.
        let texts = |commits: &mut dyn Iterator<Item = &Commit>| -> BTreeSet<String> {
            commits.flat_map(|commit| commit.state.values()).flat_map(|(text, _)| marks_in(text.as_bytes())).collect()
        };
        let (ever, kept) = (texts(&mut self.commits.iter()), texts(&mut self.kept()));
        require(found.intersection(&ever).eq(&kept), || format!("the store has {found:?}, and should keep {kept:?}"))?;

        for (hoard, reach) in hoards.iter().filter(|_| !self.is_lazy) {
            let files = self.commits.iter().flat_map(|commit| &commit.state);
            let allowed = marks_of(files.filter(|(_, (_, label))| label.is_some_and(|label| reach.contains(&label))));
            let opened = revealed.iter().filter(|(key, _)| hoard.keys.contains(key));
            let got: BTreeSet<String> = opened.flat_map(|(_, plain)| marks_in(plain)).collect();
            require(got.is_subset(&allowed), || {
                format!("a coalition that reaches {reach:?} finds {:?}", got.difference(&allowed))
            })?;
        }
        Ok(())
    }
}

/// Seals one edit on each of `days`, and returns the last report and the serials that are offered.
fn seal_daily(
    machine: &Machine,
    disk: &Arc<Disk>,
    owner: &mut Keyring,
    spec: &str,
    days: std::ops::Range<i64>,
) -> (SealReport, Vec<u64>) {
    let seal = |day: i64| {
        // The two labels change on different days, and must still agree on what to keep.
        let (staff, finance) = (format!("staff {}", day / 2), format!("finance {}", (day + 1) / 2));
        machine.set_source(&files(&[("welcome", &staff), ("finance/budget", &finance)]));
        machine.write(true, disk, owner, keeping(spec, day)).unwrap()
    };
    let report = days.map(seal).collect::<Vec<_>>().pop().unwrap();
    (report, machine.open(disk, owner).unwrap().log().unwrap().versions.iter().map(|version| version.serial).collect())
}

#[test]
fn thinning_keeps_the_last_version_of_each_period_in_every_label() {
    let (machine, disk, mut owner) = (Machine::forgetful(), Arc::default(), crate::testing::owner());
    let (_, offered) = seal_daily(&machine, &disk, &mut owner, "1d,daily=3,weekly=3", 0..30);
    // Day 29 is a Tuesday, and the version of a day has the next number.
    assert_eq!(offered, [14, 21, 27, 28, 29, 30]);
    assert_eq!(
        machine.read_at(&disk, &mut owner, Some(14)).unwrap(),
        files(&[("welcome", "staff 6"), ("finance/budget", "finance 7")])
    );
    let expired = machine.read_at(&disk, &mut owner, Some(17)).unwrap_err().to_string();
    assert!(
        expired.contains("17 has expired; the nearest versions are 14 of") && expired.contains(" and 21 of"),
        "{expired}"
    );
}

#[test]
fn a_jump_of_the_clock_waits_for_prune() {
    let (machine, disk, mut owner) = (Machine::forgetful(), Arc::default(), crate::testing::owner());
    seal_daily(&machine, &disk, &mut owner, "30d", 0..10).0.check().unwrap();
    let (report, offered) = seal_daily(&machine, &disk, &mut owner, "30d", 4001..4002);
    assert!(
        offered.len() == 11 && report.warnings.iter().any(|warning| warning.contains("9 of 10 versions")),
        "{report:?}"
    );
    let (_, offered) = seal_daily(&machine, &disk, &mut owner, "none", 4002..4003);
    assert_eq!((offered.len(), machine.read_all(&disk, &mut owner).unwrap().len()), (12, 12));
    let pruned = machine.write(true, &disk, &mut owner, SealOptions { prune: true, ..keeping("none", 4002) }).unwrap();
    assert_eq!((pruned.expired, pruned.versions, disk.image().objects.len()), (11, 1, 6));
}

#[test]
fn verify_and_rekey_read_a_shared_object_once() {
    let (machine, disk, mut owner) = (Machine::forgetful(), Arc::<Disk>::default(), crate::testing::owner());
    for day in 0..5 {
        machine.set_source(&[(format!("name {day}"), crate::testing::noise(1, 500_000))].into());
        machine.write(true, &disk, &mut owner, keeping("forever", day)).unwrap().check().unwrap();
    }
    disk.state().bytes_read = 0;
    let checked = machine.open(&disk, &mut owner).unwrap().verify().unwrap();
    assert!((checked.versions, checked.earlier_files) == (5, 4) && disk.state().bytes_read < 600_000);
    owner.revoke("dave").unwrap();
    assert_eq!(machine.write(false, &disk, &mut owner, SealOptions::default()).unwrap().bytes_sealed, 500_000);
}

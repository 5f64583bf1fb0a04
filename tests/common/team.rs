//! A team with a shared store, in which each person has a machine of their own.
#![allow(dead_code, reason = "each test crate uses its own part")]

use std::{
    collections::BTreeMap,
    process::Command,
    time::{Duration, Instant},
};

use crate::common::{POLICY, Ran, Scratch};

/// Alice writes all. Carol only reads finance and engineering.
pub fn policy() -> String {
    format!("{}\n[write]\nfinance = ['bob']\nstaff = ['bob', 'carol', 'dave']\n", POLICY.replace(", \"bob\"]", "]"))
}

pub const FILES: [&str; 7] = [
    "board/minutes",
    "engineering/design",
    "finance/budget",
    "finance/plan",
    "notes/monday",
    "notes/tuesday",
    "welcome",
];

impl Scratch {
    /// With [`FILES`] in the folder `owner`, and keyrings for [`policy`].
    pub fn team_without_store() -> Self {
        let scratch = Self::with_policy(&policy());
        std::os::unix::fs::symlink("../owner.keyring", scratch.path("keys/owner.keyring")).unwrap();
        FILES.iter().for_each(|path| scratch.write(format!("owner/{path}"), format!("the text of {path}\n")));
        scratch
    }

    /// The same with a shared `store`, and a synced folder for each of `names`.
    pub fn team(names: &[&str]) -> Self {
        let scratch = Self::team_without_store();
        scratch.sync("owner", "--share").ok();
        names.iter().for_each(|name| _ = scratch.sync(name, "").ok());
        scratch
    }

    /// The binary with `arguments`, on the machine of `name` and with their keyring.
    pub fn command_of(&self, name: &str, arguments: &str) -> Command {
        let mut command = self.command(&format!("{arguments} -k keys/{name}.keyring"));
        command.env("TREESEAL_STATE_DIR", self.path(format!("state-{name}")));
        command
    }

    pub fn on(&self, name: &str, arguments: &str) -> Ran {
        Ran::of(&mut self.command_of(name, arguments))
    }

    /// Syncs the folder `name` with `store`.
    pub fn sync(&self, name: &str, flags: &str) -> Ran {
        self.on(name, &format!("sync {name} store {flags}"))
    }

    /// The files of a synced folder, without its own.
    pub fn held(&self, folder: &str) -> Vec<String> {
        self.files(folder).into_iter().filter(|path| !path.starts_with(".treeseal/")).collect()
    }

    pub fn texts(&self, folder: &str) -> BTreeMap<String, String> {
        self.held(folder).into_iter().map(|path| (path.clone(), self.text(&format!("{folder}/{path}")))).collect()
    }

    /// Empty if there is no such file.
    pub fn text(&self, path: &str) -> String {
        std::fs::read_to_string(self.path(path)).unwrap_or_default()
    }

    /// Has three people each edit a file of their own and one that they share, and sync, `rounds` times and all
    /// at once. In the end all must have every last edit.
    pub fn work_at_once(&self, rounds: usize, sync: impl Fn(&str) -> Ran + Sync) {
        const NAMES: [&str; 3] = ["alice", "bob", "dave"];
        NAMES.iter().for_each(|name| _ = sync(name).ok());
        std::thread::scope(|scope| {
            for name in NAMES {
                let sync = &sync;
                scope.spawn(move || {
                    for round in 0..rounds {
                        self.write(format!("{name}/{name}/{round}"), format!("{name} {round}"));
                        self.write(
                            format!("{name}/log"),
                            format!("{}{name} {round}\n", self.text(&format!("{name}/log"))),
                        );
                        sync(name).ok();
                    }
                });
            }
        });
        NAMES.iter().for_each(|name| _ = sync(name).ok());
        let texts = self.texts("dave");
        let logs: String =
            texts.iter().filter(|(path, _)| path.starts_with("log")).map(|(_, text)| text.as_str()).collect();
        for name in NAMES {
            for round in 0..rounds {
                assert_eq!(texts[&format!("{name}/{round}")], format!("{name} {round}"));
                assert!(logs.contains(&format!("{name} {round}\n")), "{name} {round} is not in {logs}");
            }
            assert!(texts.iter().all(|(path, text)| self.text(&format!("{name}/{path}")) == *text));
        }
    }
}

/// Waits for something that another process is to bring about.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120), "{what} never happened");
        std::thread::sleep(Duration::from_millis(100));
    }
}

/// A process that ends with the test.
pub struct Running(pub std::process::Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

//! The commits that put kept versions at risk, and what must hold however they end. For any backend.

use std::{fs, thread::sleep, time::Duration};

use serde_json::json;

use crate::common::{Ran, Scratch};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");

/// Where a store lies.
pub struct Site<'a> {
    pub scratch: &'a Scratch,
    /// The folder with its head and objects.
    pub folder: &'a str,
    /// Runs the binary with arguments in which `STORE` stands for the store.
    pub run: &'a dyn Fn(&str) -> Ran,
}

/// A command that is about to run. The folder `after/N` holds what version N must then open as.
pub struct Upheaval<'a> {
    site: Site<'a>,
    pub command: &'static str,
    /// A member whom the command shuts out.
    revoked: Option<&'static str>,
}

pub type Prepare = for<'a> fn(Site<'a>) -> Upheaval<'a>;

impl<'a> Site<'a> {
    /// Three versions, with an edit, a move and a deletion.
    fn seal_three_versions(&self) {
        let changes = [
            "rm -r src/board src/engineering; echo old > src/notes; mkdir after",
            "echo second > src/finance/budget; mv src/welcome src/hello",
            "echo third > src/finance/budget; rm src/hello; echo new > src/notes",
        ];
        for (at, change) in changes.iter().enumerate() {
            self.scratch.shell(&format!("{change}; cp -a src after/{}", at + 1)).ok();
            (self.run)("seal src STORE --keep forever").ok();
        }
    }

    fn ready(self, command: &'static str, revoked: Option<&'static str>) -> Upheaval<'a> {
        self.scratch.shell(&format!("mkdir saved; cp -a {} state owner.keyring saved", self.top())).ok();
        Upheaval { site: self, command, revoked }
    }

    /// A server keeps its notes on the objects beside the bucket.
    fn top(&self) -> &str {
        self.folder.split('/').next().unwrap()
    }
}

pub fn migration(site: Site<'_>) -> Upheaval<'_> {
    let folder = site.folder;
    let copy = format!(
        "rm -r src; cp -r '{FIXTURES}/stores/fresh' {folder}; cp '{FIXTURES}/keyrings/owner' owner.keyring
         chmod -R u+w,go= {folder} owner.keyring"
    );
    site.scratch.shell(&copy).ok();
    (site.run)("open STORE src").ok();
    let change = "mkdir after; cp -a src after/1; rm -r src/many; echo new > src/welcome; cp -a src after/2";
    site.scratch.shell(change).ok();
    site.ready("seal src STORE --keep forever --allow-delete", None)
}

pub fn expiry(site: Site<'_>) -> Upheaval<'_> {
    site.seal_three_versions();
    site.scratch.shell("echo fourth > src/notes; rm -r after/1 after/2; cp -a src after/4").ok();
    sleep(Duration::from_millis(1100));
    site.ready("seal src STORE --keep 1s", None)
}

pub fn erasure(site: Site<'_>) -> Upheaval<'_> {
    site.seal_three_versions();
    site.scratch.shell("rm -r after/*/finance after/1/welcome").ok();
    site.ready("erase STORE finance welcome", None)
}

pub fn rekeying(site: Site<'_>) -> Upheaval<'_> {
    site.seal_three_versions();
    (site.run)("revoke bob").ok();
    site.ready("rekey STORE", Some("bob"))
}

impl Upheaval<'_> {
    /// Back to just before the command.
    pub fn reset(&self) {
        self.site.scratch.shell(&format!("rm -rf {} state; cp -a saved/. .", self.site.top())).ok();
    }

    /// Runs a reading command on the folder itself, which is faster than through a server.
    fn read(&self, arguments: &str) -> Ran {
        self.site.scratch.run(&arguments.replace("STORE", self.site.folder))
    }

    /// Whether the head and all objects from before the command are there as they were.
    fn is_as_it_was(&self) -> bool {
        let Site { scratch, folder, .. } = self.site;
        let (then, now) = (scratch.tree(format!("saved/{folder}")), scratch.tree(folder));
        then.iter().all(|(path, old)| now.get(path).is_some_and(|new| new.digest == old.digest))
    }

    fn serials(&self) -> Vec<u64> {
        let names = fs::read_dir(self.site.scratch.path("after")).unwrap().map(|entry| entry.unwrap().file_name());
        let mut serials: Vec<u64> = names.map(|name| name.to_str().unwrap().parse().unwrap()).collect();
        serials.sort_unstable();
        serials
    }

    fn logged(&self) -> Vec<u64> {
        let log = self.read("log STORE --json").ok().json();
        log["versions"].as_array().unwrap().iter().map(|version| version["serial"].as_u64().unwrap()).collect()
    }

    fn assert_opens(&self, serials: &[u64], context: &str) {
        let scratch = self.site.scratch;
        for serial in serials {
            let _ = fs::remove_dir_all(scratch.path("out"));
            self.read(&format!("open STORE out --at {serial}")).ok();
            assert_eq!(scratch.tree(format!("after/{serial}")), scratch.tree("out"), "version {serial}: {context}");
        }
    }

    fn assert_is_after(&self, context: &str) {
        let logged = self.logged();
        assert_eq!(logged, self.serials(), "{context}");
        self.assert_opens(&logged, context);
    }

    /// The store must be all as it was or all as it will be, and the command must then finish the job.
    pub fn assert_recovers(&self, context: &str) {
        let is_committed = !self.is_as_it_was();
        if is_committed {
            self.assert_is_after(context);
        }
        let head = self.site.scratch.read(format!("{}/head", self.site.folder));
        let again = (self.site.run)(self.command);
        let was_done = is_committed && again.stderr.contains("no version has");
        assert!(again.code == Some(0) || was_done, "{context}: {}", again.stderr);

        // With the same head, it is enough that `verify` still finds every version whole.
        if !is_committed || self.site.scratch.read(format!("{}/head", self.site.folder)) != head {
            self.assert_is_after(context);
        }
        let report = (self.site.run)("verify STORE --json").ok().json();
        assert!(report["unchecked_objects"] == 0 && report["foreign"] == json!([]), "{context}: {report}");
        if let Some(name) = self.revoked {
            self.read(&format!("ls STORE --at 1 -k keys/{name}.keyring")).exits(3);
        }
    }

    fn objects(&self) -> Vec<String> {
        let folder = self.site.folder;
        self.site.scratch.files(folder).iter().map(|path| format!("{folder}/{path}")).collect()
    }

    /// Flips a bit or removes the file, and returns what it held.
    fn spoil(&self, path: &str, removes: bool) -> Vec<u8> {
        let (scratch, sound) = (self.site.scratch, self.site.scratch.read(path));
        fs::remove_file(scratch.path(path)).unwrap();
        if !removes {
            let mut flipped = sound.clone();
            flipped[sound.len() / 2] ^= 1;
            scratch.write(path, flipped);
        }
        sound
    }

    /// Damage before the command must cost nothing once the object is back, and damage after it must show.
    /// With 2 `per_object` each is both removed and flipped, and with 1 they take turns.
    pub fn tamper_with_each_object(&self, per_object: usize) {
        let (Site { scratch, run, .. }, objects) = (&self.site, self.objects());
        assert!(objects.len() >= 5);
        let ways = objects.iter().zip([true, false].into_iter().cycle());
        let ways = ways.flat_map(|(path, removes)| [(path, removes), (path, !removes)].into_iter().take(per_object));
        for (path, removes) in ways {
            self.reset();
            let sound = self.spoil(path, removes);
            let ran = run(self.command);
            let context = format!("{path}, removed: {removes}: {}", ran.stderr);
            assert!(matches!(ran.code, Some(0 | 1 | 4)), "{context}");
            if ran.code != Some(0) || self.read("verify STORE").code != Some(0) {
                scratch.write(path, sound);
                let again = run(self.command);
                assert!(again.code == Some(0) || again.stderr.contains("no version has"), "{context}{}", again.stderr);
            }
            let logged = self.logged();
            assert!(logged == self.serials(), "{context}{logged:?}");
            self.assert_opens(&logged, &context);
        }
        self.reset();
        run(self.command).ok();
        for (at, path) in self.objects().iter().enumerate() {
            let sound = self.spoil(path, at % 2 == 0);
            run("verify STORE").exits(4);
            scratch.write(path, sound);
        }
    }
}

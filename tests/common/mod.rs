//! A scratch folder in which to run the real binary, and ways to compare trees.
#![allow(dead_code, reason = "each test crate uses its own part")]

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
};

use serde_json::Value;
use tempfile::TempDir;
use walkdir::WalkDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_treeseal");

/// The format's chunk size.
pub const CHUNK: usize = 128 << 10;

const NOBODY: u32 = 65534;

pub const POLICY: &str = r#"
writers = ["alice", "bob"]
default_label = "staff"

[labels]
board = ["finance", "engineering"]
finance = ["staff"]
engineering = ["staff"]
staff = []

[members]
alice = "board"
bob = "finance"
carol = ["finance", "engineering"]
dave = "staff"

[[rule]]
path = "board/"
label = "board"

[[rule]]
path = "finance/"
label = "finance"

[[rule]]
path = "engineering/"
label = "engineering"
"#;

/// The working folder, home folder and state folder of the commands run in it.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `policy.toml` applied, `owner.keyring` as the default keyring, and `keys/NAME.keyring`.
    pub fn with_policy(policy: &str) -> Self {
        let scratch = Self::new();
        scratch.write("policy.toml", policy);
        scratch.run("init").ok();
        scratch.run("issue --all -o keys").ok();
        scratch
    }

    /// With [`POLICY`], and a file for each of its labels in `src`.
    pub fn company() -> Self {
        let scratch = Self::with_policy(POLICY);
        for path in ["board/minutes", "finance/budget", "engineering/design", "welcome"] {
            scratch.write(format!("src/{path}"), format!("the text of {path}\n"));
        }
        scratch
    }

    /// The same, with `src` sealed to `store`.
    pub fn sealed() -> Self {
        let scratch = Self::company();
        scratch.run("seal src store").ok();
        scratch
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn read(&self, path: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(path)).unwrap()
    }

    pub fn exists(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    /// Replaces `from` by `to` in a text file.
    pub fn edit(&self, path: &str, from: &str, to: &str) {
        let text = String::from_utf8(self.read(path)).unwrap();
        assert!(text.contains(from), "{path} has no {from}");
        self.write(path, text.replacen(from, to, 1));
    }

    /// `program`, set up so that it sees nothing of the real user's keyring, state or environment.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        let binaries = Path::new(BINARY).parent().unwrap().display();
        command.env_clear().env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap_or_default()));
        command.env("HOME", self.path("home")).env("TREESEAL_STATE_DIR", self.path("state"));
        command.env("TREESEAL_KEYRING", self.path("owner.keyring")).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// The binary with `arguments`, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Runs with the keyring of the member `name`.
    pub fn run_as(&self, name: &str, arguments: &str) -> Ran {
        self.run(&format!("{arguments} -k keys/{name}.keyring"))
    }

    /// Runs a bash `script` that stops at the first failure, also within a pipe.
    pub fn shell(&self, script: &str) -> Ran {
        Ran::of(self.program("bash").args(["-e", "-o", "pipefail", "-c", script]))
    }

    /// Like [`Self::shell`], but where the tests run as root, as a user whom permissions bind.
    pub fn shell_unprivileged(&self, script: &str) -> Ran {
        if !rustix::process::geteuid().is_root() {
            return self.shell(script);
        }
        // That user may have no way to the binary where it was built.
        self.shell(&format!("mkdir -p bin; cp '{BINARY}' bin; chown -R {NOBODY}:{NOBODY} .")).ok();
        let script = format!("PATH=$PWD/bin:/usr/bin:/bin; {script}");
        Ran::of(self.program("bash").args(["-e", "-o", "pipefail", "-c", &script]).uid(NOBODY).gid(NOBODY))
    }

    /// The paths of the objects in `store` that `inspect` says are of this `kind` and `label`.
    pub fn objects(&self, store: &str, kind: &str, label: &str) -> Vec<String> {
        let paths = self.files(format!("{store}/objects")).into_iter().map(|path| format!("{store}/objects/{path}"));
        let matches = |path: &String| {
            let found = serde_json::to_value(treeseal::inspect(self.path(path)).unwrap()).unwrap();
            found["kind"] == kind && found["label"] == label
        };
        paths.filter(matches).collect()
    }

    pub fn remove_index(&self, store: &str, label: &str) {
        self.objects(store, "index_page", label).iter().for_each(|path| fs::remove_file(self.path(path)).unwrap());
    }

    /// All beneath `folder`, by path from there.
    pub fn tree(&self, folder: impl AsRef<Path>) -> BTreeMap<PathBuf, Described> {
        let root = self.path(folder);
        let entries = WalkDir::new(&root).min_depth(1).into_iter().map(Result::unwrap);
        entries
            .map(|entry| (entry.path().strip_prefix(&root).unwrap().to_owned(), Described::of(entry.path())))
            .collect()
    }

    /// The paths of the regular files beneath `folder`.
    pub fn files(&self, folder: impl AsRef<Path>) -> Vec<String> {
        let files = self.tree(folder).into_iter().filter(|(_, described)| described.is_file());
        files.map(|(path, _)| path.to_string_lossy().into_owned()).collect()
    }

    /// Kinds, contents, modes and modification times must all agree.
    #[track_caller]
    pub fn assert_same(&self, expected: &str, actual: &str) {
        assert_eq!(self.tree(expected), self.tree(actual));
    }
}

impl Drop for Scratch {
    /// Folders that a test made read-only could not be removed otherwise.
    fn drop(&mut self) {
        for entry in WalkDir::new(self.0.path()).into_iter().flatten().filter(|entry| entry.file_type().is_dir()) {
            let _ = fs::set_permissions(entry.path(), fs::Permissions::from_mode(0o700));
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Described {
    /// With the bits for the kind of file.
    pub mode: u32,
    pub mtime: (i64, i64),
    pub size: u64,
    /// Of the contents, or of a symlink's target.
    pub digest: Option<blake3::Hash>,
}

impl Described {
    fn of(path: &Path) -> Self {
        let metadata = path.symlink_metadata().unwrap();
        let contents = match metadata.file_type() {
            kind if kind.is_symlink() => Some(fs::read_link(path).unwrap().into_os_string().into_encoded_bytes()),
            kind if kind.is_file() => Some(fs::read(path).unwrap()),
            _ => None,
        };
        let size = contents.as_ref().map_or(0, Vec::len) as u64;
        Self {
            mode: metadata.mode(),
            mtime: (metadata.mtime(), metadata.mtime_nsec()),
            size,
            digest: contents.map(|bytes| blake3::hash(&bytes)),
        }
    }

    pub fn is_file(&self) -> bool {
        self.mode & 0o170_000 == 0o100_000
    }
}

/// A command that has ended.
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self { code: output.status.code(), stdout: output.stdout, stderr: String::from_utf8(output.stderr).unwrap() }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "stderr: {}", self.stderr);
        self
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    /// `text` must be on stderr.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no \"{text}\" in: {}", self.stderr);
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.stdout.clone()).unwrap()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap_or_else(|error| panic!("{error}: {}{}", self.text(), self.stderr))
    }
}

/// `len` bytes that depend on `seed` and do not repeat.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// Whether `program` is installed. If not, says that the test is skipped.
pub fn has(program: &str) -> bool {
    let found = std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
        .any(|folder| folder.join(program).is_file());
    if !found {
        eprintln!("skipped: {program} is not installed");
    }
    found
}

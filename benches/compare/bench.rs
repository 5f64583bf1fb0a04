//! A scratch folder in which to time shell commands.

use std::{
    cell::Cell,
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Instant,
};

use tempfile::TempDir;

pub struct Bench {
    pub runs: usize,
    folder: TempDir,
    names: Cell<usize>,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub seconds: f64,
    /// Of the largest process.
    pub peak_mib: f64,
}

#[derive(Clone, Default)]
pub struct Samples(pub Vec<Sample>);

impl Samples {
    fn sorted(&self) -> Vec<f64> {
        let mut seconds: Vec<f64> = self.0.iter().map(|sample| sample.seconds).collect();
        seconds.sort_by(f64::total_cmp);
        seconds
    }

    pub fn median(&self) -> f64 {
        let seconds = self.sorted();
        seconds[(seconds.len() - 1) / 2].midpoint(seconds[seconds.len() / 2])
    }

    /// The table cells for median, spread and peak memory.
    pub fn cells(&self) -> String {
        let (seconds, peak) = (self.sorted(), self.0.iter().map(|sample| sample.peak_mib).fold(0.0, f64::max));
        format!("{:.2} | {:.2}–{:.2} | {peak:.0}", self.median(), seconds[0], seconds[seconds.len() - 1])
    }
}

impl Bench {
    /// In `TREESEAL_BENCH_DIR`, else in Cargo's target folder.
    pub fn new(runs: usize) -> Self {
        let base = std::env::var_os("TREESEAL_BENCH_DIR").map_or(env!("CARGO_TARGET_TMPDIR").into(), PathBuf::from);
        let bench = Self { runs, names: Cell::new(0), folder: tempfile::tempdir_in(base).expect("a scratch folder") };
        assert!(bench.has("time"), "GNU time measures peak memory: install the package `time`");
        bench.run("treeseal init");
        bench
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn has(&self, program: &str) -> bool {
        self.shell(&format!("type -P {program}")).output().is_ok_and(|output| output.status.success())
    }

    fn shell(&self, script: &str) -> Command {
        let ours = Path::new(env!("CARGO_BIN_EXE_treeseal")).parent().expect("a folder").display();
        let mut command = Command::new("bash");
        command.args(["-e", "-o", "pipefail", "-c", script]).current_dir(self.folder.path()).stdin(Stdio::null());
        command
            .env_clear()
            .env("HOME", self.folder.path())
            .env("PATH", format!("{ours}:{}", std::env::var("PATH").unwrap_or_default()));
        command
    }

    /// Runs `script`, which must succeed, and returns its output.
    pub fn run(&self, script: &str) -> String {
        let output = self.shell(script).output().expect("bash runs");
        assert!(
            output.status.success(),
            "{script}\n{}{}",
            String::from_utf8_lossy(&output.stdout),
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }

    /// Times `script` and the flush after it, starting with nothing left to flush.
    pub fn time(&self, script: &str) -> Sample {
        fs::write(self.path("timed.sh"), script).expect("the script is written");
        self.run("sync");
        let started = Instant::now();
        self.run("command time -f %M -o peak bash -e -o pipefail timed.sh; sync");
        let seconds = started.elapsed().as_secs_f64();
        let peak_kib: f64 = self.run("cat peak").parse().expect("GNU time gives a number");
        Sample { seconds, peak_mib: peak_kib / 1024.0 }
    }

    /// Lets `-cnewer mark` find what is written from now on.
    pub fn mark(&self) {
        self.run("sleep 0.02; touch mark; sleep 0.02");
    }

    /// How many files in `folder` pass the tests of `find` in `filter`, and their bytes.
    pub fn count(&self, folder: &str, filter: &str) -> (usize, u64) {
        let sizes = self.run(&format!("find {folder} -type f {filter} -printf '%s\\n'"));
        (sizes.lines().count(), sizes.lines().map(|size| size.parse::<u64>().expect("a size")).sum())
    }

    /// A word that has not been used in this folder.
    pub fn unique(&self) -> String {
        self.names.replace(self.names.get() + 1).to_string()
    }

    /// Reads all of `folder`, so that every tool finds its input in the page cache.
    pub fn warm(&self, folder: &str) {
        self.run(&format!("find {folder} -type f -exec cat {{}} + > /dev/null"));
    }
}

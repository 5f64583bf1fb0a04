//! A running `treeseal mount`.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Write},
    path::PathBuf,
    process::{Child, Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};

use crate::common::{Ran, Scratch, has};

/// Whether this machine can mount. If not, says that the test is skipped.
pub fn has_fuse() -> bool {
    let device = File::options().read(true).write(true).open("/dev/fuse");
    let has_fuse = device.is_ok() && has("fusermount3");
    if !has_fuse {
        // The harness would swallow `eprintln!` in a test that passes.
        let _ = writeln!(io::stderr(), "skipped: a mount needs /dev/fuse and fusermount3");
    }
    has_fuse
}

pub struct Mounted {
    child: Option<Child>,
    dir: PathBuf,
}

impl Mounted {
    /// Runs `command`, which must mount on `view`, and returns once it has.
    pub fn start(scratch: &Scratch, mut command: Command) -> Self {
        let dir = scratch.path("view");
        fs::create_dir_all(&dir).unwrap();
        let mut child = command.arg("--json").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut report = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut report).unwrap();
        let mounted = Self { child: Some(child), dir };
        assert!(report.contains("mounted_on"), "{report}");
        mounted
    }

    pub fn signal(self, signal: Signal) -> Ran {
        kill_process(Pid::from_child(self.child.as_ref().unwrap()), signal).unwrap();
        self.wait()
    }

    /// The folder must be empty again once the command has ended.
    pub fn wait(mut self) -> Ran {
        let ran = self.child.take().unwrap().wait_with_output().unwrap().into();
        assert_eq!(fs::read_dir(&self.dir).unwrap().count(), 0);
        ran
    }
}

/// A failed test must leave no mount behind.
impl Drop for Mounted {
    fn drop(&mut self) {
        let _ = Command::new("fusermount3").arg("-uzq").arg(&self.dir).output();
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

//! Small file systems in a scratch folder, which are unmounted whatever becomes of the test.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::Duration,
};

use crate::common::{Scratch, has};

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Kind {
    Rclone,
    RcloneWithCache,
    Sshfs,
    /// A server that will not rename a file over another.
    SshfsWithPlainRename,
    Exfat,
    CaseBlindNtfs,
}

const SFTP_SERVERS: [&str; 3] =
    ["/usr/lib/openssh/sftp-server", "/usr/libexec/openssh/sftp-server", "/usr/lib/ssh/sftp-server"];
const SIZE: &str = "128M";

fn sftp_server() -> Option<&'static str> {
    SFTP_SERVERS.into_iter().find(|path| Path::new(path).is_file())
}

impl Kind {
    /// What this machine lacks to mount it.
    fn lacks(self) -> Option<&'static str> {
        let programs: &[&str] = match self {
            Self::Rclone | Self::RcloneWithCache => &["rclone"],
            Self::Sshfs | Self::SshfsWithPlainRename if sftp_server().is_none() => return Some("sftp-server"),
            Self::Sshfs | Self::SshfsWithPlainRename => &["sshfs"],
            Self::Exfat if !Path::new("/dev/loop-control").exists() => return Some("loop devices"),
            Self::Exfat => &["mkfs.exfat", "mount.exfat-fuse", "losetup"],
            Self::CaseBlindNtfs => &["mkntfs", "lowntfs-3g"],
        };
        if !rustix::process::geteuid().is_root() {
            return Some("root");
        }
        if File::options().read(true).write(true).open("/dev/fuse").is_err() {
            return Some("FUSE");
        }
        programs.iter().chain(&["fusermount3", "strace"]).copied().find(|program| !has(program))
    }
}

/// Mounted on `disk`. What a server holds is in `server/files`.
pub struct Disk<'a> {
    scratch: &'a Scratch,
    kind: Kind,
    mounts: Vec<PathBuf>,
    daemons: Vec<Child>,
}

impl<'a> Disk<'a> {
    /// `None` if this machine cannot mount it, which is then said.
    pub fn mount(scratch: &'a Scratch, kind: Kind) -> Option<Self> {
        if let Some(lacking) = kind.lacks() {
            return skipped(kind, lacking);
        }
        let mut disk = Self { scratch, kind, mounts: vec![scratch.path("server")], daemons: Vec::new() };
        // The mount's size is what makes a full disk cheap.
        if scratch.shell(&format!("mkdir server; mount -t tmpfs -o size={SIZE} none server; mkdir server/files")).code
            != Some(0)
        {
            return skipped(kind, "the right to mount");
        }
        disk.mount_on("disk");
        Some(disk)
    }

    /// For a server, a second mount stands for a second machine.
    pub fn mount_on(&mut self, folder: &str) {
        let (scratch, path) = (self.scratch, self.scratch.path(folder));
        fs::create_dir(&path).unwrap();
        self.mounts.push(path.clone());
        let rclone = format!("rclone mount server/files {folder} --config /dev/null --cache-dir server/cache");
        let sshfs = |options: &str| {
            let script = format!("pipe-{folder}");
            scratch.write(&script, format!("#!/bin/sh\nexec {} {options}\n", sftp_server().unwrap()));
            format!("sshfs -f -o ssh_command=\"sh $PWD/{script}\" \"server:$PWD/server/files\" {folder}")
        };
        let daemon = match self.kind {
            Kind::Rclone => rclone,
            Kind::RcloneWithCache => rclone + " --vfs-cache-mode full",
            Kind::Sshfs => sshfs(""),
            Kind::SshfsWithPlainRename => sshfs("-P posix-rename"),
            Kind::CaseBlindNtfs => {
                scratch.shell(&format!("truncate -s {SIZE} image; mkntfs -FQq image")).ok();
                format!("lowntfs-3g -o ignore_case,no_detach image {folder}")
            }
            Kind::Exfat => {
                // A loop device that is detached while in use goes with its last user.
                let script = format!(
                    "truncate -s {SIZE} image; mkfs.exfat image; device=$(losetup -f --show image)
                     trap 'losetup -d $device' EXIT; mount.exfat-fuse $device {folder}"
                );
                scratch.shell(&script).ok();
                return;
            }
        };
        let log = File::create(scratch.path(format!("{folder}.log"))).unwrap();
        let mut command = scratch.program("bash");
        command.args(["-c", &format!("exec {daemon}")]).stdout(Stdio::null()).stderr(log);
        self.daemons.push(command.spawn().unwrap());
        let beneath = fs::metadata(scratch.path("")).unwrap().dev();
        while !fs::metadata(&path).is_ok_and(|found| found.dev() != beneath) {
            let ended = self.daemons.last_mut().unwrap().try_wait().unwrap();
            assert!(ended.is_none(), "{daemon}: {}", String::from_utf8_lossy(&scratch.read(format!("{folder}.log"))));
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    fn filler(&self) -> &str {
        if matches!(self.kind, Kind::Exfat | Kind::CaseBlindNtfs) { "disk/filler" } else { "server/filler" }
    }

    /// Takes all room but `left` bytes.
    pub fn fill(&self, left: u64) {
        let filler = self.filler();
        self.scratch.shell(&format!("! dd if=/dev/zero of={filler} bs=1M; truncate -s -{left} {filler}")).ok();
    }

    pub fn make_room(&self) {
        fs::remove_file(self.scratch.path(self.filler())).unwrap();
    }
}

fn skipped<T>(kind: Kind, lacking: &str) -> Option<T> {
    // The harness would swallow `eprintln!` in a test that passes.
    let _ = writeln!(io::stderr(), "skipped: {kind:?} needs {lacking}");
    None
}

impl Drop for Disk<'_> {
    fn drop(&mut self) {
        for mount in self.mounts.iter().rev() {
            let _ = Command::new("umount").arg("--lazy").arg(mount).output();
        }
        for daemon in &mut self.daemons {
            let _ = daemon.kill();
            let _ = daemon.wait();
        }
    }
}

//! What is mounted where. The table is empty where the system does not give one.

use std::path::{Path, PathBuf};

use super::path_of;

/// One line of the table.
pub(crate) struct Mount {
    pub(crate) point: PathBuf,
    /// The folder of its file system that it shows: `/`, unless it is a bind mount.
    root: PathBuf,
    kind: String,
}

/// File systems whose files are the kernel's answers, some of them endless, and nobody's data.
const PSEUDO: [&str; 18] = [
    "binfmt_misc",
    "bpf",
    "cgroup",
    "cgroup2",
    "configfs",
    "debugfs",
    "devpts",
    "devtmpfs",
    "efivarfs",
    "fusectl",
    "mqueue",
    "nsfs",
    "proc",
    "pstore",
    "securityfs",
    "selinuxfs",
    "sysfs",
    "tracefs",
];

impl Mount {
    pub(crate) fn is_pseudo(&self) -> bool {
        PSEUDO.contains(&self.kind.as_str())
    }

    /// Whether a server answers for it, so that even asking about it may fail or hang.
    pub(crate) fn has_server(&self) -> bool {
        ["fuse", "nfs", "cifs", "smb", "9p", "ceph"].iter().any(|kind| self.kind.starts_with(kind))
    }
}

/// The mounts that this process sees, the latest last. All paths that its methods take must be resolved.
pub(crate) struct Mounts(Vec<Mount>);

impl Mounts {
    pub(crate) fn read() -> Self {
        Self::parse(&std::fs::read("/proc/self/mountinfo").unwrap_or_default())
    }

    fn parse(table: &[u8]) -> Self {
        let mount = |line: &[u8]| {
            let mut fields = line.split(|&byte| byte == b' ');
            let (root, point) = (unescape(fields.nth(3)?), unescape(fields.next()?));
            let kind = fields.skip_while(|field| *field != b"-").nth(1)?;
            Some(Mount { point, root, kind: String::from_utf8_lossy(kind).into_owned() })
        };
        Self(table.split(|&byte| byte == b'\n').filter_map(mount).collect())
    }

    pub(crate) fn is_known(&self) -> bool {
        !self.0.is_empty()
    }

    /// The mount that `path` lies on, or would if it existed.
    pub(crate) fn holding(&self, path: &Path) -> Option<&Mount> {
        let above = self.0.iter().filter(|mount| path.starts_with(&mount.point));
        above.max_by_key(|mount| mount.point.as_os_str().len())
    }

    /// The mounts at or beneath `folder`, each with its path from there.
    pub(crate) fn beneath<'a>(&'a self, folder: &'a Path) -> impl Iterator<Item = (&'a Path, &'a Mount)> {
        self.0.iter().filter_map(move |mount| Some((mount.point.strip_prefix(folder).ok()?, mount)))
    }

    /// The path within its file system of something that a bind mount shows at `path`.
    pub(super) fn behind_bind(&self, path: &Path) -> Option<PathBuf> {
        let mount = self.holding(path).filter(|mount| mount.root != Path::new("/"))?;
        Some(mount.root.join(path.strip_prefix(&mount.point).ok()?))
    }
}

/// The table writes a space, tab, newline or backslash as a backslash and three octal digits.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut bytes = Vec::new();
    while let Some((&first, rest)) = field.split_first() {
        let octal = rest.get(..3).filter(|_| first == b'\\').and_then(|digits| str::from_utf8(digits).ok());
        let escaped = octal.and_then(|digits| u8::from_str_radix(digits, 8).ok());
        bytes.push(escaped.unwrap_or(first));
        field = if escaped.is_some() { &rest[3..] } else { rest };
    }
    path_of(&bytes).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deepest_and_latest_mount_holds_a_path() {
        let mounts = Mounts::parse(
            b"1 0 8:1 / / rw shared:1 - ext4 /dev/a rw\n2 1 0:5 / /my\\040disk rw - proc proc rw\n\
              3 1 8:1 /drive/board /my\\040disk rw - fuse.sshfs x rw\n",
        );
        let held = mounts.holding(Path::new("/my disk/a")).unwrap();
        assert!(held.has_server() && !held.is_pseudo());
        assert_eq!(mounts.behind_bind(Path::new("/my disk/a")), Some("/drive/board/a".into()));
        assert_eq!(mounts.holding(Path::new("/my diskette")).unwrap().point, Path::new("/"));
    }
}

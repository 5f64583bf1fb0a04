//! People at work in their folders, and the account of what they have saved and what they have replaced.

use std::{
    collections::BTreeSet,
    fs,
    os::unix::fs::{PermissionsExt, symlink},
    path::Path,
    time::{Duration, UNIX_EPOCH},
};

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use super::{texts, walk};

/// Few, so that people meet.
const FOLDERS: [&str; 5] = ["", "a/", "b/", "c/", "a/x/"];
const NAMES: [&str; 4] = ["x", "y", "z.s", "a"];

/// Each edit is a text that no other has.
#[derive(Default)]
pub(super) struct Ledger {
    edits: u64,
    /// Those that nobody has replaced or deleted with it before their eyes.
    pub(super) standing: BTreeSet<String>,
    pub(super) story: Vec<String>,
}

fn random_path(rng: &mut StdRng) -> String {
    format!("{}{}", FOLDERS.choose(rng).unwrap(), NAMES.choose(rng).unwrap())
}

impl Ledger {
    /// Removes what is at `path`, be it a folder with all in it.
    pub(super) fn remove(&mut self, folder: &Path, path: &str) {
        let doomed = texts(folder).into_iter().filter(|(own, _)| own == path || own.starts_with(&format!("{path}/")));
        doomed.for_each(|(_, text)| _ = self.standing.remove(&text));
        let _ = fs::remove_file(folder.join(path)).or_else(|_| fs::remove_dir_all(folder.join(path)));
    }

    /// Makes the folders above `path`, in place of any files there.
    fn make_way(&mut self, folder: &Path, path: &str) {
        for (slash, _) in path.match_indices('/') {
            if !folder.join(&path[..slash]).symlink_metadata().is_ok_and(|there| there.is_dir()) {
                self.remove(folder, &path[..slash]);
                fs::create_dir(folder.join(&path[..slash])).unwrap();
            }
        }
    }

    /// Returns the new text.
    fn write(&mut self, folder: &Path, path: &str, in_place: bool, as_symlink: bool) -> String {
        self.make_way(folder, path);
        match folder.join(path).symlink_metadata().is_ok_and(|there| there.is_file()) && in_place && !as_symlink {
            true => _ = self.standing.remove(&fs::read_to_string(folder.join(path)).unwrap()),
            false => self.remove(folder, path),
        }
        self.edits += 1;
        let text = format!("<{:04}>", self.edits);
        self.standing.insert(text.clone());
        if as_symlink {
            symlink(&text, folder.join(path)).unwrap();
        } else {
            fs::write(folder.join(path), &text).unwrap();
            self.touch(folder, path);
        }
        text
    }

    fn touch(&mut self, folder: &Path, path: &str) {
        self.edits += 1;
        fs::File::open(folder.join(path)).unwrap().set_modified(UNIX_EPOCH + Duration::from_secs(self.edits)).unwrap();
    }

    /// Edits every file in place, as someone might while a sync is at work.
    pub(super) fn edit_all(&mut self, folder: &Path) {
        for (path, _) in walk(folder).into_iter().filter(|(_, kind)| kind.is_file()) {
            let text = self.write(folder, &path, true, false);
            self.story.push(format!("  meanwhile {path} = {text}"));
        }
    }

    /// Does one thing in `folder`.
    pub(super) fn act(&mut self, who: &str, folder: &Path, rng: &mut StdRng) {
        let (all, new) = (walk(folder), random_path(rng));
        let done = match (rng.random_range(0..16), all.choose(rng).cloned()) {
            (0..=3, Some((old, kind))) if !kind.is_dir() => {
                format!("{old} = {}", self.write(folder, &old, rng.random(), false))
            }
            (4..=5, Some((old, _))) => {
                self.remove(folder, &old);
                format!("rm {old}")
            }
            (6..=8, Some((old, _)))
                if !format!("{new}/").starts_with(&format!("{old}/")) && !old.starts_with(&format!("{new}/")) =>
            {
                self.make_way(folder, &new);
                self.remove(folder, &new);
                fs::rename(folder.join(&old), folder.join(&new)).unwrap();
                format!("mv {old} {new}")
            }
            (9, _) => {
                self.make_way(folder, &format!("{new}/"));
                format!("mkdir {new}")
            }
            (10, Some((old, kind))) if kind.is_file() && rng.random() => {
                let mode = folder.join(&old).metadata().unwrap().permissions().mode();
                fs::set_permissions(folder.join(&old), fs::Permissions::from_mode(mode ^ 0o100)).unwrap();
                format!("chmod {old}")
            }
            (10, Some((old, kind))) if kind.is_file() => {
                self.touch(folder, &old);
                format!("touch {old}")
            }
            (11, _) => format!("{new} -> {}", self.write(folder, &new, false, true)),
            _ => format!("{new} = {}", self.write(folder, &new, rng.random(), false)),
        };
        self.story.push(format!("{who}: {done}"));
    }
}

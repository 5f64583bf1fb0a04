//! What systems and sync clients leave in any folder, and above all at a drive's root.

const NAMES: [&str; 26] = [
    // Windows
    "$RECYCLE.BIN",
    "RECYCLER",
    "System Volume Information",
    "desktop.ini",
    "Thumbs.db",
    // macOS
    ".apdisk",
    ".com.apple.timemachine.donotpresent",
    ".DocumentRevisions-V100",
    ".DS_Store",
    ".fseventsd",
    ".metadata_never_index",
    ".Spotlight-V100",
    ".TemporaryItems",
    ".Trashes",
    ".VolumeIcon.icns",
    // Linux and Android
    ".directory",
    ".Trash",
    "lost+found",
    "LOST.DIR",
    // Network storage
    "#recycle",
    "#snapshot",
    ".snapshot",
    "@eaDir",
    "@Recycle",
    // Sync clients
    ".dropbox",
    ".stfolder",
];

/// Whether the last name in `path` is nobody's own file, so that a folder with it still counts as empty.
pub(crate) fn is_litter(path: &[u8]) -> bool {
    let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
    let is_listed = NAMES.iter().any(|litter| name.eq_ignore_ascii_case(litter.as_bytes()));
    let is_apple_double = name.starts_with(b"._");
    let is_trash_of_a_user = name.strip_prefix(b".Trash-").is_some_and(|user| user.iter().all(u8::is_ascii_digit));
    is_listed || is_apple_double || is_trash_of_a_user
}

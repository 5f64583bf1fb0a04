//! Counts, sizes, lists and times as people read them.

use std::time::{SystemTime, UNIX_EPOCH};

use indicatif::HumanBytes;

pub fn count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A pattern as it was typed: its backslashes are its own escapes.
pub fn pattern(pattern: &str) -> String {
    pattern.split('\\').map(|part| treeseal::display_path(part.as_ref())).collect::<Vec<_>>().join("\\")
}

pub fn files(files: u64, bytes: u64) -> String {
    format!("{} ({})", count(files, "file"), HumanBytes(bytes))
}

/// The first dozen of `names`, and how many more there are.
pub fn list<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(12).map(|name| name.as_ref().to_owned()).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The parts whose count is not zero, as in "2 added, 1 removed".
pub fn tally(parts: &[(u64, &str)]) -> String {
    parts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{count} {what}"))
        .collect::<Vec<_>>()
        .join(", ")
}

pub fn readers(members: &[String]) -> String {
    list(["the owner"].into_iter().chain(members.iter().map(String::as_str)))
}

/// Date and time in UTC, to the minute.
pub fn utc(time: SystemTime) -> String {
    formatted(time, "%Y-%m-%d %H:%M")
}

/// Date and time in UTC, to the second, as `--at` takes it.
pub fn timestamp(time: SystemTime) -> String {
    formatted(time, "%Y-%m-%dT%H:%M:%SZ")
}

fn formatted(time: SystemTime, format: &str) -> String {
    let seconds = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => i128::from(after.as_secs()),
        Err(before) => -(before.duration().as_nanos().div_ceil(1_000_000_000) as i128),
    };
    let date = i64::try_from(seconds).ok().and_then(|seconds| chrono::DateTime::from_timestamp(seconds, 0));
    date.map_or_else(|| format!("@{seconds}"), |date| date.format(format).to_string())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn dates_on_both_sides_of_1970() {
        assert_eq!(utc(UNIX_EPOCH - Duration::from_millis(1)), "1969-12-31 23:59");
        assert_eq!(utc(UNIX_EPOCH + Duration::from_secs(951_825_600)), "2000-02-29 12:00");
        assert_eq!(utc(UNIX_EPOCH + Duration::from_secs(4_107_542_400)), "2100-03-01 00:00");
    }
}

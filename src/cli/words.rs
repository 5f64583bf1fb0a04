//! Counts, sizes, lists and times as people read them.

use std::time::{SystemTime, UNIX_EPOCH};

use indicatif::HumanBytes;

pub fn count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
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
    let seconds = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => i128::from(after.as_secs()),
        Err(before) => -(before.duration().as_nanos().div_ceil(1_000_000_000) as i128),
    };
    // The calendar repeats every 400 years, which are 146,097 days.
    let days = seconds.div_euclid(86_400);
    let (mut year, mut day) = (1970 + 400 * days.div_euclid(146_097), days.rem_euclid(146_097));
    let leap_day = |year: i128| i128::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0));
    while day >= 365 + leap_day(year) {
        day -= 365 + leap_day(year);
        year += 1;
    }
    let (lengths, mut month) = ([31, 28 + leap_day(year), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 0);
    while day >= lengths[month] {
        day -= lengths[month];
        month += 1;
    }
    let minutes = seconds.rem_euclid(86_400) / 60;
    format!("{year:04}-{:02}-{:02} {:02}:{:02}", month + 1, day + 1, minutes / 60, minutes % 60)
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

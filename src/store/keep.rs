//! How long a store keeps its earlier versions.

use std::{fmt, str::FromStr};

use chrono::{DateTime, Datelike};
use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result, sys::Time};

const DAY: i64 = 24 * 3600;

/// The units of an age, longest first.
const UNITS: [(&str, i64); 7] =
    [("y", 365 * DAY), ("mo", 30 * DAY), ("w", 7 * DAY), ("d", DAY), ("h", 3600), ("min", 60), ("s", 1)];

const PERIODS: [&str; 4] = ["daily", "weekly", "monthly", "yearly"];

/// Which earlier versions a store keeps.
///
/// It parses from `none`, `forever`, an age such as `30d`, or an age and thinning such as
/// `7d,daily=30,weekly=12,monthly=24`. An age counts from when a version was replaced.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Keep(pub(crate) Retention);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Retention {
    seconds: u64,
    /// How many of each of [`PERIODS`].
    periods: [u32; 4],
}

impl Retention {
    /// The least that a shared store keeps, since anyone's slip there becomes everyone's.
    pub(crate) const SHARED: Self = Self { seconds: 30 * DAY as u64, periods: [0; 4] };
    const FOREVER: u64 = u64::MAX;

    pub(crate) fn is_none(self) -> bool {
        self == Self::default()
    }

    /// All that either keeps.
    pub(crate) fn union(self, other: Self) -> Self {
        Self {
            seconds: self.seconds.max(other.seconds),
            periods: std::array::from_fn(|at| self.periods[at].max(other.periods[at])),
        }
    }

    /// Whether to keep a version that was `made` and `replaced` at those times.
    ///
    /// Periods go by the calendar and not by the versions, so that all labels keep the same moments.
    pub(crate) fn keeps(self, made: Time, replaced: Time, now: Time) -> bool {
        let age = now.as_nanos() - replaced.as_nanos();
        let is_young = self.seconds > 0 && age < i128::from(self.seconds) * 1_000_000_000;
        let [made, replaced, now] = [made, replaced, now].map(period_numbers);
        let ends_a_period = |at: usize| {
            self.periods[at] > 0 && made[at] < replaced[at] && now[at] - replaced[at] < i64::from(self.periods[at])
        };
        self.seconds == Self::FOREVER || is_young || (0..PERIODS.len()).any(ends_a_period)
    }
}

/// The number of the day, week, month and year in UTC.
fn period_numbers(time: Time) -> [i64; 4] {
    let (day, date) = (time.seconds.div_euclid(DAY), DateTime::from_timestamp(time.seconds, 0).unwrap_or_default());
    // 1970 began on a Thursday.
    [day, (day + 3).div_euclid(7), i64::from(date.year()) * 12 + i64::from(date.month0()), date.year().into()]
}

/// The seconds in an age such as `3d` or `1d12h`.
pub(crate) fn parse_age(mut text: &str) -> Option<i64> {
    let mut seconds = None;
    while !text.is_empty() {
        let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
        let (unit, rest) = rest.split_at(rest.find(|c: char| c.is_ascii_digit()).unwrap_or(rest.len()));
        let (_, length) = UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
        seconds = Some(number.parse::<i64>().ok()?.checked_mul(*length)?.checked_add(seconds.unwrap_or(0))?);
        text = rest;
    }
    seconds
}

/// The units, for a hint. A bare `m` is none of them: guessing wrong would delete history.
pub(crate) const AGES: &str = "an age has the units s, min, h, d, w, mo (30 days) and y (365 days)";

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut retention = Retention::default();
        match text.trim().to_lowercase().as_str() {
            "none" => return Ok(Self(retention)),
            "forever" => return Ok(Self(Retention { seconds: Retention::FOREVER, ..retention })),
            _ => {}
        }
        let mut given = [false; PERIODS.len() + 1];
        for part in text.split(',').map(str::trim) {
            let refuse = |fault: &str| {
                Error::new(ErrorKind::Usage, format!("cannot keep \"{text}\": \"{part}\" {fault}")).with_hint(format!(
                    "write none, forever, 30d, or 7d,daily=30,weekly=12,monthly=24,yearly=5; {AGES}"
                ))
            };
            let slot = match part.split_once('=') {
                None => {
                    retention.seconds = parse_age(part).ok_or_else(|| refuse("is not an age"))? as u64;
                    PERIODS.len()
                }
                Some((name, count)) => {
                    let at = PERIODS.iter().position(|period| period.eq_ignore_ascii_case(name.trim()));
                    let at = at.ok_or_else(|| refuse("names no period"))?;
                    retention.periods[at] = count.trim().parse().map_err(|_| refuse("has no count"))?;
                    at
                }
            };
            if std::mem::replace(&mut given[slot], true) {
                return Err(refuse("repeats an earlier part"));
            }
        }
        Ok(Self(retention))
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Retention { seconds, periods } = self.0;
        if self.0.is_none() || seconds == Retention::FOREVER {
            return f.write_str(if self.0.is_none() { "none" } else { "forever" });
        }
        let unit = UNITS[3..].iter().find(|(_, length)| seconds > 0 && seconds % *length as u64 == 0);
        let age = unit.map(|(name, length)| format!("{}{name}", seconds / *length as u64));
        let thinning = PERIODS.iter().zip(periods).filter(|(_, count)| *count > 0);
        let parts: Vec<String> =
            age.into_iter().chain(thinning.map(|(name, count)| format!("{name}={count}"))).collect();
        f.write_str(&parts.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(date: &str) -> Time {
        Time { seconds: DateTime::parse_from_rfc3339(&format!("{date}:00:00Z")).unwrap().timestamp(), nanos: 0 }
    }

    #[test]
    fn specs_parse_and_print() {
        let specs = [
            ("None", "none"),
            ("forever", "forever"),
            ("2w", "14d"),
            ("1d12h", "36h"),
            ("weekly=2, 7d", "7d,weekly=2"),
        ];
        for (text, printed) in specs {
            assert_eq!(text.parse::<Keep>().unwrap().to_string(), printed);
        }
        for text in
            ["", "30", "6m", "-1d", "d", "1d,2d", "hourly=3", "daily=", "daily=1,daily=2", "99999999999999999y", "1d,"]
        {
            assert_eq!(text.parse::<Keep>().unwrap_err().kind(), ErrorKind::Usage, "{text}");
        }
    }

    #[test]
    fn a_version_is_kept_by_when_it_was_replaced_and_by_the_periods_that_it_ends() {
        // The 16th is a Monday.
        let now = at("2026-03-18T12");
        let cases = [
            ("2d", "2020-01-01T00", "2026-03-16T13", true),
            ("2d", "2026-03-16T10", "2026-03-16T11", false),
            ("daily=2", "2026-03-16T23", "2026-03-17T00", true),
            ("daily=2", "2026-03-15T23", "2026-03-16T23", false),
            ("daily=2", "2026-03-17T01", "2026-03-17T02", false),
            ("weekly=1", "2026-03-15T23", "2026-03-16T01", true),
            ("weekly=9", "2026-03-14T23", "2026-03-15T23", false),
            ("monthly=3", "2025-12-31T23", "2026-01-01T01", true),
            ("monthly=2", "2025-12-31T23", "2026-01-01T01", false),
            ("yearly=1", "2025-12-31T23", "2026-01-01T01", true),
            ("none", "2026-03-18T12", "2027-01-01T00", false),
            ("forever", "1970-01-01T00", "1970-01-01T00", true),
        ];
        for (spec, made, replaced, is_kept) in cases {
            assert_eq!(spec.parse::<Keep>().unwrap().0.keeps(at(made), at(replaced), now), is_kept, "{spec} {made}");
        }
    }
}

//! Naming a version: by its number, a date or time, or an age.

use std::{collections::BTreeMap, str::FromStr, time::SystemTime};

use chrono::{DateTime, Local, MappedLocalTime, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Utc};

use crate::{
    Error, ErrorKind, Result,
    store::{
        history::Timeline,
        keep::{AGES, parse_age},
    },
    sys::Time,
};

/// One version of a store.
///
/// It parses from a version's number, an age such as `3d`, or a date or time such as `2026-03-01`,
/// `2026-03-01 14:30` or `2026-03-01T14:30:00Z`, which is local unless it has a zone. A time means the
/// last version made up to the end of that day, minute or second.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct When(Moment);

#[derive(Debug, Clone, PartialEq, Eq)]
enum Moment {
    Serial(u64),
    Time(Time),
    /// The text, why it is not clear, and what it may mean. Only the store knows the nearest versions.
    Ambiguous(String, &'static str, Vec<Time>),
}

impl From<u64> for When {
    fn from(serial: u64) -> Self {
        Self(Moment::Serial(serial))
    }
}

impl From<SystemTime> for When {
    fn from(time: SystemTime) -> Self {
        let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self(Moment::Time(Time {
            seconds: since.as_secs().try_into().unwrap_or(i64::MAX),
            nanos: since.subsec_nanos(),
        }))
    }
}

impl FromStr for When {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let by_age =
            |age: i64| Some(Moment::Time(time_of(Utc::now().checked_sub_signed(TimeDelta::try_seconds(age)?)?)));
        let moment = text.parse().ok().map(Moment::Serial).or_else(|| by_age(parse_age(text)?));
        moment.or_else(|| by_date(text)).or_else(|| by_day_and_month(text)).map(Self).ok_or_else(|| {
            Error::new(ErrorKind::Usage, format!("\"{text}\" names no version, date or age"))
                .with_hint(format!("write a version's number, 2026-03-01, \"2026-03-01 14:30\" or 3d; {AGES}"))
        })
    }
}

fn time_of<Zone: TimeZone>(time: DateTime<Zone>) -> Time {
    Time { seconds: time.timestamp(), nanos: time.timestamp_subsec_nanos().min(999_999_999) }
}

/// Year first, with or without a time of day and a zone.
fn by_date(text: &str) -> Option<Moment> {
    let spelled = text.to_uppercase().replace(" UTC", "Z").replace('T', " ");
    let (date, rest) = spelled.split_once(' ').unwrap_or((spelled.trim_end_matches('Z'), ""));
    let date = NaiveDate::parse_from_str(date, "%Y-%m-%d").ok().filter(|_| date.find('-') == Some(4))?;
    let (clock, zone) = rest.split_at(rest.find(['Z', '+', '-']).unwrap_or(rest.len()));
    // The last moment that the text covers.
    let clock = match (clock.trim(), clock.matches(':').count()) {
        ("", _) => "23:59:59.999999999".to_owned(),
        (clock, 1) => format!("{clock}:59.999999999"),
        (clock, _) if !clock.contains('.') => format!("{clock}.999999999"),
        (clock, _) => clock.to_owned(),
    };
    let moment = date.and_time(chrono::NaiveTime::parse_from_str(&clock, "%H:%M:%S%.f").ok()?);
    if spelled.ends_with('Z') {
        return Some(Moment::Time(time_of(moment.and_utc())));
    }
    if !zone.is_empty() {
        let zoned = DateTime::parse_from_str(&format!("{moment} {zone}"), "%Y-%m-%d %H:%M:%S%.f %#z");
        return zoned.ok().map(|time| Moment::Time(time_of(time)));
    }
    Some(match local(moment)[..] {
        [time] => Moment::Time(time),
        [first, second] if rest.is_empty() => Moment::Time(first.max(second)),
        [] => Moment::Ambiguous(text.to_owned(), "the clocks skipped that time", local(moment - TimeDelta::hours(1))),
        ref both => Moment::Ambiguous(text.to_owned(), "the clocks showed that time twice", both.to_vec()),
    })
}

fn local(moment: NaiveDateTime) -> Vec<Time> {
    match Local.from_local_datetime(&moment) {
        MappedLocalTime::Single(time) => vec![time_of(time)],
        MappedLocalTime::Ambiguous(first, second) => vec![time_of(first), time_of(second)],
        MappedLocalTime::None => Vec::new(),
    }
}

/// Forms such as `01/02/2026`, which countries read differently.
fn by_day_and_month(text: &str) -> Option<Moment> {
    let numbers: Vec<u32> =
        text.split(' ').next()?.split(['/', '.', '-']).map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let [a, b, year] = numbers[..].try_into().ok()?;
    let year = i32::try_from(if year < 100 { year + 2000 } else { year }).ok()?;
    let days = [(a, b), (b, a)].into_iter().filter_map(|(month, day)| NaiveDate::from_ymd_opt(year, month, day));
    let readings: Vec<Time> = days.filter_map(|day| day.and_hms_opt(23, 59, 59)).flat_map(local).collect();
    (!readings.is_empty()).then(|| {
        Moment::Ambiguous(
            text.to_owned(),
            "such dates put the day first in some places, and the month in others",
            readings,
        )
    })
}

impl When {
    /// The serial that this names, if that version is offered. `latest` is the head's.
    pub(super) fn resolve(&self, timeline: &Timeline, latest: u64) -> Result<u64> {
        let not_found = |message: String, near: &[u64]| {
            Error::new(ErrorKind::NotFound, format!("{message}; {}", nearest(timeline, near))).with_hint(LOG)
        };
        match self.0 {
            Moment::Serial(serial) if serial == 0 || serial > latest => {
                Err(not_found(format!("there is no version {serial}"), &[serial]))
            }
            Moment::Serial(serial) if serial == latest || timeline.offers(serial) => Ok(serial),
            Moment::Serial(serial) => Err(not_found(format!("version {serial} has expired"), &[serial])),
            Moment::Time(time) => match timeline.last_up_to(time) {
                Some(moment) if moment.is_kept => Ok(moment.serial),
                Some(moment) => Err(not_found(format!("the version of {} has expired", shown(time)), &[moment.serial])),
                None => Err(not_found(format!("no kept version is as old as {}", shown(time)), &[0])),
            },
            Moment::Ambiguous(ref text, why, ref readings) => {
                let near: Vec<u64> =
                    readings.iter().map(|&time| timeline.last_up_to(time).map_or(0, |moment| moment.serial)).collect();
                Err(Error::new(ErrorKind::Usage, format!("\"{text}\" is ambiguous: {why}; {}", nearest(timeline, &near)))
                    .with_hint("name the version by its number, or write the year first and add a zone, as in 2026-03-01T14:30+01:00"))
            }
        }
    }

    /// A warning if this is a time, and the version `serial` has changes that are dated after it. The writers of any
    /// label can bring that about, by a wrong clock or on purpose.
    pub(super) fn overshoot(&self, timeline: &Timeline, serial: u64) -> Option<String> {
        let Moment::Time(time) = self.0 else { return None };
        let first = timeline.first_after(time).filter(|&first| first <= serial)?;
        Some(format!(
            "the writers' clocks disagree: version {serial} is read, but from version {first} on there are changes \
             that are dated after {}; to be exact, name a version by its number",
            shown(time)
        ))
    }
}

const LOG: &str = "`treeseal log STORE` lists the kept versions, and `seal --keep` keeps more from now on";

/// Names the offered versions on either side of each of `serials`.
fn nearest(timeline: &Timeline, serials: &[u64]) -> String {
    let mut near = BTreeMap::new();
    for &serial in serials {
        let before = timeline.offered().rfind(|version| version.serial <= serial);
        let after = timeline.offered().find(|version| version.serial > serial);
        near.extend(before.into_iter().chain(after).map(|version| (version.serial, version.time)));
    }
    let near: Vec<String> = near.into_iter().map(|(serial, time)| format!("{serial} of {}", shown(time))).collect();
    match near.len() {
        0 => "this keyring reaches no version".to_owned(),
        1 => format!("the nearest version is {}", near[0]),
        _ => format!("the nearest versions are {}", near.join(" and ")),
    }
}

fn shown(time: Time) -> String {
    DateTime::from_timestamp(time.seconds, 0).unwrap_or_default().format("%Y-%m-%dT%H:%M:%SZ").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_means_the_last_moment_that_it_covers() {
        let cases = [
            ("1970-01-02Z", 172_799, 999_999_999),
            ("1970-01-01 01:00 UTC", 3659, 999_999_999),
            ("1970-01-01t01:00:07z", 3607, 999_999_999),
            ("1970-01-01T01:00:07.5+01:00", 7, 500_000_000),
            ("1970-01-01 00:00:00 -0130", 5400, 999_999_999),
        ];
        for (text, seconds, nanos) in cases {
            assert_eq!(text.parse::<When>().unwrap().0, Moment::Time(Time { seconds, nanos }), "{text}");
        }
        assert_eq!("17".parse::<When>().unwrap(), When::from(17));
        for text in ["01/02/2026", "1.2.26", "01-02-2026 14:30"] {
            assert!(
                matches!(text.parse::<When>().unwrap().0, Moment::Ambiguous(_, _, readings) if readings.len() == 2),
                "{text}"
            );
        }
        for text in ["", "soon", "3m", "2026-02-30", "2026-03-01 25:00", "40/40/2026", "999999999999y", "-1"] {
            assert_eq!(text.parse::<When>().unwrap_err().kind(), ErrorKind::Usage, "{text}");
        }
    }
}

//! The versions of one label, and which versions of the whole store follow from those.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{entry::Author, keep::Retention};
use crate::sys::Time;

/// A commit that changed a label.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Version {
    pub(crate) serial: u64,
    pub(crate) time: Time,
    pub(crate) author: Author,
    /// Otherwise it stands for all that have expired from it up to the next.
    pub(crate) is_kept: bool,
}

/// In the order of their serials.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Versions(Vec<Version>);

impl Versions {
    pub(crate) fn is_valid(&self, latest: u64) -> bool {
        self.0.is_sorted_by(|a, b| a.serial < b.serial)
            && self.0.iter().all(|version| version.time.is_valid())
            && self.last().is_some_and(|last| last.is_kept && last.serial <= latest)
    }

    pub(crate) fn last(&self) -> Option<&Version> {
        self.0.last()
    }

    /// Those after `serial`.
    pub(crate) fn since(&self, serial: u64) -> impl Iterator<Item = &Version> {
        self.0.iter().filter(move |version| version.serial > serial)
    }

    /// The serial of the last that is dated up to `time`, or 0.
    fn last_up_to(&self, time: Time) -> u64 {
        self.0.iter().rfind(|version| version.time <= time).map_or(0, |version| version.serial)
    }

    /// Adds a version, unless there is one as late.
    pub(crate) fn push(&mut self, version: Version) {
        if self.last().is_none_or(|last| last.serial < version.serial) {
            self.0.push(version);
        }
    }

    /// Adds `version` within a kept state that began earlier, and says whether there was one.
    pub(crate) fn split_at(&mut self, version: Version) -> bool {
        let at = self.0.partition_point(|own| own.serial <= version.serial);
        let splits = at > 0 && self.0[at - 1].is_kept && self.0[at - 1].serial < version.serial;
        if splits {
            self.0.insert(at, version);
        }
        splits
    }

    /// Gives a time to the version of a format 1 store, which recorded none.
    pub(crate) fn date_legacy(&mut self, time: Time) {
        self.0.iter_mut().for_each(|version| version.time = time);
    }

    /// Whether the label is still all there as it was at `serial`. Before its first version it was empty.
    pub(crate) fn covers(&self, serial: u64) -> bool {
        let up_to = self.0.partition_point(|version| version.serial <= serial);
        up_to.checked_sub(1).is_none_or(|at| self.0[at].is_kept)
    }

    /// Whether an entry that held during `serials` is part of a kept version.
    pub(crate) fn need(&self, serials: Range<u64>) -> bool {
        let first = self.0.partition_point(|version| version.serial <= serials.start).saturating_sub(1);
        self.0[first..].iter().take_while(|version| version.serial < serials.end).any(|version| version.is_kept)
    }

    /// How many of the store's `serials` it covers.
    pub(crate) fn count_covered(&self, serials: &Range<u64>) -> u64 {
        let within = |version: &Version| version.serial.max(serials.start).min(serials.end);
        let gaps = self.0.windows(2).filter(|pair| !pair[0].is_kept);
        serials.end.saturating_sub(serials.start) - gaps.map(|pair| within(&pair[1]) - within(&pair[0])).sum::<u64>()
    }

    /// The same without its gaps, for a label whose writers have no say over another's past.
    pub(crate) fn without_gaps(&self) -> Self {
        Self(self.0.iter().map(|&version| Version { is_kept: true, ..version }).collect())
    }

    /// For a label that takes in entries of `other`: it has the versions of both, and the gaps of both.
    pub(crate) fn merge(&mut self, other: &Self) {
        let mut all = [&self.0[..], &other.0[..]].concat();
        all.sort_by_key(|version| version.serial);
        all.dedup_by_key(|version| version.serial);
        for version in &mut all {
            version.is_kept = self.covers(version.serial) && other.covers(version.serial);
        }
        self.0 = all;
        self.close_gaps();
    }

    pub(crate) fn expire(&mut self, retention: Retention, now: Time) {
        // A clock that was behind cannot say when a version was replaced. The next plausible time must do.
        let (mut replaced, mut later) = (vec![now; self.0.len()], Vec::new());
        for (version, replaced) in self.0.iter().zip(&mut replaced).rev() {
            while later.pop_if(|time| *time < version.time).is_some() {}
            *replaced = later.last().copied().unwrap_or(now.max(version.time));
            later.push(version.time);
        }
        for (version, replaced) in self.0.iter_mut().zip(replaced).rev().skip(1) {
            version.is_kept &= retention.keeps(version.time, replaced, now);
        }
        self.close_gaps();
        // That the label was once empty is a state like any other.
        let is_over =
            |first: &&Version| first.is_kept && first.serial > 1 && !retention.keeps(Time::default(), first.time, now);
        if let Some(&first) = self.0.first().filter(is_over) {
            self.0.insert(0, Version { serial: 0, is_kept: false, ..first });
        }
    }

    /// Gives up the versions that held at any of `serials`, but never the latest.
    pub(crate) fn forfeit(&mut self, serials: &Range<u64>) {
        for at in 1..self.0.len() {
            if self.0[at - 1].serial < serials.end && serials.start < self.0[at].serial {
                self.0[at - 1].is_kept = false;
            }
        }
        self.close_gaps();
    }

    fn close_gaps(&mut self) {
        self.0.dedup_by(|later, earlier| !later.is_kept && !earlier.is_kept);
    }
}

/// The versions of several labels, as one keyring sees the store.
#[derive(Default)]
pub(crate) struct Timeline {
    /// Every moment at which one of the labels changed. It is kept if all of them cover it.
    pub(crate) moments: Vec<Version>,
    labels: Vec<Versions>,
    oldest: u64,
}

impl Timeline {
    /// No version below `oldest` is offered.
    pub(crate) fn new<'a>(labels: impl IntoIterator<Item = &'a Versions>, oldest: u64) -> Self {
        let labels: Vec<Versions> = labels.into_iter().cloned().collect();
        Self { moments: moments(&labels, oldest), labels, oldest }
    }

    /// The last moment that any label dates up to `time`.
    pub(crate) fn last_up_to(&self, time: Time) -> Option<&Version> {
        let last = self.labels.iter().map(|label| label.last_up_to(time)).max().filter(|&serial| serial > 0)?;
        self.moments.iter().rfind(|moment| moment.serial == last)
    }

    /// The first serial from which a label is no longer as it was at `time`, by its own clock.
    pub(crate) fn first_after(&self, time: Time) -> Option<u64> {
        self.labels.iter().filter_map(|label| Some(label.since(label.last_up_to(time)).next()?.serial)).min()
    }

    /// Whether the state at `serial` is still whole, even if nothing within reach changed just then.
    pub(crate) fn offers(&self, serial: u64) -> bool {
        self.moments
            .iter()
            .rfind(|moment| moment.serial <= serial)
            .map_or(serial >= self.oldest, |moment| moment.is_kept)
    }

    pub(crate) fn offered(&self) -> impl DoubleEndedIterator<Item = &Version> + Clone {
        self.moments.iter().filter(|version| version.is_kept)
    }
}

/// How many versions the [`Timeline`] of `labels` offers.
pub(crate) fn count_offered<'a>(labels: impl IntoIterator<Item = &'a Versions>, oldest: u64) -> u64 {
    moments(labels, oldest).iter().filter(|moment| moment.is_kept).count() as u64
}

fn moments<'a>(labels: impl IntoIterator<Item = &'a Versions>, oldest: u64) -> Vec<Version> {
    // Each label's version opens or closes a gap, so one pass can count the gaps that are open.
    let mut changes = Vec::new();
    for Versions(versions) in labels {
        let mut was_kept = true;
        for version in versions {
            changes.push((*version, i64::from(was_kept) - i64::from(version.is_kept)));
            was_kept = version.is_kept;
        }
    }
    changes.sort_by_key(|(version, _)| (version.serial, !version.is_kept));
    let (mut moments, mut gaps) = (Vec::new(), 0);
    for together in changes.chunk_by(|a, b| a.0.serial == b.0.serial) {
        gaps += together.iter().map(|(_, change)| change).sum::<i64>();
        let version = together[0].0;
        moments.push(Version { is_kept: gaps == 0 && version.serial >= oldest, ..version });
    }
    moments
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A negative serial is an expired version. Each was made on the day of its number.
    fn versions(serials: &[i64]) -> Versions {
        let version = |&serial: &i64| Version {
            serial: serial.unsigned_abs(),
            time: Time { seconds: serial.abs() * 86_400, nanos: 0 },
            author: Author::default(),
            is_kept: serial > 0,
        };
        Versions(serials.iter().map(version).collect())
    }

    #[test]
    fn a_version_is_offered_only_if_every_label_covers_it() {
        let labels = [versions(&[1, -3, 6]), versions(&[2, 4, 7])];
        let offered =
            |oldest| Timeline::new(&labels, oldest).offered().map(|version| version.serial).collect::<Vec<_>>();
        assert_eq!((offered(0), offered(2)), (vec![1, 2, 6, 7], vec![2, 6, 7]));
        let [mut merged, other] = labels;
        merged.merge(&other);
        assert!(merged == versions(&[1, 2, -3, 6, 7]));
        assert!(merged.need(2..3) && !merged.need(3..6) && merged.need(5..7));
    }

    #[test]
    fn expiry_keeps_the_version_that_held_when_the_window_began() {
        let mut label = versions(&[1, 2, 3, 9, 10]);
        label.expire("3d".parse::<crate::Keep>().unwrap().0, Time { seconds: 10 * 86_400, nanos: 0 });
        assert!(label == versions(&[-1, 3, 9, 10]));
        label.forfeit(&(9..99));
        assert!(label == versions(&[-1, 3, -9, 10]));
    }
}

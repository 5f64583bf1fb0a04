//! Making `head` say all that its conflicted copies, and this folder, know of the labels that we write.

use super::{
    amend::Amendment,
    remote::Index,
    round::Round,
    run::Ending,
    trial::{self, Safeguard},
};
use crate::{
    ErrorKind, Result,
    store::{
        charter::Signed,
        head::Section,
        shared::{clock::Dot, join::join, standing::Standing},
    },
};

impl Round<'_, '_> {
    /// `None` if there is nothing to mend, or nothing that can be yet.
    pub(super) fn mend(&mut self) -> Result<Option<Ending>> {
        let Some(head) = self.head.as_ref().filter(|_| self.run.may_commit() && self.rights.all_rules().is_some())
        else {
            return Ok(None);
        };
        let is_stale = |standing: &Standing| {
            let is_in_head =
                standing.in_head.as_ref().is_some_and(|own| own.body.index == standing.carried().body.index);
            !is_in_head && (standing.fault.is_none() || standing.has_strayed())
        };
        let must_promote = head.head.standings.iter().any(is_stale);
        let is_troubled = |standing: &&Standing| standing.fault.is_some() || !standing.rivals.is_empty();
        let troubled: Vec<Standing> = head.head.standings.iter().filter(is_troubled).cloned().collect();
        let (mut sections, mut dots) = (Vec::new(), Vec::new());
        for standing in troubled {
            let tag = standing.section.tag();
            if self.rights.target(tag).is_err() || !trial::keeps(Safeguard::Join) {
                continue;
            }
            let is_usable = |known: &&Signed<Section>| {
                (known.tag(), known.body.charter) == (tag, standing.section.body.charter)
                    && self.keys.may_write(&known.signer, tag)
            };
            let known = self.run.state.sections.iter().find(is_usable).cloned();
            let is_forged = standing.in_head.is_none() && self.run.options.allow_rollback;
            let joined = match (standing.fault.as_ref().map(|fault| fault.kind()), known) {
                (None, _) => self.join(&standing.section, &standing.rivals, false)?,
                (Some(ErrorKind::Fork), Some(known)) => {
                    self.join(&standing.section, &[&standing.rivals[..], &[known]].concat(), true)?
                }
                (Some(kind), Some(known))
                    if (kind == ErrorKind::Rollback && self.run.options.allow_rollback) || is_forged =>
                {
                    self.run
                        .report
                        .warn(format!("the label {} is put back as this folder knew it", self.keys.describe(tag)));
                    sections.push(known);
                    None
                }
                _ => None,
            };
            // Whatever goes into the head must not hide what is there now.
            let hides =
                |section: &Signed<Section>| standing.in_head.as_ref().is_some_and(|own| !section.descends_from(own));
            if let Some((section, dot)) = joined.filter(|(section, _)| !hides(section)) {
                dots.push((self.keys.first_tag(tag), dot, Vec::new()));
                sections.push(section);
            }
        }
        if sections.is_empty() && !must_promote {
            return Ok(None);
        }
        self.commit(sections, dots).map(Some)
    }

    /// One section that descends from `ours` and from those of `rivals` that have arrived; with `all`, from every one.
    fn join(
        &mut self,
        ours: &Signed<Section>,
        rivals: &[Signed<Section>],
        all: bool,
    ) -> Result<Option<(Signed<Section>, Dot)>> {
        let Some(index) = arrived(Index::read(ours, &self.pages, self.keys))? else { return Ok(None) };
        let (mut present, mut amendment) = (index.present.clone(), Amendment::default());
        amendment.seen = ours.body.clock.clone();
        for rival in rivals {
            let Some(theirs) = arrived(Index::read(rival, &self.pages, self.keys))? else {
                if all {
                    return Ok(None);
                }
                continue;
            };
            for (path, entry) in join((&present, &amendment.seen), (&theirs.present, &rival.body.clock), self.keys) {
                match &entry {
                    Some(entry) => _ = present.insert(path.clone(), entry.clone()),
                    None => _ = present.remove(&path),
                }
                amendment.edits.push((path, entry));
            }
            amendment.seen.join(&rival.body.clock);
            amendment.author = theirs.root.versions.last().map(|last| last.author);
            amendment.after = amendment.after.max(rival.body.serial);
            amendment.loose.extend(theirs.objects().chain(theirs.root.garbage.iter().copied()));
        }
        if amendment.after == 0 {
            return Ok(None);
        }
        let joined = arrived(self.amend(&index, amendment))?.flatten();
        if all && joined.is_some() {
            let label = self.keys.describe(ours.tag());
            self.run
                .report
                .warn(format!("the label {label} lacked changes that this folder had seen, so they are sent again"));
        }
        Ok(joined)
    }
}

/// `None` for what is in transit or damaged. If it matters, reading the label will report it.
fn arrived<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if error.is_fatal() || error.kind() == ErrorKind::Io => Err(error),
        outcome => Ok(outcome.ok()),
    }
}

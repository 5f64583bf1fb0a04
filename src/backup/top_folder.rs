//! Noticing a source that is not the folder that the rules were written for.

use std::path::PathBuf;

use super::{
    PathChange,
    item::{Draft, Item},
    job::Job,
    record::TopFolder,
    source::Source,
};
use crate::{keyring::Vantage, store::entry, sys, text};

/// A file that a rule would give a narrower label, were another folder the top.
struct Missed<'a> {
    item: &'a Item,
    label: usize,
    top: PathBuf,
}

/// What is known of the top folder after this seal, and why to stop if it looks wrong.
pub(super) fn check(job: &Job<'_>, draft: &Draft) -> (TopFolder, Option<String>) {
    let is_ours = |source: &Source| job.base.records.iter().find(|found| found.record.source == Some(source.name));
    let known = job.source.and_then(is_ours).map_or(TopFolder::Unchecked, |found| found.record.top_folder);
    let Some(source) = job.source.filter(|_| known != TopFolder::Accepted) else { return (known, None) };
    let labelled = || draft.items.iter().filter(|item| item.label().is_some());
    if job.authority.policy.spec().rules.is_empty() || !labelled().any(Item::is_new) {
        let is_right = job.authority.policy.spec().rules.is_empty();
        return (if is_right { TopFolder::Right } else { known }, None);
    }
    let vantages = Vantage::above(&source.path);
    let Some(missed) = find(job, source, draft, &vantages, labelled().filter(|item| item.is_new())) else {
        return (TopFolder::Right, None);
    };
    // A store that has such files from before was sealed this way on purpose, or by an earlier release.
    let stored = labelled().filter(|item| item.change != PathChange::Added);
    if known == TopFolder::Unchecked && find(job, source, draft, &vantages, stored).is_some() {
        return (TopFolder::Accepted, None);
    }
    let Missed { item, label, top } = missed;
    let [here, there] = [item.label().unwrap_or(label), label].map(|label| job.authority.label_name(label));
    let message = format!(
        "the rules give {} the label {here}, but {there} from the folder {}, so the source may be the wrong folder",
        item.entry.shown(),
        text::path(&top)
    );
    (TopFolder::Accepted, Some(message))
}

fn find<'a>(
    job: &Job<'_>,
    source: &Source,
    draft: &Draft,
    vantages: &[Vantage],
    items: impl Iterator<Item = &'a Item> + Clone,
) -> Option<Missed<'a>> {
    let above = vantages.iter().find_map(|vantage| from_above(job, draft, vantage, items.clone()));
    above.or_else(|| from_below(job, source, draft, items))
}

fn from_above<'a>(
    job: &Job<'_>,
    draft: &Draft,
    vantage: &Vantage,
    items: impl Iterator<Item = &'a Item>,
) -> Option<Missed<'a>> {
    let (labeller, mut unused) = (&job.labeller, job.labeller.no_rules());
    // `/srv/board/drive` is the right top if it has a `board` of its own.
    let is_far = vantage.way_down.contains(&b'/');
    let mut folder = (None, None);
    for item in items {
        let path = entry::join(&vantage.way_down, &item.entry.path);
        let parent = entry::parent(&item.entry.path);
        if folder.0 != parent {
            folder = (parent, labeller.rule_for_path(entry::parent(&path)?, true, &mut unused));
        }
        let rule = labeller.rule(folder.1, &path, item.entry.is_folder(), &mut unused);
        if let Some(label) = narrower(job, item, rule.filter(|&rule| !(is_far && draft.used_rules.contains(rule)))) {
            return Some(Missed { item, label, top: vantage.top.clone() });
        }
    }
    None
}

/// The source is too high up if no rule matches from its top, and one does from a folder in it.
fn from_below<'a>(
    job: &Job<'_>,
    source: &Source,
    draft: &Draft,
    items: impl Iterator<Item = &'a Item>,
) -> Option<Missed<'a>> {
    let (labeller, mut unused) = (&job.labeller, job.labeller.no_rules());
    let mut rules = 0..job.authority.policy.spec().rules.len();
    if draft.used_rules.ones().any(|rule| labeller.is_anchored(rule)) || !rules.any(|rule| labeller.is_anchored(rule)) {
        return None;
    }
    for item in items {
        let path = &item.entry.path;
        for top in entry::ancestors(path).filter(|top| !top.is_empty()) {
            let rule = labeller.rule_for_path(&path[top.len() + 1..], item.entry.is_folder(), &mut unused);
            if let Some(label) = narrower(job, item, rule.filter(|&rule| labeller.is_anchored(rule))) {
                return Some(Missed { item, label, top: source.path.join(sys::path_of(top)) });
            }
        }
    }
    None
}

/// The label of `rule`, if the item's own has more readers.
fn narrower(job: &Job<'_>, item: &Item, rule: Option<usize>) -> Option<usize> {
    let (label, own) = (job.labeller.label(Some(rule?))?, item.label()?);
    job.authority.is_wider(Some(label), own).then_some(label)
}

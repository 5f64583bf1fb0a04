//! The settings of one seal: what was asked for, what the store remembers, and what this machine does.
//!
//! Whatever the store says may have been chosen by storage or by a low writer. So it may add to what
//! is left out, but it takes nothing away from what this machine remembers, and its label counts only
//! once something shows that it was meant for this source.

use super::{
    PathChange, SealOptions,
    item::{Draft, Item},
    job::Job,
    record::Found,
    source::Source,
};
use crate::{
    Error, ErrorKind, Result, Sealer,
    crypto::PublicKey,
    keyring::{Accept, Authority},
    store::{
        format1,
        head::VerifiedHead,
        keep::Retention,
        memory::Memory,
        settings::{LabelChoice, Leaving, Settings},
    },
    text,
};

/// All that a seal may inherit settings from.
pub(super) struct Heritage<'a> {
    pub(super) head: Option<&'a VerifiedHead>,
    /// The settings in the head, and whose key they are sealed under.
    pub(super) in_store: Option<&'a (Settings, PublicKey)>,
    pub(super) records: &'a [Found],
    pub(super) memory: &'a Memory,
    pub(super) source: Option<&'a Source>,
}

pub(super) struct Resolved {
    pub(super) settings: Settings,
    /// Whether the label was asked for now, or chosen on this machine for this store or source.
    pub(super) label_is_ours: bool,
    /// The patterns that the store did not have.
    pub(super) new_excludes: Vec<String>,
    /// The writer whose patterns the owner is about to follow for the first time.
    pub(super) excludes_chosen_by: Option<String>,
}

/// What this machine last sealed with.
struct Ours {
    settings: Settings,
    label_is_ours: bool,
    /// Whether the store is that seal, or what an equal has made of it since.
    is_continued: bool,
}

pub(super) fn resolve(
    from: &Heritage<'_>,
    authority: &Authority<'_>,
    options: &SealOptions,
    warnings: &mut Vec<String>,
) -> Result<Resolved> {
    let mut settings = from.found_in_store(authority, warnings);
    let (in_store, ours) = (settings.leaving.excludes.clone(), from.ours(authority, options));
    let is_unfamiliar = |pattern: &String| ours.iter().all(|ours| !ours.settings.leaving.excludes.contains(pattern));
    let keeper = from.in_store.map(|(_, keeper)| keeper).filter(|keeper| **keeper != authority.signer.public());
    let excludes_chosen_by = keeper
        .filter(|_| {
            !options.forget
                && in_store.iter().any(|pattern| is_unfamiliar(pattern) && !options.excludes.contains(pattern))
        })
        .and_then(|keeper| authority.keys().writer_name(keeper));

    // Compressed lengths tell of the contents, which is not for a lower writer to allow.
    let will_write = from.source.is_some() || options.share || options.take_over;
    let is_lower = keeper.is_some_and(|keeper| !authority.is_matched_by(keeper));
    if is_lower && settings.compress && options.compress.is_none() && will_write {
        settings.compress = false;
        warnings
            .push("the --compress that the store's writer chose is dropped; pass it to go on compressing".to_owned());
    }
    for ours in ours.iter().rev().filter(|ours| !ours.is_continued) {
        restore(&mut settings, ours, from.head.is_none(), authority);
        if will_write {
            settings.compress &= ours.settings.compress;
            settings.pack |= ours.settings.pack;
        }
    }
    let is_ours = |ours: &Ours| ours.label_is_ours && ours.settings.label == settings.label;
    let mut label_is_ours = ours.iter().any(is_ours);
    if from.head.is_none() && from.memory.store_here(warnings).is_some() {
        let inherits = !options.forget && (settings.label.is_some() || settings.leaving != Leaving::default());
        let with = if inherits { " with its --label and --exclude, unless you pass --forget" } else { "" };
        warnings.push(format!("the store that was here is gone, so a new one is made{with}"));
    }

    if options.forget {
        settings = Settings { label: None, label_choice: None, leaving: Leaving::default(), ..settings };
    }
    if options.label.is_some() {
        (settings.label, label_is_ours) = (options.label.clone(), true);
    }
    let mut given = options.excludes.clone();
    for path in &options.exclude_from {
        given.extend(crate::policy::Excludes::read(path)?);
    }
    crate::policy::Excludes::check_typed(&given)?;
    settings.leaving.append(&given);
    settings.leaving.one_file_system |= options.one_file_system;
    settings.leaving.exclude_caches |= options.exclude_caches;
    settings.keep = options.keep.map_or(settings.keep, |keep| keep.0);
    if options.share || from.head.is_some_and(|head| head.head.shared().is_some()) {
        settings.keep = settings.keep.union(Retention::SHARED);
    }
    settings.pack = options.pack.unwrap_or(settings.pack);
    settings.compress = options.compress.unwrap_or(settings.compress);
    settings.check_size()?;
    let known: std::collections::HashSet<&String> = in_store.iter().collect();
    given.retain(|pattern| !known.contains(pattern));
    Ok(Resolved {
        settings,
        label_is_ours,
        new_excludes: given,
        excludes_chosen_by: excludes_chosen_by.map(str::to_owned),
    })
}

impl Heritage<'_> {
    fn found_in_store(&self, authority: &Authority<'_>, warnings: &mut Vec<String>) -> Settings {
        let Some((mut settings, keeper)) = self.in_store.cloned() else {
            return Settings { pack: self.head.is_none(), ..Settings::default() };
        };
        if let Some(Sealer::FormerWriter(name)) = self.head.map(|head| &head.sealer)
            && let Some(label) = settings.label.take()
        {
            warnings.push(format!("the --label {} that {name} chose is dropped", text::printable(&label)));
        }
        // Whoever holds the key to the settings may have written them, whatever they say of themselves.
        if keeper != authority.keys().owner && settings.label.is_some() {
            let unbound = LabelChoice { by: keeper, source: [0; 16], location: [0; 16] };
            settings.label_choice = Some(LabelChoice { by: keeper, ..settings.label_choice.unwrap_or(unbound) });
        }
        settings
    }

    fn ours(&self, authority: &Authority<'_>, options: &SealOptions) -> Vec<Ours> {
        let store = self.head.map(|head| head.head.store_id());
        let of_record = |Found { record, is_here, .. }: &Found| {
            let is_same_source = record.source.is_some() && record.source == self.source.map(|source| source.name);
            let is_same_job = is_same_source || (*is_here && store == Some(record.store));
            Ours {
                settings: record.settings.clone(),
                label_is_ours: record.label_is_ours && is_same_job,
                is_continued: self.head.is_some_and(|head| record.leads_to(head, authority)),
            }
        };
        let mut ours: Vec<Ours> = self.records.iter().map(of_record).collect();
        if ours.is_empty()
            && let Some(settings) =
                self.memory.settings_here().and_then(|sealed| format1::open_settings(&sealed, &authority.signing))
        {
            let is_our_head = self.head.is_some_and(|head| head.head.signer == authority.signer.public());
            ours.push(Ours { settings, label_is_ours: true, is_continued: is_our_head && !options.allow_rollback });
        }
        ours
    }
}

/// Puts back what storage or another writer may have taken out of `settings`.
fn restore(settings: &mut Settings, ours: &Ours, store_is_gone: bool, authority: &Authority<'_>) {
    settings.leaving.add(&ours.settings.leaving);
    settings.keep = settings.keep.union(ours.settings.keep);
    let effective = |settings: &Settings| match &settings.label {
        Some(name) => authority.policy.label(name),
        None => authority.policy.spec().default_label.map(|label| label as usize),
    };
    let found_is_wider = effective(settings).is_some_and(|found| authority.is_wider(effective(&ours.settings), found));
    let was_chosen = ours.settings.label.is_some();
    if (store_is_gone && ours.label_is_ours) || (found_is_wider && (was_chosen || ours.label_is_ours)) {
        (settings.label, settings.label_choice) = (ours.settings.label.clone(), ours.settings.label_choice);
    }
}

/// What to make of the label in the settings.
pub(super) enum LabelVerdict {
    /// It is meant for this source, or there is none.
    Meant,
    /// Nothing shows that it is, but no file gains a reader by it.
    Idle,
    Stop(Error),
}

pub(super) fn judge_label(job: &Job<'_>, draft: &Draft) -> LabelVerdict {
    let (settings, authority) = (&job.base.chosen.settings, job.authority);
    let Some(label) = job.labeller.default_label().filter(|_| settings.label.is_some()) else {
        return LabelVerdict::Meant;
    };
    if job.base.chosen.label_is_ours {
        return LabelVerdict::Meant;
    }
    let default = authority.policy.spec().default_label.map(|label| label as usize);
    let (name, is_wider) = (authority.label_name(label), authority.is_wider(default, label));
    // From then on it is in the owner's charter, and goes to whatever is synced.
    if is_wider && job.is_shared() && !job.transaction.is_shared() {
        let message =
            format!("the store remembers the label \"{name}\", and nothing on this machine shows that it is meant");
        return LabelVerdict::Stop(Error::new(ErrorKind::Guard, message).with_hint(format!(
            "nothing was changed; if this is not the store that you expect here, share a new one; \
             else first run `treeseal rekey STORE` with --label {name} if that is meant, or with --forget"
        )));
    }
    let Some(source) = job.source.filter(|_| is_wider) else { return LabelVerdict::Idle };

    let chooser = settings.label_choice.map_or(authority.keys().owner, |choice| choice.by);
    let at_stake: Vec<_> = match default {
        Some(default) => job.current_tags[default].into_iter().collect(),
        None => job.current_tags.iter().flatten().copied().collect(),
    };
    let could_disclose_anyway = authority.keys().sealer(&chooser, &at_stake, Accept::default()).is_ok();
    let is_unmatched = |path: &[u8]| job.labeller.rule_for_path(path, false, &mut job.labeller.no_rules()).is_none();
    let unmatched: Vec<&Item> =
        draft.items.iter().filter(|item| item.label() == Some(label) && is_unmatched(&item.entry.path)).collect();
    let gone = draft.displaced.iter().filter(|old| old.is_removed() && is_unmatched(&old.entry.path)).count();
    if could_disclose_anyway && (job.options.allow_wider || is_for_this_source(job, source, draft, &unmatched, gone)) {
        return LabelVerdict::Meant;
    }

    let exposed = text::some_of(unmatched.iter().filter(|item| item.is_new()).map(|item| item.entry.shown()));
    if exposed.is_empty() {
        return LabelVerdict::Idle;
    }
    let doubt = match authority.keys().writer_name(&chooser).filter(|_| !could_disclose_anyway) {
        Some(writer) => format!("which {writer} chose"),
        None => "but nothing shows that it was chosen for this source".to_owned(),
    };
    let message = format!("the store remembers the label \"{name}\", {doubt}; it would go to {exposed}");
    LabelVerdict::Stop(Error::new(ErrorKind::Guard, message).with_hint(format!(
        "nothing was changed; if this is not the store that you expect here, seal to an empty folder; \
         else pass --label {name} if that is meant, or --forget for the policy's default"
    )))
}

/// The less of the paths agrees with the choice, the more the files themselves must.
fn is_for_this_source(job: &Job<'_>, source: &Source, draft: &Draft, unmatched: &[&Item], gone: usize) -> bool {
    let choice = job.base.chosen.settings.label_choice.filter(|choice| choice.source != [0; 16]);
    let agreeing =
        choice.map(|choice| [choice.source == source.name, choice.location == job.transaction.memory.location()]);
    if agreeing == Some([true, true]) {
        return true;
    }
    let is_same_file = |item: &Item| match item.previous() {
        Some(old) => draft.displaced[old].entry.inode() == item.entry.inode(),
        None => item.change == PathChange::Unchanged,
    };
    let contents_count = agreeing != Some([false, false]);
    let earlier = unmatched.iter().filter(|item| item.change != PathChange::Added);
    let (known, strange): (Vec<&&Item>, Vec<_>) =
        earlier.partition(|item| is_same_file(item) || (contents_count && !item.is_new()));
    draft.walked.broken.is_empty() && known.len() > strange.len() + gone
}

//! Which label a path gets, and whether this keyring may write it now.

use super::trial::{self, Safeguard};
use crate::{
    Result,
    crypto::{Signer, Tag},
    keyring::{Keys, Pen, Target},
    store::{
        head::Head,
        shared::{
            AllRules, Shared,
            ruling::{Kind, Matcher, Ruling},
        },
    },
};

/// Why a change stays where it is.
#[derive(Clone)]
pub(super) struct Hold {
    pub(super) reason: String,
    pub(super) hint: &'static str,
    /// Whether waiting will not help, since the keyring lacks the right.
    pub(super) is_denial: bool,
}

impl Hold {
    pub(super) fn new(reason: impl Into<String>, hint: &'static str) -> Self {
        Self { reason: reason.into(), hint, is_denial: false }
    }

    pub(super) fn moved() -> Self {
        Self::new("it has moved, and has not arrived at its new path", "it goes once it has")
    }

    pub(super) fn restless() -> Self {
        Self::new("the folder kept changing while it was synced", AT_REST)
    }

    pub(super) fn unwritable(label: &str) -> Self {
        let hint =
            "wait for a running sync client; if this lasts, the owner runs `treeseal rekey STORE --allow-rollback`";
        Self::new(format!("the label {label} cannot be written now"), hint)
    }

    pub(super) fn symlink() -> Self {
        let reason = "a symlink must have one label as a file and as a folder, and lead nothing away from its rule";
        Self::denial(reason, "give it another name or place, or leave it out with --exclude")
    }

    fn denial(reason: impl Into<String>, hint: &'static str) -> Self {
        Self { is_denial: true, ..Self::new(reason, hint) }
    }
}

const ASK: &str =
    "ask the owner to list you under [write]; or move it out of the folder, which brings back the store's";
pub(super) const AT_REST: &str = "sync again once it is at rest";
const REKEY: &str = "it goes out once the owner has run `treeseal rekey STORE`";

pub(super) struct Writer {
    pub(super) pen: Pen,
    pub(super) signer: Signer,
    /// The keyring's own rules, which may be newer than the charter's.
    own: Matcher,
    /// All of the charter's rules, whether its default was chosen for the store, and the tags that it lets us write.
    permit: Option<(Matcher, bool, Vec<Tag>)>,
}

pub(super) struct Rights<'a> {
    keys: &'a Keys,
    is_shared: bool,
    /// Whether the keyring could write, but not to the store where it is now.
    is_read_only: bool,
    pub(super) writer: Option<Writer>,
    /// The same as [`Self::all_rules`], with first tags.
    pub(super) lasting_rules: Vec<(String, Option<Tag>)>,
    /// Labels for which `head` has a section that ours lacks, and that could not be joined yet.
    behind: Vec<Tag>,
}

impl<'a> Rights<'a> {
    pub(super) fn new(head: Option<&Head>, shared: Option<&Shared>, pen: Option<Pen>, keys: &'a Keys) -> Result<Self> {
        let mut lasting_rules = Vec::new();
        let writer = |(pen, shared): (Pen, &Shared)| -> Result<Writer> {
            let signer = pen.signing.signer();
            let tags = shared.labels.iter().map(|label| label.tag).filter(|&tag| keys.reaches(tag));
            let permit = shared.all_rules(&pen.signing).map(|AllRules { rulebook, default_is_chosen }| {
                let tags = tags.filter(|&tag| shared.permits(&signer.public(), tag)).collect();
                let place = |tag: Tag| shared.labels.binary_search_by_key(&tag, |label| label.tag).ok();
                let lasting = |tag: &Option<Tag>| Some(shared.labels[place((*tag)?)?].origin);
                lasting_rules = rulebook.rules.iter().map(|(pattern, tag)| (pattern.clone(), lasting(tag))).collect();
                Matcher::new(&rulebook.rules).map(|matcher| (matcher, default_is_chosen, tags))
            });
            Ok(Writer { signer, own: Matcher::new(&pen.rulebook.rules)?, permit: permit.transpose()?, pen })
        };
        let standings = head.into_iter().flat_map(|head| &head.standings);
        let behind = standings.filter(|standing| !standing.section.descends_from(standing.carried()));
        let behind = behind.map(|standing| standing.section.tag()).filter(|_| trial::keeps(Safeguard::Join)).collect();
        let writer = pen.zip(shared).map(writer).transpose()?;
        Ok(Self { keys, is_shared: shared.is_some(), is_read_only: false, writer, lasting_rules, behind })
    }

    /// For storage that takes no writes.
    pub(super) fn read_only(self) -> Self {
        Self { is_read_only: self.writer.is_some(), writer: None, ..self }
    }

    fn writer(&self) -> Result<&Writer, Hold> {
        self.writer.as_ref().ok_or_else(|| match self.is_shared {
            true if self.is_read_only => Hold::new(
                "a store at a web address can only be read",
                "it goes out when you sync with the folder or s3:// bucket that the address serves",
            ),
            true => Hold::denial("this keyring may not write", ASK),
            false => Hold::denial(
                "the store is not shared, so this folder is only a copy of it",
                "`treeseal seal FOLDER STORE` sends a folder to it; or the owner shares it with `treeseal sync FOLDER STORE --share`",
            ),
        })
    }

    /// The charter's rules, those beyond reach too, if this keyring may know them.
    pub(super) fn all_rules(&self) -> Option<&Matcher> {
        self.writer.as_ref()?.permit.as_ref().map(|(matcher, ..)| matcher)
    }

    /// The charter's default, whether it was chosen for the store, and the default of the keyring's own policy.
    pub(super) fn defaults(&self) -> Option<(Tag, bool, Option<Tag>)> {
        let writer = self.writer.as_ref()?;
        let (charter, is_chosen, _) = writer.permit.as_ref()?;
        Some((charter.tag_of(0)?, *is_chosen, writer.own.tag_of(0)))
    }

    /// What to seal under, if this keyring may sign a section for `tag`.
    pub(super) fn target(&self, tag: Tag) -> Result<Target<'a>, Hold> {
        let (writer, keys) = (self.writer()?, self.keys);
        if !keys.reaches(tag) {
            return Err(beyond_reach());
        }
        let label = || keys.describe(tag);
        if !keys.may_write(&writer.signer.public(), tag) {
            return Err(Hold::denial(format!("this keyring may not write the label {}", label()), ASK));
        }
        if !writer.permit.as_ref().is_some_and(|(.., tags)| tags.contains(&tag)) {
            return Err(Hold::new(format!("the store does not know yet that this keyring writes {}", label()), REKEY));
        }
        let target = writer.pen.target(keys, tag);
        #[cfg(test)]
        let target = target.or_else(|| crate::testing::sync::hooks::retired_target(keys, tag));
        target.ok_or_else(|| Hold::new(format!("the store has the label {} under a retired key", label()), REKEY))
    }

    /// The label that the charter gives `path`, as far as this keyring can tell.
    pub(super) fn label(&self, path: &[u8], kind: Kind, ruling: Option<&Ruling>) -> Option<Tag> {
        let all_rules = self.all_rules().filter(|_| trial::keeps(Safeguard::AllRules));
        all_rules.or(ruling.map(|ruling| &ruling.matcher))?.label(path, kind)
    }

    /// Whether a change at `path`, to which the charter gives the label `tag`, may go out now.
    pub(super) fn check(&self, path: &[u8], kind: Kind, tag: Option<Tag>) -> Result<(), Hold> {
        let writer = self.writer()?;
        let Some((charter, default_is_chosen, _)) = &writer.permit else {
            return Err(Hold::new("the store does not know yet that this keyring writes", REKEY));
        };
        let tag = tag.ok_or_else(|| match charter.rule_for(path, kind) {
            None => Hold::symlink(),
            Some(_) => {
                Hold::denial("no rule gives it a label", "move it, or ask the owner for a rule or a default_label")
            }
        })?;
        self.target(tag)?;
        let is_same = |rule: usize| match rule {
            0 if *default_is_chosen => charter.rule_for(path, kind) == Some(0),
            rule => {
                writer.own.tag_of(rule).is_some_and(|own| self.keys.reaches(own) && self.keys.is_same_label(own, tag))
            }
        };
        let heeds = trial::keeps(Safeguard::NewerPolicy) && trial::keeps(Safeguard::AllRules);
        if heeds && !writer.own.rule_for(path, kind).is_some_and(is_same) {
            return Err(Hold::new("the policy now gives it another label than the store's rules do", REKEY));
        }
        match self.behind.contains(&tag) {
            true => {
                Err(Hold::new("someone else's change to its label has not all arrived", "wait for the sync client"))
            }
            false => Ok(()),
        }
    }
}

fn beyond_reach() -> Hold {
    Hold::denial(
        "the rules give it a label that this keyring does not reach",
        "move it, or leave it out with --exclude",
    )
}

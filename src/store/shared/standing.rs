//! Which of the sections found for one label counts. Descent is decided label by label.

use crate::{
    Error, ErrorKind,
    crypto::Tag,
    keyring::Keys,
    store::{
        charter::{Charter, Part, Signed},
        head::Section,
    },
    text,
};

#[derive(Clone)]
pub(crate) struct Standing {
    /// The one to read. Unless there is a `fault`, a writer of the label has signed it.
    pub(crate) section: Signed<Section>,
    /// Other sound ones, with changes that it lacks.
    pub(crate) rivals: Vec<Signed<Section>>,
    /// The one in `head` itself, if that is of the same charter and not forged.
    pub(crate) in_head: Option<Signed<Section>>,
    /// Whether its signer may no longer write the label, and the owner has asked for it all the same.
    pub(crate) is_former: bool,
    /// Why the label cannot be used.
    pub(crate) fault: Option<Error>,
}

impl Signed<Section> {
    /// Whether this is `other`, or has seen all of it and more.
    pub(crate) fn descends_from(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.body, &other.body);
        ours.index == theirs.index || (ours.clock != theirs.clock && ours.clock.covers(&theirs.clock))
    }

    pub(crate) fn tag(&self) -> Tag {
        self.body.index.tag
    }

    pub(crate) fn signer_name(&self, keys: &Keys) -> String {
        let writer = || text::printable(keys.writer_name(&self.signer).unwrap_or("someone unknown"));
        if self.signer == keys.owner { "the owner".to_owned() } else { writer() }
    }
}

impl Standing {
    /// Chooses among the section `in_head` and those in `copies` of the head, of which there must be one.
    pub(super) fn new(
        in_head: Option<&Signed<Section>>,
        copies: &[&Signed<Section>],
        charter: &Charter,
        keys: &Keys,
        allow_former: bool,
    ) -> Self {
        let is_genuine = |section: &&Signed<Section>| {
            let is_permitted = charter.shared().is_some_and(|shared| shared.permits(&section.signer, section.tag()));
            is_permitted && charter.admits(section.body.serial) && section.is_intact()
        };
        let genuine_in_head = in_head.filter(is_genuine);
        let mut others: Vec<_> = copies.iter().copied().filter(is_genuine).collect();
        others.sort_by_cached_key(|section| std::cmp::Reverse((section.body.serial, section.body.digest())));
        let mut latest: Vec<Signed<Section>> = Vec::new();
        for section in genuine_in_head.into_iter().chain(others) {
            if !latest.iter().any(|known| known.descends_from(section)) {
                latest.retain(|known| !section.descends_from(known));
                latest.push(section.clone());
            }
        }
        if latest.is_empty() {
            let fault = Error::new(ErrorKind::Forged, "its section in the head is not signed by a writer").with_hint(
                "get another copy of `head`; or a writer of that label mends it with `sync --allow-rollback`",
            );
            let section = in_head.unwrap_or_else(|| copies[0]).clone();
            return Self { section, rivals: Vec::new(), in_head: None, is_former: false, fault: Some(fault) };
        }
        // Passing over a former writer's section would drop what they wrote while they still might.
        let former = latest.iter().position(|section| !keys.may_write(&section.signer, section.tag()));
        let section = latest.remove(former.unwrap_or(0));
        let is_former = former.is_some() && allow_former && keys.is_owner();
        let fault = (former.is_some() && !is_former).then(|| {
            let message = format!("it was last written by {}, who may not write it", section.signer_name(keys));
            Error::new(ErrorKind::Forged, message).with_hint("the owner looks at it with `treeseal rekey STORE`")
        });
        Self { section, rivals: latest, in_head: genuine_in_head.cloned(), is_former, fault }
    }

    /// Takes a section that descends from the one `seen` before, or notes that there is none.
    pub(crate) fn follow(&mut self, seen: &Signed<Section>) {
        if self.fault.is_some() || self.section.descends_from(seen) {
            return;
        }
        let (found, serial) = (self.section.body.serial, seen.body.serial);
        if let Some(rival) = self.rivals.iter_mut().find(|rival| rival.descends_from(seen)) {
            if !self.is_former {
                std::mem::swap(&mut self.section, rival);
            }
        } else if self.rivals.iter().chain([&self.section]).all(|section| seen.descends_from(section)) {
            let message = format!("it has been rolled back: this is version {found}, and version {serial} was here");
            self.fault = Some(Error::new(ErrorKind::Rollback, message).with_hint(
                "wait for the sync client; else pass --allow-rollback, with which a writer's `sync` puts back what is missing",
            ));
        } else {
            let message = format!("it has forked: version {found} lacks changes of version {serial}, which was here");
            self.fault = Some(Error::new(ErrorKind::Fork, message).with_hint(
                "wait for one of its writers to sync, which joins the two; or pass --allow-rollback to go on without them",
            ));
        }
    }

    /// Whether all that is wrong is that it does not follow what was seen.
    pub(crate) fn has_strayed(&self) -> bool {
        self.fault.as_ref().is_some_and(|fault| matches!(fault.kind(), ErrorKind::Rollback | ErrorKind::Fork))
    }

    /// What a committer who does not change the label puts in the head. Nothing that only `head` has is dropped.
    pub(crate) fn carried(&self) -> &Signed<Section> {
        let Some(in_head) = &self.in_head else { return &self.section };
        std::iter::once(&self.section).chain(&self.rivals).find(|later| later.descends_from(in_head)).unwrap_or(in_head)
    }
}

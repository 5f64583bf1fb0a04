//! What anyone can see of a file or store without a key.

use std::{fs::File, io::Read, path::Path};

use serde::Serialize;

use crate::{
    Error, Notice, Result,
    crypto::magic::Kind,
    keyring, parallel,
    sealed::{Header, MAX_HEADER},
    storage::Location,
    store::{head::UnverifiedHead, view},
    text,
};

/// What a path turned out to be. No key was used, so none of it is authenticated.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Inspection {
    /// A keyring; open it and see [`Keyring::info`](crate::Keyring::info) for more.
    Keyring,
    /// A lone sealed file.
    SealedFile(SealedFileInfo),
    /// A file's object, taken out of its store.
    StoreObject(SealedFileInfo),
    /// An index page, taken out of its store.
    IndexPage(SealedFileInfo),
    /// A notice.
    #[non_exhaustive]
    Notice {
        /// The owner's id in hexadecimal.
        owner: String,
        /// Its place in the owner's history.
        serial: u64,
    },
    /// A store, or the head of one.
    Store(StoreInfo),
}

/// The header of a sealed file.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SealedFileInfo {
    /// The owner's id in hexadecimal.
    pub owner: String,
    /// The label's name, unless labels are hidden.
    pub label: Option<String>,
    /// The label's tag in hexadecimal.
    pub tag: String,
}

/// The head of a store.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct StoreInfo {
    /// The owner's id in hexadecimal.
    pub owner: String,
    /// The store's id in hexadecimal.
    pub store: String,
    /// The version of its format.
    pub format: u8,
    /// The version of the store.
    pub serial: u64,
    /// Whether it carries a notice.
    pub has_notice: bool,
    /// Whether several people write it, with `sync`.
    pub is_shared: bool,
    /// The labels in it.
    pub labels: Vec<LabelInfo>,
}

/// One label of a store.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LabelInfo {
    /// Its name, unless that is hidden or its index cannot be read.
    pub label: Option<String>,
    /// Its tag in hexadecimal.
    pub tag: String,
    /// How many files have it.
    pub files: u64,
}

/// Tells what a file or store is.
///
/// An age file that treeseal did not write may hold a keyring or anything else, and gives
/// [`ErrorKind::Identity`](crate::ErrorKind::Identity).
pub fn inspect(location: impl Into<Location>) -> Result<Inspection> {
    let location = location.into();
    let inspected = match location.as_local().filter(|path| !path.is_dir()) {
        Some(path) => inspect_file(path),
        None => inspect_store(&location),
    };
    inspected.map_err(|error| error.context(format!("cannot inspect {location}")))
}

fn inspect_file(path: &Path) -> Result<Inspection> {
    let mut file = File::open(path)?;
    let mut bytes = Vec::new();
    file.by_ref().take(1 << 20).read_to_end(&mut bytes)?;
    let kind = match Kind::of(&bytes) {
        Err(_) if keyring::is_armored(&bytes) => return Ok(Inspection::Keyring),
        Err(_) if keyring::is_age(&bytes) => return Err(keyring::needs_identity()),
        kind => kind?,
    };
    if matches!(kind, Kind::Head | Kind::Notice) {
        file.take(keyring::MAX_NOTICE).read_to_end(&mut bytes)?;
    }
    let header = || {
        let header = Header::read(&mut &bytes[..])?;
        Ok::<_, Error>(SealedFileInfo {
            owner: text::hex(&header.owner.0),
            label: header.label.as_deref().map(text::printable),
            tag: text::hex(&header.tag.0),
        })
    };
    Ok(match kind {
        Kind::Head => Inspection::Store(describe(&UnverifiedHead::parse(&bytes)?, Vec::new())),
        Kind::Notice => {
            let notice = Notice::from_bytes(bytes)?;
            Inspection::Notice { owner: text::hex(&notice.owner_id().0), serial: notice.serial() }
        }
        Kind::Object => Inspection::StoreObject(header()?),
        Kind::IndexPage => Inspection::IndexPage(header()?),
        Kind::LoneFile | Kind::Keyring => Inspection::SealedFile(header()?),
    })
}

fn inspect_store(location: &Location) -> Result<Inspection> {
    let backend = location.connect()?;
    let head = view::unverified_head(&*backend)?;
    let names = parallel::map(&head.claims.indexes, backend.traits().threads, |index| {
        let header = backend.get_range(index.root.id, 0, MAX_HEADER).and_then(|bytes| Header::read(&mut &bytes[..]));
        Ok(header.ok().and_then(|header| header.label.as_deref().map(text::printable)))
    })?;
    Ok(Inspection::Store(describe(&head, names)))
}

fn describe(head: &UnverifiedHead, names: Vec<Option<String>>) -> StoreInfo {
    let head = &head.claims;
    let names = names.into_iter().chain(std::iter::repeat(None));
    let labels = head.indexes.iter().zip(names).map(|(index, label)| LabelInfo {
        label,
        tag: text::hex(&index.tag.0),
        files: index.files,
    });
    let mut labels: Vec<_> = labels.collect();
    labels.sort_by(|a, b| a.label.cmp(&b.label));
    let (owner, store) = (text::hex(&head.charter.owner.0), text::hex(&head.store_id()));
    StoreInfo {
        owner,
        store,
        format: if head.is_format_1() { 1 } else { 2 },
        serial: head.serial,
        is_shared: head.shared().is_some(),
        has_notice: head.notice.is_some(),
        labels,
    }
}

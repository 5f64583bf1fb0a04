//! Listing a store page by page, with an end even if the server never gives one.

use object_store::{
    aws::AmazonS3,
    list::{PaginatedListOptions, PaginatedListResult, PaginatedListStore},
    path::Path,
};

use super::{
    S3,
    commit::TEMPORARY,
    failure::{Failure, Outcome},
};
use crate::{
    Result,
    store::backend::{HEAD, Inventory, OBJECTS, ObjectId},
    text,
};

const MAX_OBJECTS: usize = 100_000_000;
/// A sound server gives pages with nothing new only while it skips the markers of deleted objects.
const MAX_IDLE_PAGES: usize = 10_000;
/// Foreign keys are only shown to people.
const MAX_FOREIGN: usize = 1000;
const MAX_KEY: usize = 1024;

impl S3 {
    /// One page of the keys that start with `start` within the store.
    pub(super) fn page(&self, start: &str, options: PaginatedListOptions) -> Outcome<PaginatedListResult> {
        let prefix = format!("{}{start}", self.prefix);
        let request = move |store: AmazonS3| {
            let (prefix, options) = (prefix.clone(), options.clone());
            async move { store.list_paginated(Some(prefix.as_str()).filter(|prefix| !prefix.is_empty()), options).await }
        };
        let page = self.client.start(request).wait()?;
        match page.page_token.as_ref().is_some_and(|token| token.len() > 8 * MAX_KEY) {
            true => Err(Failure::Nonsense("is too long")),
            false => Ok(page),
        }
    }

    /// The path of `key` within the store. The marker that some tools put for its folder has none.
    pub(super) fn within<'a>(&self, key: &'a Path) -> Option<&'a str> {
        key.as_ref().strip_prefix(&self.prefix).filter(|path| (1..=MAX_KEY).contains(&path.len()))
    }

    /// The first page is enough to tell a store from a folder of other things.
    pub(super) fn list_neighbours(&self) -> Result<Vec<Vec<u8>>> {
        let options = PaginatedListOptions { delimiter: Some("/".into()), ..PaginatedListOptions::default() };
        let found = self.page("", options).map_err(|failure| failure.listing())?.result;
        let keys = found.objects.iter().map(|object| &object.location).chain(&found.common_prefixes);
        let names = keys.filter_map(|key| self.within(key));
        Ok(names
            .filter(|name| ![HEAD, OBJECTS].contains(name) && !name.starts_with(TEMPORARY))
            .map(Vec::from)
            .collect())
    }

    pub(super) fn list_objects(&self) -> Result<Inventory> {
        let start = format!("{OBJECTS}/");
        let (mut found, mut page_token, mut idle_pages) = (Inventory::default(), None, 0);
        loop {
            let options = PaginatedListOptions { page_token: page_token.clone(), ..PaginatedListOptions::default() };
            let page = self.page(&start, options).map_err(|failure| failure.listing())?;
            let known = found.objects.len();
            for path in page.result.objects.iter().filter_map(|object| self.within(&object.location)) {
                let Some(name) = path.strip_prefix(&start).map(str::as_bytes) else { continue };
                match ObjectId::parse(name) {
                    Some(id) => found.objects.push(id),
                    None if text::unhex::<1>(name).is_some() || found.foreign.len() == MAX_FOREIGN => {}
                    None => found.foreign.push(path.into()),
                }
            }
            idle_pages += usize::from(found.objects.len() == known);
            let Some(next) = page.page_token.filter(|token| !token.is_empty()) else { break };
            if page_token.as_ref() == Some(&next) || idle_pages > MAX_IDLE_PAGES || found.objects.len() > MAX_OBJECTS {
                return Err(Failure::Nonsense("is a listing without end").listing());
            }
            page_token = Some(next);
        }
        found.objects.sort_unstable();
        found.objects.dedup();
        Ok(found)
    }
}

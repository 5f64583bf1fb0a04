//! Listing a store page by page, with an end even if the server never gives one.

use super::{
    S3,
    failure::{Failure, Outcome},
    page::Page,
    temporary::is_temporary,
};
use crate::{
    Result,
    storage::{HEAD, Inventory, OBJECTS, ObjectId},
    text,
};

const MAX_OBJECTS: usize = 100_000_000;
/// A sound server gives pages with nothing new only while it skips the markers of deleted objects.
const MAX_IDLE_PAGES: usize = 10_000;
/// Foreign keys are only shown to people.
const MAX_FOREIGN: usize = 1000;
const MAX_KEY: usize = 1024;

impl S3 {
    /// One page of the keys that start with `start` within the store. `more` goes into the query.
    fn page(&self, start: &str, more: Option<(&'static str, String)>) -> Outcome<Page> {
        let prefix = format!("{}{start}", self.prefix);
        let mut query = vec![("list-type", "2".to_owned())];
        query.extend(more);
        if !prefix.is_empty() {
            query.push(("prefix", prefix));
        }
        let bucket = self.client.bucket.clone();
        let request = move |_| {
            let (bucket, query) = (bucket.clone(), query.clone());
            async move { bucket.get(&query).await }
        };
        Page::parse(&self.client.start(request).wait()?)
    }

    /// Shows `visit` each page of the keys that start with `start`. It says whether the page had
    /// anything for it, or fails to end the listing.
    pub(super) fn list(&self, start: &str, mut visit: impl FnMut(Page) -> Outcome<bool>) -> Outcome<()> {
        let (mut token, mut idle_pages) = (None::<String>, 0);
        loop {
            let mut page = self.page(start, token.clone().map(|token| ("continuation-token", token)))?;
            let next = page.next.take();
            if !visit(page)? {
                idle_pages += 1;
            }
            if next.is_none() {
                return Ok(());
            }
            if next == token || idle_pages > MAX_IDLE_PAGES {
                return Err(endless());
            }
            token = next;
        }
    }

    /// The path of `key` within the store. The marker that some tools put for its folder has none.
    pub(super) fn within<'a>(&self, key: &'a str) -> Option<&'a str> {
        key.strip_prefix(&self.prefix).filter(|path| (1..=MAX_KEY).contains(&path.len()))
    }

    /// The first page is enough to tell a store from a folder of other things.
    pub(super) fn list_neighbours(&self) -> Result<Vec<Vec<u8>>> {
        let top = self.page("", Some(("delimiter", "/".to_owned()))).map_err(|failure| failure.listing())?;
        let mut keys: Vec<String> = top.objects.into_iter().map(|object| object.key).collect();
        for folder in top.folders {
            keys.push(folder.strip_suffix('/').unwrap_or(&folder).to_owned());
        }
        // `prefix//note` lies in a folder without a name, so it is shown itself.
        if keys.contains(&self.prefix) {
            let nameless = self.page("/", None).map_err(|failure| failure.listing())?;
            keys.extend(nameless.objects.into_iter().map(|object| object.key));
        }
        let names = keys.iter().filter_map(|key| self.within(key));
        Ok(names.filter(|name| ![HEAD, OBJECTS].contains(name) && !is_temporary(name)).map(Vec::from).collect())
    }

    pub(super) fn list_objects(&self) -> Result<Inventory> {
        let (start, mut found) = (format!("{OBJECTS}/"), Inventory::default());
        let take_in = |page: Page| {
            let known = found.objects.len();
            for path in page.objects.iter().filter_map(|object| self.within(&object.key)) {
                let Some(name) = path.strip_prefix(&start) else { continue };
                match ObjectId::parse(name.as_bytes()) {
                    Some(id) => found.objects.push(id),
                    None if is_folder_marker(name) || found.foreign.len() == MAX_FOREIGN => {}
                    None => found.foreign.push(path.into()),
                }
            }
            if found.objects.len() > MAX_OBJECTS { Err(endless()) } else { Ok(found.objects.len() > known) }
        };
        self.list(&start, take_in).map_err(|failure| failure.listing())?;
        found.objects.sort_unstable();
        found.objects.dedup();
        Ok(found)
    }
}

/// Whether `name`, beneath `objects/`, is the empty key that some tools put for one of our folders.
fn is_folder_marker(name: &str) -> bool {
    name.is_empty() || text::unhex::<1>(name.strip_suffix('/').unwrap_or(name).as_bytes()).is_some()
}

pub(super) fn endless() -> Failure {
    Failure::Nonsense("is a listing without end")
}

//! Writing an object from memory: in one request, or in parts that are sent side by side.

use std::{
    collections::VecDeque,
    io::{self, Write},
    sync::Arc,
};

use bytes::Bytes;
use object_store::{
    MultipartId, ObjectStoreExt, PutMode, PutPayload,
    aws::AmazonS3,
    multipart::{MultipartStore, PartId},
    path::Path,
};

use super::{
    S3,
    budget::Share,
    client::Task,
    failure::{Failure, Outcome},
};
use crate::{
    Error, ErrorKind, Result,
    storage::{Fill, ObjectId},
};

const MIN_PART: u64 = 8 << 20;
const MAX_PART: u64 = 5 << 30;
const MAX_PARTS: usize = 10_000;
/// The most parts that one object has under way.
const AT_ONCE: usize = 8;

/// The length of all parts but the last: some servers insist that they are equal.
fn part_len(size: u64) -> Option<usize> {
    let len = size.div_ceil(MAX_PARTS as u64).next_multiple_of(1 << 20).max(MIN_PART);
    usize::try_from(len).ok().filter(|_| len <= MAX_PART)
}

fn too_large() -> Error {
    Error::new(ErrorKind::Limit, "a file is too large for S3, which takes 10,000 parts of 5 GiB at most")
        .with_hint("split it, or leave it out with --exclude")
}

/// The last bytes of an object, by which to tell that the server has all of it.
pub(super) struct Tail {
    pub(super) id: ObjectId,
    pub(super) offset: u64,
    pub(super) bytes: Bytes,
}

pub(super) fn put(s3: &S3, id: ObjectId, size: u64, fill: &mut Fill<'_>) -> Result<Tail> {
    let part_len = part_len(size).ok_or_else(too_large)?;
    let mut upload = Upload {
        s3,
        id,
        key: s3.key(id),
        part_len,
        filling: Part::new(Some(s3.uploads.take(size.min(part_len as u64) as usize))),
        written: 0,
        multipart: None,
        sending: VecDeque::new(),
        sent: Vec::new(),
    };
    let sent = fill(&mut upload).and_then(|()| {
        let tail = upload.tail();
        upload.finish().map_err(|failure| upload.failed(&failure))?;
        Ok(tail)
    });
    sent.inspect_err(|_| upload.abort())
}

#[derive(Default)]
struct Part {
    blocks: Vec<Bytes>,
    len: usize,
    _share: Option<Share>,
}

impl Part {
    fn new(share: Option<Share>) -> Self {
        Self { _share: share, ..Self::default() }
    }

    fn payload(&self) -> PutPayload {
        self.blocks.iter().cloned().collect()
    }
}

struct Upload<'a> {
    s3: &'a S3,
    id: ObjectId,
    key: Path,
    part_len: usize,
    filling: Part,
    written: u64,
    /// Set once there is more than one part.
    multipart: Option<Arc<(Path, MultipartId)>>,
    sending: VecDeque<Task<PartId>>,
    sent: Vec<PartId>,
}

impl Upload<'_> {
    fn failed(&self, failure: &Failure) -> Error {
        failure.to(format_args!("write {}", self.id))
    }

    fn tail(&self) -> Tail {
        let bytes = self.filling.blocks.last().cloned().unwrap_or_default();
        Tail { id: self.id, offset: self.written - bytes.len() as u64, bytes }
    }

    fn multipart(&mut self) -> Outcome<Arc<(Path, MultipartId)>> {
        if let Some(multipart) = &self.multipart {
            return Ok(Arc::clone(multipart));
        }
        let key = self.key.clone();
        let create = move |store: AmazonS3| {
            let key = key.clone();
            async move { store.create_multipart(&key).await.map(|id| Arc::new((key, id))) }
        };
        Ok(Arc::clone(self.multipart.insert(self.s3.client.start(create).wait()?)))
    }

    fn send_part(&mut self) -> Outcome<()> {
        let (multipart, part) = (self.multipart()?, std::mem::take(&mut self.filling));
        let number = self.sent.len() + self.sending.len();
        // The task owns the part, so its share of the budget goes back as soon as it is sent.
        self.sending.push_back(self.s3.client.start(move |store| {
            let (multipart, payload) = (Arc::clone(&multipart), part.payload());
            async move { store.put_part(&multipart.0, &multipart.1, number, payload).await }
        }));
        self.wait_until(AT_ONCE - 1)
    }

    /// Waits until only `left` parts are under way.
    fn wait_until(&mut self, left: usize) -> Outcome<()> {
        for task in self.sending.drain(..self.sending.len().saturating_sub(left)) {
            self.sent.push(task.wait()?);
        }
        Ok(())
    }

    fn finish(&mut self) -> Outcome<()> {
        if self.multipart.is_none() {
            return self.s3.client.put(self.key.clone(), self.filling.payload(), PutMode::Overwrite);
        }
        self.send_part()?;
        self.wait_until(0)?;
        let (multipart, parts, size) = (self.multipart()?, std::mem::take(&mut self.sent), self.written);
        let complete = move |store: AmazonS3| {
            let (multipart, parts) = (Arc::clone(&multipart), parts.clone());
            async move {
                let Err(error) = store.complete_multipart(&multipart.0, &multipart.1, parts).await else {
                    return Ok(());
                };
                // It may have worked with only the answer lost, and then it cannot be repeated.
                if store.head(&multipart.0).await.is_ok_and(|object| object.size == size) { Ok(()) } else { Err(error) }
            }
        };
        self.s3.client.start(complete).wait()
    }

    /// Parts are billed until their upload is aborted. One attempt: the server may well be gone.
    fn abort(&mut self) {
        self.sending.clear();
        if let Some(multipart) = self.multipart.take() {
            let store = self.s3.client.store.clone();
            let _ = self
                .s3
                .client
                .spawn(async move { Ok(store.abort_multipart(&multipart.0, &multipart.1).await?) })
                .wait();
        }
    }
}

impl Write for Upload<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.filling.len == self.part_len && !bytes.is_empty() {
            if self.sent.len() + self.sending.len() + 1 == MAX_PARTS {
                return Err(too_large().into());
            }
            self.send_part().map_err(|failure| self.failed(&failure))?;
            self.filling = Part::new(Some(self.s3.uploads.take(self.part_len)));
        }
        let len = bytes.len().min(self.part_len - self.filling.len);
        // Small blocks let the transport see that a slow upload is still moving.
        self.filling.blocks.extend(bytes[..len].chunks(64 << 10).map(Bytes::copy_from_slice));
        self.filling.len += len;
        self.written += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_fit_the_limits_at_every_size() {
        let largest = MAX_PART * MAX_PARTS as u64;
        let edges = (0..46).map(|power| 1 << power).chain([MIN_PART * 10_000, largest - 1]);
        for size in edges.flat_map(|edge| [edge - 1, edge, edge + 1]) {
            let len = part_len(size).unwrap() as u64;
            assert!((5 << 20..=MAX_PART).contains(&len) && size.div_ceil(len) <= 10_000, "{size}");
        }
        assert_eq!(part_len(largest + 1), None);
    }
}

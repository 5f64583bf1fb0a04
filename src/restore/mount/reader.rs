//! Checked bytes of any file, through a bounded cache that is filled ahead of a reader who goes in order.

use std::{
    borrow::Cow,
    ops::Range,
    sync::{
        Arc, Mutex, OnceLock, Weak,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
};

use super::cache::Cache;
use crate::{
    ErrorKind, Progress, Result, Store, StoreFile,
    parallel::lock,
    sealed::{Chunks, Layout},
    store::{entry::FileNode, reader},
};

const CHUNK: u64 = Layout::V1.chunk as u64;
const CACHE_BYTES: usize = 64 << 20;
const OPEN_FILES: usize = 64;
/// The most blocks to load ahead of one reader.
const AHEAD: usize = 16;

/// Neighbouring chunks that are fetched and checked together, by whoever needs them first.
#[derive(Default)]
struct Block {
    chunks: OnceLock<Result<Chunks>>,
    /// How many blocks in a row a reader had entered on reaching this one. Zero until then.
    streak: AtomicU64,
}

impl Block {
    fn load(&self, file: &StoreFile, chunks: Range<u64>) -> &Result<Chunks> {
        self.chunks.get_or_init(|| file.chunks(chunks))
    }
}

/// A block to load, unless it has left the cache by then.
type Wanted = (Weak<Block>, Arc<StoreFile>, Range<u64>);

pub(super) struct Reader {
    objects: reader::Reader,
    progress: Progress,
    block_len: u64,
    files: Mutex<Cache<u64, OnceLock<Result<Arc<StoreFile>>>>>,
    /// By inode and number.
    blocks: Mutex<Cache<(u64, u64), Block>>,
    wanted: SyncSender<Wanted>,
}

impl Reader {
    pub(super) fn new(store: &Store) -> Self {
        let traits = store.view.reader.backend.traits();
        // A power of two, so that no block lies in two groups of digests.
        let block_len = Layout::V1.chunk << traits.chunks_per_read.clamp(1, 8).ilog2();
        // One core is left to the reader and the kernel, which have as much to do.
        let threads = (traits.threads - 1).clamp(1, AHEAD);
        let (wanted, queue) = mpsc::sync_channel(4 * AHEAD);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..threads {
            let queue = Arc::clone(&queue);
            // Where the system gives no thread, readers load their blocks themselves.
            let _ = thread::Builder::new().spawn(move || load_ahead(&queue));
        }
        Self {
            objects: store.view.reader.clone(),
            progress: store.progress.clone(),
            block_len: block_len as u64,
            files: Mutex::new(Cache::new(OPEN_FILES)),
            blocks: Mutex::new(Cache::new(CACHE_BYTES / block_len)),
            wanted,
        }
    }

    /// Passes all the bytes of `range` that the file has to `answer`, or else the error.
    pub(super) fn read(&self, inode: u64, node: &FileNode, range: Range<u64>, answer: impl FnOnce(Result<&[u8]>)) {
        let range = range.start..range.end.min(node.size);
        if range.is_empty() {
            return answer(Ok(&[]));
        }
        let file = match self.open(inode, node) {
            Ok(file) => file,
            Err(error) => return answer(Err(error)),
        };
        let numbers = range.start / self.block_len..range.end.div_ceil(self.block_len);
        let blocks: Vec<_> = numbers.clone().map(|number| (number, self.enter(inode, &file, number))).collect();
        let loaded = blocks.iter().map(|(number, block)| block.load(&file, self.chunks_of(*number)).as_ref());
        match loaded.collect::<Result<Vec<_>, _>>() {
            Ok(loaded) => {
                let chunks = loaded.into_iter().flat_map(Chunks::iter).filter(|chunk| !chunk.is_empty());
                answer(Ok(&cut(chunks, numbers.start * self.block_len, &range)));
            }
            // The damage may lie in another chunk of the block than those asked for.
            Err(error) if error.kind() == ErrorKind::Damaged => {
                self.forget_failures(inode);
                let mut bytes = Vec::new();
                answer(file.copy_range(range, &mut bytes).map(|()| &bytes[..]));
            }
            Err(error) => {
                self.forget_failures(inode);
                answer(Err(error.clone()));
            }
        }
    }

    fn open(&self, inode: u64, node: &FileNode) -> Result<Arc<StoreFile>> {
        let slot = lock(&self.files).slot(inode);
        let opened = slot.get_or_init(|| StoreFile::open(&self.objects, node, &self.progress).map(Arc::new));
        opened.clone().inspect_err(|_| _ = lock(&self.files).remove(&inode))
    }

    /// The network may come back, or the store be mended.
    fn forget_failures(&self, inode: u64) {
        lock(&self.blocks).retain(|key, block| key.0 != inode || !matches!(block.chunks.get(), Some(Err(_))));
    }

    fn chunks_of(&self, block: u64) -> Range<u64> {
        let count = self.block_len / CHUNK;
        block * count..(block + 1) * count
    }

    /// The block `number`. The longer a reader has gone in order, the more is loaded beyond it.
    fn enter(&self, inode: u64, file: &Arc<StoreFile>, number: u64) -> Arc<Block> {
        let mut blocks = lock(&self.blocks);
        let block = blocks.slot((inode, number));
        if block.streak.load(Relaxed) > 0 {
            return block;
        }
        let previous = number.checked_sub(1).and_then(|previous| blocks.peek(&(inode, previous)));
        let behind = previous.map_or(0, |previous| previous.streak.load(Relaxed));
        block.streak.store(behind + 1, Relaxed);
        if behind >= 2 {
            // The kernel has its own copy by now, and memory that is reused at once is faster.
            blocks.remove(&(inode, number - 2));
        }
        for next in (number + 1..file.size().div_ceil(self.block_len)).take(AHEAD.min(2 * behind as usize)) {
            if blocks.peek(&(inode, next)).is_none() {
                let coming = Arc::downgrade(&blocks.slot((inode, next)));
                let _ = self.wanted.try_send((coming, Arc::clone(file), self.chunks_of(next)));
            }
        }
        block
    }
}

/// The bytes of `range` in `chunks`, which begin at `start`. Most ranges lie in one chunk and need no copy.
fn cut<'a>(chunks: impl Iterator<Item = &'a [u8]>, start: u64, range: &Range<u64>) -> Cow<'a, [u8]> {
    let parts = chunks.zip((start..).step_by(CHUNK as usize)).map(|(chunk, start)| {
        let within = |offset: u64| offset.saturating_sub(start).min(chunk.len() as u64) as usize;
        &chunk[within(range.start)..within(range.end)]
    });
    match parts.filter(|part| !part.is_empty()).collect::<Vec<_>>()[..] {
        [part] => part.into(),
        ref parts => parts.concat().into(),
    }
}

/// Ends when the reader is dropped.
fn load_ahead(queue: &Mutex<Receiver<Wanted>>) {
    loop {
        let Ok((block, file, chunks)) = lock(queue).recv() else { return };
        if let Some(block) = block.upgrade() {
            block.load(&file, chunks);
        }
    }
}

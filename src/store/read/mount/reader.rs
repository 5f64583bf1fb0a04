//! Checked bytes of any file, through a bounded cache that is filled ahead of a reader who goes in order.

use std::{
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
    keyring::Keys,
    parallel::lock,
    sealed::Layout,
    store::{backend::Backend, entry::FileNode},
};

const CACHE_BYTES: usize = 64 << 20;
const OPEN_FILES: usize = 64;
const MAX_AHEAD: usize = 16;

/// Neighbouring chunks that are fetched and checked together, by whoever needs them first.
#[derive(Default)]
struct Block {
    bytes: OnceLock<Result<Vec<u8>>>,
    /// How many blocks in a row a reader had entered on reaching this one. Zero until then.
    streak: AtomicU64,
}

impl Block {
    fn load(&self, file: &StoreFile, range: Range<u64>) -> &Result<Vec<u8>> {
        self.bytes.get_or_init(|| copy(file, range))
    }
}

fn copy(file: &StoreFile, range: Range<u64>) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
    file.copy_range(range, &mut bytes).map(|()| bytes)
}

/// A block to load, unless it has left the cache by then.
type Wanted = (Weak<Block>, Arc<StoreFile>, Range<u64>);

pub(super) struct Reader {
    backend: Arc<dyn Backend>,
    keys: Keys,
    progress: Progress,
    block_len: u64,
    /// The most blocks to load ahead of one reader.
    ahead: u64,
    files: Mutex<Cache<u64, OnceLock<Result<Arc<StoreFile>>>>>,
    /// By inode and number.
    blocks: Mutex<Cache<(u64, u64), Block>>,
    wanted: SyncSender<Wanted>,
}

impl Reader {
    pub(super) fn new(store: &Store) -> Self {
        let traits = store.backend.traits();
        let (block_len, threads) = (traits.chunks_per_read.min(8) * Layout::V1.chunk, traits.threads.min(MAX_AHEAD));
        let (wanted, queue) = mpsc::sync_channel(4 * MAX_AHEAD);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..threads {
            let queue = Arc::clone(&queue);
            // Where the system gives no thread, readers load their blocks themselves.
            let _ = thread::Builder::new().spawn(move || load_ahead(&queue));
        }
        Self {
            backend: Arc::clone(&store.backend),
            keys: store.keys.clone(),
            progress: store.progress.clone(),
            block_len: block_len as u64,
            ahead: (2 * threads).clamp(4, MAX_AHEAD) as u64,
            files: Mutex::new(Cache::new(OPEN_FILES)),
            blocks: Mutex::new(Cache::new(CACHE_BYTES / block_len)),
            wanted,
        }
    }

    /// Passes all the bytes of `range` that the file has to `answer`, or else the error.
    pub(super) fn read(&self, inode: u64, node: &FileNode, range: Range<u64>, answer: impl FnOnce(Result<&[u8]>)) {
        let range = range.start..range.end.min(node.content.size);
        if range.is_empty() {
            return answer(Ok(&[]));
        }
        let file = match self.open(inode, node) {
            Ok(file) => file,
            Err(error) => return answer(Err(error)),
        };
        let numbers = range.start / self.block_len..range.end.div_ceil(self.block_len);
        let blocks: Vec<_> = numbers.map(|number| (number, self.enter(inode, &file, number))).collect();
        let parts = blocks.iter().map(|(number, block)| {
            let span = self.span(&file, *number);
            let within =
                (range.start.max(span.start) - span.start) as usize..(range.end.min(span.end) - span.start) as usize;
            block.load(&file, span).as_ref().map(|bytes| &bytes[within])
        });
        match parts.collect::<Result<Vec<_>, _>>().as_deref() {
            Ok([part]) => answer(Ok(part)),
            Ok(parts) => answer(Ok(&parts.concat())),
            // The damage may lie in another chunk of the block than those asked for.
            Err(error) if error.kind() == ErrorKind::Damaged => {
                self.forget_failures(inode);
                answer(copy(&file, range).as_deref().map_err(Clone::clone));
            }
            Err(&error) => {
                self.forget_failures(inode);
                answer(Err(error.clone()));
            }
        }
    }

    fn open(&self, inode: u64, node: &FileNode) -> Result<Arc<StoreFile>> {
        let slot = lock(&self.files).slot(inode);
        let opened =
            slot.get_or_init(|| StoreFile::open(&self.backend, &self.keys, node, &self.progress).map(Arc::new));
        opened.clone().inspect_err(|_| _ = lock(&self.files).remove(&inode))
    }

    /// The network may come back, or the store be mended.
    fn forget_failures(&self, inode: u64) {
        lock(&self.blocks).retain(|key, block| key.0 != inode || !matches!(block.bytes.get(), Some(Err(_))));
    }

    fn span(&self, file: &StoreFile, number: u64) -> Range<u64> {
        number * self.block_len..((number + 1) * self.block_len).min(file.size())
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
        for next in number + 1..(number + 1 + self.ahead.min(2 * behind)).min(file.size().div_ceil(self.block_len)) {
            if blocks.peek(&(inode, next)).is_none() {
                let coming = Arc::downgrade(&blocks.slot((inode, next)));
                let _ = self.wanted.try_send((coming, Arc::clone(file), self.span(file, next)));
            }
        }
        block
    }
}

/// Ends when the reader is dropped.
fn load_ahead(queue: &Mutex<Receiver<Wanted>>) {
    loop {
        let Ok((block, file, range)) = lock(queue).recv() else { return };
        if let Some(block) = block.upgrade() {
            block.load(&file, range);
        }
    }
}

//! zstd for one file or one chunk at a time, so that nothing is compressed together with anything else.

use std::cell::RefCell;

use zstd::{
    bulk::{Compressor, Decompressor},
    zstd_safe,
};

use crate::{Error, Result};

const LEVEL: i32 = 3;
/// The bytes that one look at the data takes in.
pub(crate) const GLANCE: usize = 128;

thread_local! {
    // Setting one up costs more than a small file does. Neither carries data from one frame to the next.
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> = RefCell::new(Compressor::new(LEVEL).ok());
    static DECOMPRESSOR: RefCell<Option<Decompressor<'static>>> = RefCell::new(Decompressor::new().ok());
}

/// `data` as one frame, if that is shorter.
pub(crate) fn compress(data: &[u8]) -> Option<Vec<u8>> {
    // A few looks, spread over the data, cost far less than an attempt.
    let mut glances = data.chunks((data.len() / 3).clamp(4096, 16 << 10)).map(|part| &part[part.len() / 2..]);
    if data.len() >= 2 * GLANCE && glances.all(|part| part.first_chunk().is_none_or(is_noise)) {
        return None;
    }
    let frame = COMPRESSOR.with_borrow_mut(|compressor| compressor.as_mut()?.compress(data).ok())?;
    (frame.len() < data.len()).then_some(frame)
}

/// Whether bytes repeat in `glance` about as seldom as in random data, where 27 of 128 do. In text over 70 do.
pub(crate) fn is_noise(glance: &[u8; GLANCE]) -> bool {
    let mut seen = [0u64; 4];
    glance.iter().for_each(|&byte| seen[usize::from(byte >> 6)] |= 1 << (byte & 63));
    seen.iter().map(|bits| bits.count_ones()).sum::<u32>() >= 88
}

/// What one `frame` holds, which must be exactly `length` bytes. The caller has bounded that.
pub(crate) fn decompress(frame: &[u8], length: usize) -> Result<Vec<u8>> {
    let is_one_frame = zstd_safe::find_frame_compressed_size(frame) == Ok(frame.len());
    let mut data = vec![0; length];
    let len = DECOMPRESSOR
        .with_borrow_mut(|decompressor| decompressor.as_mut()?.decompress_to_buffer(frame, &mut data[..]).ok());
    match is_one_frame && len == Some(length) {
        true => Ok(data),
        false => Err(Error::damaged("its compressed data does not give the length that is signed")),
    }
}

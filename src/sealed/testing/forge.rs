//! For tests and fuzzing: what any reader of a label can do to a sealed file.

use crate::{
    crypto::aead::TAG_LEN,
    keyring::Keys,
    sealed::{Header, Layout, Stream, layout::OVERHEAD},
};

/// With groups of four chunks, a few hundred bytes reach every corner of the layout.
pub(crate) const TINY: Layout = Layout { chunk: 128 };

/// The stream of a sound `sealed` file, and its frames.
pub(crate) fn unlock<'a>(keys: &Keys, layout: Layout, mut sealed: &'a [u8]) -> (Stream, &'a [u8]) {
    let mut stream = Stream::unlock(Header::read(&mut sealed).unwrap(), keys).unwrap();
    stream.layout = layout;
    (stream, sealed)
}

/// Lets `edit` change the plaintext of the frames, counts included, and encrypts it again under the same header.
pub(crate) fn rewrite(keys: &Keys, layout: Layout, sealed: &[u8], edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let ((stream, frames), mut plain) = (unlock(keys, layout, sealed), Vec::new());
    let count = frames.len().div_ceil(layout.frame());
    for (index, frame) in frames.to_vec().chunks_mut(layout.frame()).enumerate() {
        stream.open_frame(index as u64, index + 1 == count, frame).unwrap();
        plain.extend(&frame[..frame.len() - TAG_LEN]);
    }
    edit(&mut plain);
    let (pieces, mut sealed) = (plain.chunks(layout.frame() - TAG_LEN), stream.header.clone());
    let count = pieces.len();
    for (index, piece) in pieces.enumerate() {
        let mut frame = piece.to_vec();
        frame.resize((piece.len() + TAG_LEN).max(OVERHEAD), 0);
        let data_len = u32::from_le_bytes(*frame.first_chunk().unwrap());
        stream.seal_frame(index as u64, index + 1 == count, data_len as usize, &mut frame);
        sealed.extend(frame);
    }
    sealed
}

/// The key of a sealed file, which the owner's `keys` find, and all that it reveals: its data and its path.
#[cfg(test)]
pub(crate) fn reveal(keys: &Keys, mut sealed: &[u8]) -> Option<([u8; 32], Vec<u8>)> {
    let header = Header::read(&mut sealed).ok()?;
    let (key, mut plain) = (*keys.key(header.tag, &header.wrap)?.0.expose(), Vec::new());
    let opened =
        Stream::unlock(header, keys).ok()?.open(&mut sealed, &mut plain, u64::MAX, &mut crate::testing::work());
    Some((key, [opened.ok()?.metadata.path, plain].concat()))
}

//! The byte encoding of every structure, as `docs/format.md` specifies it: fixed-width little-endian
//! integers, 64-bit lengths, no trailing bytes. No other module names the crate that implements it.

use bincode::Options;
use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use super::padme;

fn options() -> impl Options {
    bincode::options().with_fixint_encoding().with_little_endian()
}

const INFALLIBLE: &str = "wire types have known lengths and memory does not fail";

/// The encoded length of `value`.
pub(crate) fn size<T: Serialize + ?Sized>(value: &T) -> usize {
    options().serialized_size(value).expect(INFALLIBLE) as usize
}

/// Appends `value` to `out`.
pub(crate) fn append<T: Serialize + ?Sized>(out: &mut Vec<u8>, value: &T) {
    options().serialize_into(out, value).expect(INFALLIBLE);
}

/// Encodes `value` in one allocation, so that wiping the result wipes every copy.
pub(crate) fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    options().serialize(value).expect(INFALLIBLE)
}

/// Encodes `value` and pads it with zeros to a Padmé length of at least `floor`.
pub(crate) fn encode_padded<T: Serialize + ?Sized>(value: &T, floor: u64) -> Zeroizing<Vec<u8>> {
    let len = padme(size(value) as u64, floor) as usize;
    let mut out = Zeroizing::new(Vec::with_capacity(len));
    append(&mut out, value);
    out.resize(len, 0);
    out
}

/// Decodes a value from the front of `bytes` and advances past it. No length in the input can claim
/// more than the input holds.
pub(crate) fn take<T: DeserializeOwned + Serialize>(bytes: &mut &[u8]) -> Option<T> {
    let value = options().with_limit(bytes.len() as u64).allow_trailing_bytes().deserialize(bytes).ok()?;
    *bytes = bytes.get(size(&value)..)?;
    Some(value)
}

/// Decodes a value that fills `bytes` exactly.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    options().with_limit(bytes.len() as u64).reject_trailing_bytes().deserialize(bytes).ok()
}

/// Decodes a value that only zeros follow.
pub(crate) fn decode_padded<T: DeserializeOwned + Serialize>(mut bytes: &[u8]) -> Option<T> {
    take(&mut bytes).filter(|_| bytes.iter().all(|&byte| byte == 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_are_those_of_the_format() {
        let value = (1u8, 2u32, Some(true), "é".to_owned(), vec![[7u8; 2]]);
        let bytes = encode(&value);
        assert_eq!(bytes, b"\x01\x02\0\0\0\x01\x01\x02\0\0\0\0\0\0\0\xc3\xa9\x01\0\0\0\0\0\0\0\x07\x07");
        assert_eq!(decode(&bytes), Some(value));
    }

    #[test]
    fn refuses_false_lengths_and_trailing_bytes() {
        assert_eq!(decode::<Vec<u8>>(&[0xff; 9]), None);
        assert_eq!(decode::<String>(&[0xff; 9]), None);
        assert_eq!(decode::<u8>(&[1, 0]), None);
        assert_eq!(decode_padded::<u8>(&[1, 0]), Some(1));
        assert_eq!(decode_padded::<u8>(&[1, 0, 1]), None);
    }
}

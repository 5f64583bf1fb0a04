//! BLAKE3 digests, and the padding of lengths.

/// A BLAKE3 output.
pub(crate) type Digest = [u8; 32];

/// BLAKE3 over a constant `context` and `parts`, each behind its length.
pub(crate) fn digest(context: &'static str, parts: &[&[u8]]) -> Digest {
    let mut hasher = blake3::Hasher::new();
    for part in std::iter::once(context.as_bytes()).chain(parts.iter().copied()) {
        hasher.update(&(part.len() as u64).to_le_bytes()).update(part);
    }
    hasher.finalize().into()
}

/// The first 16 of 32 `bytes`: enough for a name, or where only a second preimage matters.
pub(crate) fn half(bytes: &[u8; 32]) -> [u8; 16] {
    std::array::from_fn(|at| bytes[at])
}

/// The first `N` bytes of plain BLAKE3.
pub(crate) fn checksum<const N: usize>(bytes: &[u8]) -> [u8; N] {
    *blake3::hash(bytes).as_bytes().first_chunk().expect("a checksum has 32 bytes at most")
}

/// `len`, raised to `floor` and then rounded up by Padmé, which leaks O(log log len) bits.
pub(crate) fn padme(len: u64, floor: u64) -> u64 {
    let len = len.max(floor).max(2);
    let exponent = len.ilog2();
    len.next_multiple_of(1 << (exponent - exponent.ilog2() - 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padme_rounds_up_by_at_most_a_sixteenth_above_the_floor() {
        assert_eq!(
            [0, 1024, 1025, 5000, (1 << 30) + 1].map(|len| padme(len, 1024)),
            [1024, 1024, 1088, 5120, 33 << 25]
        );
        for len in (1024..1 << 22).step_by(997) {
            let padded = padme(len, 1024);
            assert!(padded >= len && padded - len <= len / 16 && padme(padded, 1024) == padded);
        }
    }
}

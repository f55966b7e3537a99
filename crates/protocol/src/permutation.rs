//! A keyed shuffle of a list's indexes, so that a counter gives each once and reveals no order.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// As many as FF1 (NIST SP 800-38G) has, for a domain this small.
const ROUNDS: u8 = 10;

/// A Feistel network over the next power of four, walked until it lands within the list.
pub struct Permutation {
    mac: Hmac<Sha256>,
    size: u32,
    half_bits: u32,
}

impl Permutation {
    /// The shuffle of `0..size` under `key`.
    pub fn new(key: &[u8], size: u32) -> Self {
        let mac = Hmac::new_from_slice(key).expect("HMAC takes a key of any length");
        Self { mac, size, half_bits: size.next_power_of_two().ilog2().div_ceil(2) }
    }

    /// The index for the `position`th entry handed out, which must be below the size.
    pub fn index(&self, position: u32) -> u32 {
        assert!(position < self.size, "a walk from outside the list might never enter it");
        let mut index = self.encipher(position);
        while index >= self.size {
            index = self.encipher(index);
        }
        index
    }

    fn encipher(&self, value: u32) -> u32 {
        let mask = (1 << self.half_bits) - 1;
        let mut left = value >> self.half_bits;
        let mut right = value & mask;
        for round in 0..ROUNDS {
            let tag = self.mac.clone().chain_update([round]).chain_update(right.to_be_bytes()).finalize();
            let tag = tag.into_bytes();
            (left, right) = (right, left ^ (u32::from(u16::from_be_bytes([tag[0], tag[1]])) & mask));
        }
        (left << self.half_bits) | right
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_index_comes_exactly_once() {
        for size in [8, 1000, 1024, 2056] {
            let permutation = Permutation::new(&crate::random::bytes::<32>(), size);
            let mut indexes: Vec<_> = (0..size).map(|position| permutation.index(position)).collect();
            indexes.sort_unstable();
            assert_eq!(indexes, Vec::from_iter(0..size));
        }
    }

    /// Lists outlive releases, and another shuffle of an open list would give its indexes again.
    #[test]
    fn the_shuffle_never_changes() {
        let permutation = Permutation::new(&[7; 32], 1 << 20);
        assert_eq!([0, 1, 2].map(|position| permutation.index(position)), [632_034, 695_335, 1_019_983]);
    }
}

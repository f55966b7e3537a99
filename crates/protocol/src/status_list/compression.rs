//! ZLIB within 10% or 100 bytes of level 9's size, as the wire contract asks, in a fraction of its time.
//!
//! Entries are drawn at random, so a list has nothing that repeats but runs of equal bytes. Level 9 spends its time
//! looking for more. The measure is zlib's own level 9, to which `tests/lists/test_amendment.py` holds each density.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;
use zlib_rs::{DeflateConfig, ReturnCode, Strategy};

use super::Bits;

/// One wallet library takes no other. RFC 1950 §2.2: the level in it is for information only.
const HEADER: [u8; 2] = [0x78, 0xDA];

pub(super) fn compress(bits: &Bits) -> Vec<u8> {
    if runs_may_miss_the_bound(bits) { level_9(bits) } else { runs(bits) }
}

/// ZLIB at its highest level.
pub fn level_9(bits: &Bits) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::best());
    let compressed = encoder.write_all(bits.as_bytes()).and_then(|()| encoder.finish());
    compressed.expect("writing to memory succeeds")
}

/// A list of an unusual size may be another backend's, whose entries may form patterns.
///
/// Runs are 9% longer at their worst, with one entry in 200 unlike the rest. In a short list chance can make that 10%.
fn runs_may_miss_the_bound(bits: &Bits) -> bool {
    let unlike_the_rest = |invalid: u32| invalid.min(bits.size() - invalid);
    let is_at_worst =
        || (bits.size() / 500..bits.size() / 64).contains(&unlike_the_rest(bits.count_invalid()));
    !bits.size().is_power_of_two() || (bits.size() < 1 << 20 && is_at_worst())
}

/// flate2 offers no choice of strategy, so this calls the library beneath it.
fn runs(bits: &Bits) -> Vec<u8> {
    let mut buffer = vec![0; zlib_rs::compress_bound(bits.as_bytes().len())];
    let config = DeflateConfig { strategy: Strategy::Rle, ..DeflateConfig::best_compression() };
    let (compressed, code) = zlib_rs::compress_slice(&mut buffer, bits.as_bytes(), config);
    assert_eq!(code, ReturnCode::Ok, "the buffer has room for any input");
    [&HEADER, &compressed[HEADER.len()..]].concat()
}

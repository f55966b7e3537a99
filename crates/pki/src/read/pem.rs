//! PEM, as it comes out of editors, forms, JSON and shells.

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::prelude::*;

use crate::ber::MAX_VALUES;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// One block, with its label in single spaces.
pub(super) struct Block {
    pub(super) label: String,
    pub(super) body: Body,
}

pub(super) enum Body {
    Bytes(Vec<u8>),
    /// With the headers of RFC 1421.
    Encrypted,
    /// Its first line is in a comment.
    Commented,
    /// An END line alone.
    Headless,
    /// In words that follow "block".
    Damaged(&'static str),
}

pub(crate) fn write(label: &str, der: &[u8]) -> String {
    let lines: Vec<_> = der.chunks(48).map(|line| BASE64_STANDARD.encode(line)).collect();
    format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"))
}

/// Line breaks may be missing, or be written as `\n`. Other text is passed over. It stops at too many.
pub(super) fn blocks(text: &str) -> Vec<Block> {
    let text = text.replace("\\r", "\n").replace("\\n", "\n");
    let mut blocks = Vec::new();
    let mut is_commented = false;
    for (position, section) in text.split("-----BEGIN").enumerate() {
        let mut parts = section.split("-----END");
        if let Some(block) = parts.next().filter(|_| position > 0) {
            let (_, body) = block.split_once("-----").unwrap_or_default();
            let has_end = parts.next().is_some();
            let body = match decode(body) {
                _ if is_commented => Body::Commented,
                _ if !has_end => Body::Damaged("has no end"),
                Some(bytes) => Body::Bytes(bytes),
                None if body.contains("Proc-Type:") => Body::Encrypted,
                None => Body::Damaged("is not base64"),
            };
            blocks.push(Block { label: label(block), body });
        }
        blocks
            .extend(parts.take(MAX_VALUES + 1).map(|end| Block { label: label(end), body: Body::Headless }));
        is_commented = match section.rsplit_once(['\n', '\r']) {
            Some((_, start_of_line)) => begins_a_comment(start_of_line),
            None if position == 0 => begins_a_comment(section),
            // The next block is on this one's line.
            None => is_commented,
        };
        if blocks.len() > MAX_VALUES {
            break;
        }
    }
    blocks
}

/// Base64 with any white space in it.
pub(super) fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64.decode(String::from_iter(text.split_whitespace())).ok()
}

/// A heading between hashes, such as `### ours ###`, has ended, and has only lost its line break.
fn begins_a_comment(start_of_line: &str) -> bool {
    let text = start_of_line.trim();
    let is_heading = text.starts_with("##") && text.ends_with("##") && text.contains(char::is_alphanumeric);
    !is_heading && ["#", "//", ";"].iter().any(|marker| text.starts_with(marker))
}

fn label(text: &str) -> String {
    let label: String = text.chars().take_while(|&c| c != '-').take(60).collect();
    label.split_whitespace().collect::<Vec<_>>().join(" ")
}

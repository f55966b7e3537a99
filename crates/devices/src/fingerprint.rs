//! The SHA-256 of an app's signing certificate, or of a boot key.

use std::fmt;
use std::str::FromStr;

/// It is written in hexadecimal, and read in either case, with or without the colons that keytool prints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(pub [u8; 32]);

/// The text is not a fingerprint.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected a SHA-256 fingerprint: 64 hexadecimal digits, with or without colons")]
pub struct NotAFingerprint;

impl Fingerprint {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }
}

impl FromStr for Fingerprint {
    type Err = NotAFingerprint;

    fn from_str(text: &str) -> Result<Self, NotAFingerprint> {
        let digits = hex_digits(text).ok_or(NotAFingerprint)?;
        let bytes = base16ct::lower::decode_vec(digits).map_err(|_| NotAFingerprint)?;
        Self::from_bytes(&bytes).ok_or(NotAFingerprint)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&base16ct::lower::encode_string(&self.0))
    }
}

crate::serde_as_text!(Fingerprint);

/// The digits of one number in lower case, as tools print it: whole, after `0x`, or in pairs.
pub(crate) fn hex_digits(text: &str) -> Option<String> {
    let text = text.trim().to_ascii_lowercase();
    let groups: Vec<_> = text.strip_prefix("0x").unwrap_or(&text).split([':', ' ']).collect();
    // Longer groups are two numbers on one line.
    let is_one_number = groups.len() == 1 || groups.iter().all(|group| group.len() == 2);
    let digits = groups.concat();
    let is_hex = !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    (is_one_number && is_hex).then_some(digits)
}

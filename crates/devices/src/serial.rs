//! A certificate's serial number.

use std::fmt;
use std::str::FromStr;

use crate::fingerprint::hex_digits;

/// RFC 5280 §4.1.2.2 allows 20 bytes, and a sign may take one more.
const MAX_DIGITS: usize = 42;

/// As Google's status list spells it: in lower-case hexadecimal, without leading zeros.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serial(String);

impl Serial {
    /// Of a longer number than any CA may issue, it keeps the beginning.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self::from_digits(&base16ct::lower::encode_string(&bytes[..bytes.len().min(MAX_DIGITS / 2)]))
    }

    pub(crate) fn from_digits(digits: &str) -> Self {
        match digits.trim_start_matches('0') {
            "" => Self("0".into()),
            digits => Self(digits.to_ascii_lowercase()),
        }
    }
}

impl FromStr for Serial {
    type Err = &'static str;

    /// It also takes the line that `openssl x509 -serial` prints.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = hex_digits(text.strip_prefix("serial=").unwrap_or(text));
        let digits = digits.filter(|digits| digits.len() <= MAX_DIGITS);
        Ok(Self::from_digits(&digits.ok_or("expected one serial number of up to 42 hexadecimal digits")?))
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

crate::serde_as_text!(Serial);

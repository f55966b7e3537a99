//! The secret with which a user revokes a lost wallet.

use std::fmt;
use std::str::FromStr;

use bech32::primitives::decode::CheckedHrpstring;
use bech32::{Bech32, Hrp};
use sha2::{Digest, Sha256};

use crate::random;

const PREFIX: Hrp = Hrp::parse_unchecked("rev");
const LENGTH: usize = 36;

/// 128 random bits, shown in Bech32. It has no `Debug`, so that it cannot slip into a log.
#[derive(PartialEq, Eq)]
pub struct RevocationCode([u8; 16]);

/// Why text is not a code.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Mistyped {
    /// Something is missing or was added.
    #[error("a code has {LENGTH} characters, and this has {0}")]
    Length(usize),
    /// Perhaps another kind of code.
    #[error("a code starts with rev1")]
    Prefix,
    /// A character is wrong.
    #[error("its checksum does not match")]
    Checksum,
}

impl RevocationCode {
    /// A new code.
    pub fn random() -> Self {
        Self(random::bytes())
    }

    /// What is stored in its place. The secret has 128 bits of entropy, so it needs no salt or stretching.
    pub fn hash(&self) -> [u8; 32] {
        Sha256::digest(self.0).into()
    }
}

impl fmt::Display for RevocationCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        bech32::encode_lower_to_fmt::<Bech32, _>(f, PREFIX, &self.0).map_err(|_| fmt::Error)
    }
}

/// Reads a code as people paste it: in any letter case, and whatever stands between its characters.
impl FromStr for RevocationCode {
    type Err = Mistyped;

    fn from_str(pasted: &str) -> Result<Self, Mistyped> {
        let text: String = pasted.chars().filter(|&c| is_visible_letter_or_digit(c)).collect();
        let text = text.to_ascii_lowercase();
        match text.chars().count() {
            LENGTH if text.starts_with("rev1") => {}
            LENGTH => return Err(Mistyped::Prefix),
            length => return Err(Mistyped::Length(length)),
        }
        let checked = CheckedHrpstring::new::<Bech32>(&text).map_err(|_| Mistyped::Checksum)?;
        if checked.hrp() != PREFIX || checked.validate_segwit_padding().is_err() {
            return Err(Mistyped::Checksum);
        }
        checked.byte_iter().collect::<Vec<_>>().try_into().map(Self).map_err(|_| Mistyped::Checksum)
    }
}

fn is_visible_letter_or_digit(character: char) -> bool {
    // Unicode classes the Hangul fillers as letters, though they show nothing.
    character.is_alphanumeric() && !matches!(character, '\u{115F}' | '\u{1160}' | '\u{3164}' | '\u{FFA0}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_read_however_it_was_pasted() {
        let code = RevocationCode::random();
        let text = code.to_string();
        for gap in [" ", "\r\n", "-", "\u{2011}", "\u{200B}", "\u{AD}", "\u{A0}", "\u{FEFF}", "\u{3164}"] {
            let pasted = format!("{gap}{}{gap}{}{gap}", text[..9].to_uppercase(), &text[9..]);
            assert!(pasted.parse::<RevocationCode>().unwrap() == code, "{gap:?}");
        }
    }

    #[test]
    fn each_slip_is_named() {
        let text = RevocationCode([7; 16]).to_string();
        let slip = |text: &str| text.parse::<RevocationCode>().err();
        assert_eq!(slip(&text[1..]), Some(Mistyped::Length(35)));
        assert_eq!(slip(&text.replace("rev", "rew")), Some(Mistyped::Prefix));
        assert_eq!(slip(&format!("rev1ü{}", &text[5..])), Some(Mistyped::Checksum));
        assert_eq!(
            slip(&bech32::encode::<bech32::Bech32m>(PREFIX, &[7; 16]).unwrap()),
            Some(Mistyped::Checksum)
        );
    }
}

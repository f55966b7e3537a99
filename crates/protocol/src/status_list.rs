//! Token Status Lists with one bit an entry, in JWT form.

mod compression;

use base64::prelude::*;
use flate2::read::ZlibDecoder;
use serde::{Deserialize, Serialize};
use wb_input::{ReadError, read_at_most};

pub use self::compression::level_9;
use crate::id::ListId;

/// The token's `typ`.
pub const TYPE: &str = "statuslist+jwt";
/// The token's content type, which takes no parameter.
pub const MEDIA_TYPE: &str = "application/statuslist+jwt";
/// The name of the aggregation, beside the lists.
pub const AGGREGATION: &str = "aggregation";
/// The name of the object by which publishers tell that the database has gone back.
pub const MARK: &str = "mark";
/// The fewest entries in a list, for the sake of the crowd that a wallet hides in.
pub const MIN_ENTRIES: u32 = 1 << 14;
/// The most entries in a list that we write or inflate.
pub const MAX_ENTRIES: u32 = 1 << 24;
/// The longest token that we read: a list of [`MAX_ENTRIES`] that does not compress, encoded twice.
pub const MAX_TOKEN_BYTES: usize = 4 << 20;

/// One bit of one list.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
pub struct StatusEntry {
    /// Where the list is.
    pub uri: String,
    /// Which bit.
    pub idx: u32,
}

/// The claims of a Status List Token.
#[derive(Debug, Serialize, Deserialize)]
pub struct Claims {
    /// The backend's client id, unless another name is configured.
    pub iss: Option<String>,
    /// The list's URI.
    pub sub: String,
    /// When it was signed.
    pub iat: i64,
    /// When it may no longer be used.
    pub exp: i64,
    /// For how many seconds it may be cached.
    pub ttl: Option<i64>,
    /// The statuses.
    pub status_list: StatusList,
}

/// The `status_list` claim.
#[derive(Debug, Serialize, Deserialize)]
pub struct StatusList {
    /// Bits per entry.
    pub bits: u8,
    /// The entries, compressed.
    pub lst: String,
    /// Where all lists are named.
    pub aggregation_uri: Option<String>,
}

/// The document that names every live list.
#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Aggregation {
    /// The lists' URIs.
    pub status_lists: Vec<String>,
}

/// A list's entries, least significant bit first. A set bit is INVALID, and nothing here clears one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bits(Vec<u8>);

/// Why a `status_list` claim cannot be read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ListError {
    /// Not one bit an entry.
    #[error("it has {0} bits an entry, not 1")]
    Width(u8),
    /// Not base64url, or not ZLIB.
    #[error("its lst is not ZLIB in base64url")]
    Damaged,
    /// More than [`MAX_ENTRIES`].
    #[error("it inflates to more than {MAX_ENTRIES} entries")]
    TooLarge,
}

impl StatusList {
    /// Compresses `bits`.
    pub fn new(bits: &Bits, aggregation_uri: String) -> Self {
        let lst = BASE64_URL_SAFE_NO_PAD.encode(compression::compress(bits));
        Self { bits: 1, lst, aggregation_uri: Some(aggregation_uri) }
    }

    /// The entries.
    pub fn inflate(&self) -> Result<Bits, ListError> {
        if self.bits != 1 {
            return Err(ListError::Width(self.bits));
        }
        let compressed = BASE64_URL_SAFE_NO_PAD.decode(&self.lst).map_err(|_| ListError::Damaged)?;
        match read_at_most(ZlibDecoder::new(&compressed[..]), MAX_ENTRIES as usize / 8) {
            Ok(bytes) => Ok(Bits(bytes)),
            Err(ReadError::TooLarge(_)) => Err(ListError::TooLarge),
            Err(ReadError::Broken(_)) => Err(ListError::Damaged),
        }
    }
}

impl Bits {
    /// A list of `size` VALID entries, and as many more as fill the last byte.
    pub fn valid(size: u32) -> Self {
        Self(vec![0; size.div_ceil(8) as usize])
    }

    /// A list from its bytes.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    /// The bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The number of entries.
    pub fn size(&self) -> u32 {
        self.0.len() as u32 * 8
    }

    /// Whether the entry is INVALID, or `None` if the list has no such entry.
    pub fn is_invalid(&self, index: u32) -> Option<bool> {
        self.0.get(index as usize / 8).map(|byte| byte >> (index % 8) & 1 == 1)
    }

    /// Makes an entry INVALID, if the list has it.
    pub fn invalidate(&mut self, index: u32) {
        if let Some(byte) = self.0.get_mut(index as usize / 8) {
            *byte |= 1 << (index % 8);
        }
    }

    /// Takes over the INVALID entries of `other`, and counts those that were new.
    pub fn merge(&mut self, other: &Self) -> u32 {
        let before = self.count_invalid();
        self.0.iter_mut().zip(&other.0).for_each(|(ours, theirs)| *ours |= theirs);
        self.count_invalid() - before
    }

    /// The entries that are INVALID here and not in `other`.
    pub fn without(&self, other: &Self) -> Self {
        let theirs = other.0.iter().chain(std::iter::repeat(&0));
        Self(self.0.iter().zip(theirs).map(|(ours, theirs)| ours & !theirs).collect())
    }

    /// The number of INVALID entries.
    pub fn count_invalid(&self) -> u32 {
        self.0.iter().map(|byte| byte.count_ones()).sum()
    }

    /// The indexes of the INVALID entries, in order.
    pub fn invalid(&self) -> impl Iterator<Item = u32> {
        let bytes = (0..).step_by(8).zip(&self.0).filter(|(_, byte)| **byte != 0);
        bytes.flat_map(|(first, byte)| {
            (0..8).filter(move |bit| byte >> bit & 1 == 1).map(move |bit| first + bit)
        })
    }
}

/// The URL of a list or of the aggregation, whether or not `base` ends in a slash.
pub fn url(base: &url::Url, name: impl std::fmt::Display) -> String {
    format!("{}/{name}", base.as_str().trim_end_matches('/'))
}

/// The path that `uri` has below `base`, if it is below it.
pub fn path_below(base: &url::Url, uri: &str) -> Option<String> {
    uri.parse::<url::Url>().ok()?.as_str().strip_prefix(&url(base, "")).map(String::from)
}

/// Whether every store and CDN takes this path for the same name, and it is in no other object's way.
pub fn can_name_an_object(path: &str) -> bool {
    let is_plain = |segment: &str| {
        !["", ".", ".."].contains(&segment)
            && segment.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
    };
    path.split('/').all(is_plain) && !matches!(path.split('/').next(), Some(AGGREGATION | MARK))
}

/// The list that a URI or an object's name ends in.
pub fn id_of(uri: &str) -> Option<ListId> {
    uri.rsplit('/').next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_entry_is_the_lowest_bit_and_the_header_is_that_of_level_9() {
        let mut bits = Bits::valid(16);
        for index in [0, 9] {
            bits.invalidate(index);
        }
        assert_eq!(bits.as_bytes(), [1, 2]);
        let list = StatusList::new(&bits, String::new());
        assert_eq!(BASE64_URL_SAFE_NO_PAD.decode(&list.lst).unwrap()[..2], [0x78, 0xDA]);
        assert_eq!(list.inflate(), Ok(bits));
    }

    #[test]
    fn a_list_that_inflates_past_the_limit_or_is_cut_off_is_refused() {
        let mut list = StatusList::new(&Bits::valid(MAX_ENTRIES + 8), String::new());
        assert_eq!(list.inflate(), Err(ListError::TooLarge));
        list.lst.truncate(400);
        assert_eq!(list.inflate(), Err(ListError::Damaged));
    }

    #[test]
    fn a_path_is_below_a_base_only_segment_by_segment() {
        let below = |uri| path_below(&"https://example.org/status".parse().unwrap(), uri);
        assert_eq!(below("https://EXAMPLE.org:443/status/a/b").as_deref(), Some("a/b"));
        for uri in [
            "https://example.org/status-lists/b",
            "https://example.org/status/../b",
            "http://example.org/status/b",
        ] {
            assert_eq!(below(uri), None, "{uri}");
        }
    }

    #[test]
    fn a_trailing_slash_in_the_base_url_changes_nothing() {
        for base in ["https://example.org/status", "https://example.org/status/"] {
            assert_eq!(url(&base.parse().unwrap(), AGGREGATION), "https://example.org/status/aggregation");
        }
    }
}

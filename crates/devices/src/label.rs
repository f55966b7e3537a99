//! A short name from a phone, such as its model.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, de};

const MAX_BYTES: usize = 128;

/// One line of text that is not empty, of at most 128 bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, utoipa::ToSchema)]
#[schema(value_type = String)]
pub struct Label(String);

impl Label {
    /// From what a phone's hardware attests. That is no fault of the app's, so it is made to fit.
    pub(crate) fn attested(bytes: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(bytes).replace(char::is_control, "");
        let text = text[..text.floor_char_boundary(MAX_BYTES)].trim();
        (!text.is_empty()).then(|| Self(text.into()))
    }

    /// For a field that may be missing, null or empty.
    pub(crate) fn optional<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Self>, D::Error> {
        let text = Option::<String>::deserialize(deserializer)?;
        let text = text.filter(|text| !text.trim().is_empty());
        text.map(|text| text.parse().map_err(de::Error::custom)).transpose()
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether a phone's name is this one, in any letter case.
    pub(crate) fn matches(&self, other: Option<&Self>) -> bool {
        other.is_some_and(|other| self.lower_case().eq(other.lower_case()))
    }

    fn lower_case(&self) -> impl Iterator<Item = char> {
        self.0.chars().flat_map(char::to_lowercase)
    }
}

impl std::str::FromStr for Label {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.is_empty() || text.len() > MAX_BYTES || text.contains(char::is_control) {
            return Err(format!("expected one line of 1 to {MAX_BYTES} bytes"));
        }
        Ok(Self(text.into()))
    }
}

impl<'de> Deserialize<'de> for Label {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

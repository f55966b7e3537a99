//! The version of an operating system, and Android's patch level.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::tz::TimeZone;

/// Up to three numbers, which compare as numbers: 18.10 is above 18.9, and 18 is 18.0.0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(pub [u16; 3]);

/// The text is not a version.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected up to three numbers with dots between them, such as \"18.5\"")]
pub struct NotAVersion;

/// The month of the security patches that an Android phone has. It is written YYYY-MM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PatchLevel {
    year: i16,
    month: i8,
}

/// The text is not a patch level.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected a year and a month, such as \"2026-03\"")]
pub struct NotAPatchLevel;

impl Version {
    /// From Android's decimal MMmmss.
    pub(crate) fn of_android(number: u64) -> Option<Self> {
        let part = |number| u16::try_from(number).ok();
        Some(Self([part(number / 10_000)?, part(number / 100 % 100)?, part(number % 100)?]))
    }
}

impl FromStr for Version {
    type Err = NotAVersion;

    fn from_str(text: &str) -> Result<Self, NotAVersion> {
        let mut numbers = [0; 3];
        for (position, part) in text.split('.').enumerate() {
            *numbers.get_mut(position).ok_or(NotAVersion)? = digits(part).ok_or(NotAVersion)?;
        }
        Ok(Self(numbers))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [major, minor, 0] => write!(f, "{major}.{minor}"),
            [major, minor, patch] => write!(f, "{major}.{minor}.{patch}"),
        }
    }
}

impl PatchLevel {
    /// The month of this time, in UTC.
    pub fn at(time: Timestamp) -> Self {
        let date = TimeZone::UTC.to_datetime(time);
        Self { year: date.year(), month: date.month() }
    }

    /// From Android's decimal YYYYMM. Some phones add a day.
    pub(crate) fn of_android(number: u64) -> Option<Self> {
        let number = if number > 999_999 { number / 100 } else { number };
        Self::new((number / 100).try_into().ok()?, (number % 100).try_into().ok()?)
    }

    /// As Android attests it.
    pub fn to_android(self) -> i32 {
        i32::from(self.year) * 100 + i32::from(self.month)
    }

    pub(crate) fn months_before(self, time: Timestamp) -> i32 {
        let now = Self::at(time);
        i32::from(now.year - self.year) * 12 + i32::from(now.month - self.month)
    }

    fn new(year: i16, month: i8) -> Option<Self> {
        ((1000..=9999).contains(&year) && (1..=12).contains(&month)).then_some(Self { year, month })
    }
}

impl FromStr for PatchLevel {
    type Err = NotAPatchLevel;

    fn from_str(text: &str) -> Result<Self, NotAPatchLevel> {
        let read = |(year, month)| Self::new(digits(year)?, digits(month)?);
        text.split_once('-').and_then(read).ok_or(NotAPatchLevel)
    }
}

impl fmt::Display for PatchLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}", self.year, self.month)
    }
}

crate::serde_as_text!(Version);
crate::serde_as_text!(PatchLevel);

/// A number with no sign.
fn digits<T: FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_as_numbers() {
        let rising = ["9.3", "17.7.2", "18", "18.0.1", "18.9", "18.10", "26.1"];
        assert!(rising.map(|text| text.parse::<Version>().unwrap()).is_sorted_by(|a, b| a < b));
        assert_eq!("18".parse::<Version>(), "18.0.0".parse());
        assert_eq!(Version::of_android(80_100), Some(Version([8, 1, 0])));
    }

    #[test]
    fn what_is_no_version_is_refused() {
        for text in ["", "18.", ".5", "18.5.1.2", "+18", "Version 18.5", "18,5", "99999"] {
            assert_eq!(text.parse::<Version>(), Err(NotAVersion), "{text}");
        }
    }

    #[test]
    fn a_patch_level_ages_by_calendar_months() {
        let level = PatchLevel::of_android(202_512).unwrap();
        assert_eq!(PatchLevel::of_android(20_251_205), Some(level));
        assert_eq!(level.months_before("2026-12-31T23:59:59Z".parse().unwrap()), 12);
        assert_eq!(level.months_before("2027-01-01T00:00:00Z".parse().unwrap()), 13);
        assert_eq!([0, 202_400, 202_413, u64::MAX].map(PatchLevel::of_android), [None; 4]);
    }
}

//! What the operator and the programs in its pods agree on.

use serde::{Deserialize, Serialize};

use crate::ConnectionLimit;

/// How `wbctl` exits when the HSM has refused the PIN, so that whatever ran it knows not to try again.
pub const PIN_REFUSED_EXIT_CODE: u8 = 5;
/// In the message of a login that failed in any other way, which may have been a wrong PIN too.
pub const LOGIN_FAILED: &str = "the login to the HSM failed";
/// The labels of keys that `wbctl check` must find, one on a line. An earlier release ignores it, unlike a flag.
pub const EXPECT_KEYS_VARIABLE: &str = "WB_EXPECT_KEYS";
/// Likewise: the file to which a check that passes writes its [`Report`].
pub const REPORT_VARIABLE: &str = "WB_CHECK_REPORT";
/// Likewise, for publishers: the thumbprints of the status keys that theirs replaces, with spaces between them.
pub const REPLACED_KEYS_VARIABLE: &str = "WB_REPLACED_KEYS";

/// What a check that passed has learnt. It fits into a termination message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    /// Of the programs in the image.
    pub version: String,
    /// Those that hold until the settings or the database's configuration change.
    pub warnings: Vec<String>,
    /// It is for the operator to judge, since the number of replicas changes without a check.
    pub connection_limit: Option<ConnectionLimit>,
}

/// The series and the number of a key whose label is `SERIES/NUMBER` or `SERIES/NUMBER-TAG`.
pub fn numbered(label: &str) -> Option<(&str, u32)> {
    let (series, last) = label.rsplit_once('/')?;
    let number = last.split_once('-').map_or(last, |(number, _)| number);
    Some((series, number.parse().ok()?))
}

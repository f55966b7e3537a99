//! The admin API's call that holds the stored devices against the present policy.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wb_devices::Finding;

use crate::id::MdvmId;

/// Its path.
pub const PATH: &str = "/admin/v1/device-reviews";

/// A call about one page of the devices.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Review {
    /// `next_after` of the page before.
    pub after: Option<MdvmId>,
    /// Revokes the devices with an unfixable vulnerability or a leaked key, and their wallets. Without it, this is a
    /// dry run.
    pub revoke: Option<bool>,
    /// From an earlier answer. The call is refused if the rules or serials have changed since. `revoke` needs it.
    pub policy_version: Option<String>,
}

/// What was found on one page.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ReviewedPage {
    /// How many devices on it were not revoked before.
    pub reviewed: u64,
    /// Those of them that would be refused.
    pub refused: Vec<Refused>,
    /// How many this call revoked.
    pub revoked: u64,
    /// It stands for the rules and serials that were applied.
    pub policy_version: String,
    /// `after` for the next page, unless this is the last.
    pub next_after: Option<MdvmId>,
}

/// The devices that would be refused for one cause.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Refused {
    /// The cause.
    #[serde(flatten)]
    pub finding: Finding,
    /// How many.
    pub devices: u64,
}

//! The Wallet Instance Attestation.

use serde::{Deserialize, Serialize};

use crate::attestation::KeptStatus;
use crate::jws::{Confirmation, Jwk};

/// The token's `typ`.
pub const TYPE: &str = "oauth-client-attestation+jwt";

/// The claims of a WIA. Only `cnf` and `client_status` differ between the wallets of one version.
#[derive(Debug, Serialize, Deserialize)]
pub struct Claims {
    /// The backend.
    pub iss: Option<String>,
    /// The client id.
    pub sub: String,
    /// When it was issued.
    pub iat: i64,
    /// When it expires.
    pub exp: i64,
    /// The wallet's key for this attestation.
    pub cnf: Confirmation<Jwk>,
    /// Where revocation will show.
    pub client_status: KeptStatus,
    /// EUDI TS3 §2.3.1, as are the next three.
    pub wallet_name: String,
    /// The wallet solution's version.
    pub wallet_version: String,
    /// How the wallet solution is certified.
    pub wallet_solution_certification_information: String,
    /// Where to read more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wallet_link: Option<String>,
}

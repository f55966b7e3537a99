//! The wallet API's routes, headers, bodies and errors.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wb_pki::{PublicKey, Thumbprint};

use crate::attestation::preferred_period;
use crate::id::{ClientInstanceId, WalletId};
use crate::jws::Jwk;
use crate::revocation::State;

/// The path of Challenge.
pub const CHALLENGE_PATH: &str = "/v1/wpb/challenge";
/// The path of Create Account.
pub const REGISTER_PATH: &str = "/v1/wpb/register";
/// The path of Create WIA.
pub const ATTESTATION_PATH: &str = "/v1/wpb/attestation";
/// The path of Delete Account.
pub const DELETE_PATH: &str = "/v1/wpb/deleteAccount";
/// The path of Revoke.
pub const REVOKE_PATH: &str = "/v1/wpb/revoke";
/// The path of the keys that sign attestations.
pub const JWKS_PATH: &str = "/v1/wpb/jwks";
/// The path of the revocation page.
pub const PAGE_PATH: &str = "/revoke";

/// The header with the challenge.
pub const AUTH_CHALLENGE: &str = "auth-challenge";
/// The header with the MDVM token.
pub const MDVM_TOKEN: &str = "mdvm-token";
/// The header with the wallet's id.
pub const WALLET_ID: &str = "wpb-wi-id";
/// The header with the body's digest.
pub const CONTENT_DIGEST: &str = "content-digest";

/// The label of the signature by the possession key.
pub const AUTH_SIGNATURE: &str = "wpb-auth-sig";
/// The label of the signature by the key to be attested.
pub const WIA_SIGNATURE: &str = "wpb-wia-sig";

/// What the signature of Create Account must cover.
pub const REGISTER_COVERS: &[&str] = &["@method", "@path", AUTH_CHALLENGE, MDVM_TOKEN];
/// What the signature of Delete Account must cover.
pub const DELETE_COVERS: &[&str] = &["@method", "@path", AUTH_CHALLENGE, MDVM_TOKEN, WALLET_ID];
/// What both signatures of Create WIA must cover, and that of a phone's request for a key attestation.
pub const ATTESTATION_COVERS: &[&str] =
    &["@method", "@path", AUTH_CHALLENGE, MDVM_TOKEN, WALLET_ID, CONTENT_DIGEST];

/// The largest body.
pub const MAX_BODY_BYTES: usize = 64 << 10;
/// The most that all headers may hold together.
pub const MAX_HEADER_BYTES: usize = 32 << 10;

/// The answer to Challenge.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ChallengeAnswer {
    /// Goes into the `Auth-Challenge` header as it is.
    pub wpb_auth_challenge: String,
}

/// The answer to Create Account.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct RegistrationAnswer {
    /// Goes into the `Wpb-Wi-Id` header.
    pub wpb_wi_id: WalletId,
    /// For the user to keep away from the phone.
    pub wpb_wi_revocation_code: String,
}

/// The body of Create WIA.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct AttestationRequest {
    /// The key to attest: a P-256 SubjectPublicKeyInfo in standard base64.
    pub wi_wia_pubk: String,
    /// For a renewal, the id that came with the last WIA for this Credential Issuer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wpb_client_instance_id: Option<ClientInstanceId>,
    /// The app's version, where the backend is configured with several. It is not read elsewhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub wallet_version: Option<serde_json::Value>,
    /// For how many seconds the Credential Issuer wants the status kept up.
    #[serde(default, deserialize_with = "preferred_period", skip_serializing_if = "Option::is_none")]
    pub preferred_client_status_period: Option<u64>,
}

/// The answer to Create WIA.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct AttestationAnswer {
    /// The WIA.
    pub wpb_wia: String,
    /// The id to present for its renewal.
    pub wpb_client_instance_id: ClientInstanceId,
}

/// The body of Revoke.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct RevocationRequest {
    /// The code, in any letter case and grouping.
    pub wpb_wi_revocation_code: String,
}

/// The answer to Revoke.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct RevocationAnswer {
    /// Always `REVOKED`.
    pub state: State,
}

/// A JSON Web Key Set.
#[derive(Serialize, ToSchema)]
pub struct KeySet {
    /// The `kid` of each is its RFC 7638 thumbprint.
    #[schema(value_type = Vec<Jwk>)]
    keys: Vec<ListedKey>,
}

#[derive(Serialize)]
struct ListedKey {
    #[serde(flatten)]
    jwk: Jwk,
    kid: Thumbprint,
    r#use: &'static str,
}

impl KeySet {
    /// That of these signing keys.
    pub fn of(keys: &[PublicKey]) -> Self {
        let listed = |key: &PublicKey| ListedKey { jwk: (*key).into(), kid: key.thumbprint(), r#use: "sig" };
        Self { keys: keys.iter().map(listed).collect() }
    }
}

/// The body of every error.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ErrorBody {
    /// What kind of error, for programs.
    pub code: String,
    /// The cause, for developers.
    pub description: String,
    /// When, in RFC 3339.
    pub timestamp: String,
    /// As in `X-Trace-Id` and the server's log.
    pub trace_id: String,
}

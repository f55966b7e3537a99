//! The key stores whose keys the backend attests.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A place that keeps users' keys, and what key attestations say about it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyStore {
    /// android-tee, android-strongbox, ios-secure-enclave, or your own name for a remote signing service.
    #[schemars(length(min = 1, max = 1024))]
    pub name: String,
    /// How well it protects its keys, such as iso_18045_high.
    #[schemars(length(min = 1, max = 16), inner(length(min = 1, max = 1024)))]
    pub key_storage: Vec<String>,
    /// How well it makes sure of the user. Without this, attestations say nothing of that.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16), inner(length(min = 1, max = 1024)))]
    pub user_authentication: Vec<String>,
    /// A URL that tells how it is certified.
    #[schemars(length(min = 1, max = 1024))]
    pub certification: String,
}

//! The OpenAPI document: the handlers' own descriptions, and what they all have in common.

use std::sync::LazyLock;

use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use serde_json::{Value, json};
use utoipa::OpenApi;
use wb_protocol::{api, audit, device_api, device_review, key_attestation, revocation, wallet_record};

use crate::error::code;
use crate::operations::{attest_keys, challenge, create_account, create_wia, delete_account, jwks, revoke};
use crate::{admin, devices};

pub(crate) const PATH: &str = "/openapi.json";

/// For each path, what its signatures cover, and its errors beside 400 and 500.
const OPERATIONS: &[(&str, &[&str], &[u16])] = &[
    (api::CHALLENGE_PATH, &[], &[]),
    (api::REGISTER_PATH, api::REGISTER_COVERS, &[401, 403, 409, 503]),
    (api::ATTESTATION_PATH, api::ATTESTATION_COVERS, &[401, 403, 404, 429, 503]),
    (api::DELETE_PATH, api::DELETE_COVERS, &[401, 404, 503]),
    (key_attestation::PATH, api::ATTESTATION_COVERS, &[401, 403, 404, 429, 503]),
    (api::JWKS_PATH, &[], &[]),
    (api::REVOKE_PATH, &[], &[404, 503]),
    (device_api::CHALLENGE_PATH, &[], &[404]),
    (device_api::ANDROID_REGISTER_PATH, device_api::REGISTER_COVERS, &[401, 403, 404, 409, 503]),
    (device_api::ANDROID_RENEWAL_PATH, device_api::RENEWAL_COVERS, &[401, 403, 404, 503]),
    (device_api::IOS_REGISTER_PATH, device_api::REGISTER_COVERS, &[401, 403, 404, 409, 503]),
    (device_api::IOS_RENEWAL_PATH, device_api::RENEWAL_COVERS, &[401, 403, 404, 503]),
    (device_api::DELETE_PATH, device_api::DELETE_COVERS, &[401, 404, 503]),
    (device_review::PATH, &[], &[403, 404, 409, 429, 503]),
    (revocation::REVOCATIONS_PATH, &[], &[403, 429, 503]),
    (revocation::SWEEP_PATH, &[], &[403, 429, 503]),
    (revocation::KEY_STORE_SWEEP_PATH, &[], &[403, 429, 503]),
    (key_attestation::REMOTE_PATH, &[], &[403, 404, 429, 503]),
    (wallet_record::LOOKUPS_PATH, &[], &[403, 404, 503]),
    (wallet_record::ERASURES_PATH, &[], &[403, 404, 429, 503]),
    (audit::AUDIT_LOG_PATH, &[], &[403, 503]),
];

#[derive(OpenApi)]
#[openapi(
    info(title = "Wallet Backend", description = "Registers wallets, attests them and revokes them."),
    tags(
        (name = "wallet", description = "For wallet apps, through the public ingress."),
        (name = "device", description = "For wallet apps too, where the backend checks phones itself."),
        (name = "issuer", description = "For Credential Issuers, through the public ingress."),
        // Generators refuse the security scheme `mutualTLS`, so it is said here.
        (name = "admin", description = "On a port of its own. It takes only clients with a certificate, over mutual TLS. \
            Any call may have the header X-Case-Reference, of up to 30 characters, which goes into its audit record.")),
    paths(challenge::handle, create_account::handle, create_wia::handle, delete_account::handle, revoke::handle,
        devices::challenge::handle, devices::android::register, devices::android::renew, devices::ios::register,
        devices::ios::renew, devices::delete::handle,
        attest_keys::handle, admin::attest_keys::handle, jwks::handle,
        admin::revoke, admin::sweep::all, admin::sweep::key_store, admin::wallet_records::look_up,
        admin::wallet_records::erase, admin::audit_log::read, admin::device_review::handle),
    components(schemas(api::ErrorBody))
)]
struct Handlers;

pub(crate) async fn handle() -> impl IntoResponse {
    static DOCUMENT: LazyLock<String> = LazyLock::new(document);
    ([(CONTENT_TYPE, "application/json")], DOCUMENT.as_str())
}

fn document() -> String {
    let mut document = serde_json::to_value(Handlers::openapi()).expect("the document has string keys");
    let schemas = &mut document["components"]["schemas"];
    schemas["ErrorCode"] = json!({
        "type": "string",
        "description": "What kind of error, for programs. A later release may add codes.",
        "enum": Vec::from_iter(code::ALL.iter().map(|code| code.name)),
    });
    schemas["ErrorBody"]["properties"]["code"] = json!({"$ref": "#/components/schemas/ErrorCode"});
    for (path, covers, errors) in OPERATIONS {
        for (_, operation) in document["paths"][path].as_object_mut().into_iter().flatten() {
            if !covers.is_empty() {
                operation["parameters"] = signed_headers(path, covers);
            }
            for status in [400, 500].iter().chain(*errors) {
                operation["responses"][status.to_string()] = error(*status);
            }
        }
    }
    format!("{document:#}\n")
}

fn signed_headers(path: &str, covers: &[&str]) -> Value {
    let label =
        if path.starts_with(device_api::PREFIX) { device_api::AUTH_SIGNATURE } else { api::AUTH_SIGNATURE };
    let described = crate::authentication::required_headers(covers).map(|name| {
        let description = match name {
            api::AUTH_CHALLENGE => "From Challenge.".into(),
            api::MDVM_TOKEN => "The MDVM's token for this phone.".into(),
            api::WALLET_ID => "From Create Account.".into(),
            device_api::DEVICE_ID => "From the device's registration.".into(),
            api::CONTENT_DIGEST => "RFC 9530, with sha-256 or sha-512.".into(),
            "signature-input" => format!("RFC 9421. Each signature covers at least: {}.", covers.join(" ")),
            _ => format!("RFC 9421, labelled {label}: 64 bytes r||s, or ASN.1 DER."),
        };
        json!({"name": name, "in": "header", "required": true, "description": description, "schema": {"type": "string"}})
    });
    described.collect()
}

fn error(status: u16) -> Value {
    let description = match status {
        400 => "The request is malformed or past a limit, or its challenge is refused.",
        401 => "The MDVM token, a signature or the digest is refused.",
        403 => {
            "The wallet is revoked, the device, its key store or its version is refused, or the client's role does not allow this."
        }
        404 => "No wallet or device matches, or this route is off.",
        409 => "The key or the MDVM's id has a record already, or the policy has changed.",
        429 => "The account has too many live status entries, or the client would pass its daily limit.",
        503 => "A dependency is unavailable, or the server is overloaded.",
        _ => "A bug.",
    };
    let schema = json!({"$ref": "#/components/schemas/ErrorBody"});
    let mut answer = json!({"description": description, "content": {"application/json": {"schema": schema}}});
    if status == 503 {
        answer["headers"] =
            json!({"Retry-After": {"description": "In seconds.", "schema": {"type": "integer"}}});
    }
    answer
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_committed_document_is_the_one_served() {
        wb_config::reference::assert_generated("docs/openapi.json", &super::document());
    }
}

//! The challenge key: current, next and previous. Pods accept all three, so one rolling update fails no challenge.

use std::collections::BTreeMap;

use base64::prelude::*;
use jiff::Timestamp;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use sha2::{Digest, Sha256};
use wb_crd::{Kind, ROTATE_CHALLENGE_KEY, WalletBackend};

use super::outcome::{Action, Notice, Plan, Verb, later};
use super::window::Window;
use crate::observed::{Workload, find_secret};
use crate::resources::{self, CHALLENGE_KEYS, CONFIG, configuration};

const ROTATED_AT: &str = "walletbackend.dev/rotated-at";

pub(super) struct Input<'a> {
    pub(super) backend: &'a WalletBackend,
    pub(super) secrets: &'a [Secret],
    pub(super) servers: Workload<'a>,
    pub(super) window: Window,
    pub(super) entropy: &'a [u8; 32],
    pub(super) now: Timestamp,
}

/// With the keys that pods should have, once they are recorded.
pub(super) fn plan(input: &Input<'_>) -> (Plan, Option<[String; 3]>) {
    let &Input { backend, secrets, servers, window, entropy, now } = input;
    let mut plan = Plan::new(now);
    let secret = find_secret(secrets, &secret_name(backend));
    let request = backend.request(ROTATE_CHALLENGE_KEY);
    let Some((secret, keys)) = secret.and_then(|secret| Some((secret, keys_in(secret)?))) else {
        // If it was deleted or spoilt, the pods' own copy puts it right.
        let running =
            servers.template_annotation(CONFIG).and_then(|config| keys_in(find_secret(secrets, config)?));
        let keys = running.unwrap_or_else(|| [0, 1, 2].map(|number| new_key(entropy, number)));
        write(input, &mut plan, secret, keys, request);
        return (plan, None);
    };
    let answered = secret.annotations().get(ROTATE_CHALLENGE_KEY);
    let is_scheduled = rotated_at(backend, secrets)
        .is_none_or(|at| plan.is_due(later(at, backend.spec.challenge_key.rotate_after.0)))
        && window.wait_reason(&mut plan).is_none();
    // A pod that is two rotations behind would refuse the new pods' challenges.
    let digest = resources::digest(&keys);
    let all_have_them =
        servers.is_rolled_out() && servers.in_use(CHALLENGE_KEYS).iter().all(|used| *used == digest);
    if all_have_them && (is_scheduled || (request.is_some() && request != answered)) {
        let [current, next, _] = keys.clone();
        write(input, &mut plan, Some(secret), [next, new_key(entropy, 0), current], request.or(answered))
            .tell(Notice::new("ChallengeKeyRotated", "the next challenge key signs from this rollout on"));
    }
    (plan, Some(keys))
}

/// A secret value that only the operator and the pods have, once it is recorded.
pub(super) fn current_key(backend: &WalletBackend, secrets: &[Secret]) -> Option<String> {
    let [current, ..] = keys_in(find_secret(secrets, &secret_name(backend))?)?;
    Some(current)
}

pub(super) fn rotated_at(backend: &WalletBackend, secrets: &[Secret]) -> Option<Timestamp> {
    find_secret(secrets, &secret_name(backend))?.annotations().get(ROTATED_AT)?.parse().ok()
}

fn write<'p>(
    &Input { backend, now, .. }: &Input<'_>,
    plan: &'p mut Plan,
    old: Option<&Secret>,
    keys: [String; 3],
    request: Option<&String>,
) -> &'p mut Action {
    let mut annotations = BTreeMap::from([(ROTATED_AT.to_owned(), now.to_string())]);
    if let Some(request) = request {
        annotations.insert(ROTATE_CHALLENGE_KEY.into(), request.clone());
    }
    let mut metadata = resources::annotated(backend, &secret_name(backend), annotations);
    metadata.resource_version = old.and_then(Secret::resource_version);
    let names = configuration::CHALLENGE_KEYS.map(String::from);
    let data = names.into_iter().zip(keys.map(|key| ByteString(key.into()))).collect();
    let secret = Secret { metadata, data: Some(data), ..Default::default() };
    plan.progress.push(Notice::new("RollingOut", "the challenge keys are changing"));
    plan.act(if old.is_some() { Verb::Replace } else { Verb::Create }, Kind::Secret, &secret)
}

fn new_key(entropy: &[u8], number: u8) -> String {
    let digest = Sha256::new().chain_update("challenge key").chain_update([number]).chain_update(entropy);
    BASE64_STANDARD.encode(digest.finalize())
}

pub(super) fn secret_name(backend: &WalletBackend) -> String {
    format!("{}-challenge", backend.name_any())
}

fn keys_in(secret: &Secret) -> Option<[String; 3]> {
    let key = |name: &str| {
        let text = String::from_utf8(secret.data.as_ref()?.get(name)?.0.clone()).ok()?;
        Some(text).filter(|text| text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_graphic()))
    };
    let [current, next, previous] = configuration::CHALLENGE_KEYS.map(key);
    Some([current?, next?, previous?])
}

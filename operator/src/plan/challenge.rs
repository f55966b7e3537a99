//! The challenge key: current, next and previous. Pods accept all three, so one rolling update fails no challenge.

use base64::prelude::*;
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Finding, Planner, Verb};
use crate::api::ROTATE_CHALLENGE_KEY;
use crate::kind::Kind;
use crate::observed::Observed;
use crate::resources::{self, CHALLENGE_KEYS, CONFIG, configuration};

const ROTATED_AT: &str = "walletbackend.dev/rotated-at";

impl Planner<'_> {
    /// Returns the keys that pods should have, once they are recorded.
    pub(super) fn keep_challenge_keys(&mut self) -> Option<[String; 3]> {
        let seen = self.seen;
        let (secret, request) = (own_secret(seen), seen.request(ROTATE_CHALLENGE_KEY));
        let Some((secret, keys)) = secret.and_then(|secret| Some((secret, keys_in(secret)?))) else {
            // If it was deleted or spoilt, the pods' own copy puts it right.
            let running = seen.template_has(CONFIG).and_then(|config| keys_in(seen.secret(config)?));
            self.write_challenge_keys(
                secret,
                running.unwrap_or_else(|| [0, 1, 2].map(|number| self.new_key(number))),
                request,
            );
            return None;
        };
        let answered = secret.annotations().get(ROTATE_CHALLENGE_KEY);
        let is_scheduled = rotated_at(seen)
            .is_none_or(|at| self.is_due(at + seen.backend.spec.challenge_key.rotate_after.0));
        // A pod that is two rotations behind would refuse the new pods' challenges.
        let digest = resources::digest(&keys);
        let all_have_them =
            seen.is_rolled_out() && seen.in_use(CHALLENGE_KEYS).iter().all(|used| *used == digest);
        if all_have_them && (is_scheduled || (request.is_some() && request != answered)) {
            let [current, next, _] = keys.clone();
            let action = self.write_challenge_keys(
                Some(secret),
                [next, self.new_key(0), current],
                request.or(answered),
            );
            action.tell(Finding::new(
                "ChallengeKeyRotated",
                "the next challenge key signs from this rollout on",
            ));
        }
        Some(keys)
    }

    fn write_challenge_keys(
        &mut self,
        old: Option<&Secret>,
        keys: [String; 3],
        request: Option<&String>,
    ) -> &mut super::Action {
        let data: Value = configuration::CHALLENGE_KEYS
            .into_iter()
            .zip(keys.map(|key| BASE64_STANDARD.encode(key)))
            .collect();
        let annotations = json!({ROTATED_AT: self.seen.now, ROTATE_CHALLENGE_KEY: request});
        let metadata =
            json!({"annotations": annotations, "resourceVersion": old.and_then(Secret::resource_version)});
        let secret = resources::owned(
            &self.seen.backend,
            Kind::Secret,
            &secret_name(self.seen),
            json!({"metadata": metadata, "data": data}),
        );
        self.plan.progress.push(Finding::new("RollingOut", "the challenge keys are changing"));
        self.act(if old.is_some() { Verb::Replace } else { Verb::Create }, Kind::Secret, &secret)
    }

    fn new_key(&self, number: u8) -> String {
        BASE64_STANDARD.encode(
            Sha256::new()
                .chain_update("challenge key")
                .chain_update([number])
                .chain_update(self.seen.entropy)
                .finalize(),
        )
    }
}

pub(super) fn rotated_at(seen: &Observed) -> Option<Timestamp> {
    own_secret(seen)?.annotations().get(ROTATED_AT)?.parse().ok()
}

fn own_secret(seen: &Observed) -> Option<&Secret> {
    seen.secret(&secret_name(seen))
}

fn secret_name(seen: &Observed) -> String {
    format!("{}-challenge", seen.backend.name_any())
}

fn keys_in(secret: &Secret) -> Option<[String; 3]> {
    let key = |name: &str| {
        let text = String::from_utf8(secret.data.as_ref()?.get(name)?.0.clone()).ok()?;
        Some(text).filter(|text| text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_graphic()))
    };
    let [current, next, previous] = configuration::CHALLENGE_KEYS.map(key);
    Some([current?, next?, previous?])
}

//! The servers' configuration file, and the Secret that holds it with the keys that it names.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Value, json};
use wb_config::{Config, ConfigError, RelayConfig};
use wb_crd::{BackendSpec, WalletBackend, to_json};

use super::settings::{self, PIN};
use super::{
    ADMIN_PORT, API_MONITORING_PORT, API_PORT, RELAY_MONITORING_PORT, STATUS_MONITORING_PORT, STATUS_PORT,
};

pub(crate) const FILE: &str = "config.toml";
/// The keys of the challenge Secret, and of the configuration's. The first signs.
pub(crate) const CHALLENGE_KEYS: [&str; 3] = ["challenge-current", "challenge-next", "challenge-previous"];

/// The keys that pods are to use.
pub(crate) struct Keys<'a> {
    /// The HSM labels of the WIA key and of the status key.
    pub(crate) labels: [&'a str; 2],
    /// Their chains, in PEM.
    pub(crate) chains: [&'a str; 2],
    pub(crate) challenge: &'a [String; 3],
}

pub(crate) fn secret(
    backend: &WalletBackend,
    spec: &BackendSpec,
    keys: &Keys<'_>,
) -> Result<(String, Value), ConfigError> {
    let toml = config(spec, keys.labels)?.to_toml();
    let files = [(FILE, &*toml), ("wia.crt", keys.chains[0]), ("status.crt", keys.chains[1])].into_iter();
    let files = files.chain(CHALLENGE_KEYS.into_iter().zip(keys.challenge.iter().map(String::as_str)));
    let files: BTreeMap<_, _> = files.map(|(key, text)| (key.into(), text.into())).collect();
    Ok(super::immutable_secret(backend, "config", None, &files))
}

/// The part of a configuration that relays read, if it has events.
pub(crate) fn relay_file(Config { database, events, log, .. }: Config) -> Option<String> {
    Some(RelayConfig { database, events: events?, log }.to_toml())
}

/// Checked as the servers will check it. Its paths are relative to its folder.
pub(crate) fn config(spec: &BackendSpec, labels: [&str; 2]) -> Result<Config, ConfigError> {
    let BackendSpec { database, hsm, status, bucket, .. } = spec;
    let listen = |port| format!("[::]:{port}");
    let path = |is_set: bool, path: &'static str| is_set.then_some(path);
    let mounted = settings::mounted_files(spec);
    let issuers = spec.mdvm.issuers.iter().enumerate().map(|(number, issuer)| {
        let files = |role| -> Vec<_> {
            let folder = format!("mdvm/{number}/{role}/");
            mounted.iter().map(|named| &named.path).filter(|path| path.starts_with(&folder)).collect()
        };
        json!({
            "issuer": issuer.issuer, "ca_files": files("ca"), "crl_files": files("crl"), "key_files": files("key"),
            "fetch_crls": issuer.fetch_crls, "jwks_url": issuer.jwks_url, "jwks_ca_file": files("jwks-ca").first(),
        })
    });
    let mut config = json!({
        "provider": in_snake_case(&spec.provider),
        "api": in_snake_case(&spec.api),
        "revocation_page": in_snake_case(&spec.revocation_page),
        "admin": spec.admin.as_ref().map(|admin| json!({
            "listen": listen(ADMIN_PORT), "clients": admin.clients.iter().map(in_snake_case).collect::<Value>(),
            "certificate_file": "admin/tls.crt", "key_file": "admin/tls.key", "client_ca_file": "admin/ca.crt",
        })),
        "challenge": {"key_files": CHALLENGE_KEYS},
        "mdvm": {"issuers": issuers.collect::<Vec<_>>()},
        "database": {
            "url": database.url,
            "password_file": path(database.password.is_some(), "database/password"),
            "ca_file": path(database.ca.is_some(), "database/ca.crt"),
            "certificate_file": path(database.tls_secret.is_some(), "database/tls.crt"),
            "key_file": path(database.tls_secret.is_some(), "database/tls.key"),
            "connections": database.connections,
            "dangerously_allow_plaintext": database.dangerously_allow_plaintext,
            "dangerously_skip_host_name_check": database.dangerously_skip_host_name_check,
        },
        "hsm": {
            "module": hsm.module, "token_label": hsm.token_label, "pin_file": PIN,
            "sessions": hsm.sessions, "environment": hsm.environment,
        },
        "wia_key": {"label": labels[0], "certificate_file": "wia.crt"},
        "status_key": {"label": labels[1], "certificate_file": "status.crt"},
        "status": {
            "public_url": status.public_url, "issuer": status.issuer, "list_size": status.list_size,
            "publish_every": status.publish_every,
            "listen": listen(STATUS_PORT), "monitoring_listen": listen(STATUS_MONITORING_PORT),
        },
        "bucket": {
            "url": bucket.url, "options": bucket.options,
            "credentials_dir": path(bucket.credentials_secret.is_some(), "credentials"),
            "ca_file": path(bucket.ca.is_some(), "bucket/ca.crt"),
        },
        "events": spec.events.as_ref().map(|events| json!({
            "brokers": events.brokers, "topic": events.topic, "group": events.group,
            "ca_file": path(events.ca.is_some(), "events/ca.crt"),
            "certificate_file": path(events.tls_secret.is_some(), "events/tls.crt"),
            "key_file": path(events.tls_secret.is_some(), "events/tls.key"),
            "scram_user": events.scram_user, "scram_mechanism": events.scram_mechanism,
            "scram_password_file": path(events.scram_password.is_some(), "events/password"),
            "dangerously_allow_plaintext": events.dangerously_allow_plaintext,
            "monitoring_listen": listen(RELAY_MONITORING_PORT),
        })),
        "lifetimes": in_snake_case(&spec.lifetimes),
        "retention": spec.retention.as_ref().map(in_snake_case),
        "log": spec.log,
    });
    config["revocation_page"]["language_files"] =
        settings::language_files(spec).map(|named| named.path).collect();
    config["api"]["listen"] = listen(API_PORT).into();
    config["api"]["monitoring_listen"] = listen(API_MONITORING_PORT).into();
    let config: Config = serde_path_to_error::deserialize(config)
        .map_err(|error| ConfigError::new(error.path().to_string(), error.inner()))?;
    config.check().map(|()| config)
}

fn in_snake_case(section: &impl Serialize) -> Value {
    let snake = |name: &String| {
        name.chars()
            .flat_map(|c| [c.is_ascii_uppercase().then_some('_'), Some(c.to_ascii_lowercase())])
            .flatten()
            .collect()
    };
    to_json(section)
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, value)| -> (String, _) { (snake(name), value.clone()) })
        .collect()
}

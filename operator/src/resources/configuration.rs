//! The servers' configuration file, and the Secret that holds it with the keys that it names.

use std::collections::BTreeMap;
use std::net::{Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use k8s_openapi::api::core::v1::Secret;
use url::Url;
use wb_config::{self as config, Config, ConfigError, RelayConfig};
use wb_crd::{self as crd, BackendSpec, Purpose, WalletBackend};
use wb_protocol::key_attestation::is_on_the_phone;

use super::field::{NamedFile, parse};
use super::files::{self, IssuerFiles, PIN};
use super::{
    ADMIN_PORT, API_MONITORING_PORT, API_PORT, RELAY_MONITORING_PORT, STATUS_MONITORING_PORT, STATUS_PORT,
    devices,
};

pub(crate) const FILE: &str = "config.toml";
/// The keys of the challenge Secret, and of the configuration's. The first signs.
pub(crate) const CHALLENGE_KEYS: [&str; 3] = ["challenge-current", "challenge-next", "challenge-previous"];

/// The keys that pods are to use.
pub(crate) struct Keys<'a> {
    /// One for each purpose that they use.
    pub(crate) signing: BTreeMap<Purpose, SigningKey<'a>>,
    pub(crate) challenge: &'a [String; 3],
}

pub(crate) struct SigningKey<'a> {
    /// In the HSM.
    pub(crate) label: &'a str,
    /// In PEM.
    pub(crate) chain: &'a str,
}

/// The device checks stay off while there is no key for them, and so do the key stores that need them.
pub(crate) fn secret(
    backend: &WalletBackend,
    spec: &BackendSpec,
    keys: &Keys<'_>,
) -> Result<Secret, ConfigError> {
    let mut spec = spec.clone();
    if !keys.signing.contains_key(&Purpose::Mdvm) {
        spec.devices = None;
        spec.key_stores.retain(|store| !is_on_the_phone(&store.name));
    }
    let config = config(&spec, |purpose| keys.signing[&purpose].label.into())?;
    let mut files = BTreeMap::from([(FILE.to_owned(), config.to_toml().into_bytes())]);
    for (&purpose, key) in &keys.signing {
        files.insert(chain_file(purpose), key.chain.into());
    }
    for (name, key) in CHALLENGE_KEYS.into_iter().zip(keys.challenge) {
        files.insert(name.into(), key.as_bytes().into());
    }
    Ok(super::immutable_secret(backend, "config", None, &files))
}

/// The key in that Secret, and the file in a pod, that holds a signing key's chain.
pub(crate) fn chain_file(purpose: Purpose) -> String {
    format!("{}.crt", purpose.name())
}

/// For Jobs, which run before there is any signing key.
pub(crate) fn without_keys(spec: &BackendSpec) -> Result<Config, ConfigError> {
    config(spec, |purpose| format!("no {} key", purpose.title()))
}

/// The part of a configuration that relays read, if it has events.
pub(crate) fn relay_file(Config { database, events, log, .. }: Config) -> Option<String> {
    Some(RelayConfig { database, events: events?, log }.to_toml())
}

/// Checked as the servers will check it. Its paths are relative to its folder.
fn config(spec: &BackendSpec, label_of: impl Fn(Purpose) -> String) -> Result<Config, ConfigError> {
    let signing_key = |purpose| config::SigningKey {
        label: label_of(purpose),
        certificate_file: chain_file(purpose).into(),
    };
    let config = Config {
        provider: provider(&spec.provider)?,
        api: api(&spec.api)?,
        revocation_page: revocation_page(spec)?,
        admin: spec.admin.as_ref().map(admin),
        challenge: config::Challenge { key_files: CHALLENGE_KEYS.map(PathBuf::from).into() },
        mdvm: mdvm(spec)?,
        devices: spec.devices.as_ref().map(devices::section).transpose()?,
        key_stores: key_stores(&spec.key_stores)?,
        database: database(&spec.database),
        hsm: hsm(&spec.hsm),
        wia_key: signing_key(Purpose::Wia),
        status_key: signing_key(Purpose::Status),
        mdvm_key: spec.devices.as_ref().map(|_| signing_key(Purpose::Mdvm)),
        status: status(&spec.status)?,
        bucket: bucket(&spec.bucket)?,
        events: spec.events.as_ref().map(events),
        lifetimes: lifetimes(&spec.lifetimes),
        retention: spec.retention.as_ref().map(retention),
        log: spec.log,
    };
    config.check()?;
    Ok(config)
}

fn provider(spec: &crd::Provider) -> Result<config::Provider, ConfigError> {
    let version = |other: &crd::WalletVersion| config::WalletVersion {
        version: other.version.clone(),
        certification: other.certification.clone(),
    };
    Ok(config::Provider {
        issuer: spec.issuer.clone(),
        client_id: spec.client_id.clone(),
        wallet_name: spec.wallet_name.clone(),
        wallet_version: spec.wallet_version.clone(),
        wallet_certification: spec.wallet_certification.clone(),
        wallet_link: optional_url("provider.wallet_link", &spec.wallet_link)?,
        other_versions: spec.other_versions.iter().map(version).collect(),
    })
}

fn api(spec: &crd::Api) -> Result<config::Api, ConfigError> {
    Ok(config::Api {
        public_url: parse("api.public_url", &spec.public_url)?,
        listen: everywhere(API_PORT),
        monitoring_listen: everywhere(API_MONITORING_PORT),
        max_entries_per_wallet: spec.max_entries_per_wallet.unsigned_abs(),
    })
}

fn revocation_page(spec: &BackendSpec) -> Result<config::RevocationPage, ConfigError> {
    let page = &spec.revocation_page;
    Ok(config::RevocationPage {
        support_url: optional_url("revocation_page.support_url", &page.support_url)?,
        imprint_url: optional_url("revocation_page.imprint_url", &page.imprint_url)?,
        privacy_url: optional_url("revocation_page.privacy_url", &page.privacy_url)?,
        language_files: files::language_files(spec).map(|named| named.path.into()).collect(),
        languages: page.languages.clone(),
    })
}

fn admin(spec: &crd::Admin) -> config::Admin {
    let client = |client: &crd::AdminClient| config::AdminClient {
        name: client.name.clone(),
        role: client.role,
        daily_limit: client.daily_limit.map(i32::unsigned_abs),
        key_stores: client.key_stores.clone(),
    };
    config::Admin {
        listen: everywhere(ADMIN_PORT),
        certificate_file: "admin/tls.crt".into(),
        key_file: "admin/tls.key".into(),
        client_ca_file: "admin/ca.crt".into(),
        clients: spec.clients.iter().map(client).collect(),
    }
}

fn mdvm(spec: &BackendSpec) -> Result<config::Mdvm, ConfigError> {
    let mut issuers = Vec::new();
    for (number, issuer) in spec.mdvm.iter().flat_map(|mdvm| &mdvm.issuers).enumerate() {
        let IssuerFiles { cas, crls, keys, jwks_ca } = files::issuer_files(number, issuer);
        let path = |named: NamedFile| PathBuf::from(named.path);
        issuers.push(config::MdvmIssuer {
            issuer: issuer.issuer.clone(),
            ca_files: cas.into_iter().map(path).collect(),
            crl_files: crls.into_iter().map(path).collect(),
            fetch_crls: issuer.fetch_crls,
            key_files: keys.into_iter().map(path).collect(),
            jwks_url: optional_url(&format!("mdvm.issuers[{number}].jwks_url"), &issuer.jwks_url)?,
            jwks_ca_file: jwks_ca.map(path),
        });
    }
    Ok(config::Mdvm { issuers })
}

fn key_stores(spec: &[crd::KeyStore]) -> Result<Vec<config::KeyStore>, ConfigError> {
    let store = |(number, store): (usize, &crd::KeyStore)| {
        Ok(config::KeyStore {
            name: store.name.clone(),
            key_storage: store.key_storage.clone(),
            user_authentication: store.user_authentication.clone(),
            certification: parse(&format!("key_stores[{number}].certification"), &store.certification)?,
        })
    };
    spec.iter().enumerate().map(store).collect()
}

fn database(spec: &crd::Database) -> config::Database {
    let has_identity = spec.tls_secret.is_some() || spec.key.is_some();
    let own_password_file = spec.password_path.as_ref().map(PathBuf::from);
    config::Database {
        url: spec.url.clone(),
        password_file: path_if(&spec.password, "database/password").or(own_password_file),
        ca_file: path_if(&spec.ca, "database/ca.crt"),
        certificate_file: has_identity.then(|| "database/tls.crt".into()),
        key_file: has_identity.then(|| "database/tls.key".into()),
        connections: spec.connections.unsigned_abs(),
        dangerously_allow_plaintext: spec.dangerously_allow_plaintext,
        dangerously_skip_host_name_check: spec.dangerously_skip_host_name_check,
    }
}

fn hsm(spec: &crd::Hsm) -> config::Hsm {
    config::Hsm {
        module: spec.module.clone().into(),
        token_label: spec.token_label.clone(),
        pin_file: PIN.into(),
        sessions: spec.sessions.unsigned_abs(),
        environment: spec.environment.clone(),
    }
}

fn status(spec: &crd::StatusLists) -> Result<config::Status, ConfigError> {
    Ok(config::Status {
        public_url: parse("status.public_url", &spec.public_url)?,
        issuer: spec.issuer.clone(),
        listen: everywhere(STATUS_PORT),
        monitoring_listen: everywhere(STATUS_MONITORING_PORT),
        list_size: spec.list_size.unsigned_abs(),
        publish_every: spec.publish_every,
    })
}

fn bucket(spec: &crd::Bucket) -> Result<config::Bucket, ConfigError> {
    Ok(config::Bucket {
        url: parse("bucket.url", &spec.url)?,
        options: spec.options.clone(),
        credentials_dir: path_if(&spec.credentials_secret, "credentials"),
        ca_file: path_if(&spec.ca, "bucket/ca.crt"),
    })
}

fn events(spec: &crd::Events) -> config::Events {
    let has_identity = spec.tls_secret.is_some() || spec.key.is_some();
    let own_password_file = spec.sasl_password_path.as_ref().map(PathBuf::from);
    config::Events {
        brokers: spec.brokers.clone(),
        topic: spec.topic.clone(),
        group: spec.group.clone(),
        ca_file: path_if(&spec.ca, "events/ca.crt"),
        certificate_file: has_identity.then(|| "events/tls.crt".into()),
        key_file: has_identity.then(|| "events/tls.key".into()),
        sasl_mechanism: spec.sasl_mechanism,
        sasl_user: spec.sasl_user.clone(),
        sasl_password_file: path_if(&spec.sasl_password, "events/password").or(own_password_file),
        scram_user: spec.scram_user.clone(),
        scram_password_file: path_if(&spec.scram_password, "events/password"),
        scram_mechanism: spec.scram_mechanism,
        dangerously_allow_plaintext: spec.dangerously_allow_plaintext,
        monitoring_listen: everywhere(RELAY_MONITORING_PORT),
    }
}

fn lifetimes(spec: &crd::Lifetimes) -> config::Lifetimes {
    let &crd::Lifetimes { challenge, wia, client_status, max_status, status_list, ttl, backdate } = spec;
    config::Lifetimes { challenge, wia, client_status, max_status, status_list, ttl, backdate }
}

fn retention(spec: &crd::Retention) -> config::Retention {
    let &crd::Retention { audit_log, revoked_accounts, unused_devices } = spec;
    config::Retention { audit_log, revoked_accounts, unused_devices }
}

fn everywhere(port: u16) -> SocketAddr {
    (Ipv6Addr::UNSPECIFIED, port).into()
}

/// Where a pod has the file, if the spec names one.
fn path_if<T>(field: &Option<T>, path: &str) -> Option<PathBuf> {
    field.is_some().then(|| path.into())
}

fn optional_url(key: &str, text: &Option<String>) -> Result<Option<Url>, ConfigError> {
    text.as_deref().map(|text| parse(key, text)).transpose()
}

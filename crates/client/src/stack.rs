//! `stack.json`: where a backend for trying things is, and the credentials for playing its clients.

use std::path::{Path, PathBuf};

use anyhow::Context;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Url;
use wb_config::file;
use wb_devices::Fingerprint;
use wb_pki::authority::Authority;
use wb_pki::{Anchors, CertificateDer};

use crate::api::Api;
use crate::key::SoftwareKey;
use crate::mdvm::StandInMdvm;
use crate::phone::{Apple, Google, Vendors};
use crate::verifier::Verifier;

/// In the file, a path is absolute or relative to it.
#[derive(Serialize, Deserialize)]
pub struct Stack {
    /// The wallet API.
    pub api_url: String,
    /// The base URL of the status lists.
    pub status_url: String,
    /// The CA of both, if they are served over TLS that the system does not trust.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls_ca: Option<PathBuf>,
    /// The root of both `x5c` chains.
    pub trust_anchor: PathBuf,
    /// The `iss` of the MDVM's tokens.
    pub mdvm_issuer: String,
    /// The key that signs them.
    pub mdvm_key: PathBuf,
    /// Its chain, leaf first.
    pub mdvm_chain: PathBuf,
    /// The admin API.
    pub admin_url: String,
    /// The CA of its server's certificate.
    pub admin_ca: PathBuf,
    /// A client's certificate with the role `admin`.
    pub admin_cert: PathBuf,
    /// That client's key.
    pub admin_key: PathBuf,
    /// A URL that psql accepts.
    pub database_url: Option<String>,
    /// The servers' configuration file.
    pub config: Option<PathBuf>,
    /// The api-server's process.
    pub api_pid: Option<u32>,
    /// The publisher's process.
    pub publisher_pid: Option<u32>,
    /// For made-up phones, if the backend admits them.
    #[serde(flatten)]
    pub phones: Option<Phones>,
    /// For a remote signing service, if the backend has one.
    #[serde(flatten)]
    pub key_service: Option<KeyService>,
}

/// A client of the admin API with the role `key-service`.
#[derive(Serialize, Deserialize)]
pub struct KeyService {
    /// Its certificate.
    pub key_service_cert: PathBuf,
    /// Its key.
    pub key_service_key: PathBuf,
    /// The key store that it may name.
    pub key_service_store: String,
}

/// The test roots that a backend's device checks trust, and the app that they admit.
#[derive(Serialize, Deserialize)]
pub struct Phones {
    /// In place of Google's root.
    pub android_root: PathBuf,
    /// Its private key.
    pub android_root_key: PathBuf,
    /// The Android app.
    pub android_package: String,
    /// The certificate that it is signed with.
    pub android_signer: Fingerprint,
    /// In place of Apple's root.
    pub apple_root: PathBuf,
    /// Its private key.
    pub apple_root_key: PathBuf,
    /// The iOS app.
    pub apple_app_id: String,
}

impl Stack {
    /// Reads the file.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        anyhow::ensure!(
            path.exists(),
            "there is no {}; start `wbctl dev`, or name another with --stack",
            path.display()
        );
        let mut stack: Self = wb_protocol::json::read(file::text("--stack", path)?.as_bytes())
            .map_err(|why| anyhow::anyhow!("{} is malformed: {why}", path.display()))?;
        let Self {
            trust_anchor,
            mdvm_key,
            mdvm_chain,
            admin_ca,
            admin_cert,
            admin_key,
            tls_ca,
            phones,
            key_service,
            ..
        } = &mut stack;
        let mut files = vec![trust_anchor, mdvm_key, mdvm_chain, admin_ca, admin_cert, admin_key];
        files.extend(tls_ca);
        if let Some(Phones { android_root, android_root_key, apple_root, apple_root_key, .. }) = phones {
            files.extend([android_root, android_root_key, apple_root, apple_root_key]);
        }
        if let Some(KeyService { key_service_cert, key_service_key, .. }) = key_service {
            files.extend([key_service_cert, key_service_key]);
        }
        for file in files {
            *file = path.parent().unwrap_or(path).join(&file);
        }
        Ok(stack)
    }

    /// A client of the wallet API.
    pub fn api(&self) -> anyhow::Result<Api> {
        let url: Url = self.api_url.parse().context("api_url is not a URL")?;
        Ok(Api::new(url.clone(), self.http_client(&url)?)?)
    }

    /// The MDVM that the backend trusts.
    pub fn mdvm(&self) -> anyhow::Result<StandInMdvm> {
        let key = file::pki("mdvm_key", &self.mdvm_key, |file| {
            SoftwareKey::from_der(file.private_key()?.secret_der()).context("its private key is not on P-256")
        })?;
        Ok(StandInMdvm::new(self.mdvm_issuer.clone(), key, &file::chain("mdvm_chain", &self.mdvm_chain)?))
    }

    /// A Credential Issuer that trusts the backend.
    pub fn verifier(&self) -> anyhow::Result<Verifier> {
        let mut anchors = Anchors::default();
        file::pki("trust_anchor", &self.trust_anchor, |file| anchors.trust(file, Timestamp::now()))?;
        let url = self.status_url.parse().context("status_url is not a URL")?;
        Ok(Verifier::new(anchors, self.http_client(&url)?)?)
    }

    /// Google and Apple, as the backend trusts them.
    pub fn vendors(&self) -> anyhow::Result<Vendors> {
        let phones = self.phones.as_ref().context("this stack admits no made-up phones")?;
        let (android_root, certificate) = root(&phones.android_root, &phones.android_root_key)?;
        let (apple_root, _) = root(&phones.apple_root, &phones.apple_root_key)?;
        Ok(Vendors {
            google: Google::new(
                &android_root,
                certificate,
                phones.android_package.clone(),
                phones.android_signer,
            )?,
            apple: Apple::new(&apple_root, phones.apple_app_id.clone())?,
        })
    }

    fn http_client(&self, url: &Url) -> anyhow::Result<reqwest::ClientBuilder> {
        let Some(path) = &self.tls_ca else { return Ok(http_client(url)) };
        let roots = file::pki("tls_ca", path, wb_pki::tls::authorities)?;
        let roots = roots.iter().filter_map(|der| reqwest::Certificate::from_der(der).ok());
        // Only `wbctl dev` names one, for an address of this machine.
        Ok(wb_fetch::client().no_proxy().tls_certs_only(roots))
    }
}

fn root(certificate: &Path, key: &Path) -> anyhow::Result<(Authority, CertificateDer<'static>)> {
    let certificate = file::pki("--stack", certificate, wb_pki::File::certificates)?.remove(0);
    Ok((file::parse("--stack", key, |key| Authority::new(&certificate, key))?, certificate))
}

/// A proxy in the environment cannot reach this machine's own ports.
pub(crate) fn http_client(url: &Url) -> reqwest::ClientBuilder {
    match url.host_str() {
        Some("localhost" | "127.0.0.1" | "[::1]") => wb_fetch::client().no_proxy(),
        _ => wb_fetch::client(),
    }
}

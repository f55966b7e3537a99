//! `stack.json`: where a backend for trying things is, and the credentials for playing its clients.

use std::path::{Path, PathBuf};

use anyhow::Context;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Url;
use wb_config::file;
use wb_pki::Anchors;

use crate::api::Api;
use crate::key::SoftwareKey;
use crate::mdvm::StandInMdvm;
use crate::verifier::Verifier;

/// In the file, a path is absolute or relative to it.
#[derive(Serialize, Deserialize)]
pub struct Stack {
    /// The wallet API.
    pub api_url: String,
    /// The base URL of the status lists.
    pub status_url: String,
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
        let Self { trust_anchor, mdvm_key, mdvm_chain, admin_ca, admin_cert, admin_key, .. } = &mut stack;
        for file in [trust_anchor, mdvm_key, mdvm_chain, admin_ca, admin_cert, admin_key] {
            *file = path.parent().unwrap_or(path).join(&file);
        }
        Ok(stack)
    }

    /// A client of the wallet API.
    pub fn api(&self) -> anyhow::Result<Api> {
        let url: Url = self.api_url.parse().context("api_url is not a URL")?;
        Ok(Api::new(url.clone(), http_client(&url))?)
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
        Ok(Verifier::new(anchors, http_client(&self.status_url.parse().context("status_url is not a URL")?))?)
    }
}

/// A proxy in the environment cannot reach this machine's own ports.
pub(crate) fn http_client(url: &Url) -> reqwest::ClientBuilder {
    match url.host_str() {
        Some("localhost" | "127.0.0.1" | "[::1]") => wb_fetch::client().no_proxy(),
        _ => wb_fetch::client(),
    }
}

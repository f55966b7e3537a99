//! `stack.json`: where a backend for trying things is, and the credentials for playing its clients.

use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::{Deserialize, Serialize};
use url::Url;
use wb_client::api::Api;
use wb_client::key::SoftwareKey;
use wb_client::mdvm::StandInMdvm;
use wb_client::verifier::Verifier;
use wb_config::file;
use wb_pki::{Anchors, Chain};

pub(crate) const DEFAULT_DIR: &str = ".wallet-backend";
pub(crate) const DEFAULT_FILE: &str = ".wallet-backend/stack.json";
pub(crate) const DEFAULT_CONFIG: &str = ".wallet-backend/config.toml";

/// In the file, a path is absolute or relative to it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Stack {
    pub(crate) api_url: String,
    pub(crate) status_url: String,
    pub(crate) trust_anchor: PathBuf,
    pub(crate) mdvm_issuer: String,
    pub(crate) mdvm_key: PathBuf,
    pub(crate) mdvm_chain: PathBuf,
    pub(crate) admin_url: String,
    pub(crate) admin_ca: PathBuf,
    pub(crate) admin_cert: PathBuf,
    pub(crate) admin_key: PathBuf,
    pub(crate) database_url: Option<String>,
    pub(crate) config: Option<PathBuf>,
    pub(crate) api_pid: Option<u32>,
    pub(crate) publisher_pid: Option<u32>,
}

impl Stack {
    pub(crate) fn load(path: &Path) -> anyhow::Result<Self> {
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

    pub(crate) fn api(&self) -> anyhow::Result<Api> {
        let url: Url = self.api_url.parse().context("api_url is not a URL")?;
        Ok(Api::new(url.clone(), http_client(&url))?)
    }

    pub(crate) fn mdvm(&self) -> anyhow::Result<StandInMdvm> {
        let read_key = |bytes: &[u8]| {
            wb_pki::read::private_key(bytes).ok().and_then(|key| SoftwareKey::from_der(key.secret_der()))
        };
        let key = file::parse("mdvm_key", &self.mdvm_key, |bytes| {
            read_key(bytes).ok_or("it holds no P-256 private key")
        })?;
        Ok(StandInMdvm::new(
            self.mdvm_issuer.clone(),
            key,
            &file::parse("mdvm_chain", &self.mdvm_chain, Chain::read)?,
        ))
    }

    pub(crate) fn verifier(&self) -> anyhow::Result<Verifier> {
        let mut anchors = Anchors::default();
        file::parse("trust_anchor", &self.trust_anchor, |bytes| anchors.trust(bytes))?;
        Ok(Verifier::new(anchors, http_client(&self.status_url.parse().context("status_url is not a URL")?))?)
    }
}

/// A proxy in the environment cannot reach this machine's own ports.
pub(crate) fn http_client(url: &Url) -> reqwest::ClientBuilder {
    match url.host_str() {
        Some("localhost" | "127.0.0.1" | "[::1]") => reqwest::Client::builder().no_proxy(),
        _ => reqwest::Client::builder(),
    }
}

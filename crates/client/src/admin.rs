//! A client of the admin API.

use std::path::Path;
use std::time::Duration;

use rustls::ClientConfig;
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::Url;
use wb_config::tls;
use wb_protocol::audit::{CASE_HEADER, CaseReference};
use wb_protocol::device_review::{self, Review, ReviewedPage};
use wb_protocol::revocation::{
    Counts, KEY_STORE_SWEEP_PATH, REVOCATIONS_PATH, Revocations, SWEEP_PATH, Selector, Sweep, SweptPage,
};
use wb_protocol::wallet_record::{ERASURES_PATH, Erasure, LOOKUPS_PATH, WalletRecord};

use crate::api::{Api, CallError};
use crate::stack::http_client;

/// How many wallets to name in one call. A call holds up registrations while it runs, so it is well below the limit.
pub const BATCH: usize = 1000;
const ATTEMPTS: u32 = 6;

/// The admin API, over mutual TLS.
pub struct Admin {
    api: Api,
    /// What each call names as its case.
    case: Option<CaseReference>,
}

impl Admin {
    /// Reads the server's CAs, and the client's certificate chain and key.
    pub fn new(
        url: Url,
        ca: &Path,
        certificate: &Path,
        key: &Path,
        case: Option<CaseReference>,
    ) -> anyhow::Result<Self> {
        anyhow::ensure!(url.scheme() == "https", "--url must start with https://");
        let identity =
            tls::identity("client", certificate, key).map_err(|error| anyhow::anyhow!(error.problem))?;
        let config =
            tls::builder(ClientConfig::builder_with_provider).with_root_certificates(tls::roots("--ca", ca)?);
        let client = http_client(&url)
            .tls_backend_preconfigured(config.with_client_cert_resolver(tls::resolver(identity)));
        Ok(Self { api: Api::new(url, client)?, case })
    }

    /// Makes the call. After a failure that may pass, it tells `retrying` and makes it again, a few times.
    pub async fn revoke(
        &self,
        call: &Revocations,
        retrying: impl Fn(&CallError),
    ) -> Result<Counts, CallError> {
        self.post(REVOCATIONS_PATH, call, retrying).await
    }

    /// Likewise, for one page of all wallets, or of those of one key store.
    pub async fn sweep(&self, call: &Sweep, retrying: impl Fn(&CallError)) -> Result<SweptPage, CallError> {
        let path = if call.key_store.is_some() { KEY_STORE_SWEEP_PATH } else { SWEEP_PATH };
        self.post(path, call, retrying).await
    }

    /// Likewise, for one page of a review of the devices.
    pub async fn review_devices(
        &self,
        call: &Review,
        retrying: impl Fn(&CallError),
    ) -> Result<ReviewedPage, CallError> {
        self.post(device_review::PATH, call, retrying).await
    }

    /// Likewise, for all that is stored about one wallet.
    pub async fn look_up(
        &self,
        wallet: &Selector,
        retrying: impl Fn(&CallError),
    ) -> Result<WalletRecord, CallError> {
        self.post(LOOKUPS_PATH, wallet, retrying).await
    }

    /// Likewise, to erase one wallet.
    pub async fn erase(&self, call: &Erasure, retrying: impl Fn(&CallError)) -> Result<(), CallError> {
        self.post(ERASURES_PATH, call, retrying).await
    }

    async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        call: &impl Serialize,
        retrying: impl Fn(&CallError),
    ) -> Result<T, CallError> {
        let body = serde_json::to_string(call).expect("a call has string keys");
        let mut attempt = 1;
        loop {
            let mut request = http::Request::post(path).header("content-type", "application/json");
            if let Some(case) = &self.case {
                request = request.header(CASE_HEADER, case.as_str());
            }
            match self.api.call(request.body(body.clone())).await {
                Err(error) if error.is_transient() && attempt < ATTEMPTS => retrying(&error),
                outcome => return outcome,
            }
            tokio::time::sleep(Duration::from_millis(125 << attempt)).await;
            attempt += 1;
        }
    }
}

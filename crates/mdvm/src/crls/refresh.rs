//! One refresh of a CRL: from the configured files, from its distribution points, and from those of its delta CRL.

use jiff::Timestamp;
use reqwest::Client;
use tokio::sync::watch;
use tokio::task::block_in_place;
use wb_pki::Anchors;
use wb_pki::crl::{Accepted, Source};

use super::cached::CachedCrl;
use super::download::{self, DownloadError};

pub(super) struct Refresh<'a> {
    pub(super) client: &'a Client,
    pub(super) anchors: &'a Anchors,
    pub(super) source: Source,
    pub(super) cached: &'a watch::Sender<CachedCrl>,
}

impl Refresh<'_> {
    /// Keeps whatever is newer than before, even if it fails to get the rest.
    pub(super) async fn run(&self) -> Result<(), DownloadError> {
        // Megabytes take a while to hash.
        let is_in_files = block_in_place(|| self.adopt_from_files());
        let downloaded = self.download_base().await;
        let known = self.cached.borrow().base().cloned();
        let Some(base) = downloaded.as_ref().ok().cloned().or(known) else { return downloaded.map(drop) };

        // Both at once, so that no first token gets in between them.
        let delta = self.download_delta(&base).await;
        self.cached.send_modify(|cached| cached.adopt(base, delta.as_ref().ok().cloned().flatten()));
        match downloaded {
            Ok(_) => delta.map(drop),
            Err(DownloadError::NoUrl) if is_in_files => delta.map(drop),
            Err(error) => Err(error),
        }
    }

    /// Whether any of them is a current base CRL of this source.
    fn adopt_from_files(&self) -> bool {
        let mut has_adopted = false;
        for crl in self.anchors.crls() {
            let accepted = self.source.accept_base(crl, Timestamp::now());
            if let Ok(base) = accepted.and_then(|base| self.cached.borrow().check_base(base)) {
                self.cached.send_modify(|cached| cached.adopt(base, None));
                has_adopted = true;
            }
        }
        has_adopted
    }

    async fn download_base(&self) -> Result<Accepted, DownloadError> {
        download::first_accepted(self.client, self.source.base_uris(), |crl| {
            let base = self.source.accept_base(crl, Timestamp::now())?;
            self.cached.borrow().check_base(base)
        })
        .await
    }

    /// `None` if there is none to fetch.
    async fn download_delta(&self, base: &Accepted) -> Result<Option<Accepted>, DownloadError> {
        let uris = self.source.delta_uris(base);
        if uris.is_empty() {
            return Ok(None);
        }
        let downloaded = download::first_accepted(self.client, uris, |crl| {
            let delta = self.source.accept_delta(crl, base, Timestamp::now())?;
            self.cached.borrow().check_delta(delta)
        });
        match downloaded.await {
            Ok(delta) => Ok(Some(delta)),
            // Trying again would not help.
            Err(DownloadError::NoUrl) => {
                tracing::warn!(
                    ca = self.source.issuer(),
                    "a delta CRL has no HTTP distribution point; its revocations count only if it is in crl_files"
                );
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

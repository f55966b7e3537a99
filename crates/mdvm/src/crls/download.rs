//! Asking a CRL's distribution points.

use std::time::Duration;

use reqwest::Client;
use reqwest::redirect::{Attempt, Policy};
use url::Url;
use wb_pki::File;
use wb_pki::crl::{CrlError, Source};

const MAX_URLS: usize = 4;
const MAX_IN_BUNDLE: usize = 8;
const MAX_REDIRECTS: usize = 3;
const MAX_BYTES: usize = wb_config::file::MAX_BYTES as usize;
const DEADLINE: Duration = Duration::from_secs(10);
/// Leaves a request that waits some time for the next distribution point.
const CONNECT_DEADLINE: Duration = Duration::from_millis(1500);

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(
        "it names no HTTP distribution point for all reasons, and crl_files has no current CRL of its issuer"
    )]
    NoUrl,
    /// What was wrong at each.
    #[error("{}", .0.join("; "))]
    Unanswered(Vec<String>),
}

pub(super) fn client() -> reqwest::Result<Client> {
    wb_config::tls::choose_provider();
    // Anyone on the way can answer plain HTTP, and must not send us to another server.
    let stay = |attempt: Attempt<'_>| {
        let (from, to) = (&attempt.previous()[0], attempt.url());
        let is_upgrade = to.scheme() == "https" && to.port().is_none() && to.host() == from.host();
        match attempt.previous().len() <= MAX_REDIRECTS && (is_upgrade || to.origin() == from.origin()) {
            true => attempt.follow(),
            false => attempt.stop(),
        }
    };
    wb_fetch::client()
        .redirect(Policy::custom(stay))
        .timeout(DEADLINE)
        .connect_timeout(CONNECT_DEADLINE)
        .build()
}

/// Tries each URL until `offer` takes the CRL that is there.
pub(super) async fn first_good(
    client: &Client,
    source: &Source,
    offer: impl Fn(&[u8]) -> Result<(), CrlError>,
) -> Result<(), Failure> {
    let urls = source.uris().filter_map(|uri| Url::parse(uri).ok());
    let urls: Vec<_> = urls.filter(|url| matches!(url.scheme(), "http" | "https")).take(MAX_URLS).collect();
    let mut causes = Vec::new();
    for url in urls {
        let fetched = async {
            // A cache may hold a CRL until its nextUpdate, and so hide a revocation.
            let request = client.get(url.clone()).header("cache-control", "max-age=0");
            let body = wb_fetch::document(request, MAX_BYTES).await?;
            let crls = tokio::task::block_in_place(|| File::new(body).crls())?;
            // Of a bundle, the first that fits.
            let mut outcomes = crls.iter().take(MAX_IN_BUNDLE).map(|der| offer(der));
            let first = outcomes.next().unwrap_or(Err(CrlError::Damaged));
            anyhow::Ok(first.or_else(|error| outcomes.find(Result::is_ok).unwrap_or(Err(error)))?)
        };
        match fetched.await {
            Ok(()) => return Ok(()),
            Err(cause) => causes.push(format!("{}: {cause}", wb_text::quote(url.as_str()))),
        }
    }
    Err(if causes.is_empty() { Failure::NoUrl } else { Failure::Unanswered(causes) })
}

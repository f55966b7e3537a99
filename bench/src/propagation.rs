//! The time from an acknowledged revocation until all of the wallet's entries are INVALID in the bucket.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, ensure};
use http_body_util::Full;
use tokio::time::{Instant, sleep};
use wb_client::request;
use wb_dev::Running;
use wb_protocol::status_list::{self, Claims};

use crate::country::{Country, Wallet};
use crate::driver;
use crate::latency::Latency;
use crate::population::signed;
use crate::uploads::{Upload, Watched};

/// Revokes `wallets` at `rate` a second.
pub(crate) async fn measure(
    stack: &Running,
    country: &Country,
    bucket: &Watched,
    wallets: &[Wallet],
    rate: f64,
) -> anyhow::Result<Latency> {
    let revoke = |wallet: &Wallet| Ok(request::revoke(&wallet.code.to_string())?.map(Full::from));
    let requests = wallets.iter().map(revoke).collect::<anyhow::Result<Vec<_>>>()?;
    bucket.take_uploads();
    let bar = driver::progress("revocation to bucket", requests.len() as u64);
    let answers = driver::send(bar, &stack.stack()?.api_url, &requests, Some(rate)).await?.answers;
    ensure!(answers.iter().all(|answer| answer.status == 202), "a revocation failed");
    while let backlog = country.store.revocation_backlog().await?
        && !backlog.is_zero()
    {
        ensure!(backlog.as_secs() < 600, "a revocation does not reach the bucket");
        sleep(Duration::from_millis(100)).await;
    }
    // For the watcher to read the last of them.
    sleep(Duration::from_millis(100)).await;

    let published = publication_times(wallets, &bucket.take_uploads())?;
    let delays =
        published.into_iter().zip(answers).map(|(at, answer)| at.saturating_duration_since(answer.at));
    Ok(Latency::of(rate, delays.collect()))
}

/// When each wallet's last entry turned INVALID. The tokens are read only now, which takes nothing from the servers.
fn publication_times(wallets: &[Wallet], uploads: &[Upload]) -> anyhow::Result<Vec<Instant>> {
    let mut seen: HashMap<_, HashMap<u32, Option<Instant>>> = HashMap::new();
    for &(list, index) in wallets.iter().flat_map(|wallet| &wallet.entries) {
        seen.entry(list).or_default().insert(index, None);
    }
    for upload in uploads {
        let token = signed(str::from_utf8(&upload.token)?, status_list::TYPE)?;
        let bits = token.claims::<Claims>()?.status_list.inflate()?;
        for (&index, since) in seen.get_mut(&upload.list).into_iter().flatten() {
            let is_invalid = bits.is_invalid(index) == Some(true);
            ensure!(is_invalid || since.is_none(), "an INVALID entry turned VALID");
            *since = since.or(is_invalid.then_some(upload.at));
        }
    }
    let last = |wallet: &Wallet| {
        let times = wallet.entries.iter().map(|(list, index)| seen[list][index]).collect::<Option<Vec<_>>>();
        times.into_iter().flatten().max().context("a revocation is not in the bucket")
    };
    wallets.iter().map(last).collect()
}

//! The time from an acknowledged revocation to its bit in the bucket, while WIAs are being issued.

use std::time::Duration;

use anyhow::Context;
use tokio::time::{Instant, sleep, timeout};
use wb_dev::Running;
use wb_protocol::status_list::{self, Bits, Claims, StatusEntry};
use wb_store::Store;

use crate::floors::one_percent_revoked;
use crate::latency::Latency;
use crate::population::{Operation, Population, signed};

const REVOCATIONS_A_SECOND: f64 = 50.0;

pub(crate) async fn measure(
    stack: &Running,
    store: &Store,
    people: &mut Population,
    wia_rate: f64,
    wias: usize,
) -> anyhow::Result<Latency> {
    let count = (wias as f64 / wia_rate * REVOCATIONS_A_SECOND).clamp(1.0, wias as f64 / 4.0) as usize;
    let revocations = people.prepare(Operation::Revocation, count).await?;
    let entries: Vec<StatusEntry> =
        revocations.doomed.iter().cloned().collect::<Option<_>>().context("a wallet has no WIA")?;
    let list = status_list::id_of(&entries[0].uri).context("a WIA names no list")?;
    // As in the compression floor, and leaving out the entries that are to be watched.
    let mut earlier = one_percent_revoked(stack.config()?.status.list_size).as_bytes().to_vec();
    entries.iter().for_each(|entry| earlier[entry.idx as usize / 8] = 0);
    store.merge_entries(list, &Bits::from_bytes(earlier)).await?;

    let load = people.prepare(Operation::FirstWia, wias).await?;
    let file = stack.folder.file("bucket").join(list.to_string());
    let watch = async {
        let (mut seen_at, mut last) = (vec![None; entries.len()], String::new());
        while seen_at.iter().zip(&entries).any(|(seen, entry)| seen.is_none() && entry.uri == entries[0].uri)
        {
            sleep(Duration::from_millis(2)).await;
            let (token, now) = (std::fs::read_to_string(&file)?, Instant::now());
            if token != last {
                let bits = signed(&token, status_list::TYPE)?.claims::<Claims>()?.status_list.inflate()?;
                for (seen, _) in seen_at
                    .iter_mut()
                    .zip(&entries)
                    .filter(|(_, entry)| bits.is_invalid(entry.idx) == Some(true))
                {
                    seen.get_or_insert(now);
                }
                last = token;
            }
        }
        anyhow::Ok(seen_at)
    };
    let watch = async {
        timeout(Duration::from_secs(600), watch).await.context("a revocation never reached the bucket")?
    };
    let (issued, revoked, seen_at) = tokio::try_join!(
        people.send(&load, Some(wia_rate)),
        people.send(&revocations, Some(REVOCATIONS_A_SECOND)),
        watch
    )?;
    people.check(load, &issued)?;
    people.check(revocations, &revoked)?;
    let delays = revoked
        .answers
        .iter()
        .zip(seen_at)
        .filter_map(|(answer, seen)| Some(seen?.saturating_duration_since(answer.at)));
    Ok(Latency::of(REVOCATIONS_A_SECOND, delays.collect()))
}

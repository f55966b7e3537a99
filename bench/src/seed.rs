//! Filling a private stack's database with accounts by the million.

use std::ops::Range;

use futures::{StreamExt, TryStreamExt};
use wb_dev::Running;

use crate::driver;
use crate::psql::Psql;

const BATCH: u32 = 50_000;

/// Adds the accounts with these numbers, and returns the size in bytes of all accounts and entries.
pub(crate) async fn grow(stack: &Running, round: Range<u32>) -> anyhow::Result<u64> {
    let bar = driver::progress("seeding accounts", round.len() as u64);
    let batch = async |first: u32| {
        let past = round.end.min(first + BATCH);
        let psql = Psql::new(stack)?.set("first", first).set("past", past);
        psql.set("from", round.start).set("to", round.end).run(include_str!("../sql/seed.sql")).await?;
        bar.inc((past - first).into());
        anyhow::Ok(())
    };
    futures::stream::iter(round.clone().step_by(BATCH as usize))
        .map(Ok)
        .try_for_each_concurrent(2, batch)
        .await?;

    // Now, so that it does not happen in a measurement.
    bar.set_message("vacuuming");
    let script = "VACUUM (ANALYZE) accounts, status_entries; CHECKPOINT;
                  SELECT pg_total_relation_size('accounts') + pg_total_relation_size('status_entries')";
    Ok(Psql::new(stack)?.run(script).await?.parse()?)
}

//! Filling a private stack's database with accounts by the million, through psql.

use std::ops::Range;

use anyhow::{Context, ensure};
use futures::{StreamExt, TryStreamExt};
use tokio::process::Command;
use wb_dev::{Running, postgres_program};

use crate::driver::Progress;

const BATCH: u32 = 50_000;

/// Adds the accounts with these numbers, and returns the size in bytes of all accounts and entries.
pub(crate) async fn grow(stack: &Running, round: Range<u32>, progress: Progress) -> anyhow::Result<u64> {
    let (script, bar) = (stack.folder.file("seed.sql"), progress("seeding accounts", round.len() as u64));
    std::fs::write(&script, include_str!("../sql/seed.sql"))?;
    let batch = async |first: u32| {
        let past = round.end.min(first + BATCH);
        let variables = [("first", first), ("past", past), ("from", round.start), ("to", round.end)];
        let variables = variables.map(|(name, value)| format!("--set={name}={value}"));
        run(psql(stack)?.args(variables).arg("--file").arg(&script)).await?;
        bar.inc((past - first).into());
        anyhow::Ok(())
    };
    futures::stream::iter(round.clone().step_by(BATCH as usize))
        .map(Ok)
        .try_for_each_concurrent(2, batch)
        .await?;

    // Now, so that it does not happen in a measurement.
    bar.set_message("vacuuming");
    query(stack, "VACUUM (ANALYZE) accounts, status_entries").await?;
    checkpoint(stack).await?;
    let size = "SELECT pg_total_relation_size('accounts') + pg_total_relation_size('status_entries')";
    Ok(query(stack, size).await?.trim().parse()?)
}

/// Writes every changed page to disk, however long that takes.
pub(crate) async fn checkpoint(stack: &Running) -> anyhow::Result<()> {
    query(stack, "CHECKPOINT").await.map(drop)
}

async fn query(stack: &Running, sql: &str) -> anyhow::Result<String> {
    run(psql(stack)?.args(["--tuples-only", "--command", sql])).await
}

fn psql(stack: &Running) -> anyhow::Result<Command> {
    let mut command = Command::new(postgres_program("psql")?);
    command.args(["--no-psqlrc", "--set=ON_ERROR_STOP=1", "--dbname"]).args(stack.stack().database_url);
    Ok(command)
}

async fn run(psql: &mut Command) -> anyhow::Result<String> {
    let output = psql.kill_on_drop(true).output().await.context("cannot run psql")?;
    ensure!(output.status.success(), "psql failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

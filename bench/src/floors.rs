//! What the work costs with no server around it.

use std::hint::black_box;
use std::time::Instant;

use anyhow::Context;
use serde::Serialize;
use tokio::process::Command;
use wb_dev::{Running, postgres_program};
use wb_protocol::status_list;
use wb_store::{ListState, Store};

use crate::country::one_percent_revoked;
use crate::cryptography::{Primitives, SAMPLE};
use crate::usage::thread_cpu_seconds;

#[derive(Serialize)]
pub(crate) struct Floors {
    cryptography: Cryptography,
    pub(crate) statement_rate: f64,
    pub(crate) compression_millis: f64,
}

#[derive(Serialize)]
struct Cryptography {
    idle: Primitives,
    /// During pgbench's run. Where two cores share a physical one, it is much slower.
    busy: Primitives,
}

pub(crate) async fn measure(stack: &Running, store: &Store, accounts: u32) -> anyhow::Result<Floors> {
    let idle = Primitives::alone(stack, &[]).await?;
    let (busy, statement_rate) = Primitives::during(stack, pgbench(stack, store, accounts)).await?;
    Ok(Floors {
        cryptography: Cryptography { idle, busy },
        statement_rate,
        compression_millis: compression_millis(stack)?,
    })
}

/// ZLIB level 9 of one list.
pub(crate) fn compression_millis(stack: &Running) -> anyhow::Result<f64> {
    let bits = one_percent_revoked(stack.config()?.status.list_size);
    let started = Instant::now();
    let cpu_before = thread_cpu_seconds();
    let mut calls = 0.0;
    while started.elapsed() < SAMPLE {
        black_box(status_list::level_9(&bits));
        calls += 1.0;
    }
    Ok((thread_cpu_seconds() - cpu_before) * 1e3 / calls)
}

/// A first WIA's statement, durable and over TLS, from as many connections as the server has.
async fn pgbench(stack: &Running, store: &Store, accounts: u32) -> anyhow::Result<f64> {
    let list = store
        .lists()
        .await?
        .into_iter()
        .find(|list| list.state == ListState::Open)
        .context("no list is open")?;
    let script = stack.folder.file("first-wia.sql");
    std::fs::write(&script, wb_store::name_functions(include_str!("../sql/first-wia.sql")))?;
    let mut command = Command::new(postgres_program("pgbench")?);
    command
        .args(["--no-vacuum", "--protocol=prepared", "--time=4", "--define=count=0", "--file"])
        .arg(script);
    command.args([
        format!("--client={}", stack.config()?.database.connections),
        format!("--define=accounts={accounts}"),
        format!("--define=list={}", list.id),
    ]);
    let output = command.args(stack.stack()?.database_url).output().await?;
    let text = String::from_utf8_lossy(&output.stdout);
    let rate = text
        .split("tps = ")
        .nth(1)
        .and_then(|rest| rest.split(' ').next()?.parse().ok())
        .filter(|_| output.status.success());
    rate.with_context(|| format!("pgbench failed: {}", String::from_utf8_lossy(&output.stderr)))
}

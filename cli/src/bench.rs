//! `wbctl bench`: a private stack's speed, against the floors measured in the same run.

mod driver;
mod floors;
mod plot;
mod population;
mod propagation;
mod report;
mod usage;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Context;
use futures::{StreamExt, TryStreamExt};
use jiff::Timestamp;
use wb_store::Store;

use self::floors::Cryptography;
use self::population::{Operation, Population};
use self::report::{Figures, Report, Scale, SlowHsm};
use crate::dev::{Folder, Running};
use crate::output;

/// Requests are signed well before they are sent.
const LONG_CHALLENGES: (&str, &str) = ("WB_LIFETIMES__CHALLENGE", "1h");
const SEED_BATCH: u32 = 50_000;
/// Of a measurement that a ratio rests on.
const ROUNDS: usize = 3;

/// Measure the servers on a private stack, against the cost of their cryptography, statement and compression
#[derive(clap::Args)]
#[command(
    after_help = "It needs pgbench, about 700 bytes of disk for each account, and an otherwise idle machine.

Examples:
  wbctl bench --accounts 10000 --requests 2000
  wbctl bench --accounts 1000000,10000000 --json report.json --plot latency.svg"
)]
pub(crate) struct Arguments {
    /// How many accounts the database holds. Everything is measured at the first size, and first WIAs at each
    #[arg(long, value_delimiter = ',', default_value = "1000000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=200_000_000))]
    accounts: Vec<u32>,
    /// How many requests make one measurement, each from another wallet
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(100..=100_000))]
    requests: u32,
    /// Also measure with this PKCS#11 library, a wrapper of SoftHSM that takes its time to sign
    #[arg(long, value_name = "FILE")]
    slow_hsm: Option<PathBuf>,
    /// Write the report as JSON too
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Draw latency against load, in SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Time signatures under this configuration, in a process that has the HSM's environment
    #[arg(long, hide = true)]
    time_hsm: Option<PathBuf>,
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<()> {
    if let Some(config) = &arguments.time_hsm {
        return floors::time_hsm_here(config);
    }
    anyhow::ensure!(arguments.accounts.is_sorted_by(|a, b| a < b), "--accounts must rise");
    let (stop, folder) = (wb_service::stop_on_signal()?, tempfile::tempdir()?);
    let mut stack = Running::new(Folder::open(folder.path(), false)?);
    let report = stop.run_until_cancelled(measure(&mut stack, &arguments)).await;
    stack.stop().await;
    let report = report.context("interrupted")??;
    report.print();
    arguments.json.iter().try_for_each(|path| output::write(path, serde_json::to_string_pretty(&report)?))?;
    arguments.plot.iter().try_for_each(|path| output::write(path, plot::latency(&report.curve)))
}

async fn measure(stack: &mut Running, arguments: &Arguments) -> anyhow::Result<Report> {
    let buffers = format!("shared_buffers={}MB", usage::machine_memory_mib()? / 4);
    stack.start_database(&[&buffers, "max_wal_size=16GB", "checkpoint_timeout=30min"]).await?;
    let (store, requests) = (Store::new(&stack.config()?.database, 2)?, arguments.requests as usize);
    let bytes = seed(&store, 0, arguments.accounts[0]).await?;
    stack.start_servers(&[LONG_CHALLENGES]).await?;
    let mut people = Population::new(stack.stack())?;

    let mut operations = vec![figures(stack, &mut people, Operation::Registration, requests).await?];
    let (first_wia, cryptography) = first_wias(stack, &mut people, requests).await?;
    let floors = floors::measure(stack, &store, arguments.accounts[0], cryptography).await?;
    let peak = first_wia.rate;
    operations.push(first_wia);
    for operation in [Operation::Renewal, Operation::ListFetch] {
        operations.push(figures(stack, &mut people, operation, requests).await?);
    }
    let mut curve = Vec::new();
    for share in [0.1_f64, 0.25, 0.5, 0.75, 0.9] {
        let count = (requests as f64 * (2.0 * share).min(1.0)) as usize;
        curve.push(people.run(Operation::FirstWia, count, Some(share * peak)).await?.latency());
    }
    let propagation = propagation::measure(stack, &store, &mut people, peak / 2.0, requests).await?;
    operations.push(figures(stack, &mut people, Operation::Revocation, requests / 2).await?);
    let memory = |name| usage::peak_memory_mib(stack.pid(name).context("a server has ended")?);
    let (api_server_mib, publisher_mib) = (memory("wb-api-server")?, memory("wb-status-publisher")?);

    let mut scales = vec![scale(stack, &store, arguments.accounts[0], bytes, requests).await?];
    let slow_hsm = match &arguments.slow_hsm {
        Some(module) => {
            Some(with_slow_hsm(stack, &std::path::absolute(module)?.to_string_lossy(), requests / 3).await?)
        }
        None => None,
    };
    for sizes in arguments.accounts.windows(2) {
        let bytes = seed(&store, sizes[0], sizes[1]).await?;
        scales.push(scale(stack, &store, sizes[1], bytes, requests).await?);
    }
    Ok(Report {
        machine: usage::machine()?,
        floors,
        operations,
        curve,
        propagation,
        api_server_mib,
        publisher_mib,
        scales,
        slow_hsm,
    })
}

/// A shared machine's speed drifts. So the floor and the server take turns, and the median ratio counts.
async fn first_wias(
    stack: &Running,
    people: &mut Population,
    count: usize,
) -> anyhow::Result<(Figures, Cryptography)> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let floor = Cryptography::measure(stack).await?;
        rounds.push((figures(stack, people, Operation::FirstWia, count).await?, floor));
    }
    let ratio = |(wia, floor): &(Figures, Cryptography)| wia.server_micros / floor.idle.micros();
    rounds.sort_by(|a, b| ratio(a).total_cmp(&ratio(b)));
    Ok(rounds.swap_remove(ROUNDS / 2))
}

/// The peak rate and its cost, then the latency at half of that rate.
async fn figures(
    stack: &Running,
    people: &mut Population,
    operation: Operation,
    count: usize,
) -> anyhow::Result<Figures> {
    let server = if operation == Operation::ListFetch { "wb-status-publisher" } else { "wb-api-server" };
    let processes = [server, "postgres"].map(|name| stack.pid(name).unwrap_or_default());
    let prepared = people.prepare(operation, count).await?;
    let before = processes.map(usage::cpu_seconds);
    let outcome = people.send(&prepared, None).await?;
    let [server_micros, database_micros] =
        [0, 1].map(|at| (usage::cpu_seconds(processes[at]) - before[at]) * 1e6 / count as f64);
    people.check(prepared, &outcome)?;
    let latency = people.run(operation, count / 2, Some(outcome.rate() / 2.0)).await?.latency();
    Ok(Figures { operation, rate: outcome.rate(), server_micros, database_micros, latency })
}

async fn scale(
    stack: &mut Running,
    store: &Store,
    accounts: u32,
    bytes: u64,
    requests: usize,
) -> anyhow::Result<Scale> {
    stack.stop_servers().await;
    // So that each size pays alike for the first write to a page after a checkpoint.
    store.checkpoint().await?;
    let started = Instant::now();
    stack.start_servers(&[LONG_CHALLENGES]).await?;
    let ready_seconds = started.elapsed().as_secs_f64();
    let mut people = Population::registered(stack.stack(), requests).await?;
    let mut rates = Vec::new();
    for _ in 0..ROUNDS {
        rates.push(people.run(Operation::FirstWia, requests, None).await?.rate());
    }
    rates.sort_by(f64::total_cmp);
    Ok(Scale {
        accounts,
        bytes_per_account: bytes / u64::from(accounts),
        ready_seconds,
        first_wia_rate: rates[ROUNDS / 2],
    })
}

async fn with_slow_hsm(stack: &mut Running, module: &str, count: usize) -> anyhow::Result<SlowHsm> {
    let variables = [LONG_CHALLENGES, ("WB_HSM__MODULE", module)];
    stack.stop_servers().await;
    let signature_seconds = floors::time_hsm(stack, &variables).await?.seconds;
    stack.start_servers(&variables).await?;
    let mut people = Population::registered(stack.stack(), count).await?;
    let outcome = people.run(Operation::FirstWia, count, None).await?;
    Ok(SlowHsm { sessions: stack.config()?.hsm.sessions, signature_seconds, first_wia_rate: outcome.rate() })
}

/// Grows the database from `from` accounts to `to`, and returns the size of its accounts and entries.
async fn seed(store: &Store, from: u32, to: u32) -> anyhow::Result<u64> {
    let bar = output::progress("seeding accounts", (to - from).into());
    let batch = async |first: u32| {
        let numbers = first..to.min(first + SEED_BATCH);
        store
            .seed_accounts(numbers.clone(), from..to, Timestamp::now())
            .await
            .map(|()| bar.inc(numbers.len() as u64))
    };
    futures::stream::iter((from..to).step_by(SEED_BATCH as usize))
        .map(Ok)
        .try_for_each_concurrent(2, batch)
        .await?;
    bar.set_message("vacuuming");
    Ok(store.settle_seeded().await?)
}

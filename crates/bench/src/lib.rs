//! The benchmark: a private stack's speed, against floors that are measured in the same run.

mod driver;
mod floors;
mod latency;
mod plot;
mod population;
mod propagation;
mod report;
mod seed;
mod usage;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Context;
use wb_dev::Running;
use wb_store::Store;

pub use self::driver::Progress;
use self::floors::Cryptography;
pub use self::floors::{Cost, time_hsm_here};
use self::population::{Operation, Population};
pub use self::report::Report;
use self::report::{Figures, Scale, SlowHsm};

/// Requests are signed well before they are sent.
const LONG_CHALLENGES: (&str, &str) = ("WB_LIFETIMES__CHALLENGE", "1h");
/// Of a measurement that a ratio rests on.
const ROUNDS: usize = 3;

/// What to measure.
pub struct Options {
    /// Rising sizes of the database. Everything is measured at the first, and first WIAs at each.
    pub accounts: Vec<u32>,
    /// How many requests make one measurement.
    pub requests: usize,
    /// A PKCS#11 library that takes its time to sign.
    pub slow_hsm: Option<PathBuf>,
    /// Shows how far a step has come.
    pub progress: Progress,
}

/// Starts the stack, seeds it and measures it. The caller stops it.
pub async fn measure(stack: &mut Running, options: &Options) -> anyhow::Result<Report> {
    let buffers = format!("shared_buffers={}MB", usage::machine_memory_mib()? / 4);
    stack.start_database(&[&buffers, "max_wal_size=16GB", "checkpoint_timeout=30min"]).await?;
    let (store, requests) = (Store::new(&stack.config()?.database, 2)?, options.requests);
    let bytes = seed::grow(stack, 0..options.accounts[0], options.progress).await?;
    stack.start_servers(&[LONG_CHALLENGES]).await?;
    let mut people = Population::new(stack.stack(), options.progress)?;

    let mut operations = vec![figures(stack, &mut people, Operation::Registration, requests).await?];
    let (first_wia, cryptography) = first_wias(stack, &mut people, requests).await?;
    let floors = floors::measure(stack, &store, options.accounts[0], cryptography).await?;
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

    let mut scales = vec![scale(stack, options, options.accounts[0], bytes).await?];
    let slow_hsm = match &options.slow_hsm {
        Some(module) => {
            Some(with_slow_hsm(stack, options, &std::path::absolute(module)?.to_string_lossy()).await?)
        }
        None => None,
    };
    for sizes in options.accounts.windows(2) {
        let bytes = seed::grow(stack, sizes[0]..sizes[1], options.progress).await?;
        scales.push(scale(stack, options, sizes[1], bytes).await?);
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
    &Options { requests, progress, .. }: &Options,
    accounts: u32,
    bytes: u64,
) -> anyhow::Result<Scale> {
    stack.stop_servers().await;
    // So that each size pays alike for the first write to a page after a checkpoint.
    seed::checkpoint(stack).await?;
    let started = Instant::now();
    stack.start_servers(&[LONG_CHALLENGES]).await?;
    let ready_seconds = started.elapsed().as_secs_f64();
    let mut people = Population::registered(stack.stack(), progress, requests).await?;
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

async fn with_slow_hsm(stack: &mut Running, options: &Options, module: &str) -> anyhow::Result<SlowHsm> {
    let (variables, count) = ([LONG_CHALLENGES, ("WB_HSM__MODULE", module)], options.requests / 3);
    stack.stop_servers().await;
    let signature_seconds = floors::time_hsm(stack, &variables).await?.seconds;
    stack.start_servers(&variables).await?;
    let mut people = Population::registered(stack.stack(), options.progress, count).await?;
    let outcome = people.run(Operation::FirstWia, count, None).await?;
    Ok(SlowHsm { sessions: stack.config()?.hsm.sessions, signature_seconds, first_wia_rate: outcome.rate() })
}

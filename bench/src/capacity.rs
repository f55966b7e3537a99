//! Each operation's peak rate and latency, and how they hold up in a larger database and on a slow HSM.

mod figures;

use std::time::Instant;

use wb_dev::Running;

pub(crate) use self::figures::Capacity;
use self::figures::{Figures, Scale, SlowHsm};
use crate::country::Country;
use crate::cryptography::Primitives;
use crate::latency::Latency;
use crate::population::{Operation, Population};
use crate::psql::Psql;
use crate::publication::BUSY;
use crate::release::Release;
use crate::spread::Spread;
use crate::uploads::Watched;
use crate::usage::{Load, Memory};
use crate::{Options, ROUNDS, floors, propagation, seed};

/// `bytes` is the size of the accounts that were seeded first.
pub(crate) async fn measure(
    stack: &mut Running,
    country: &mut Country,
    bytes: u64,
    options: &Options,
) -> anyhow::Result<Capacity> {
    Release::This.take_over(stack, &[]).await?;
    let mut people = Population::new(stack.stack()?)?;
    let requests = options.requests;
    let mut operations = Vec::new();
    for operation in [Operation::Registration, Operation::FirstWia] {
        operations.push(figures(stack, &mut people, operation, requests).await?);
    }
    let floors = floors::measure(stack, &country.store, options.accounts[0]).await?;
    let peak = operations[1].rate;
    for operation in [Operation::Renewal, Operation::ListFetch] {
        operations.push(figures(stack, &mut people, operation, requests).await?);
    }
    let mut curve = Vec::new();
    for share in [0.1_f64, 0.25, 0.5, 0.75, 0.9] {
        let count = (requests as f64 * (2.0 * share).min(1.0)) as usize;
        curve.push(people.run(Operation::FirstWia, count, Some(share * peak)).await?.latency());
    }
    let propagation = among_wias(stack, country, &mut people, peak / 2.0, options).await?;
    operations.push(figures(stack, &mut people, Operation::Revocation, requests / 2).await?);
    let memory = Memory::peak(stack)?;

    let mut scales = vec![scale(stack, options, options.accounts[0], bytes).await?];
    let slow_hsm = match &options.slow_hsm {
        Some(module) => {
            Some(with_slow_hsm(stack, options, &std::path::absolute(module)?.to_string_lossy()).await?)
        }
        None => None,
    };
    for sizes in options.accounts.windows(2) {
        let bytes = seed::grow(stack, sizes[0]..sizes[1]).await?;
        scales.push(scale(stack, options, sizes[1], bytes).await?);
    }
    Ok(Capacity { floors, operations, curve, propagation, memory, scales, slow_hsm })
}

/// From a revocation to the bucket, while first WIAs are issued at `rate`.
async fn among_wias(
    stack: &Running,
    country: &mut Country,
    people: &mut Population,
    rate: f64,
    &Options { requests, .. }: &Options,
) -> anyhow::Result<Latency> {
    let wallets = country.add_wallets(stack, (requests as f64 / rate * BUSY).ceil() as usize).await?;
    let wias = people.prepare(Operation::FirstWia, requests).await?;
    let bucket = Watched::folder(stack.folder.file("bucket"))?;
    let (issued, revoked) = tokio::try_join!(
        people.send(&wias, Some(rate)),
        propagation::measure(stack, country, &bucket, &wallets, BUSY)
    )?;
    people.check(wias, &issued).map(|()| revoked)
}

/// The peak rate and its cost, then the latency at half of that rate.
async fn figures(
    stack: &Running,
    people: &mut Population,
    operation: Operation,
    count: usize,
) -> anyhow::Result<Figures> {
    let server = if operation == Operation::ListFetch { "wb-status-publisher" } else { "wb-api-server" };
    let prepared = people.prepare(operation, count).await?;
    let (load, outcome) = Load::of(stack, server, count, people.send(&prepared, None)).await?;
    people.check(prepared, &outcome)?;
    let latency = people.run(operation, count / 2, Some(outcome.rate() / 2.0)).await?.latency();
    Ok(Figures { operation, rate: outcome.rate(), load, latency })
}

async fn scale(
    stack: &mut Running,
    &Options { requests, .. }: &Options,
    accounts: u32,
    bytes: u64,
) -> anyhow::Result<Scale> {
    stack.stop_servers().await;
    // So that each size pays alike for the first write to a page after a checkpoint.
    Psql::new(stack)?.run("CHECKPOINT").await?;
    let started = Instant::now();
    Release::This.take_over(stack, &[]).await?;
    let ready_seconds = started.elapsed().as_secs_f64();
    let mut people = Population::registered(stack.stack()?, requests).await?;
    let mut rates = Vec::new();
    for _ in 0..ROUNDS {
        rates.push(people.run(Operation::FirstWia, requests, None).await?.rate());
    }
    Ok(Scale {
        accounts,
        bytes_per_account: bytes / u64::from(accounts),
        ready_seconds,
        first_wia_rate: Spread::of(rates, |rate| rate).median,
    })
}

async fn with_slow_hsm(stack: &mut Running, options: &Options, module: &str) -> anyhow::Result<SlowHsm> {
    let variables = [("WB_HSM__MODULE", module)];
    let count = options.requests / 3;
    stack.stop_servers().await;
    let signature_seconds = Primitives::alone(stack, &variables).await?.signature_seconds;
    Release::This.take_over(stack, &variables).await?;
    let mut people = Population::registered(stack.stack()?, count).await?;
    let outcome = people.run(Operation::FirstWia, count, None).await?;
    Ok(SlowHsm { sessions: stack.config()?.hsm.sessions, signature_seconds, first_wia_rate: outcome.rate() })
}

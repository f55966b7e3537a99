//! All that touches the API server: electing a leader, waking on changes, reading, and carrying out plans.

mod controller;
mod leader;
mod namespace;

use std::sync::Arc;

use anyhow::Context;
use kube::Client;
use wb_service::CancellationToken;
use wb_service::monitoring::{self, Diagnosis, Readiness};

use self::controller::Shared;
use self::leader::Election;
use crate::Arguments;
use crate::metrics::Metrics;

pub(crate) async fn run(arguments: Arguments, stop: CancellationToken) -> anyhow::Result<()> {
    let client = Client::try_default().await.context("cannot reach Kubernetes")?;
    let mut registry = monitoring::registry();
    let shared = Arc::new(Shared::new(client.clone(), &arguments.identity, Metrics::new(&mut registry))?);
    let readiness = Readiness::waiting_for("the API server");
    monitoring::start(
        "--monitoring-listen",
        arguments.monitoring_listen,
        registry,
        readiness.clone(),
        || async { Diagnosis::new() },
    )?;

    let mut election = Election::new(client, &arguments);
    if stop.run_until_cancelled(election.win(&readiness)).await.is_none() {
        return Ok(());
    }
    tracing::info!("leading");
    shared.metrics.leader.set(1);
    let named: Vec<_> =
        arguments.namespaces.iter().filter(|name| !name.is_empty()).map(|name| Some(name.as_str())).collect();
    let scopes = if named.is_empty() { vec![None] } else { named };
    // A pass may be cut off anywhere, so there is nothing to finish.
    tokio::select! {
        _ = futures::future::join_all(scopes.into_iter().map(|namespace| controller::run(namespace, shared.clone()))) => {}
        () = election.hold() => anyhow::bail!("the lease could not be renewed, so another replica may lead by now"),
        () = stop.cancelled() => {}
    }
    election.resign().await;
    Ok(())
}

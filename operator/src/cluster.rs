//! All that touches the API server: electing a leader, waking on changes, reading, and carrying out plans.

mod clock;
mod controller;
mod leader;
mod namespace;
mod pass;

use std::sync::Arc;

use anyhow::Context;
use futures::future::join_all;
use kube::Client;
use wb_service::CancellationToken;
use wb_service::monitoring::{self, Diagnosis, Readiness};

use self::leader::Election;
use self::pass::Shared;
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
        shared.clone(),
        |_| async { Diagnosis::new() },
    )?;

    let named = arguments.namespaces.iter().filter(|name| !name.is_empty());
    let named: Vec<_> = named.map(|name| Some(name.as_str())).collect();
    let scopes = if named.is_empty() { vec![None] } else { named };
    let mut election = Election::new(client, &arguments, readiness);
    let terms = async {
        loop {
            election.win().await;
            tracing::info!("leading");
            shared.metrics.leader.set(1);
            // A pass may be cut off anywhere, so there is nothing to finish.
            tokio::select! {
                _ = join_all(scopes.iter().map(|&namespace| controller::run(namespace, shared.clone()))) => {}
                () = election.hold() => tracing::warn!("the lease was not renewed in time; standing by"),
            }
            shared.metrics.step_down();
        }
    };
    stop.run_until_cancelled(terms).await;
    election.resign().await;
    Ok(())
}

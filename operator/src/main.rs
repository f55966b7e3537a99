//! Runs wallet backends on Kubernetes, and rotates their keys.
//!
//! `observed` reads everything about one backend, `plan` decides with no I/O, and `cluster` carries the plan out.
//!
//! It uses no finalizers and no webhooks, so a namespace can be deleted even when the operator is gone.

mod cluster;
mod drift;
mod metrics;
mod observed;
mod plan;
mod resources;
#[cfg(test)]
mod simulation;

use std::net::SocketAddr;

use clap::Parser;

/// Runs wallet backends on Kubernetes, and rotates their keys.
#[derive(Parser)]
#[command(
    version,
    after_help = "Example:\n  wb-operator --namespace wallet --lease-namespace wallet --identity \"$HOSTNAME\""
)]
struct Arguments {
    /// A namespace to watch. Without any, the whole cluster
    #[arg(
        long = "namespace",
        env = "WB_OPERATOR_NAMESPACES",
        value_name = "NAMESPACE",
        value_delimiter = ','
    )]
    namespaces: Vec<String>,
    /// The namespace of the Lease by which replicas elect a leader
    #[arg(long, env = "WB_OPERATOR_LEASE_NAMESPACE", value_name = "NAMESPACE")]
    lease_namespace: String,
    /// The name of that Lease
    #[arg(long, env = "WB_OPERATOR_LEASE_NAME", value_name = "NAME", default_value = "wb-operator")]
    lease_name: String,
    /// This replica's name, which no other may have
    #[arg(long, env = "WB_OPERATOR_IDENTITY", value_name = "NAME")]
    identity: String,
    /// Where health and metrics are served
    #[arg(long, value_name = "ADDRESS", default_value = "[::]:9090", value_parser = wb_config::address::parse)]
    monitoring_listen: SocketAddr,
}

fn main() {
    let arguments = Arguments::parse();
    wb_service::logging::start(wb_config::LogLevel::Info);
    wb_service::exit(wb_service::run(async |stop| cluster::run(arguments, stop).await).map(|()| 0))
}

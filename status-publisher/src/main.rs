//! Opens, signs, uploads, serves and retires status lists.
//!
//! Any number of publishers run side by side:
//!
//! - They share single lists by leases (`dispatch`, `publication`).
//! - One of them looks after the lists as a whole (`housekeeping`).
//! - All of them serve the lists (`serving`, `cache`).
//! - All of them check that their database owns the bucket and has not gone back in time (`mark`, `permission`,
//!   `healing`).

mod aggregation;
mod audit;
mod cache;
mod cached_object;
mod dispatch;
mod error;
mod healing;
mod housekeeping;
mod life_cycle;
mod mark;
mod metrics;
mod observer;
mod permission;
mod predecessors;
mod publication;
mod purge;
mod retries;
mod server;
mod serving;
mod shared;
mod signing;
#[cfg(test)]
mod simulation;
mod upload;
mod wallet_counts;
mod window;

use std::path::PathBuf;

use clap::Parser;
use wb_config::Config;

/// Opens, signs, uploads, serves and retires status lists.
#[derive(Parser)]
#[command(version, after_help = "Example:\n  wb-status-publisher --config /etc/wallet-backend/config.toml")]
struct Arguments {
    /// The configuration file
    #[arg(long, env = "WB_CONFIG", value_name = "FILE")]
    config: PathBuf,
}

fn main() {
    wb_service::exit(start(&Arguments::parse()).map(|()| 0))
}

fn start(arguments: &Arguments) -> anyhow::Result<()> {
    let config = Config::load(&arguments.config)?;
    wb_hsm::enter_environment(&config.hsm)?;
    wb_service::logging::start(config.log.level);
    let outcome = wb_service::run(async |stop| Ok(server::serve(config, stop).await?));
    wb_hsm::leave();
    outcome
}

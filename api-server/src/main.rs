//! The wallet API, the device checks, the revocation page and the admin API.
//!
//! A request travels once: `edge`, `admission`, `authentication`, its file in `operations` or `devices`, and back
//! through `edge`.

mod admin;
mod admission;
mod authentication;
mod backend;
mod devices;
mod edge;
mod error;
mod issuance;
mod jwks;
mod key_attestations;
mod offers;
mod openapi;
mod operations;
mod own_mdvm;
mod page;
mod server;
mod shared_keys;
mod traces;

use std::path::PathBuf;

use clap::Parser;
use wb_config::Config;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Registers wallets, attests them and revokes them.
#[derive(Parser)]
#[command(version, after_help = "Example:\n  wb-api-server --config /etc/wallet-backend/config.toml")]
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
    let mut export = None;
    wb_service::logging::start_with(config.log.level, || {
        export = traces::Export::start();
        export.as_ref().map(traces::Export::layer)
    });
    let outcome = wb_service::run(async |stop| Ok(server::serve(config, stop).await?));
    wb_hsm::leave();
    if let Some(export) = export {
        export.finish();
    }
    outcome
}

//! The wallet API, the revocation page and the admin API.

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
    wb_service::logging::start(config.log.level);
    wb_service::run(async |stop| Ok(wb_api_server::serve(config, stop).await?))
}

//! The benchmark: a private stack's speed, against floors and an earlier release that are measured in the same run.

mod capacity;
mod cost;
mod country;
mod cryptography;
mod devices;
mod driver;
mod fleet;
mod floors;
mod import;
mod key_attestations;
mod latency;
mod options;
mod plot;
mod population;
mod propagation;
mod psql;
mod publication;
mod release;
mod report;
mod seed;
mod spread;
mod uploads;
mod usage;

use std::path::Path;

use anyhow::Context;
use clap::Parser;
use wb_dev::{Folder, Running};

use self::cryptography::Primitives;
use self::options::Options;

/// Of a measurement that a ratio rests on.
const ROUNDS: usize = 3;

fn main() {
    wb_config::tls::choose_provider();
    wb_service::raise_file_limit();
    // One thread, which lives as long as the program: the stack's processes die with the thread that starts them.
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime can be made");
    let outcome = runtime.block_on(run(&Options::parse()));
    wb_hsm::leave();
    wb_service::exit(outcome.map(|()| 0))
}

async fn run(options: &Options) -> anyhow::Result<()> {
    if let Some(config) = &options.time_hsm {
        let primitives = Primitives::here(config, options.until_end_of_input)?;
        println!("{}", serde_json::to_string(&primitives)?);
        return Ok(());
    }
    options.check()?;
    let stop = wb_service::stop_on_signal()?;
    let folder = tempfile::tempdir()?;
    let mut stack = Running::new(Folder::open(folder.path(), false)?);
    let report = stop.run_until_cancelled(report::measure(&mut stack, options)).await;
    stack.stop().await;

    let report = report.context("interrupted")??;
    println!("{report}");
    if let Some(path) = &options.json {
        write(path, &serde_json::to_string_pretty(&report)?)?;
    }
    if let (Some(path), Some(plot)) = (&options.plot, report.plot()) {
        write(path, &plot)?;
    }
    Ok(())
}

fn write(path: &Path, content: &str) -> anyhow::Result<()> {
    std::fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}

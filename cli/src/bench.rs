//! `wbctl bench`, which hands over to `wb-bench`. The program that holds the PIN has no need of that code.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Context;

/// Measure the servers on a private stack, against the cost of their cryptography, statement and compression
#[derive(clap::Args)]
#[command(disable_help_flag = true, after_help = "Example:\n  wbctl bench --help")]
pub(crate) struct Arguments {
    /// The options of `wb-bench`, which must be beside `wbctl` or on the PATH
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    options: Vec<OsString>,
}

/// Returns only if it fails.
pub(crate) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let program = wb_dev::sibling("wb-bench")?;
    let error = Command::new(&program).args(arguments.options).exec();
    Err(error).with_context(|| format!("cannot run {}", program.display()))
}

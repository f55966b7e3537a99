//! `wbctl device`: one phone's attestation, and all stored devices.

mod inspect;
mod review;

use clap::Subcommand;

/// Explain a phone's attestation, or hold all devices against the present rules
#[derive(clap::Args)]
#[command(after_help = "Examples:
  wbctl device inspect chain.pem --root google-roots.pem
  wbctl device review")]
pub(crate) struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Inspect(inspect::Arguments),
    Review(review::Arguments),
}

pub(crate) async fn run(Arguments { action }: Arguments) -> anyhow::Result<()> {
    match action {
        Action::Inspect(arguments) => inspect::run(&arguments),
        Action::Review(arguments) => review::run(arguments).await,
    }
}

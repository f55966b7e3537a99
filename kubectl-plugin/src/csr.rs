//! `csr`: the request that an offline CA is to sign.

use anyhow::Context;
use clap::builder::PossibleValuesParser;
use wb_crd::{Phase, Purpose};

use crate::backend::{Connection, Name};

/// Print the certificate signing request of the key that waits for its certificate
#[derive(clap::Args)]
#[command(after_help = "Example:\n  kubectl wallet-backend csr wallet --key wia >wia.csr")]
pub(crate) struct Arguments {
    #[command(flatten)]
    name: Name,
    /// Which key
    #[arg(long, value_parser = PossibleValuesParser::new(Purpose::all().map(Purpose::name)))]
    key: String,
}

pub(crate) async fn run(
    connection: &Connection,
    Arguments { name, key }: Arguments,
) -> anyhow::Result<String> {
    let backend = connection.find(&name).await?;
    let mut keys = backend.keys().await?.into_iter().filter(|each| each.spec.purpose.name() == key);
    let waiting = keys.rfind(|each| each.phase() == Phase::AwaitingCertificate);
    waiting
        .and_then(|waiting| waiting.status?.csr)
        .with_context(|| format!("no {key} key waits for a certificate; see `{}`", backend.command("status")))
}

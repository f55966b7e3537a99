//! `certify`: an offline CA's answer goes to its key.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use base64::prelude::*;
use kube::ResourceExt;
use serde_json::json;
use wb_config::Period;
use wb_crd::{CERTIFICATE_REFUSED, KeyStatus, SigningKey};
use wb_pki::{File, certificate, request};

use crate::backend::{Connection, Name};

/// What `spec.certificate` holds in base64.
const MAX_BYTES: usize = 96 << 10;

/// Give a key its certificate chain, and wait until the operator has accepted or refused it
#[derive(clap::Args)]
#[command(after_help = "The certificate's public key tells which SigningKey it is for.

Example:
  kubectl wallet-backend certify wallet --file wia.crt")]
pub(crate) struct Arguments {
    #[command(flatten)]
    name: Name,
    /// The chain in any order, as PEM, DER or PKCS #7 of at most 96 KiB. - is standard input
    #[arg(short, long, value_name = "FILE")]
    file: PathBuf,
    /// How long to wait for the operator
    #[arg(long, value_name = "PERIOD", default_value = "60s")]
    timeout: Period,
}

pub(crate) async fn run(connection: &Connection, arguments: Arguments) -> anyhow::Result<String> {
    let file = if arguments.file == Path::new("-") {
        "standard input".into()
    } else {
        arguments.file.display().to_string()
    };
    let bytes = read(&arguments.file).with_context(|| format!("cannot use {file}"))?;
    let mut parsed = File::new(&bytes);
    let certificates = parsed.certificates().with_context(|| format!("cannot use {file}"))?;
    parsed.diagnostics().iter().for_each(|diagnostic| eprintln!("WARNING {file}: {}", diagnostic.text()));
    let backend = connection.find(&arguments.name).await?;
    let is_certified = |key: &SigningKey| {
        let own = key.status.as_ref().and_then(|status| request::key_of(status.csr.as_ref()?.as_bytes()));
        own.is_some() && certificates.iter().any(|each| certificate::key_of(each) == own)
    };
    let key = backend.keys().await?.into_iter().rfind(is_certified);
    let key = key.with_context(|| format!("no certificate in {file} is for a key of {}", backend.name()))?;
    let name = key.name_any();
    ensure!(key.spec.retired_at.is_none(), "{file} is for {name}, which is retired");

    let accepted = key.status.and_then(|status| status.chain).and(key.spec.certificate);
    // The certificates alone, since people keep private keys in the same file.
    let chain = BASE64_STANDARD.encode(certificate::to_pem(&certificates));
    let mut key: SigningKey = backend.merge(&name, &json!({"spec": {"certificate": chain}})).await?;
    let deadline = Instant::now() + arguments.timeout.0.unsigned_abs();
    loop {
        ensure!(key.spec.certificate.as_ref() == Some(&chain), "{name} has been given another chain since");
        let status = key.status.filter(|status| status.observed_generation == key.metadata.generation);
        let KeyStatus { not_after, message, .. } = status.unwrap_or_default();
        match (not_after, message.unwrap_or_default()) {
            (_, cause) if cause.starts_with(CERTIFICATE_REFUSED) => {
                if let Some(accepted) = accepted {
                    // A restore would find the spec alone.
                    backend.merge::<SigningKey>(&name, &json!({"spec": {"certificate": accepted}})).await?;
                }
                bail!("{name}: {cause}")
            }
            (Some(end), diagnostics) => {
                return Ok(format!("{name} is certified until {}\n{diagnostics}", end.0));
            }
            (None, _) => {}
        }
        ensure!(
            Instant::now() < deadline,
            "{name} has the chain, and the operator has not judged it yet; see `{}`",
            backend.command("status")
        );
        tokio::time::sleep(Duration::from_millis(250)).await;
        key = backend.api().get(&name).await.with_context(|| format!("cannot read the SigningKey {name}"))?;
    }
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == "-" { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
    Ok(wb_input::read_at_most(source, MAX_BYTES)?)
}

//! `wbctl verify`: a Credential Issuer's checks, in plain words.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use wb_client::pasted;
use wb_client::stack::Stack;
use wb_client::verifier::{Report, Verdict, Verifier};
use wb_config::file;
use wb_pki::Anchors;

use crate::defaults;
use crate::output::{self, say};

/// Check a WIA, a key attestation, a status list or a whole aggregation, as a Credential Issuer would
#[derive(clap::Args)]
#[command(after_help = "Exit codes: 0 valid, 3 revoked, 4 unverifiable; 1 and 2 if it could not start.

Examples:
  wbctl wallet attest | wbctl verify -
  wbctl verify wia.jwt --trust-anchor root.crt --json
  wbctl verify https://status.example.org/status/aggregation --trust-anchor root.crt")]
pub(crate) struct Arguments {
    /// A token, a file with one, `-` for standard input, or the URL of a list or an aggregation
    subject: String,
    /// Certificates to trust. Without it, those of the dev stack
    #[arg(long, value_name = "FILE")]
    trust_anchor: Vec<PathBuf>,
    /// The stack.json whose trust anchor is used
    #[arg(long, env = "WB_STACK", value_name = "FILE", default_value = defaults::STACK)]
    stack: PathBuf,
    /// Read the status of an attestation that has itself expired
    #[arg(long)]
    allow_expired: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<u8> {
    let is_itself = |given: &str| given.contains("://") || given.starts_with("ey");
    let subject = match arguments.subject.as_str() {
        "-" => file::text("standard input", Path::new("/dev/stdin"))?,
        given if is_itself(&pasted::subject(given)) && !Path::new(given).exists() => given.into(),
        path => file::text("the subject", Path::new(path))?,
    };
    let subject = pasted::subject(&subject);
    let mut verifier = verifier(&arguments)?;
    verifier.allow_expired = arguments.allow_expired;
    let report = verifier.verify(&subject, Timestamp::now()).await;
    if arguments.json {
        output::json(&report)
    } else {
        print(&report)
    }
    Ok(match report.verdict {
        Verdict::Valid => 0,
        Verdict::Revoked => 3,
        Verdict::Unverifiable => 4,
    })
}

pub(crate) fn print(report: &Report) {
    for check in &report.checks {
        say(format_args!("   {} {}", if check.holds { "ok" } else { "NO" }, check.text));
    }
    say(match report.verdict {
        Verdict::Valid => "   => VALID",
        Verdict::Revoked => "   => INVALID (revoked)",
        Verdict::Unverifiable => "   => UNVERIFIABLE",
    });
}

fn verifier(arguments: &Arguments) -> anyhow::Result<Verifier> {
    if arguments.trust_anchor.is_empty() {
        anyhow::ensure!(
            arguments.stack.exists(),
            "name the certificates to trust with --trust-anchor, or start `wbctl dev`"
        );
        return Stack::load(&arguments.stack)?.verifier();
    }
    let mut anchors = Anchors::default();
    for path in &arguments.trust_anchor {
        file::pki("--trust-anchor", path, |file| anchors.trust(file, Timestamp::now()))?;
    }
    Ok(Verifier::new(anchors, wb_fetch::client())?)
}

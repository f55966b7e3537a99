//! `wbctl device inspect`: what one attestation says, with no backend.

use std::collections::BTreeSet;
use std::path::PathBuf;

use base64::prelude::*;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;
use wb_config::file;
use wb_devices::android::{Chain, KeyDescription, Provisioning, Roots, Serial};
use wb_devices::ios::{AttestationObject, Environment};
use wb_devices::{Fingerprint, Label, Platform, Refusal};
use wb_pki::{Anchors, CertificateDer, Thumbprint};

use crate::output::{self, say};

/// Print what a phone attested, and whether that is genuine
#[derive(clap::Args)]
#[command(after_help = "It needs no backend. It exits with 0 whenever it can read the file, genuine or not.

Examples:
  wbctl device inspect chain.pem --root google-roots.pem
  wbctl device inspect attestation.b64 --root apple-root.pem --at 2026-03-01T12:00:00Z --json")]
pub(super) struct Arguments {
    /// An Android chain in PEM, leaf first, or Apple's attestation in base64
    file: PathBuf,
    /// The roots of Google or of Apple
    #[arg(long, value_name = "FILE", required = true)]
    root: Vec<PathBuf>,
    /// When the phone sent it, since most attestations expire within days [default: now]
    #[arg(long, value_name = "TIME", value_parser = time)]
    at: Option<Timestamp>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

enum Evidence {
    Android(Vec<CertificateDer<'static>>),
    Ios(AttestationObject),
}

#[derive(Serialize)]
struct Report<Details> {
    platform: Platform,
    genuine: bool,
    /// Why it is not genuine.
    problems: Vec<String>,
    /// Of the attested key, if that is on P-256.
    key_thumbprint: Option<Thumbprint>,
    #[serde(flatten)]
    details: Details,
}

#[derive(Serialize)]
struct AndroidDetails {
    /// Why a backend would refuse it, genuine or not, whatever its app and its minimum versions.
    objections: Vec<String>,
    provisioning: Option<Provisioning>,
    serials: Vec<Serial>,
    #[serde(flatten)]
    description: Option<KeyDescription>,
}

#[derive(Serialize)]
struct IosDetails {
    key_id: String,
    app_id_sha256: Fingerprint,
    environment: Option<Environment>,
    /// A backend refuses that, genuine or not.
    is_from_a_mac: bool,
    counter: u32,
    os_version: Option<Label>,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let at = arguments.at.unwrap_or_else(Timestamp::now);
    let report = match file::parse("FILE", &arguments.file, read)? {
        Evidence::Android(certificates) => {
            serde_json::to_value(android(&certificates, &arguments.root, at)?)?
        }
        Evidence::Ios(object) => serde_json::to_value(ios(object, &arguments.root, at)?)?,
    };
    if arguments.json {
        output::json(&report);
    } else {
        say(wb_display::table(["ATTESTED", ""], rows("", &report)));
    }
    Ok(())
}

fn read(bytes: &[u8]) -> anyhow::Result<Evidence> {
    const CBOR_MAPS: std::ops::RangeInclusive<u8> = 0xa0..=0xbf;
    let base64: String = wb_input::decode(bytes).unwrap_or_default().split_whitespace().collect();
    match BASE64_STANDARD.decode(base64) {
        Ok(cbor) if cbor.first().is_some_and(|head| CBOR_MAPS.contains(head)) => {
            Ok(Evidence::Ios(AttestationObject::read(&cbor)?))
        }
        _ => match wb_pki::File::new(bytes).certificates() {
            Ok(certificates) => Ok(Evidence::Android(certificates)),
            Err(error) => anyhow::bail!("{error}; nor is it Apple's attestation in standard base64"),
        },
    }
}

fn android(
    certificates: &[CertificateDer<'_>],
    root_files: &[PathBuf],
    at: Timestamp,
) -> anyhow::Result<Report<AndroidDetails>> {
    let mut roots = Roots::default();
    for path in root_files {
        roots.trust(&file::pki("--root", path, wb_pki::File::trusted_certificates)?);
    }
    let chain = Chain::read(certificates)?;
    let problems = Vec::from_iter(chain.verify(&roots, at).err().map(|error| error.to_string()));
    let description = chain.key_description();
    let objections = match &description {
        Ok(description) => {
            let checks = [
                description.check_hardware().map_err(Refusal::from),
                description.check_boot(&BTreeSet::new()),
            ];
            checks.into_iter().filter_map(Result::err).map(|refusal| refusal.to_string()).collect()
        }
        Err(violation) => vec![violation.to_string()],
    };
    Ok(Report {
        platform: Platform::Android,
        genuine: problems.is_empty(),
        problems,
        key_thumbprint: chain.key().map(|key| key.thumbprint()),
        details: AndroidDetails {
            objections,
            provisioning: chain.provisioning(),
            serials: chain.serials().collect(),
            description: description.ok(),
        },
    })
}

fn ios(
    object: AttestationObject,
    root_files: &[PathBuf],
    at: Timestamp,
) -> anyhow::Result<Report<IosDetails>> {
    let mut roots = Anchors::default();
    for path in root_files {
        file::pki("--root", path, |file| roots.trust(file, at))?;
    }
    let key = object.verify_chain(&roots, at).and_then(|key| object.check_key_id(&key).map(|()| key));
    Ok(Report {
        platform: Platform::Ios,
        genuine: key.is_ok(),
        key_thumbprint: key.as_ref().ok().map(wb_pki::PublicKey::thumbprint),
        problems: Vec::from_iter(key.err().map(|violation| violation.to_string())),
        details: IosDetails {
            key_id: BASE64_STANDARD.encode(&object.key_id),
            app_id_sha256: Fingerprint(object.app_id_hash),
            environment: object.environment,
            is_from_a_mac: object.is_from_a_mac,
            counter: object.counter,
            os_version: object.os_version,
        },
    })
}

/// One for each value, under the path of its member.
fn rows(name: &str, value: &Value) -> Vec<[String; 2]> {
    match value {
        Value::Object(members) => {
            let path =
                |member: &str| if name.is_empty() { member.into() } else { format!("{name}.{member}") };
            members.iter().flat_map(|(member, value)| rows(&path(member), value)).collect()
        }
        Value::Array(items) => items.iter().flat_map(|item| rows(name, item)).collect(),
        Value::String(text) => vec![[name.into(), text.replace(char::is_control, " ")]],
        Value::Null => vec![[name.into(), "none".into()]],
        other => vec![[name.into(), other.to_string()]],
    }
}

/// A time with its zone, or a day, which begins at midnight UTC.
fn time(text: &str) -> Result<Timestamp, &'static str> {
    let expected = "expected a time such as 2026-03-01T12:00:00Z, or a day such as 2026-03-01";
    text.parse().or_else(|_| format!("{text}T00:00Z").parse()).map_err(|_| expected)
}

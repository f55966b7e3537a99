//! `wbctl keys`: signing keys in the HSM.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use base64::prelude::*;
use clap::Subcommand;
use rcgen::{
    CertificateParams, CustomExtension, DistinguishedName, DnType, DnValue, ExtendedKeyUsagePurpose,
    KeyUsagePurpose, SanType,
};
use wb_config::{Config, Hsm};
use wb_hsm::{Keys, Token};

use crate::ConfigFile;
use crate::output::{self, say};

/// Generate, certify, list and destroy signing keys in the HSM
#[derive(clap::Args)]
#[command(
    after_help = "Only [hsm] of the configuration is needed. The exit code is 5 if the HSM refuses the PIN.

Examples:
  wbctl keys generate wia-2027 --config config.toml
  wbctl keys csr wia-2027 --subject 'CN=Example Wallet WIA' --subject C=DE \\
      --config config.toml > wia-2027.csr
  wbctl keys list --config config.toml"
)]
pub(crate) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Generate a P-256 key that cannot leave the HSM, unless one has the label already
    Generate {
        #[arg(value_parser = label)]
        label: String,
    },
    /// Print a certificate signing request for a key
    Csr(Request),
    /// List the keys
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Destroy a key for good
    Destroy {
        #[arg(value_parser = label)]
        label: String,
        /// Confirm it
        #[arg(long, required = true)]
        yes: bool,
    },
}

#[derive(clap::Args)]
struct Request {
    #[arg(value_parser = label)]
    label: String,
    /// Generate the key first, unless it exists
    #[arg(long)]
    generate: bool,
    /// One part of the subject: CN, O, OU, C, L, ST, serialNumber, organizationIdentifier or an OID [default: CN=LABEL]
    #[arg(long, value_name = "NAME=VALUE")]
    subject: Vec<String>,
    /// A DNS name for the subject alternative names
    #[arg(long, value_name = "NAME")]
    dns_name: Vec<String>,
    /// A URI for the subject alternative names
    #[arg(long)]
    uri: Vec<String>,
    /// An extended key usage
    #[arg(long, value_name = "OID")]
    extended_key_usage: Vec<String>,
    /// Any other extension, with its DER in base64
    #[arg(long, value_name = "OID=BASE64")]
    extension: Vec<String>,
    /// Write to this file in place of standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(crate) fn run(Arguments { file, action }: Arguments) -> anyhow::Result<()> {
    let hsm = Hsm::load(&file.config)?;
    wb_hsm::enter_environment(&hsm)?;
    let token = Token::new(&hsm)?;
    match action {
        Action::Generate { label } => {
            let keys = Keys::open_writable(&token)?;
            let verb = if keys.generate(&label)? { "generated" } else { "found" };
            say(format_args!(
                "{verb} {label}, with the thumbprint {}",
                keys.public_key(&label)?.thumbprint()
            ));
        }
        Action::Csr(request) => {
            let parameters = request.parameters()?;
            let keys = if request.generate { Keys::open_writable(&token) } else { Keys::open(&token) }?;
            if request.generate {
                keys.generate(&request.label)?;
            }
            let csr = keys.request_certificate(&request.label, &parameters)?;
            match &request.output {
                Some(path) => output::write(path, csr)?,
                None => say(csr.trim_end()),
            }
        }
        Action::List { json } => list(&Keys::open(&token)?, json)?,
        Action::Destroy { label, .. } => {
            ensure!(
                !Config::key_labels(&file.config)?.contains(&label),
                "the configuration signs with {label}; change that first"
            );
            let was_there = Keys::open_writable(&token)?.destroy(&label)?;
            say(format_args!("{} {label}", if was_there { "destroyed" } else { "there is no key" }));
        }
    }
    Ok(())
}

fn list(keys: &Keys, json: bool) -> anyhow::Result<()> {
    let keys = keys
        .list()?
        .into_iter()
        .map(|key| (key.label, key.public_key.map(|key| key.thumbprint()), key.is_protected));
    if json {
        let object = |(label, thumbprint, protected)| serde_json::json!({"label": label, "thumbprint": thumbprint, "protected": protected});
        output::json(&keys.map(object).collect::<Vec<_>>());
    } else {
        let rows = keys.map(|(label, thumbprint, is_protected)| {
            let thumbprint =
                thumbprint.map_or("no P-256 public key".into(), |thumbprint| thumbprint.to_string());
            [label.escape_debug().to_string(), thumbprint, if is_protected { "yes" } else { "NO" }.into()]
        });
        output::table(["LABEL", "THUMBPRINT", "PROTECTED"], rows);
    }
    Ok(())
}

impl Request {
    fn parameters(&self) -> anyhow::Result<CertificateParams> {
        let mut parameters = CertificateParams::default();
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.distinguished_name = DistinguishedName::new();
        let default = [format!("CN={}", self.label)];
        for part in if self.subject.is_empty() { &default[..] } else { &self.subject } {
            let (name, value) = subject_part(part).with_context(|| format!("--subject {part:?}"))?;
            ensure!(
                parameters.distinguished_name.get(&name).is_none(),
                "--subject {part:?}: each name may be given once"
            );
            parameters.distinguished_name.push(name, value);
        }
        for name in &self.dns_name {
            parameters
                .subject_alt_names
                .push(SanType::DnsName(name.parse().context("--dns-name must be ASCII")?));
        }
        for uri in &self.uri {
            parameters.subject_alt_names.push(SanType::URI(uri.parse().context("--uri must be ASCII")?));
        }
        for usage in &self.extended_key_usage {
            parameters
                .extended_key_usages
                .push(ExtendedKeyUsagePurpose::Other(oid(usage).context("--extended-key-usage")?));
        }
        for extension in &self.extension {
            let (name, value) = extension.split_once('=').context("--extension must be OID=BASE64")?;
            let der = BASE64_STANDARD.decode(value).context("--extension must be OID=BASE64")?;
            parameters
                .custom_extensions
                .push(CustomExtension::from_oid_content(&oid(name).context("--extension")?, der));
        }
        Ok(parameters)
    }
}

fn subject_part(part: &str) -> anyhow::Result<(DnType, DnValue)> {
    let (name, value) =
        part.split_once('=').filter(|(_, value)| !value.is_empty()).context("expected NAME=VALUE")?;
    let printable = || anyhow::Ok(DnValue::PrintableString(value.try_into()?));
    let name = match name {
        // RFC 5280 §4.1.2.4 leaves these two no choice of string type.
        "C" => return Ok((DnType::CountryName, printable()?)),
        "serialNumber" => return Ok((DnType::CustomDnType(vec![2, 5, 4, 5]), printable()?)),
        "CN" => DnType::CommonName,
        "O" => DnType::OrganizationName,
        "OU" => DnType::OrganizationalUnitName,
        "L" => DnType::LocalityName,
        "ST" => DnType::StateOrProvinceName,
        "organizationIdentifier" => DnType::CustomDnType(vec![2, 5, 4, 97]),
        other => DnType::CustomDnType(oid(other)?),
    };
    Ok((name, value.into()))
}

fn oid(text: &str) -> anyhow::Result<Vec<u64>> {
    let arcs: Option<Vec<u32>> = text.split('.').map(|arc| arc.parse().ok()).collect();
    match arcs.as_deref() {
        Some(arcs @ ([0 | 1, 0..40, ..] | [2, _, ..])) => Ok(arcs.iter().map(|&arc| arc.into()).collect()),
        _ => anyhow::bail!("{text:?} is no known name, and no object identifier such as 2.5.4.97"),
    }
}

fn label(text: &str) -> Result<String, &'static str> {
    let fits = (1..=255).contains(&text.len()) && !text.contains(char::is_control);
    if fits { Ok(text.into()) } else { Err("a label is one line of 1 to 255 bytes") }
}

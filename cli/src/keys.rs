//! `wbctl keys`: signing keys in the HSM.

mod selftest;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Subcommand;
use wb_config::{Config, Hsm};
use wb_hsm::{Keys, Token};
use wb_pki::request::Profile;

use crate::ConfigFile;
use crate::output::{self, say};

/// Generate, certify, list and destroy signing keys in the HSM, or test its module
#[derive(clap::Args)]
#[command(
    after_help = "Only [hsm] of the configuration is needed. The exit code is 5 if the HSM refuses the PIN.

Examples:
  wbctl keys selftest --config config.toml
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
    /// Print the highest number among the keys labelled SERIES/NUMBER or SERIES/NUMBER-TAG, or 0
    Newest {
        /// Such as NAMESPACE/NAME/wia
        #[arg(required = true, value_parser = label)]
        series: Vec<String>,
        /// Leave out the key with this label
        #[arg(long, value_name = "LABEL", value_parser = label)]
        except: Option<String>,
        /// Write to this file in place of standard output
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Try all that the backend needs of the module, with a scratch key that is then destroyed
    Selftest {
        /// Test with this key, and generate and destroy none
        #[arg(long, value_name = "LABEL", value_parser = label)]
        key: Option<String>,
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
            let profile = request.profile()?;
            let keys = if request.generate { Keys::open_writable(&token) } else { Keys::open(&token) }?;
            if request.generate {
                keys.generate(&request.label)?;
            }
            deliver(request.output.as_deref(), &keys.request_certificate(&request.label, &profile)?)?;
        }
        Action::Newest { series, except, output } => {
            deliver(output.as_deref(), &Keys::open(&token)?.newest(&series, except.as_deref())?.to_string())?;
        }
        Action::Selftest { key } => selftest::run(token, key, hsm.sessions)?,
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

fn deliver(file: Option<&Path>, text: &str) -> anyhow::Result<()> {
    match file {
        Some(path) => output::write(path, text)?,
        None => say(text.trim_end()),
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
        say(wb_display::table(["LABEL", "THUMBPRINT", "PROTECTED"], rows));
    }
    Ok(())
}

impl Request {
    fn profile(&self) -> anyhow::Result<Profile> {
        let mut profile = Profile::default();
        let default = [format!("CN={}", self.label)];
        for part in if self.subject.is_empty() { &default[..] } else { &self.subject } {
            profile.add_subject(part).with_context(|| format!("--subject {part:?}"))?;
            // No error, since a key with such a subject must still be able to rotate under a CA that takes it.
            if matches!(part.split_once('='), Some(("C" | "2.5.4.6", country)) if country.len() != 2) {
                eprintln!("WARNING --subject {part:?}: RFC 5280 wants a code of two letters, such as C=DE");
            }
        }
        for name in &self.dns_name {
            profile.add_dns_name(name).context("--dns-name must be ASCII")?;
        }
        for uri in &self.uri {
            profile.add_uri(uri).context("--uri must be ASCII")?;
        }
        for usage in &self.extended_key_usage {
            profile.add_extended_key_usage(usage).context("--extended-key-usage")?;
        }
        for extension in &self.extension {
            profile.add_extension(extension).context("--extension")?;
        }
        Ok(profile)
    }
}

fn label(text: &str) -> Result<String, &'static str> {
    let fits = (1..=255).contains(&text.len()) && !text.contains(char::is_control);
    if fits { Ok(text.into()) } else { Err("a label is one line of 1 to 255 bytes") }
}

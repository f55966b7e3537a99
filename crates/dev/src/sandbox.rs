//! What an app's developer asks of the dev stack, as variables that override its configuration for one run.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use serde::Serialize;
use url::Url;
use wb_config::Config;
use wb_devices::Fingerprint;

use crate::folder::Ports;
use crate::gateway::{Address, reachable};

/// Each app and root is admitted beside the made-up ones.
#[derive(Default, PartialEq, clap::Args)]
#[command(next_help_heading = "For real apps")]
pub struct Sandbox {
    /// Also serve over TLS at an address that a phone reaches, and the status lists on the next port
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<Address>,
    /// Admit this Android app
    #[arg(long, value_name = "NAME", requires_all = ["android_signer", "android_root"])]
    pub android_package: Vec<String>,
    /// The SHA-256 of the certificate that it is signed with
    #[arg(long, value_name = "HEX", requires = "android_package")]
    pub android_signer: Vec<Fingerprint>,
    /// Google's attestation roots
    #[arg(long, value_name = "FILE", requires = "android_package")]
    pub android_root: Vec<PathBuf>,
    /// Admit this iOS app, from Xcode too
    #[arg(long, value_name = "TEAM.BUNDLE", requires = "apple_root")]
    pub apple_app_id: Vec<String>,
    /// Apple's App Attestation root
    #[arg(long, value_name = "FILE", requires = "apple_app_id")]
    pub apple_root: Vec<PathBuf>,
    /// Let apps skip the checks, as they ask to in an emulator
    #[arg(long)]
    pub allow_emulators: bool,
}

/// Names such as `WB_API__PUBLIC_URL`, with their values.
pub(crate) type Variables = Vec<(&'static str, String)>;

impl Sandbox {
    pub(crate) fn variables(&self, config: &Config, ports: &Ports) -> anyhow::Result<Variables> {
        Ok([self.public_urls(config, ports), self.apps(config)?].concat())
    }

    /// A public URL that was left as the folder made it follows its server to another address.
    fn public_urls(&self, config: &Config, ports: &Ports) -> Variables {
        let url = |of_gateway: Option<String>, configured: &Url, listen: SocketAddr, first_port| {
            let is_as_made =
                configured.origin().ascii_serialization() == format!("http://127.0.0.1:{first_port}");
            let origin = of_gateway.or_else(|| is_as_made.then(|| format!("http://{}", reachable(listen))));
            origin.map_or(configured.to_string(), |origin| origin + configured.path())
        };
        let Config { api, status, .. } = config;
        let gateway = self.listen.as_ref();
        vec![
            (
                "WB_API__PUBLIC_URL",
                url(gateway.map(Address::api_origin), &api.public_url, api.listen, ports.api),
            ),
            (
                "WB_STATUS__PUBLIC_URL",
                url(gateway.map(Address::status_origin), &status.public_url, status.listen, ports.status),
            ),
        ]
    }

    fn apps(&self, config: &Config) -> anyhow::Result<Variables> {
        let lacks = |section| format!("this folder's config.toml has no [{section}]; use another with --dir");
        let devices = config.devices.as_ref();
        let mut variables = Variables::new();
        if !self.android_package.is_empty() {
            let android = devices
                .and_then(|devices| devices.android.as_ref())
                .with_context(|| lacks("devices.android"))?;
            variables.extend([
                ("WB_DEVICES__ANDROID__PACKAGES", joined(&android.packages, &self.android_package)?),
                ("WB_DEVICES__ANDROID__SIGNERS", joined(&android.signers, &self.android_signer)?),
                (
                    "WB_DEVICES__ANDROID__ROOT_FILES",
                    joined(&android.root_files, &absolute(&self.android_root)?)?,
                ),
            ]);
        }
        if !self.apple_app_id.is_empty() {
            let ios =
                devices.and_then(|devices| devices.ios.as_ref()).with_context(|| lacks("devices.ios"))?;
            variables.extend([
                ("WB_DEVICES__IOS__APP_IDS", joined(&ios.app_ids, &self.apple_app_id)?),
                ("WB_DEVICES__IOS__ROOT_FILES", joined(&ios.root_files, &absolute(&self.apple_root)?)?),
                ("WB_DEVICES__IOS__DANGEROUSLY_ALLOW_DEVELOPMENT", "true".into()),
            ]);
        }
        if self.allow_emulators {
            devices.with_context(|| lacks("devices"))?;
            variables.push(("WB_DEVICES__DANGEROUSLY_ALLOW_EMULATORS", "true".into()));
        }
        Ok(variables)
    }
}

/// A list in TOML.
fn joined<T: Serialize>(configured: &[T], further: &[T]) -> anyhow::Result<String> {
    Ok(toml::Value::try_from(Vec::from_iter(configured.iter().chain(further)))?.to_string())
}

/// The servers would take a path as relative to the folder.
fn absolute(files: &[PathBuf]) -> anyhow::Result<Vec<PathBuf>> {
    files
        .iter()
        .map(|file| file.canonicalize().with_context(|| format!("cannot read {}", file.display())))
        .collect()
}

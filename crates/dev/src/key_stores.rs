//! The dev stack's key attestations: every store on the phone, a remote one with its client, and a long status period.

use std::fs;

use anyhow::Context;
use toml_edit::{DocumentMut, Value};
use wb_client::private_file::save;
use wb_client::stack::KeyService;
use wb_config::Config;

use crate::authority::Authority;
use crate::folder::Folder;

const CLIENT: &str = r#"{ name = "key-service", role = "key-service", key_stores = ["remote"] }"#;

impl Folder {
    /// Turns key attestations on, in a folder that has the device checks. If they are edited out, they stay out.
    pub fn add_key_stores(&self) -> anyhow::Result<()> {
        // It is made last.
        if self.file("tls/key-service.crt").exists() {
            return Ok(());
        }
        let file = self.file("config.toml");
        let config = Config::load(&file)?;
        let checks_both_platforms =
            config.devices.is_some_and(|all| all.android.is_some() && all.ios.is_some());
        if config.key_stores.is_empty() && config.admin.is_some() && checks_both_platforms {
            save(&file, with_key_stores(fs::read_to_string(&file)?)?)?;
        }
        Authority::open(&self.file("tls/ca"), "Dev TLS CA")?.issue(
            &self.file("tls/key-service"),
            "key-service",
            &[],
        )
    }

    /// What a remote signing service needs, if `config` has one.
    pub(crate) fn key_service(&self, config: &Config) -> Option<KeyService> {
        let client = config.admin.as_ref()?.clients.iter().find(|client| client.name == "key-service")?;
        Some(KeyService {
            key_service_cert: self.file("tls/key-service.crt"),
            key_service_key: self.file("tls/key-service.key"),
            key_service_store: client.key_stores.first()?.clone(),
        })
    }
}

fn with_key_stores(config: String) -> anyhow::Result<String> {
    let mut config: DocumentMut = (config + include_str!("key_stores.toml.in")).parse()?;
    let clients = config["admin"]["clients"].as_array_mut();
    clients.context("admin.clients in config.toml is no inline array")?.push(CLIENT.parse::<Value>()?);
    config.entry("lifetimes").or_insert(toml_edit::table())["max_status"] = toml_edit::value("400d");
    Ok(config.to_string())
}

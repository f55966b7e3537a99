//! The section `[events]`, and the part of the file that the relay reads.

use std::net::SocketAddr;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::sections::loopback;
use crate::{Database, Log};

/// What `wb-event-relay` reads. The file's other sections may be there or not.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RelayConfig {
    /// PostgreSQL.
    pub database: Database,
    /// Kafka.
    pub events: Events,
    /// The log.
    #[serde(default)]
    pub log: Log,
}

/// Revocation events on a Kafka topic.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Events {
    /// Up to 64 brokers to ask first, each as `host:port`.
    pub brokers: Vec<String>,
    /// The topic, which must exist.
    #[serde(default = "Events::usual_topic")]
    pub topic: String,
    /// The consumer group of this backend's relays, and of nothing else.
    #[serde(default = "Events::usual_group")]
    pub group: String,
    /// The brokers' CAs up to their root, in place of the system's. Read again when it changes, as are the other files here.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate chain, for mutual TLS.
    pub certificate_file: Option<PathBuf>,
    /// The client's private key.
    pub key_file: Option<PathBuf>,
    /// The user, for SCRAM.
    pub scram_user: Option<String>,
    /// That user's password.
    pub scram_password_file: Option<PathBuf>,
    /// The kind of SCRAM.
    #[serde(default)]
    pub scram_mechanism: ScramMechanism,
    /// Connects without TLS.
    #[serde(default)]
    pub dangerously_allow_plaintext: bool,
    /// Where the relay serves health and metrics.
    #[serde(default = "loopback::<9095>")]
    pub monitoring_listen: SocketAddr,
}

/// The kind of SCRAM.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ScramMechanism {
    /// With SHA-256.
    #[serde(rename = "SCRAM-SHA-256")]
    Sha256,
    /// With SHA-512.
    #[default]
    #[serde(rename = "SCRAM-SHA-512")]
    Sha512,
}

impl Events {
    /// The default of `topic`.
    pub fn usual_topic() -> String {
        "wallet-instance-revocation".into()
    }

    /// The default of `group`.
    pub fn usual_group() -> String {
        "wpb-wi-revocation".into()
    }
}

impl ScramMechanism {
    /// Its name in SASL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sha256 => "SCRAM-SHA-256",
            Self::Sha512 => "SCRAM-SHA-512",
        }
    }
}

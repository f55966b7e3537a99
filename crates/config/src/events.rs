//! The section `[events]`, and the part of the file that the relay reads.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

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
    #[serde(default = "Events::default_topic")]
    pub topic: String,
    /// The consumer group of this backend's relays, and of nothing else.
    #[serde(default = "Events::default_group")]
    pub group: String,
    /// The brokers' CAs up to their root, in place of the system's. Read again when it changes, as are the other files here.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate chain, for mutual TLS.
    pub certificate_file: Option<PathBuf>,
    /// The client's private key.
    pub key_file: Option<PathBuf>,
    /// How to log in, if the brokers ask for that.
    pub sasl_mechanism: Option<SaslMechanism>,
    /// The user. `OAUTHBEARER` needs none.
    pub sasl_user: Option<String>,
    /// That user's password, or the token for `OAUTHBEARER`.
    pub sasl_password_file: Option<PathBuf>,
    /// The earlier name of `sasl_user`, for SCRAM alone.
    pub scram_user: Option<String>,
    /// The earlier name of `sasl_password_file`.
    pub scram_password_file: Option<PathBuf>,
    /// The mechanism that goes with those two.
    #[serde(default)]
    pub scram_mechanism: ScramMechanism,
    /// Connects without TLS.
    #[serde(default)]
    pub dangerously_allow_plaintext: bool,
    /// Where the relay serves health and metrics.
    #[serde(default = "loopback::<9095>", deserialize_with = "crate::address::deserialize")]
    pub monitoring_listen: SocketAddr,
}

/// How to log in to the brokers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SaslMechanism {
    /// With a password that TLS alone protects.
    #[serde(rename = "PLAIN")]
    Plain,
    /// SCRAM with SHA-256.
    #[serde(rename = "SCRAM-SHA-256")]
    ScramSha256,
    /// SCRAM with SHA-512.
    #[serde(rename = "SCRAM-SHA-512")]
    ScramSha512,
    /// With a token that another program keeps fresh.
    #[serde(rename = "OAUTHBEARER")]
    OauthBearer,
}

/// What the `sasl_` keys or the `scram_` keys say.
pub struct Login<'a> {
    /// How.
    pub mechanism: SaslMechanism,
    /// As whom, unless a token tells.
    pub user: Option<&'a str>,
    /// With which password or token.
    pub password_file: &'a Path,
    /// The key that names that file.
    pub password_key: &'static str,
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
    /// `None` if the brokers ask for none.
    pub fn login(&self) -> Option<Login<'_>> {
        Some(match self.sasl_mechanism {
            Some(mechanism) => Login {
                mechanism,
                user: self.sasl_user.as_deref(),
                password_file: self.sasl_password_file.as_ref()?,
                password_key: "events.sasl_password_file",
            },
            None => Login {
                mechanism: match self.scram_mechanism {
                    ScramMechanism::Sha256 => SaslMechanism::ScramSha256,
                    ScramMechanism::Sha512 => SaslMechanism::ScramSha512,
                },
                user: self.scram_user.as_deref(),
                password_file: self.scram_password_file.as_ref()?,
                password_key: "events.scram_password_file",
            },
        })
    }

    /// The default of `topic`.
    pub fn default_topic() -> String {
        "wallet-instance-revocation".into()
    }

    /// The default of `group`.
    pub fn default_group() -> String {
        "wpb-wi-revocation".into()
    }
}

impl SaslMechanism {
    /// Its name in SASL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "PLAIN",
            Self::ScramSha256 => "SCRAM-SHA-256",
            Self::ScramSha512 => "SCRAM-SHA-512",
            Self::OauthBearer => "OAUTHBEARER",
        }
    }
}

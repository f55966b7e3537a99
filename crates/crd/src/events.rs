//! The event relay: its brokers, and its pods.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use wb_config::{SaslMechanism, ScramMechanism};

use super::File;
use super::rules::{Form, object, objects, one_identity, rule};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    rule("has(self.scramUser) == has(self.scramPassword)", "set both of scramUser and scramPassword, or neither"),
    rule("has(self.saslMechanism) || !(has(self.saslUser) || has(self.saslPassword) || has(self.saslPasswordPath))", "set saslMechanism too"),
    rule("!has(self.saslMechanism) || has(self.saslPassword) != has(self.saslPasswordPath)", "set exactly one of saslPassword and saslPasswordPath"),
    rule("!has(self.saslMechanism) || self.saslMechanism == 'OAUTHBEARER' || has(self.saslUser)", "set saslUser too"),
    rule("!has(self.saslMechanism) || !has(self.scramUser)", "set only one of saslMechanism and scramUser"),
    one_identity(),
]))]
pub struct Events {
    /// The brokers to ask first, each as host:port.
    #[schemars(length(min = 1, max = 64), inner(length(max = 260)), transform = Form::Broker)]
    pub brokers: Vec<String>,
    /// The topic, which must exist.
    #[serde(default = "wb_config::Events::default_topic")]
    #[schemars(length(max = 249), transform = Form::Topic)]
    pub topic: String,
    /// The consumer group of this backend's relays, and of nothing else.
    #[serde(default = "wb_config::Events::default_group")]
    #[schemars(length(min = 1, max = 1024))]
    pub group: String,
    /// A file with the brokers' CAs, in place of the system's.
    pub ca: Option<File>,
    /// A Secret with the client's tls.crt and tls.key.
    #[schemars(length(max = 253), transform = Form::Name)]
    pub tls_secret: Option<String>,
    /// A file with the client's certificate chain, in place of tlsSecret, for a Secret whose keys have other names.
    pub certificate: Option<File>,
    /// A file with its private key.
    pub key: Option<File>,
    /// How to log in, if the brokers ask for that.
    pub sasl_mechanism: Option<SaslMechanism>,
    /// The user. OAUTHBEARER needs none.
    #[schemars(length(min = 1, max = 1024))]
    pub sasl_user: Option<String>,
    /// A file with that user's password, or with the token for OAUTHBEARER.
    pub sasl_password: Option<File>,
    /// In its place, the path of a file that is kept fresh in the pods. Mount it by both spec.pod and spec.events.pod.
    #[schemars(length(min = 1, max = 1024))]
    pub sasl_password_path: Option<String>,
    /// The earlier name of saslUser, for SCRAM alone.
    #[schemars(length(min = 1, max = 1024))]
    pub scram_user: Option<String>,
    /// The earlier name of saslPassword.
    pub scram_password: Option<File>,
    /// The mechanism that goes with those two.
    #[serde(default)]
    pub scram_mechanism: ScramMechanism,
    /// Connects without TLS.
    #[serde(default)]
    pub dangerously_allow_plaintext: bool,
    /// How many relays.
    #[serde(default = "super::servers::number::<2>")]
    #[schemars(range(min = 0, max = 64))]
    pub replicas: i32,
    /// What the relays' pods have in place of the same fields of spec.pod, whose secrets they do not get.
    #[serde(default)]
    pub pod: RelayPod,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct RelayPod {
    /// Further annotations.
    pub annotations: BTreeMap<String, String>,
    /// Annotations on the relays' own service account.
    pub service_account_annotations: BTreeMap<String, String>,
    /// Resources of the relay. By default it requests 50m and 64Mi, and may have 256Mi.
    #[schemars(schema_with = "object")]
    pub resources: Option<Value>,
    /// Further environment variables, as in a container.
    #[schemars(schema_with = "objects")]
    pub env: Vec<Value>,
    /// Further volumes.
    #[schemars(schema_with = "objects")]
    pub volumes: Vec<Value>,
    /// Where the relay mounts them.
    #[schemars(schema_with = "objects")]
    pub volume_mounts: Vec<Value>,
    /// Containers that start before the relay and run beside it, such as a proxy for the database.
    #[schemars(schema_with = "objects")]
    pub sidecars: Vec<Value>,
}

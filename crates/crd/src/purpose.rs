//! What a signing key is for. The operator and the plugin treat every purpose alike, and learn of them here.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::rules::rule;
use super::{BackendSpec, BackendStatus, CertificateAuthority, KeyPolicy};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Purpose {
    Wia,
    Status,
    Mdvm,
}

impl Purpose {
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        [Self::Wia, Self::Status, Self::Mdvm].into_iter()
    }

    /// Those for which the servers of this spec need a key.
    pub fn used_by(spec: &BackendSpec) -> impl Iterator<Item = Self> + Clone {
        Self::all().filter(|purpose| purpose.is_used_by(spec))
    }

    pub fn is_used_by(self, spec: &BackendSpec) -> bool {
        self != Self::Mdvm || spec.devices.is_some()
    }

    /// In the names of objects, annotations and files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Wia => "wia",
            Self::Status => "status",
            Self::Mdvm => "mdvm",
        }
    }

    /// In a sentence.
    pub fn title(self) -> &'static str {
        match self {
            Self::Wia => "WIA",
            Self::Status => "status",
            Self::Mdvm => "MDVM",
        }
    }

    pub fn policy(self, spec: &BackendSpec) -> &KeyPolicy {
        match self {
            Self::Wia => &spec.wia_key,
            Self::Status => &spec.status_key,
            Self::Mdvm => &spec.mdvm_key,
        }
    }

    /// Who certifies its keys, and the field of the spec that says so.
    pub fn authority(self, spec: &BackendSpec) -> (&CertificateAuthority, &'static str) {
        match &spec.mdvm_certificate_authority {
            Some(own) if self == Self::Mdvm => (own, "mdvmCertificateAuthority"),
            _ => (&spec.certificate_authority, "certificateAuthority"),
        }
    }

    /// The field of a WalletBackend's spec that holds the policy.
    pub fn field(self) -> String {
        format!("{}Key", self.name())
    }

    /// On a WalletBackend: a new value starts a rotation.
    pub fn rotation_annotation(self) -> String {
        format!("walletbackend.dev/rotate-{}-key", self.name())
    }
}

impl BackendStatus {
    /// The field that names the active SigningKey of this purpose.
    pub fn active_key_mut(&mut self, purpose: Purpose) -> &mut Option<String> {
        match purpose {
            Purpose::Wia => &mut self.wia_key,
            Purpose::Status => &mut self.status_key,
            Purpose::Mdvm => &mut self.mdvm_key,
        }
    }
}

/// The rules of a spec that concern all of its keys.
pub(crate) fn rules() -> Vec<Value> {
    let fields: Vec<_> = Purpose::all().map(Purpose::field).collect();
    let mut rules = Vec::new();
    for (position, one) in fields.iter().enumerate() {
        for other in &fields[position + 1..] {
            rules.push(rule(
                format!("!has(self.{one}.adopt) || !has(self.{other}.adopt) || self.{one}.adopt != self.{other}.adopt"),
                &format!("{one}.adopt and {other}.adopt must name different keys"),
            ));
        }
    }
    let has_no_usages = |field| format!("size(self.{field}.certificate.extendedKeyUsages) == 0");
    let suits =
        |authority, field| format!("(!has(self.{authority}.certManager) || {})", has_no_usages(field));
    let mdvm_key_suits = format!(
        "(has(self.mdvmCertificateAuthority) ? {} : {})",
        suits("mdvmCertificateAuthority", "mdvmKey"),
        suits("certificateAuthority", "mdvmKey")
    );
    rules.push(rule(
        [suits("certificateAuthority", "wiaKey"), suits("certificateAuthority", "statusKey"), mdvm_key_suits].join(" && "),
        "certificate.extendedKeyUsages cannot be used with certificateAuthority.certManager, which refuses usages that \
         it does not know",
    ));
    rules
}

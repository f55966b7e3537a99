//! The sections `[[key_stores]]`, with which the backend attests keys.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;
use wb_display::quote;
use wb_protocol::key_attestation::{ANDROID_STRONGBOX, ANDROID_TEE, IOS_SECURE_ENCLAVE, is_on_the_phone};

use crate::bounds::{Checked, count, names, require, text};
use crate::{AdminClient, Config, Role};

/// Those of OpenID4VCI 1.0 appendix D.2. Any other level is a URL.
const LEVELS: [&str; 4] =
    ["iso_18045_high", "iso_18045_moderate", "iso_18045_enhanced-basic", "iso_18045_basic"];

/// A place that keeps users' keys, and what key attestations say about it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyStore {
    /// `android-tee`, `android-strongbox`, `ios-secure-enclave`, or your own name for a remote signing service.
    pub name: String,
    /// How well it protects its keys, such as `iso_18045_high`.
    pub key_storage: Vec<String>,
    /// How well it makes sure of the user. Without this, attestations say nothing of that.
    #[serde(default)]
    pub user_authentication: Vec<String>,
    /// Where to read how it is certified.
    #[schemars(with = "String")]
    pub certification: Url,
}

impl Config {
    pub(crate) fn check_key_stores(&self) -> Checked {
        count("key_stores", &self.key_stores, 0)?;
        names("key_stores", "name", self.key_stores.iter().map(|store| &store.name))?;
        for (position, store) in self.key_stores.iter().enumerate() {
            let key = |field| format!("key_stores[{position}].{field}");
            self.check_that_keys_can_come(&key("name"), &store.name)?;
            check_levels(&key("key_storage"), &store.key_storage, 1)?;
            check_levels(&key("user_authentication"), &store.user_authentication, 0)?;
            text(&key("certification"), store.certification.as_str())?;
        }
        for (position, client) in self.admin_clients().enumerate() {
            self.check_key_service(&format!("admin.clients[{position}]"), client)?;
        }
        Ok(())
    }

    /// A misspelt store of the phone would pass for a remote one, and never be used.
    fn check_that_keys_can_come(&self, key: &str, name: &str) -> Checked {
        let devices = self.devices.as_ref();
        match name {
            ANDROID_TEE | ANDROID_STRONGBOX => require(
                key,
                devices.is_some_and(|devices| devices.android.is_some()),
                "needs [devices.android]",
            ),
            IOS_SECURE_ENCLAVE => {
                require(key, devices.is_some_and(|devices| devices.ios.is_some()), "needs [devices.ios]")
            }
            _ => require(
                key,
                self.admin_clients().any(|client| client.key_stores.iter().any(|store| store == name)),
                format_args!(
                    "is {}, which is none of {ANDROID_TEE}, {ANDROID_STRONGBOX} and {IOS_SECURE_ENCLAVE}, and \
                     is in the key_stores of none of admin.clients",
                    quote(name)
                ),
            ),
        }
    }

    fn check_key_service(&self, client_key: &str, client: &AdminClient) -> Checked {
        let key = format!("{client_key}.key_stores");
        if client.role != Role::KeyService {
            return require(&key, client.key_stores.is_empty(), "is only for the role key-service");
        }
        let problem = "limits revocations, which the role key-service cannot make";
        require(&format!("{client_key}.daily_limit"), client.daily_limit.is_none(), problem)?;
        count(&key, &client.key_stores, 1)?;
        for name in &client.key_stores {
            let is_remote = self.key_store(name).is_some() && !is_on_the_phone(name);
            require(
                &key,
                is_remote,
                format_args!("has {}, which is no remote store in key_stores", quote(name)),
            )?;
        }
        Ok(())
    }

    /// Those of the admin API. There are none if that is off.
    pub fn admin_clients(&self) -> impl Iterator<Item = &AdminClient> {
        self.admin.iter().flat_map(|admin| &admin.clients)
    }
}

fn check_levels(key: &str, levels: &[String], least: usize) -> Checked {
    count(key, levels, least)?;
    for level in levels {
        text(key, level)?;
        let is_known = LEVELS.contains(&level.as_str()) || Url::parse(level).is_ok();
        let problem = format_args!("has {}; expected a URL or one of {}", quote(level), LEVELS.join(", "));
        require(key, is_known, problem)?;
    }
    Ok(())
}

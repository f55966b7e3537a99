//! The section `[devices]` of the servers' configuration, and where pods have its files.

use std::path::PathBuf;

use wb_config::{self as config, ConfigError};
use wb_crd::{self as crd, File};

use super::field::{NamedFile, parse};

/// Gives each file of the spec its path, and remembers them all.
#[derive(Default)]
struct Paths(Vec<NamedFile>);

pub(super) fn section(spec: &crd::Devices) -> Result<config::Devices, ConfigError> {
    Paths::default().devices(spec)
}

/// There are none if the section is invalid, since no pod runs with it then.
pub(super) fn files(spec: &crd::Devices) -> Vec<NamedFile> {
    let mut paths = Paths::default();
    paths.devices(spec).map(|_| paths.0).unwrap_or_default()
}

impl Paths {
    fn devices(&mut self, spec: &crd::Devices) -> Result<config::Devices, ConfigError> {
        Ok(config::Devices {
            issuer: spec.issuer.clone(),
            token_lifetime: spec.token_lifetime,
            rules_files: self.each("devices.rules", &spec.rules),
            dangerously_allow_emulators: spec.dangerously_allow_emulators,
            android: spec.android.as_ref().map(|android| self.android(android)).transpose()?,
            ios: spec.ios.as_ref().map(|ios| self.ios(ios)).transpose()?,
        })
    }

    fn android(&mut self, spec: &crd::Android) -> Result<config::Android, ConfigError> {
        let signers = spec.signers.iter().map(|signer| parse("devices.android.signers", signer));
        let url = spec.status_list_url.as_ref().map(|url| parse("devices.android.status_list_url", url));
        Ok(config::Android {
            root_files: self.each("devices.android.roots", &spec.roots),
            packages: spec.packages.clone(),
            signers: signers.collect::<Result<_, _>>()?,
            status_list_url: url.transpose()?,
            status_list_ca_file: self.optional("devices.android.statusListCa", &spec.status_list_ca),
            status_list_file: self.optional("devices.android.statusList", &spec.status_list),
            leaked_serials_file: self.optional("devices.android.leakedSerials", &spec.leaked_serials),
            boot_keys_file: self.optional("devices.android.bootKeys", &spec.boot_keys),
            min_os_version: parse("devices.android.min_os_version", &spec.min_os_version)?,
            max_patch_age_months: spec.max_patch_age_months.try_into().unwrap_or(u16::MAX),
            min_app_version: spec.min_app_version.unsigned_abs(),
        })
    }

    fn ios(&mut self, spec: &crd::Ios) -> Result<config::Ios, ConfigError> {
        Ok(config::Ios {
            root_files: self.each("devices.ios.roots", &spec.roots),
            app_ids: spec.app_ids.clone(),
            min_os_version: parse("devices.ios.min_os_version", &spec.min_os_version)?,
            dangerously_allow_development: spec.dangerously_allow_development,
        })
    }

    fn each(&mut self, field: &'static str, files: &[File]) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        for (position, file) in files.iter().enumerate() {
            let path = format!("{}/{position}-{}", field.replace('.', "/"), file.key);
            paths.push(PathBuf::from(&path));
            self.0.push(NamedFile { field, file: file.clone(), path });
        }
        paths
    }

    fn optional(&mut self, field: &'static str, file: &Option<File>) -> Option<PathBuf> {
        self.each(field, file.as_slice()).pop()
    }
}

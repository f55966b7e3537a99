//! What the files of `[devices]` hold.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use wb_config::{Android, ConfigError, Devices, Ios, file};
use wb_devices::lists::{self, StatusList};
use wb_devices::{Policy, Rules, android, ios};
use wb_pki::Anchors;

pub(super) struct Files {
    pub(super) policy: Arc<Policy>,
    /// It is empty unless it comes from a file.
    pub(super) status_list: Arc<StatusList>,
}

impl Files {
    pub(super) fn paths(config: &Devices) -> Vec<PathBuf> {
        let mut paths = config.rules_files.clone();
        if let Some(android) = &config.android {
            paths.extend_from_slice(&android.root_files);
            let lists = [&android.status_list_file, &android.leaked_serials_file, &android.boot_keys_file];
            paths.extend(lists.into_iter().flatten().cloned());
        }
        if let Some(ios) = &config.ios {
            paths.extend_from_slice(&ios.root_files);
        }
        paths
    }

    pub(super) fn read(config: &Devices) -> Result<Self, ConfigError> {
        let mut rules = Rules::default();
        for path in &config.rules_files {
            file::parse_text("devices.rules_files", path, |text| rules.add(text))?;
        }
        let policy = Policy {
            android: config.android.as_ref().map(read_android).transpose()?,
            ios: config.ios.as_ref().map(read_ios).transpose()?,
            rules,
            allows_emulators: config.dangerously_allow_emulators,
        };
        let status_list = match config.android.as_ref().and_then(|android| android.status_list_file.as_ref())
        {
            Some(path) => file::parse_text("devices.android.status_list_file", path, StatusList::read)?,
            None => StatusList::default(),
        };
        Ok(Self { policy: policy.into(), status_list: status_list.into() })
    }
}

fn read_android(config: &Android) -> Result<android::Policy, ConfigError> {
    let mut roots = android::Roots::default();
    for path in &config.root_files {
        roots.trust(&file::pki("devices.android.root_files", path, wb_pki::File::trusted_certificates)?);
    }
    Ok(android::Policy {
        roots,
        packages: config.packages.clone(),
        signers: config.signers.clone(),
        leaked_serials: read_list("devices.android.leaked_serials_file", &config.leaked_serials_file)?,
        boot_keys: read_list("devices.android.boot_keys_file", &config.boot_keys_file)?,
        min_os_version: config.min_os_version,
        max_patch_age_months: config.max_patch_age_months,
        min_app_version: config.min_app_version,
    })
}

fn read_ios(config: &Ios) -> Result<ios::Policy, ConfigError> {
    let mut roots = Anchors::default();
    for path in &config.root_files {
        file::pki("devices.ios.root_files", path, |file| roots.trust(file, Timestamp::now()))?;
    }
    Ok(ios::Policy {
        roots,
        app_ids: config.app_ids.clone(),
        allows_development: config.dangerously_allow_development,
        min_os_version: config.min_os_version,
    })
}

fn read_list<T: FromStr<Err: Display> + Ord>(
    key: &str,
    path: &Option<PathBuf>,
) -> Result<BTreeSet<T>, ConfigError> {
    path.as_ref().map_or(Ok(BTreeSet::new()), |path| file::parse_text(key, path, lists::read_lines))
}

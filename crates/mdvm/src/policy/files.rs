//! The files of `[devices]`. Each kind is followed by itself, so that a slip in one holds back no change to another.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use wb_config::{Android, ConfigError, Devices, Ios, Reloading, file};
use wb_devices::android::{Roots, Serial};
use wb_devices::lists::{self, StatusList};
use wb_devices::{Fingerprint, Policy, Rules, android, ios};
use wb_pki::Anchors;

/// A platform or a file that is not configured reads as empty.
pub(super) struct Files {
    config: Devices,
    rules: Reloading<Rules>,
    android_roots: Reloading<Roots>,
    status_list: Reloading<StatusList>,
    leaked_serials: Reloading<BTreeSet<Serial>>,
    boot_keys: Reloading<BTreeSet<Fingerprint>>,
    apple_roots: Reloading<Anchors>,
}

/// What the files last held.
pub(super) struct Snapshot {
    pub(super) policy: Arc<Policy>,
    pub(super) status_list: Arc<StatusList>,
}

impl Files {
    pub(super) fn new(config: &Devices) -> Result<Self, ConfigError> {
        let android = config.android.as_ref();
        let ios = config.ios.as_ref();
        Ok(Self {
            rules: follow(&config.rules_files, |rules: &mut Rules, path| {
                file::parse_text("devices.rules_files", path, |text| rules.add(text))
            })?,
            android_roots: follow(android.iter().flat_map(|android| &android.root_files), add_android_roots)?,
            status_list: follow(
                android.and_then(|android| android.status_list_file.as_ref()),
                read_status_list,
            )?,
            leaked_serials: follow_lines(
                "devices.android.leaked_serials_file",
                android.and_then(|android| android.leaked_serials_file.as_ref()),
            )?,
            boot_keys: follow_lines(
                "devices.android.boot_keys_file",
                android.and_then(|android| android.boot_keys_file.as_ref()),
            )?,
            apple_roots: follow(ios.iter().flat_map(|ios| &ios.root_files), add_apple_roots)?,
            config: config.clone(),
        })
    }

    /// It reads those that have changed.
    pub(super) fn snapshot(&self) -> Snapshot {
        let policy = Policy {
            android: self.config.android.as_ref().map(|config| self.android_policy(config)),
            ios: self.config.ios.as_ref().map(|config| self.ios_policy(config)),
            rules: self.rules.current(),
            allows_emulators: self.config.dangerously_allow_emulators,
        };
        Snapshot { policy: policy.into(), status_list: self.status_list.current() }
    }

    /// What is wrong with a file that a review goes by.
    pub(super) fn problem_for_reviews(&self) -> Option<String> {
        [self.rules.problem(), self.status_list.problem(), self.leaked_serials.problem()]
            .into_iter()
            .flatten()
            .next()
    }

    fn android_policy(&self, config: &Android) -> android::Policy {
        android::Policy {
            roots: self.android_roots.current(),
            packages: config.packages.clone(),
            signers: config.signers.clone(),
            leaked_serials: self.leaked_serials.current(),
            boot_keys: self.boot_keys.current(),
            min_os_version: config.min_os_version,
            max_patch_age_months: config.max_patch_age_months,
            min_app_version: config.min_app_version,
        }
    }

    fn ios_policy(&self, config: &Ios) -> ios::Policy {
        ios::Policy {
            roots: Anchors::clone(&self.apple_roots.current()),
            app_ids: config.app_ids.clone(),
            allows_development: config.dangerously_allow_development,
            min_os_version: config.min_os_version,
        }
    }
}

/// A value to which each file adds its part.
fn follow<'a, T: Default>(
    paths: impl IntoIterator<Item = &'a PathBuf>,
    add: impl Fn(&mut T, &Path) -> Result<(), ConfigError> + Send + Sync + 'static,
) -> Result<Reloading<T>, ConfigError> {
    let paths: Vec<_> = paths.into_iter().cloned().collect();
    Reloading::new(paths.clone(), move || {
        let mut value = T::default();
        paths.iter().try_for_each(|path| add(&mut value, path))?;
        Ok(value)
    })
}

fn follow_lines<T: FromStr<Err: Display> + Ord>(
    key: &'static str,
    path: Option<&PathBuf>,
) -> Result<Reloading<BTreeSet<T>>, ConfigError> {
    follow(path, move |lines, path| {
        *lines = file::parse_text(key, path, lists::read_lines)?;
        Ok(())
    })
}

fn read_status_list(list: &mut StatusList, path: &Path) -> Result<(), ConfigError> {
    *list = file::parse_text("devices.android.status_list_file", path, StatusList::read)?;
    Ok(())
}

fn add_android_roots(roots: &mut Roots, path: &Path) -> Result<(), ConfigError> {
    roots.trust(&file::pki("devices.android.root_files", path, wb_pki::File::trusted_certificates)?);
    Ok(())
}

fn add_apple_roots(roots: &mut Anchors, path: &Path) -> Result<(), ConfigError> {
    file::pki("devices.ios.root_files", path, |file| roots.trust(file, Timestamp::now()))
}

//! The dev stack's device checks: test roots for made-up phones, empty lists to edit, and the third key.

use std::fs;

use wb_client::private_file::save;
use wb_client::stack::Phones;
use wb_config::Config;

use crate::authority::Authority;
use crate::folder::Folder;

const PACKAGE: &str = "org.example.wallet";
/// No certificate has it.
const SIGNER: &str = "5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e5e";
const APP_ID: &str = "EXAMPLE123.org.example.wallet";

/// It is made last, and so shows that the folder has had its device checks. If they are edited out, they stay out.
const LAST_FILE: &str = "phones/apple-root.crt";

impl Folder {
    /// Turns the device checks on, in a folder that has all else.
    pub async fn add_device_checks(&self) -> anyhow::Result<()> {
        if self.file(LAST_FILE).exists() {
            return Ok(());
        }
        self.certify_key("mdvm", "CN=Dev MDVM token signer", async |label, subject| {
            self.generate_key(label, subject).await
        })
        .await?;
        for (name, content) in [
            ("phones/rules.json", "{\"entries\": []}\n"),
            ("phones/android-status.json", "{\"entries\": {}}\n"),
            ("phones/leaked-serials.txt", "# Serial numbers in hexadecimal, one on each line\n"),
            ("phones/boot-keys.txt", "# SHA-256 fingerprints in hexadecimal, one on each line\n"),
        ] {
            self.provide(name, || Ok(content.into()))?;
        }
        let file = self.file("config.toml");
        if Config::load(&file)?.devices.is_none() {
            let sections =
                format!(include_str!("devices.toml.in"), package = PACKAGE, signer = SIGNER, app_id = APP_ID);
            save(&file, fs::read_to_string(&file)? + &sections)?;
        }
        Authority::open(&self.file("phones/android-root"), "Dev Android attestation root")?;
        Authority::open(&self.file("phones/apple-root"), "Dev App Attestation root")?;
        Ok(())
    }

    /// What made-up phones need, if `config` admits them.
    pub(crate) fn phones(&self, config: &Config) -> Option<Phones> {
        let devices = config.devices.as_ref()?;
        let (android, ios) = (devices.android.as_ref()?, devices.ios.as_ref()?);
        let phones = Phones {
            android_root: self.file("phones/android-root.crt"),
            android_root_key: self.file("phones/android-root.key"),
            android_package: android.packages.first()?.clone(),
            android_signer: *android.signers.first()?,
            apple_root: self.file("phones/apple-root.crt"),
            apple_root_key: self.file("phones/apple-root.key"),
            apple_app_id: ios.app_ids.first()?.clone(),
        };
        let has_test_roots =
            android.root_files.contains(&phones.android_root) && ios.root_files.contains(&phones.apple_root);
        has_test_roots.then_some(phones)
    }
}

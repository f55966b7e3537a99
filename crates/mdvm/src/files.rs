//! What the files of one issuer hold.

use jiff::Timestamp;
use wb_config::{ConfigError, MdvmIssuer, file};
use wb_pki::Anchors;
use wb_protocol::mdvm::KeySet;

#[derive(Default)]
pub(crate) struct Files {
    pub(crate) anchors: Anchors,
    pub(crate) keys: KeySet,
}

impl Files {
    pub(crate) fn read(key: &str, config: &MdvmIssuer) -> Result<Self, ConfigError> {
        let now = Timestamp::now();
        let mut files = Self { anchors: Anchors::new(config.fetch_crls), keys: KeySet::default() };
        for path in &config.ca_files {
            file::pki(&format!("{key}.ca_files"), path, |file| files.anchors.trust(file, now))?;
        }
        for path in &config.crl_files {
            file::pki(&format!("{key}.crl_files"), path, |file| files.anchors.add_crls(file, now))?;
        }
        for path in &config.key_files {
            let key = format!("{key}.key_files");
            let (keys, diagnostics) = file::parse(&key, path, KeySet::read)?;
            file::report(&key, path, diagnostics);
            files.keys.extend(&keys);
        }
        Ok(files)
    }
}

//! What the files of one issuer hold.

use jiff::Timestamp;
use wb_config::{ConfigError, MdvmIssuer, file};
use wb_pki::Anchors;
use wb_protocol::mdvm::KeySet;

#[derive(Default)]
pub(crate) struct Files {
    pub(crate) anchors: Anchors,
    pub(crate) keys: KeySet,
    /// In DER, and only with `fetch_crls`, for which they may stand in.
    pub(crate) crls: Vec<Vec<u8>>,
}

impl Files {
    pub(crate) fn read(key: &str, config: &MdvmIssuer) -> Result<Self, ConfigError> {
        let (mut files, now) =
            (Self { anchors: Anchors::new(config.fetch_crls), ..Self::default() }, Timestamp::now());
        for path in &config.ca_files {
            file::pki(&format!("{key}.ca_files"), path, |file| files.anchors.trust(file, now))?;
        }
        for path in &config.crl_files {
            let crls =
                file::pki(&format!("{key}.crl_files"), path, |file| files.anchors.distrust(file, now))?;
            files.crls.extend(crls.into_iter().filter(|_| config.fetch_crls));
        }
        for path in &config.key_files {
            let key = format!("{key}.key_files");
            let (keys, remarks) = file::parse(&key, path, KeySet::read)?;
            file::report(&key, path, remarks);
            files.keys.extend(&keys);
        }
        Ok(files)
    }
}

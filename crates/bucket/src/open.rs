//! From the configuration to a client of the right store.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, Checksum};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{Certificate, ClientOptions, ObjectStore, RetryConfig};
use wb_config::{Bucket, ConfigError, file};

use crate::uncached::Uncached;

/// Whether uploads to S3 carry a SHA-256, unless the options say otherwise.
#[derive(Clone, Copy)]
pub(crate) enum Checksums {
    Sent,
    Omitted,
}

/// The three builders have the same methods and no trait in common.
macro_rules! cloud_store {
    ($builder:expr, $prefix:literal, $example:literal, $config:expr) => {{
        let retry = RetryConfig { max_retries: 3, retry_timeout: crate::DEADLINE, ..Default::default() };
        let mut builder = $builder.with_url($config.url.as_str()).with_retry(retry);
        builder = builder.with_client_options(client_options($config)?);
        // Workload identity arrives in the environment, beside much that is not for this store.
        for (name, value) in environment($prefix) {
            if let Ok(key) = name.parse() {
                builder = builder.with_config(key, value);
            }
        }
        for (source, name, value) in options($config)? {
            let unknown = |_| {
                ConfigError::new(
                    source,
                    format!(
                        "this kind of store has no option {name}; its options are named like {}",
                        $example
                    ),
                )
            };
            builder = builder.with_config(name.to_lowercase().parse().map_err(unknown)?, value);
        }
        Arc::new(builder.build().map_err(|error| ConfigError::new("bucket.options", error))?)
    }};
}

pub(crate) fn store(
    config: &Bucket,
    checksums: Checksums,
) -> Result<(Arc<dyn ObjectStore>, Path), ConfigError> {
    wb_config::tls::choose_provider();
    let store: Arc<dyn ObjectStore> = match config.url.scheme() {
        "s3" => {
            // Some compatible stores lack the call that deletes in bulk.
            let builder = AmazonS3Builder::new().with_disable_bulk_delete(true);
            let builder = match checksums {
                Checksums::Sent => builder.with_checksum_algorithm(Checksum::SHA256),
                Checksums::Omitted => builder,
            };
            cloud_store!(builder, "AWS_", "AWS_ACCESS_KEY_ID", config)
        }
        "gs" => {
            let objects = Uncached(format!("/{}/", config.url.host_str().unwrap_or_default()));
            cloud_store!(
                GoogleCloudStorageBuilder::new().with_http_connector(objects),
                "GOOGLE_",
                "GOOGLE_SERVICE_ACCOUNT_KEY",
                config
            )
        }
        "az" => cloud_store!(MicrosoftAzureBuilder::new(), "AZURE_", "AZURE_STORAGE_ACCOUNT_KEY", config),
        _ => return Ok((Arc::new(folder(config)?), Path::default())),
    };
    Ok((
        store,
        Path::from_url_path(config.url.path()).map_err(|error| ConfigError::new("bucket.url", error))?,
    ))
}

fn folder(config: &Bucket) -> Result<LocalFileSystem, ConfigError> {
    let refused =
        |why: &dyn std::fmt::Display| ConfigError::new("bucket.url", format!("cannot use the folder: {why}"));
    let path = config.url.to_file_path().map_err(|()| refused(&"write it as file:///absolute/path"))?;
    std::fs::create_dir_all(&path).map_err(|error| refused(&error))?;
    Ok(LocalFileSystem::new_with_prefix(path).map_err(|error| refused(&error))?.with_fsync(true))
}

fn client_options(config: &Bucket) -> Result<ClientOptions, ConfigError> {
    let options = ClientOptions::new().with_connect_timeout(Duration::from_secs(2));
    let Some(path) = &config.ca_file else { return Ok(options) };
    file::pki("bucket.ca_file", path, |file| {
        wb_pki::tls::authorities(file)?.iter().try_fold(options, |options, der| {
            Ok::<_, Box<dyn std::error::Error>>(options.with_root_certificate(Certificate::from_der(der)?))
        })
    })
}

fn environment(prefix: &'static str) -> impl Iterator<Item = (String, String)> {
    std::env::vars_os().filter_map(move |(name, value)| {
        let name = name.to_str().filter(|name| name.starts_with(prefix))?;
        Some((name.to_lowercase(), value.into_string().ok()?))
    })
}

/// Each option with the key that it came from. A file of credentials wins over the configuration.
fn options(config: &Bucket) -> Result<Vec<(&'static str, String, String)>, ConfigError> {
    const KEY: &str = "bucket.credentials_dir";
    let mut options: Vec<_> =
        config.options.iter().map(|(name, value)| ("bucket.options", name.clone(), value.clone())).collect();
    let Some(folder) = &config.credentials_dir else { return Ok(options) };
    let unreadable = |error| ConfigError::new(KEY, format!("cannot read {}: {error}", folder.display()));
    for entry in folder.read_dir().map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        // A mounted Secret has hidden folders of its own.
        if !name.starts_with('.') {
            options.push((KEY, name, file::text(KEY, &entry.path())?.trim().to_owned()));
        }
    }
    Ok(options)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(url: &str, options: &[(&str, &str)]) -> Result<String, ConfigError> {
        let options = options.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        let config = Bucket { url: url.parse().unwrap(), options, credentials_dir: None, ca_file: None };
        store(&config, Checksums::Sent).map(|(store, prefix)| format!("{store} {prefix}"))
    }

    #[test]
    fn the_url_chooses_the_store_and_the_prefix() {
        assert_eq!(open("s3://one/a/b/", &[("region", "eu-central-1")]).unwrap(), "AmazonS3(one) a/b");
        assert_eq!(open("gs://two/a", &[]).unwrap(), "GoogleCloudStorage(two) a");
        let azure = open("az://three", &[("account_name", "me")]).unwrap();
        assert_eq!(azure, "MicrosoftAzure { account: me, container: three } ");
    }

    #[test]
    fn an_option_of_another_store_is_refused() {
        let error = open("gs://two", &[("aws_region", "here")]).unwrap_err();
        assert_eq!(error.key, "bucket.options");
        assert!(error.problem.contains("aws_region") && error.problem.contains("GOOGLE_SERVICE_ACCOUNT_KEY"));
    }
}

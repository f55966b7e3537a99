//! From the configuration to a client of the right store.

use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, Checksum};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::client::ReqwestConnector;
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{Certificate, ClientOptions, ObjectStore, RetryConfig};
use wb_config::{Bucket, ConfigError, Reloading, file};

use crate::interceptor::Interceptor;
use crate::options;
use crate::uncached::Uncached;

/// Whether uploads to S3 carry a SHA-256, unless the options say otherwise.
#[derive(Clone, Copy)]
pub(crate) enum Checksums {
    Sent,
    Omitted,
}

/// The three builders have the same methods and no trait in common.
macro_rules! cloud_store {
    ($builder:expr, $key:ty, $prefix:literal, $example:literal, $config:expr) => {{
        let retry = RetryConfig { max_retries: 3, retry_timeout: crate::DEADLINE, ..Default::default() };
        let mut builder = $builder.with_url($config.url.as_str()).with_retry(retry);
        builder = builder.with_client_options(client_options($config)?);
        for option in options::all($config, $prefix)? {
            match option.name.to_lowercase().parse::<$key>() {
                Ok(key) => builder = builder.with_config(key, option.value_for(key.as_ref())?),
                // Workload identity arrives in the environment, beside much that is not for this store.
                Err(_) if option.source.is_none() => {}
                Err(_) => {
                    let problem = concat!(
                        "is no option of this kind of store, whose options are named like ",
                        $example
                    );
                    return Err(option.refused(problem));
                }
            }
        }
        Arc::new(builder.build().map_err(|error| ConfigError::new("bucket.options", error))?)
    }};
}

/// A client that follows changes to its credentials and its CAs.
pub(crate) type Store = Reloading<Arc<dyn ObjectStore>>;

pub(crate) fn store(
    config: &Bucket,
    checksums: Checksums,
    interceptor: &Interceptor,
) -> Result<Store, ConfigError> {
    wb_config::tls::choose_provider();
    let mut files = options::credential_files(config)?;
    files.extend(config.ca_file.clone());
    let config = config.clone();
    let interceptor = interceptor.clone();
    Reloading::new(files, move || client(&config, checksums, &interceptor))
}

pub(crate) fn prefix(config: &Bucket) -> Result<Path, ConfigError> {
    // A folder's client has the whole path as its root.
    let path = if config.url.scheme() == "file" { "" } else { config.url.path() };
    Path::from_url_path(path).map_err(|error| ConfigError::new("bucket.url", error))
}

fn client(
    config: &Bucket,
    checksums: Checksums,
    interceptor: &Interceptor,
) -> Result<Arc<dyn ObjectStore>, ConfigError> {
    let connector = interceptor.over(ReqwestConnector::default());
    Ok(match config.url.scheme() {
        "s3" => {
            // Some compatible stores lack the call that deletes in bulk.
            let builder =
                AmazonS3Builder::new().with_http_connector(connector).with_disable_bulk_delete(true);
            let builder = match checksums {
                Checksums::Sent => builder.with_checksum_algorithm(Checksum::SHA256),
                Checksums::Omitted => builder,
            };
            cloud_store!(builder, AmazonS3ConfigKey, "AWS_", "AWS_ACCESS_KEY_ID", config)
        }
        "gs" => {
            let objects = Uncached(format!("/{}/", config.url.host_str().unwrap_or_default()));
            let builder = GoogleCloudStorageBuilder::new().with_http_connector(interceptor.over(objects));
            cloud_store!(builder, GoogleConfigKey, "GOOGLE_", "GOOGLE_SERVICE_ACCOUNT_KEY", config)
        }
        "az" => {
            let builder = MicrosoftAzureBuilder::new().with_http_connector(connector);
            cloud_store!(builder, AzureConfigKey, "AZURE_", "AZURE_STORAGE_ACCOUNT_KEY", config)
        }
        _ => Arc::new(folder(config)?),
    })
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

#[cfg(test)]
mod tests {
    use super::*;

    fn open(url: &str, options: &[(&str, &str)]) -> Result<String, ConfigError> {
        let options = options.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        let config = Bucket { url: url.parse().unwrap(), options, credentials_dir: None, ca_file: None };
        Ok(format!("{} {}", client(&config, Checksums::Sent, &Interceptor::default())?, prefix(&config)?))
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

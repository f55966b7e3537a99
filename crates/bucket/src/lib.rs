//! The object store in which status lists are published.

mod interceptor;
mod open;
mod options;
mod probe;
mod uncached;

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, GetOptions, ObjectStore, ObjectStoreExt, PutMode, PutOptions, UpdateVersion,
};
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep_until, timeout};
use wb_config::ConfigError;
use wb_protocol::status_list::MAX_TOKEN_BYTES;

use self::interceptor::{Interceptor, WRITE_INTERVAL};
use self::open::{Checksums, Store};
pub use self::probe::Conditions;

/// For one request. Callers retry by themselves, from a fresh reading.
const DEADLINE: Duration = Duration::from_secs(5);

/// The objects under one prefix of one store.
pub struct Bucket {
    config: wb_config::Bucket,
    store: Store,
    /// In place of `store`, once the probe has found that checksums are refused.
    without_checksums: OnceLock<Store>,
    interceptor: Interceptor,
    prefix: Path,
    /// When each name that was just written may be written again.
    resting: Mutex<HashMap<String, Instant>>,
    conditions: OnceCell<Conditions>,
}

/// A stored object.
#[derive(Clone, Debug)]
pub struct Object {
    /// Its content. Empty if it is larger than any that we write.
    pub body: Bytes,
    /// What a conditional write or read names.
    pub version: Version,
}

/// One state of an object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version(UpdateVersion);

/// What a listing tells of an object. It changes when the object does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    e_tag: Option<String>,
    size: u64,
    modified_millis: i64,
}

/// An object to store.
pub struct Upload<'a> {
    /// Its content.
    pub body: Bytes,
    /// Its `Content-Type`.
    pub content_type: &'static str,
    /// Its `Cache-Control`.
    pub cache_control: &'a str,
}

/// Why the store did not do what was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BucketError {
    /// A conditional write lost a race, or the store says so.
    #[error("the store says that the object changed after it was read: {0}")]
    Changed(String),
    /// It may be there in a moment.
    #[error("the bucket failed: {0}")]
    NotListening(String),
    /// Anything else.
    #[error("the bucket failed: {0}")]
    Failed(String),
}

impl Bucket {
    /// Reads the options and credentials. The store is not called yet.
    pub fn new(config: &wb_config::Bucket) -> Result<Self, ConfigError> {
        let interceptor = Interceptor::default();
        Ok(Self {
            config: config.clone(),
            store: open::store(config, Checksums::Sent, &interceptor)?,
            without_checksums: OnceLock::new(),
            interceptor,
            prefix: open::prefix(config)?,
            resting: Mutex::default(),
            conditions: OnceCell::new(),
        })
    }

    /// How long after a write to a name the store takes the next.
    pub fn write_interval(&self) -> Duration {
        let is_limited = self.config.url.scheme() == "gs" || self.interceptor.is_throttled();
        if is_limited { WRITE_INTERVAL } else { Duration::ZERO }
    }

    /// Reads an object, if there is one.
    pub async fn get(&self, name: &str) -> Result<Option<Object>, BucketError> {
        self.get_again(name, None).await
    }

    /// Like [`Self::get`], and transfers nothing if the object is still `known`.
    pub async fn get_again(&self, name: &str, known: Option<&Object>) -> Result<Option<Object>, BucketError> {
        let if_none_match = known.and_then(|known| known.version.0.e_tag.clone());
        let read = async {
            let found = match self
                .store
                .current()
                .get_opts(&self.path(name), GetOptions { if_none_match, ..Default::default() })
                .await
            {
                Err(object_store::Error::NotFound { .. }) => return Ok(None),
                Err(object_store::Error::NotModified { .. }) => return Ok(known.cloned()),
                found => found?,
            };
            let version = Version(UpdateVersion {
                e_tag: found.meta.e_tag.clone(),
                version: found.meta.version.clone(),
            });
            // The copy lets go of the connection's whole buffer.
            let body = if found.meta.size <= MAX_TOKEN_BYTES as u64 {
                Bytes::copy_from_slice(&found.bytes().await?)
            } else {
                Bytes::new()
            };
            Ok(Some(Object { body, version }))
        };
        self.within_deadline(read).await
    }

    /// Writes an object on condition that it is still as it was read: `read`, or absent.
    /// Where the store has no [conditions](Self::conditions), it writes regardless.
    pub async fn replace(
        &self,
        name: &str,
        read: Option<&Version>,
        upload: Upload<'_>,
    ) -> Result<Object, BucketError> {
        let mode = self.conditions().await?.mode(read);
        let attributes = [
            (Attribute::ContentType, upload.content_type.to_owned()),
            (Attribute::CacheControl, upload.cache_control.to_owned()),
        ];
        // A folder keeps neither.
        let attributes = attributes.into_iter().filter(|_| self.config.url.scheme() != "file").collect();
        let version = self.in_turn(name, self.put(name, upload.body.clone(), mode, attributes)).await?;
        Ok(Object { body: upload.body, version })
    }

    /// Deletes an object, if there is one.
    pub async fn delete(&self, name: &str) -> Result<(), BucketError> {
        let delete = async {
            match self.store.current().delete(&self.path(name)).await {
                Err(object_store::Error::NotFound { .. }) => Ok(()),
                other => other,
            }
        };
        self.in_turn(name, delete).await
    }

    /// The name and tag of each object directly below the prefix, and in the folders of these names.
    /// Other folders may be other backends', and are not read.
    pub async fn list<'a>(
        &self,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Result<Vec<(String, Tag)>, BucketError> {
        let folder_of = |name: &'a str| &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
        let folders: BTreeSet<_> = names.into_iter().map(folder_of).chain([""]).collect();
        let store = self.store.current();
        let mut named = Vec::new();
        for folder in folders {
            let listing = self.within_deadline(store.list_with_delimiter(Some(&self.path(folder)))).await?;
            named.extend(listing.objects.into_iter().filter_map(|object| {
                let modified_millis = object.last_modified.timestamp_millis();
                let tag = Tag { e_tag: object.e_tag, size: object.size, modified_millis };
                Some((format!("{folder}{}", object.location.filename()?), tag))
            }));
        }
        Ok(named)
    }

    /// Whether the store honours conditional writes. The first call that reaches it finds out, with a scratch object.
    pub async fn conditions(&self) -> Result<Conditions, BucketError> {
        self.conditions.get_or_try_init(|| self.probe()).await.copied()
    }

    /// Runs a write once the store will take one to this name.
    async fn in_turn<T>(
        &self,
        name: &str,
        write: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, BucketError> {
        let resting = || self.resting.lock().unwrap_or_else(PoisonError::into_inner);
        let until = resting().get(name).copied();
        if let Some(until) = until {
            sleep_until(until).await;
        }
        let outcome = self.within_deadline(write).await;
        let mut resting = resting();
        let now = Instant::now();
        resting.insert(name.into(), now + self.write_interval());
        resting.retain(|_, until| now < *until);
        outcome
    }

    async fn put(
        &self,
        name: &str,
        body: Bytes,
        mode: PutMode,
        attributes: Attributes,
    ) -> object_store::Result<Version> {
        let options = PutOptions { mode, attributes, ..Default::default() };
        let store = self.without_checksums.get().unwrap_or(&self.store).current();
        Ok(Version(store.put_opts(&self.path(name), body.into(), options).await?.into()))
    }

    async fn within_deadline<T>(
        &self,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, BucketError> {
        use object_store::Error::{AlreadyExists, Precondition};
        let with_proxy = |cause: String| match self.interceptor.proxy() {
            Some(proxy) => format!("({proxy}) {cause}"),
            None => cause,
        };
        let error = match timeout(DEADLINE, request).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => error,
            Err(_) => {
                return Err(BucketError::Failed(with_proxy(format!(
                    "no answer within {} s",
                    DEADLINE.as_secs()
                ))));
            }
        };
        let cause = with_proxy(wb_display::causes(&error).chars().take(600).collect());
        Err(match error {
            Precondition { .. } | AlreadyExists { .. } => BucketError::Changed(cause),
            _ if wb_task::is_not_listening(&error) => BucketError::NotListening(cause),
            _ => BucketError::Failed(cause),
        })
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.parts().chain(name.split_terminator('/').map(Into::into)).collect()
    }
}

impl Tag {
    /// Whether the listing shows that the store still has `object`.
    pub fn is_of(&self, object: &Object) -> bool {
        // Some stores quote an entity tag in a header and not in a listing.
        let tags = self.e_tag.as_ref().zip(object.version.0.e_tag.as_ref());
        tags.is_some_and(|(listed, known)| listed.trim_matches('"') == known.trim_matches('"'))
            && self.size == object.body.len() as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_folder_stores_objects_though_it_has_no_conditions_and_no_attributes() {
        let folder = tempfile::tempdir().unwrap();
        let url = url::Url::from_file_path(folder.path().join("not yet there")).unwrap();
        let config = wb_config::Bucket { url, options: <_>::default(), credentials_dir: None, ca_file: None };
        let bucket = Bucket::new(&config).unwrap();
        let mut read = None;
        for body in ["one", "two"] {
            let upload = Upload { body: body.into(), content_type: "text/plain", cache_control: "no-store" };
            bucket.replace("name", read.as_ref().map(|read: &Object| &read.version), upload).await.unwrap();
            read = bucket.get_again("name", read.as_ref()).await.unwrap();
            assert_eq!(read.as_ref().unwrap().body, body);
        }
        assert_eq!(bucket.conditions().await, Ok(Conditions::Unsupported));
        assert_eq!(
            bucket.list([]).await.unwrap().into_iter().map(|(name, _)| name).collect::<Vec<_>>(),
            ["name"]
        );
    }
}

//! Finding out what a store makes of checksums and of conditional writes.

use object_store::{Attributes, Error, ObjectStoreExt, PutMode, UpdateVersion};
use wb_protocol::id::ListId;

use crate::open::{self, Checksums};
use crate::{Bucket, BucketError, Version};

/// What a store makes of conditional writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conditions {
    /// It honours them.
    Honoured,
    /// It honours them if the entity tag has no quotes, as some versions of Ceph do.
    HonouredUnquoted,
    /// It ignores or refuses them.
    Unsupported,
}

impl Conditions {
    pub(crate) fn mode(self, read: Option<&Version>) -> PutMode {
        match (self, read) {
            (Self::Unsupported, _) => PutMode::Overwrite,
            (_, None) => PutMode::Create,
            (Self::Honoured, Some(Version(read))) => PutMode::Update(read.clone()),
            (Self::HonouredUnquoted, Some(Version(read))) => PutMode::Update(UpdateVersion {
                e_tag: read.e_tag.as_ref().map(|tag| tag.trim_matches('"').to_owned()),
                version: read.version.clone(),
            }),
        }
    }
}

impl Bucket {
    /// Finds out anew, with a scratch object. Success also shows that the store is there and takes writes.
    pub async fn probe(&self) -> Result<Conditions, BucketError> {
        for conditions in [Conditions::Honoured, Conditions::HonouredUnquoted] {
            let name = format!("probe-{}", ListId::random());
            let holds = self.trial(&name, conditions).await;
            // A store that refuses deletions can still be published to.
            let _ = self.delete(&name).await;
            if holds? {
                return Ok(conditions);
            }
        }
        Ok(Conditions::Unsupported)
    }

    /// Whether a write with the current version succeeds, and writes with a stale one and with none are refused.
    async fn trial(&self, name: &str, conditions: Conditions) -> Result<bool, BucketError> {
        let first = self.first_write(name).await?;
        let writes = async |body: &'static str, read: Option<&Version>| {
            let write = async {
                match self.put(name, body.into(), conditions.mode(read), Attributes::new()).await {
                    Ok(_) => Ok(true),
                    // To an update, that is the answer of a container whose blobs are immutable.
                    Err(Error::AlreadyExists { .. }) if read.is_none() => Ok(false),
                    Err(error) if is_refusal(&error) => Ok(false),
                    Err(error) => Err(error),
                }
            };
            self.in_turn(name, write).await
        };
        Ok(writes("2", Some(&first)).await?
            && !writes("3", Some(&first)).await?
            && !writes("4", None).await?)
    }

    /// Amazon's Object Lock wants a checksum, and some compatible stores refuse one. Those get none from here on.
    async fn first_write(&self, name: &str) -> Result<Version, BucketError> {
        match self.in_turn(name, self.put(name, "1".into(), PutMode::Overwrite, Attributes::new())).await {
            Err(BucketError::Failed(cause))
                if self.config.url.scheme() == "s3"
                    && ["400 Bad Request", "501 Not Implemented"]
                        .iter()
                        .any(|status| cause.contains(status)) =>
            {
                let plain = open::store(&self.config, Checksums::Omitted, &self.interceptor)
                    .map_err(|error| BucketError::Failed(error.to_string()))?;
                let written = self.within_deadline(plain.current().put(&self.path(name), "1".into())).await?;
                let _ = self.without_checksums.set(plain);
                Ok(Version(written.into()))
            }
            outcome => outcome,
        }
    }
}

/// An outage must not be taken for a lack of conditions.
fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::Precondition { .. } | Error::NotImplemented { .. })
        || error.to_string().contains("501 Not Implemented")
}

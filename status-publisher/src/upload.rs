//! The one way in which a list or the aggregation reaches the bucket.

use std::sync::Arc;

use bytes::Bytes;
use wb_bucket::{Bucket, Object, Upload};

use crate::error::Error;
use crate::permission::Permission;
use crate::shared::Shared;

pub(crate) struct Uploader {
    bucket: Arc<Bucket>,
    permission: Permission,
    cache_control: String,
    content_type: &'static str,
}

impl Uploader {
    pub(crate) fn new(shared: &Shared, content_type: &'static str) -> Self {
        Self {
            bucket: shared.bucket.clone(),
            permission: shared.permission.clone(),
            cache_control: shared.cache_control(),
            content_type,
        }
    }

    /// Uploads `body`, if this publisher may write and the bucket still has `previous` under that name.
    pub(crate) async fn replace(
        &self,
        name: &str,
        previous: Option<&Object>,
        body: Bytes,
    ) -> Result<Object, Error> {
        self.permission.check()?;
        let upload = Upload { body, content_type: self.content_type, cache_control: &self.cache_control };
        Ok(self.bucket.replace(name, previous.map(|object| &object.version), upload).await?)
    }
}

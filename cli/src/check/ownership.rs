//! Whether the database and the bucket are this backend's, and belong together.

use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use jiff::Timestamp;
use tokio::time::sleep;
use wb_bucket::{Bucket, BucketError};
use wb_config::Config;
use wb_lists::NotOurs;
use wb_lists::mark::{Comparison, StoredMark};
use wb_pki::PublicKey;
use wb_store::{Claim, Continuity, Names, Store};

/// A database that owns a bucket writes a mark within this time.
const WATCH: Duration = Duration::from_secs(12);
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// `keys_in_use` are those of the servers that run. By them the database knows a backend that is being renamed.
pub(super) async fn of_database(
    config: &Config,
    claim: Claim,
    keys_in_use: &[PublicKey],
) -> anyhow::Result<()> {
    let owner = match claim {
        Claim::Accepted => return Ok(()),
        Claim::KeyReplaced => {
            bail!("another key has replaced the one in status_key, which signs nothing more")
        }
        Claim::OtherBackend(owner) => owner,
    };
    let store = Store::for_backend(config, 1)?;
    for key in keys_in_use {
        let checkup = store.check(&Names::of(config), Some(key), Timestamp::now()).await?;
        if !matches!(checkup.claim, Claim::OtherBackend(_)) {
            return Ok(());
        }
    }
    Err(NotOurs::Database(owner).into())
}

/// Returns a warning, if there is one.
pub(super) async fn of_bucket(config: &Config, bucket: &Bucket) -> anyhow::Result<Option<&'static str>> {
    let store = Store::for_backend(config, 1)?;
    let first = StoredMark::read(bucket).await?;
    let started = Instant::now();
    loop {
        // The bucket first, so that the database knows any mark of its own.
        let stored = StoredMark::read(bucket).await?;
        let database = store.check(&Names::of(config), None, Timestamp::now()).await?.continuity;
        let comparison = stored.compare(&database, &config.provider.client_id);
        let may_be_copy = match comparison {
            Comparison::OtherBackend(name) => return Err(NotOurs::Bucket(name).into()),
            Comparison::Rival => return Ok(Some("another database has written the bucket's latest mark")),
            Comparison::Ahead if stored.id() != first.id() => bail!(
                "another database writes marks to the prefix in bucket.url; give a drill or a second backend its own \
                 prefix and its own events.topic, or stop the other database's publishers if this one is to replace it"
            ),
            Comparison::Ahead => true,
            Comparison::Outdated if !database.owns_bucket => false,
            Comparison::Outdated if StoredMark::read(bucket).await?.id() != stored.id() => continue,
            Comparison::Outdated => {
                return Ok(Some(
                    "the database's latest mark is not in this bucket; publishers with this bucket.url write \
                     nothing until those with another have stopped",
                ));
            }
            Comparison::Current => {
                repeat_failing_upload(&database, &stored, bucket).await?;
                database.may_lack_commits
            }
        };
        if !may_be_copy || started.elapsed() >= WATCH.min(stored.lease()) {
            return Ok(database.is_copy.then_some(
                "this database has run beside the bucket's owner, and takes over only after `wbctl recover`",
            ));
        }
        sleep(POLL_INTERVAL).await;
    }
}

/// If the publishers keep failing to write the mark, writes it again as it is, to get the store's own reason.
async fn repeat_failing_upload(
    database: &Continuity,
    stored: &StoredMark,
    bucket: &Bucket,
) -> anyhow::Result<()> {
    let (Some(mark), Some(proposed)) = (&stored.mark, database.proposed) else { return Ok(()) };
    let attempts = proposed.serial - mark.id().serial;
    if attempts < 2 || database.may_lack_commits {
        return Ok(());
    }
    match mark.replace(stored, bucket).await {
        Err(BucketError::Changed(_)) => Ok(()),
        outcome => outcome.context(
            "the store refuses the object `mark`, so new entries will run out; if it limits the versions of a name, \
             turn versioning off, since the mark gets 8,640 a day",
        ),
    }
}

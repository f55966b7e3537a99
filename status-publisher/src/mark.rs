//! The mark: an object in the bucket that shows whether the database has gone back.
//!
//! Replicas may reserve entries only up to limits that were proposed under a mark that has reached the bucket.
//! It holds a random id and a serial number, so it tells nothing of the entries.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::sleep;
use uuid::Uuid;
use wb_bucket::Upload;
use wb_protocol::json;
use wb_protocol::status_list::MARK;
use wb_service::Backoff;
use wb_store::{Cause, Continuity, Mark, Standing};

use crate::error::Error;
use crate::publisher::Publisher;

/// After a restart of the database, replicas live on the entries that they hold for this long and one upload.
const POLL: Duration = Duration::from_millis(250);

#[derive(Serialize, Deserialize)]
#[serde(remote = "Mark")]
struct Fields {
    run: Uuid,
    serial: i64,
}

#[derive(Serialize, Deserialize)]
struct Content(#[serde(with = "Fields")] Mark);

#[derive(Debug, PartialEq)]
enum Verdict {
    /// No limit was ever granted beyond those that the database knows.
    Continuous,
    /// The bucket has lost the mark, while the database ran on.
    Repair,
    /// Nobody knows which entries were given.
    WentBack(Cause),
    /// It has happened again, with no restart. Closing the lists each time would use them up.
    Rival,
    /// The database has lost everything, and somebody is probably about to restore it.
    AwaitRestore,
}

impl Publisher {
    /// Runs for ever. Every publisher does, and the database lets one at a time through.
    pub(crate) async fn keep_marking(&self) {
        let mut backoff = Backoff::default();
        loop {
            match self.mark_if_due().await {
                Ok(true) => backoff.reset(),
                Ok(false) => sleep(POLL).await,
                Err(error) => sleep(self.report("cannot write the mark", &error, &mut backoff)).await,
            }
        }
    }

    /// Writes a new mark and has its limits granted. `false` if none was due.
    pub(crate) async fn mark_if_due(&self) -> Result<bool, Error> {
        // The database first: if another publisher writes a mark after this, the proposal below is refused.
        let continuity = self.store.continuity(self.clock.now()).await?;
        if !continuity.is_due {
            return Ok(false);
        }
        self.bucket.conditions().await?;
        let mut stored = self.bucket.get(MARK).await?;
        if stored.is_none() && judge(&continuity, None) == Verdict::WentBack(Cause::LostMark) {
            // A gateway that answers 404 to everything has lost nothing.
            self.bucket.probe().await?;
            stored = self.bucket.get(MARK).await?;
        }
        let found =
            stored.as_ref().and_then(|stored| json::read(&stored.body).ok()).map(|Content(mark)| mark);
        let verdict = judge(&continuity, found);
        let cause = match verdict {
            Verdict::Continuous | Verdict::Repair => None,
            Verdict::WentBack(cause) => Some(cause),
            Verdict::Rival
                if self.store.continuity(self.clock.now()).await?.proposed != continuity.proposed =>
            {
                return Ok(false);
            }
            Verdict::Rival => return Err(Error::Rival),
            Verdict::AwaitRestore => return Err(Error::EmptyDatabase),
        };

        if cause.is_none() && continuity.standing == Standing::Interrupted {
            // Before the call, which may take effect and not be answered.
            tracing::warn!(
                "the database has crashed or was replaced; passing over the entries that it may have given"
            );
        }
        let now = self.clock.now();
        let proposal = self.store.propose_mark(&continuity, found, cause, self.keep_until(now), now).await?;
        let Some(mark) = proposal else { return Ok(false) };

        let body = serde_json::to_vec(&Content(mark)).expect("it is a string and a number").into();
        let upload = Upload { body, content_type: "application/json", cache_control: "no-store" };
        self.bucket.replace(MARK, stored.as_ref().map(|stored| &stored.version), upload).await?;
        if verdict == Verdict::Repair {
            tracing::warn!("the mark in the bucket was missing, damaged or old, and is written again");
        }
        self.store.grant_limits(mark).await?;
        Ok(true)
    }
}

fn judge(database: &Continuity, found: Option<Mark>) -> Verdict {
    let is_confirmed = database.standing == Standing::Confirmed;
    match found {
        _ if database.standing == Standing::Reloaded => Verdict::WentBack(Cause::Reloaded),
        Some(_) if database.standing == Standing::Empty => Verdict::AwaitRestore,
        None if database.seen.is_none() => Verdict::Continuous,
        Some(mark) if database.knows(mark) => Verdict::Continuous,
        Some(mark) if database.precedes(mark) => match is_confirmed && database.has_just_recovered {
            true => Verdict::Rival,
            false => Verdict::WentBack(Cause::UnknownMark),
        },
        _ if is_confirmed => Verdict::Repair,
        _ => Verdict::WentBack(Cause::LostMark),
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::*;
    use super::*;

    fn mark(run: u128, serial: i64) -> Option<Mark> {
        Some(Mark { run: Uuid::from_u128(run), serial })
    }

    #[test]
    fn only_a_mark_that_the_database_proposed_since_the_last_one_it_saw_shows_that_it_is_whole() {
        use Standing::{Confirmed, Interrupted, Reloaded, Restarted};
        for (standing, found, expected) in [
            (Interrupted, mark(1, 5), Continuous),
            (Interrupted, mark(2, 6), Continuous),
            (Interrupted, mark(2, 7), Continuous),
            (Interrupted, mark(2, 8), WentBack(Cause::UnknownMark)),
            (Restarted, mark(3, 6), WentBack(Cause::UnknownMark)),
            (Confirmed, mark(3, 7), WentBack(Cause::UnknownMark)),
            (Reloaded, mark(2, 7), WentBack(Cause::Reloaded)),
            (Restarted, mark(1, 4), WentBack(Cause::LostMark)),
            (Restarted, None, WentBack(Cause::LostMark)),
            (Confirmed, mark(1, 4), Repair),
            (Confirmed, None, Repair),
        ] {
            let database = Continuity { standing, seen: mark(1, 5), proposed: mark(2, 7), ..<_>::default() };
            assert_eq!(judge(&database, found), expected, "{standing:?} {found:?}");
        }
    }

    #[test]
    fn a_new_database_is_whole_only_beside_a_bucket_without_a_mark() {
        assert_eq!(judge(&Continuity::default(), None), Continuous);
        assert_eq!(judge(&Continuity::default(), mark(1, 1)), WentBack(Cause::UnknownMark));
    }
}

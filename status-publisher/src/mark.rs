//! Reading the mark, deciding from it whether this publisher may write, and writing the next one.
//!
//! Replicas may reserve entries only up to limits that were proposed under a mark that has reached the bucket.
//! Every publisher does this, and the database lets one at a time write.

mod decision;
mod witness;

use std::time::{Duration, Instant};

use tokio::time::sleep;
use wb_lists::NotOurs;
use wb_lists::mark::{Comparison, Mark, Observation};
use wb_lists::reconciliation::keep_until;
use wb_service::Backoff;
use wb_store::{Cause, Claim, Continuity, MarkId, Proposal};

use self::witness::{Testimony, Witness};
use crate::error::Error;
use crate::publisher::Publisher;
use crate::standby::Standby;

/// After a restart of the database, replicas live on the entries that they hold for this long and one upload.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The mark is read at least this often, and whenever the database has a new one.
const READ_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct Marker<'a> {
    publisher: &'a Publisher,
    witness: Witness,
    claim: Claim,
    /// What the last reading of the mark decided, and when it was made.
    decision: Result<(), Standby>,
    read_at: Instant,
    /// The last mark of another database that this one was told of.
    noted: Option<MarkId>,
}

impl<'a> Marker<'a> {
    pub(crate) fn new(publisher: &'a Publisher) -> Self {
        Self {
            publisher,
            witness: Witness::default(),
            claim: Claim::Accepted,
            decision: Err(Standby::MarkUnread),
            read_at: Instant::now(),
            noted: None,
        }
    }

    /// Runs for ever.
    pub(crate) async fn run(mut self) {
        let mut backoff = Backoff::default();
        loop {
            match self.step().await {
                Ok(true) => backoff.reset(),
                Ok(false) => sleep(POLL_INTERVAL).await,
                Err(error) => {
                    self.note_failure(&error).await;
                    sleep(self.publisher.report("cannot write the mark", &error, &mut backoff)).await;
                }
            }
        }
    }

    /// Brings the publisher's permission up to date, and tells whether it wrote a mark.
    pub(crate) async fn step(&mut self) -> Result<bool, Error> {
        let Publisher { store, bucket, clock, config, .. } = self.publisher;
        let asked_at = Instant::now();
        let database = store.continuity(clock.now()).await?;
        self.witness.note_log(&database, asked_at);
        if !self.needs_reading(&database) {
            self.update_permission(&database);
            return Ok(false);
        }
        self.claim = self.publisher.claim().await?;
        if matches!(self.claim, Claim::OtherBackend(_)) {
            self.update_permission(&database);
            return Ok(false);
        }

        let observation =
            Observation::make(database, store, bucket, &config.provider.client_id, clock.now()).await?;
        let Observation { database, stored, comparison } = &observation;
        let testimony = self.witness.testify(&observation);
        if self.note_loss(&observation, testimony).await? {
            // The database is no longer as it was observed.
            self.decision = Err(Standby::Watching);
            self.update_permission(database);
            return Ok(false);
        }
        let is_intrusion = stored.mark.as_ref().is_some_and(|mark| !mark.respects_leases());
        self.decision = decision::may_write(database, comparison, is_intrusion, testimony);
        self.read_at = asked_at;
        self.note_other_writer(&observation, testimony).await?;
        self.update_permission(database);

        if self.publisher.permission.check().is_err() || !database.is_due {
            return Ok(false);
        }
        self.write_mark(&observation).await
    }

    async fn note_failure(&mut self, error: &Error) {
        self.witness.forget_standstill();
        if matches!(error, Error::Bucket(_)) && self.decision.is_ok() {
            // The next attempt repeats it.
            let _ = self.publisher.store.note_bucket_failure().await;
        }
    }

    fn needs_reading(&self, database: &Continuity) -> bool {
        let is_settled = self.decision.is_ok() && self.witness.has_seen_latest_mark(database);
        !is_settled || database.is_due || self.read_at.elapsed() >= READ_INTERVAL
    }

    fn update_permission(&self, database: &Continuity) {
        // If no publisher's clock agrees, the database's may be the wrong one, and revocations must not wait for it.
        let has_wrong_clock = database.agreed_time.is_none() && database.has_agreeing_publisher;
        let standby = match (&self.claim, &self.decision) {
            (Claim::OtherBackend(name), _) => Some(NotOurs::Database(name.clone()).into()),
            (Claim::KeyReplaced, _) => Some(Standby::KeyReplaced),
            (Claim::Accepted, Err(standby)) => Some(standby.clone()),
            (Claim::Accepted, Ok(())) => has_wrong_clock.then_some(Standby::WrongClock),
        };
        self.publisher.permission.set(standby, self.read_at);
    }

    /// Has the database close its lists as soon as a loss shows, though it may have to wait for the bucket.
    /// Returns whether that was news to a database that was in service, or to this publisher.
    async fn note_loss(&mut self, observation: &Observation, testimony: Testimony) -> Result<bool, Error> {
        let has_forgotten = testimony.has_seen_forgotten_mark && !observation.database.is_empty;
        let Some(cause) = observation.loss().or(has_forgotten.then_some(Cause::ForgottenMark)) else {
            return Ok(false);
        };
        self.publisher.note_going_back(cause).await?;
        if has_forgotten && testimony.has_seen_bucket_go_back {
            self.publisher.restore_from_copies().await?;
        }
        self.witness.forget_own_mark();
        Ok(has_forgotten || observation.database.owns_bucket)
    }

    async fn note_other_writer(
        &mut self,
        observation: &Observation,
        testimony: Testimony,
    ) -> Result<(), Error> {
        let Some(mark) = observation.stored.id().filter(|&mark| self.noted != Some(mark)) else {
            return Ok(());
        };
        // A publisher that has come upon some other bucket has nothing to say of this database's.
        let is_its_bucket = testimony.has_seen_latest_mark || self.decision.is_ok();
        match observation.comparison {
            Comparison::Rival if is_its_bucket => {
                self.publisher.store.note_rival(mark).await?;
                tracing::error!(
                    "another database has written to this bucket; what it has published there is not taken over"
                );
            }
            Comparison::Ahead if testimony.has_seen_a_writer => {
                self.publisher.store.note_owners_mark(mark).await?
            }
            _ => return Ok(()),
        }
        self.noted = Some(mark);
        Ok(())
    }

    /// `false` if another publisher has come first.
    async fn write_mark(&mut self, observation: &Observation) -> Result<bool, Error> {
        let Publisher { store, bucket, clock, config, .. } = self.publisher;
        let Observation { database, stored, comparison } = observation;
        bucket.conditions().await?;
        let is_outdated = *comparison == Comparison::Outdated;
        let loss = observation.loss().or((is_outdated && !database.owns_bucket).then_some(Cause::LostMark));
        if loss == Some(Cause::LostMark) {
            // A gateway that answers 404 to everything has lost nothing.
            bucket.probe().await?;
        }
        let was_switched_over = self.witness.has_seen_switchover(database, store.last_shutdown());
        if loss.is_none() && database.may_lack_commits && !was_switched_over {
            // Before the call, which may take effect and not be answered.
            tracing::warn!(
                "the database has crashed or was replaced; passing over the entries that it may have given"
            );
        }

        let now = clock.now();
        let proposal =
            Proposal { found: stored.id(), loss, was_switched_over, keep_until: keep_until(now, config) };
        let Some(id) = store.propose_mark(database, proposal, now).await? else { return Ok(false) };
        Mark::new(id, &config.provider.client_id).replace(stored, bucket).await?;
        self.witness.note_own_mark(id);
        if is_outdated && loss.is_none() {
            tracing::warn!("the mark in the bucket was missing, damaged or old, and is written again");
        }
        store.grant_limits(id).await?;
        if !database.owns_bucket {
            // An empty database takes no key, and a restored one may have forgotten it.
            self.claim = self.publisher.claim().await?;
            self.publisher.permission.wake();
        }
        Ok(true)
    }
}

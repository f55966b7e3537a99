//! Keeping the mark, and deciding from it whether this publisher may write to the bucket.
//!
//! A database that is restored, or a standby that is promoted, may have forgotten entries that it gave to wallets.
//! It cannot tell by itself. The bucket does not go back with it, so a publisher leaves a small object there every
//! few seconds: the [`Mark`]. A database that does not know the bucket's mark has gone back, or is a copy,
//! such as one that is restored beside the original in a drill.
//!
//! The mark also bounds the harm. The api-servers may reserve a list's entries only up to a limit, which rises in
//! three steps: the database proposes it under a new mark, the publisher uploads that mark, and the database grants
//! the limit. So while the database knows the bucket's mark, no entry beyond its proposals was ever given.
//!
//! Every publisher runs this loop, and the database lets one at a time write a mark. In each round it
//!
//! 1. compares the database with the bucket's mark ([`Observation`]), and adds what it remembers ([`history`]),
//! 2. has the database close its lists if that has gone back,
//! 3. decides whether this database may write to the bucket ([`decision`]), and
//! 4. writes the next mark if one is due.

mod decision;
mod history;

use std::sync::Arc;
use std::time::{Duration, Instant};

use wb_bucket::Bucket;
use wb_config::Config;
use wb_lists::NotOurs;
use wb_lists::mark::{Comparison, Mark, Observation};
use wb_lists::reconciliation::keep_until;
use wb_pki::PublicKey;
use wb_protocol::clock::Clock;
use wb_store::{Claim, Continuity, MarkId, Names, Proposal, RollbackSign, Store};

use self::history::{Evidence, History};
use crate::cache::Cache;
use crate::error::Error;
use crate::healing::Healer;
use crate::metrics::Metrics;
use crate::permission::{Blocker, Permission};
use crate::shared::Shared;

/// How often the database is polled. Once it has restarted, api-servers get no new entries until a poll has seen that
/// and a mark is uploaded.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// The bucket's mark is read at least this often, and whenever the database has a new one.
const READ_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct MarkKeeper {
    config: Arc<Config>,
    clock: Clock,
    store: Store,
    bucket: Arc<Bucket>,
    cache: Arc<Cache>,
    metrics: Arc<Metrics>,
    permission: Permission,
    healer: Healer,
    key: PublicKey,

    history: History,
    /// Whether the database last took this backend's names and this publisher's key.
    claim: Claim,
    /// What the last reading of the mark decided.
    decision: Result<(), Blocker>,
    /// When that reading began.
    read_at: Instant,
    /// The last mark of another database that this one was told of.
    last_reported: Option<MarkId>,
}

/// What a round has done.
#[derive(PartialEq)]
pub(crate) enum Round {
    WroteAMark,
    WroteNothing,
}

impl MarkKeeper {
    pub(crate) fn new(shared: &Shared) -> Self {
        Self {
            config: shared.config.clone(),
            clock: shared.clock.clone(),
            store: shared.store.clone(),
            bucket: shared.bucket.clone(),
            cache: shared.cache.clone(),
            metrics: shared.metrics.clone(),
            permission: shared.permission.clone(),
            healer: Healer::new(shared),
            key: shared.key(),
            history: History::default(),
            claim: Claim::Accepted,
            decision: Err(Blocker::MarkUnread),
            read_at: Instant::now(),
            last_reported: None,
        }
    }

    /// Runs for ever.
    pub(crate) async fn run(mut self) {
        let mut pacer = self.metrics.pacer("mark", "cannot write the mark");
        loop {
            let outcome = self.round().await;
            if let Err(error) = &outcome {
                self.note_failure(error).await;
            }
            let pause =
                outcome.map(|round| if round == Round::WroteAMark { Duration::ZERO } else { POLL_INTERVAL });
            pacer.wait(pause).await;
        }
    }

    /// Brings the publisher's permission up to date, and writes a mark if one is due.
    pub(crate) async fn round(&mut self) -> Result<Round, Error> {
        let asked_at = Instant::now();
        let database = self.store.continuity(self.clock.now()).await?;
        self.history.note_log_position(&database, asked_at);
        if !self.needs_reading(&database) {
            self.update_permission(&database);
            return Ok(Round::WroteNothing);
        }
        self.renew_claim().await?;
        if matches!(self.claim, Claim::OtherBackend(_)) {
            self.update_permission(&database);
            return Ok(Round::WroteNothing);
        }

        // Step 1.
        let client_id = &self.config.provider.client_id;
        let observation =
            Observation::make(database, &self.store, &self.bucket, client_id, self.clock.now()).await?;
        let Observation { database, stored, comparison } = &observation;
        let evidence = self.history.update(&observation);

        // Step 2.
        if let Some(cause) = sign_of_going_back(&observation, evidence) {
            self.handle_going_back(cause, &observation, evidence).await?;
            // That has changed a database that was in service, or dropped the memory on which the evidence rests.
            // Otherwise the database already stands by, and goes on to wait for the bucket.
            let is_observation_stale = database.owns_bucket || has_forgotten_a_mark(database, evidence);
            if is_observation_stale {
                self.decision = Err(Blocker::Watching);
                self.update_permission(database);
                return Ok(Round::WroteNothing);
            }
        }

        // Step 3.
        let is_intrusion = stored.mark.as_ref().is_some_and(|mark| !mark.respects_leases());
        self.decision = decision::may_write(database, comparison, is_intrusion, evidence);
        self.read_at = asked_at;
        self.report_other_writer(&observation, evidence).await?;
        self.update_permission(database);

        // Step 4.
        if self.permission.check().is_err() || !database.is_mark_due {
            return Ok(Round::WroteNothing);
        }
        self.write_mark(&observation).await
    }

    async fn note_failure(&mut self, error: &Error) {
        self.history.forget_quiet_period();
        // Publishers at another bucket must not take the silence that follows for the owner's end.
        if matches!(error, Error::Bucket(_)) && self.decision.is_ok() {
            // The next attempt repeats it.
            let _ = self.store.note_bucket_failure().await;
        }
    }

    fn needs_reading(&self, database: &Continuity) -> bool {
        let is_settled = self.decision.is_ok() && self.history.has_seen_latest_mark(database);
        !is_settled || database.is_mark_due || self.read_at.elapsed() >= READ_INTERVAL
    }

    /// Has the database record this backend's names and this publisher's key, unless it is another's.
    async fn renew_claim(&mut self) -> Result<(), Error> {
        self.claim = self.store.claim(&Names::of(&self.config), &self.key, self.clock.now()).await?;
        Ok(())
    }

    fn update_permission(&self, database: &Continuity) {
        // If no publisher's clock agrees, the database's may be the wrong one, and revocations must not wait for it.
        let has_wrong_clock = database.agreed_time.is_none() && database.has_agreeing_publisher;
        let blocker = match (&self.claim, &self.decision) {
            (Claim::OtherBackend(name), _) => Some(NotOurs::Database(name.clone()).into()),
            (Claim::KeyReplaced, _) => Some(Blocker::KeyReplaced),
            (Claim::Accepted, Err(blocker)) => Some(blocker.clone()),
            (Claim::Accepted, Ok(())) => has_wrong_clock.then_some(Blocker::WrongClock),
        };
        self.permission.set(blocker, self.read_at);
    }

    /// Closes the lists at once, though the database may still have to wait for the bucket. The audit then restores
    /// what it has lost. If the bucket has gone back too, this publisher's cached lists are all that remembers.
    async fn handle_going_back(
        &mut self,
        cause: RollbackSign,
        observation: &Observation,
        evidence: Evidence,
    ) -> Result<(), Error> {
        self.healer.note_going_back(cause).await?;
        if has_forgotten_a_mark(&observation.database, evidence) && evidence.has_seen_bucket_go_back {
            self.healer.restore_from(self.cache.tokens()).await?;
        }
        self.history.forget_mark();
        Ok(())
    }

    /// Tells the database, once for each mark, that another one writes to the bucket.
    async fn report_other_writer(
        &mut self,
        observation: &Observation,
        evidence: Evidence,
    ) -> Result<(), Error> {
        let Some(mark) = observation.stored.id().filter(|&mark| self.last_reported != Some(mark)) else {
            return Ok(());
        };
        // A publisher that has come upon some other bucket has nothing to say of this database's.
        let is_its_bucket = evidence.has_seen_latest_mark || self.decision.is_ok();
        match observation.comparison {
            // This database is the owner, and moves on to lists that the rival does not know.
            Comparison::Rival if is_its_bucket => {
                self.store.note_rival(mark).await?;
                tracing::error!(
                    "another database has written to this bucket; what it has published there is not taken over"
                );
            }
            // The other is the owner, and is alive. If that lasts, this database counts as a copy.
            Comparison::Ahead if evidence.has_seen_a_writer => self.store.note_owners_mark(mark).await?,
            _ => return Ok(()),
        }
        self.last_reported = Some(mark);
        Ok(())
    }

    /// Proposes, uploads and grants. It writes nothing if another publisher has proposed first.
    async fn write_mark(&mut self, observation: &Observation) -> Result<Round, Error> {
        let Observation { database, stored, comparison } = observation;
        // Its first call probes the bucket. If that fails, nothing should have been proposed.
        self.bucket.conditions().await?;
        let is_outdated = *comparison == Comparison::Outdated;
        // Only the mark could show that a database which has just started is whole.
        let has_lost_the_mark = is_outdated && !database.owns_bucket;
        let loss = observation.cause_of_going_back().or(has_lost_the_mark.then_some(RollbackSign::LostMark));
        if loss == Some(RollbackSign::LostMark) {
            // Lists are not closed on the word of a gateway that answers 404 to everything.
            self.bucket.probe().await?;
        }
        let was_switched_over = self.history.has_seen_switchover(database, self.store.last_shutdown());
        if loss.is_none() && database.may_lack_commits && !was_switched_over {
            // Before the call, which may take effect and not be answered.
            tracing::warn!(
                "the database has crashed or was replaced; passing over the entries that it may have given"
            );
        }

        let now = self.clock.now();
        let keep_until = keep_until(now, &self.config);
        let proposal = Proposal { found: stored.id(), loss, was_switched_over, keep_until };
        let Some(id) = self.store.propose_mark(database, proposal, now).await? else {
            return Ok(Round::WroteNothing);
        };
        Mark::new(id, &self.config.provider.client_id).replace(stored, &self.bucket).await?;
        self.history.note_own_mark(id);
        if is_outdated && loss.is_none() {
            tracing::warn!("the mark in the bucket was missing, damaged or old, and is written again");
        }
        self.store.grant_limits(id).await?;

        let has_taken_the_bucket = !database.owns_bucket;
        if has_taken_the_bucket {
            // An empty database takes no key, and a restored one may have forgotten it.
            self.renew_claim().await?;
            self.permission.wake();
        }
        Ok(Round::WroteAMark)
    }
}

/// What shows that the database has gone back, if anything does.
fn sign_of_going_back(observation: &Observation, evidence: Evidence) -> Option<RollbackSign> {
    let from_memory =
        has_forgotten_a_mark(&observation.database, evidence).then_some(RollbackSign::ForgottenMark);
    observation.cause_of_going_back().or(from_memory)
}

/// An empty database has not forgotten anything: a restore may be about to fill it.
fn has_forgotten_a_mark(database: &Continuity, evidence: Evidence) -> bool {
    evidence.has_seen_forgotten_mark && !database.is_empty
}

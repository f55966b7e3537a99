//! Applying the topic's events, from where the database stands.
//!
//! The consumer group only shares the partitions out. The positions are committed with the revocations, so a
//! relay may die at any point, and a database that goes back takes its positions with it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::ClientConfig;
use tokio::runtime::Handle;
use wb_protocol::event::Incoming;
use wb_service::CancellationToken;
use wb_store::EventBatch;
use wb_task::Pacer;

use crate::consumer::{Consumer, Fetched, Positions};
use crate::error::Error;
use crate::relay::Relay;
use crate::retention;

/// How often a relay with nothing to apply looks whether the database has gone back.
const POSITION_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long a partition is read alone, unless it ends or shows damage sooner.
const SUSPECT_READ_TIME: Duration = Duration::from_secs(3);

/// One consumer's time in the group.
struct Reader<'a> {
    relay: &'a Relay,
    settings: &'a ClientConfig,
    consumer: Consumer<'a>,
    stream: String,
    /// The partitions that the group has given to this relay.
    partitions: Vec<i32>,
    /// Those that may hold a damaged batch. While there are any, the last is read alone, which tells.
    suspects: Vec<i32>,
    /// Up to where each partition that is being fetched is applied. `None` while none is.
    cursors: Option<Positions>,
    resumed_at: Instant,
    checked_at: Instant,
}

/// Blocks until `stop` is cancelled.
pub(crate) fn run(relay: &Relay, stop: &CancellationToken) {
    let mut pacer = relay.pacer("read", "cannot read events");
    while !stop.is_cancelled() {
        if let Err(error) = read(relay, stop, &mut pacer) {
            std::thread::sleep(pacer.fail(&error));
        }
    }
}

/// With one consumer, until that is of no more use.
fn read(relay: &Relay, stop: &CancellationToken, read_pacer: &mut Pacer) -> Result<(), Error> {
    let current_stream =
        || relay.topic.borrow().as_ref().map(|topic| relay.stream(topic)).map_err(Clone::clone);
    let settings = relay.brokers.settings.current();
    leave_to_original(relay)?;
    let mut reader = Reader {
        relay,
        settings: &settings,
        stream: current_stream()?,
        consumer: Consumer::join(relay, &settings)?,
        partitions: Vec::new(),
        suspects: Vec::new(),
        cursors: None,
        resumed_at: Instant::now(),
        checked_at: Instant::now(),
    };
    let mut apply_pacer = relay.pacer("apply", "cannot apply events");
    while !stop.is_cancelled() {
        let has_moved = current_stream().is_ok_and(|stream| stream != reader.stream);
        if has_moved || !Arc::ptr_eq(&settings, &relay.brokers.settings.current()) {
            return Ok(());
        }
        let was_isolating = reader.is_isolating();
        let outcome = reader.step();
        if was_isolating && !reader.is_isolating() {
            // The next consumer joins the group again.
            return outcome;
        }
        match outcome {
            Ok(()) => {
                read_pacer.succeed();
                apply_pacer.succeed();
            }
            // It stays in the group, since the other relays would fare no better.
            Err(error @ Error::Database(_)) => {
                reader.suspend()?;
                std::thread::sleep(apply_pacer.fail(&error));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(reader.consumer.leave()?)
}

/// A copy's relay must stay out of the group, or it would take partitions from the original's.
fn leave_to_original(relay: &Relay) -> Result<(), Error> {
    if Handle::current().block_on(relay.store.runs_beside_owner())? { Err(Error::Copy) } else { Ok(()) }
}

impl Reader<'_> {
    /// Whether it has left the group to read its partitions one at a time, and so find a damaged batch.
    fn is_isolating(&self) -> bool {
        !self.suspects.is_empty()
    }

    fn step(&mut self) -> Result<(), Error> {
        let Fetched { events, mut positions, offsets, has_reached_end, has_met_damage, new_share } =
            self.consumer.fetch()?;
        if let Some(partitions) = new_share {
            self.partitions = partitions;
            self.suspects = Vec::new();
            self.cursors = None;
        }
        if self.cursors.is_none() {
            return self.resume();
        }
        let lost = self.skip_deleted(&offsets, &mut positions)?;
        let is_applied = self.apply(events, positions)?;
        if is_applied {
            self.relay.report_lost(&lost);
        }
        if !is_applied || self.has_gone_back()? {
            tracing::warn!("the database stands before what was applied; reading again from there");
            return self.suspend();
        }

        match self.suspects.last() {
            None if has_met_damage && !self.partitions.is_empty() => {
                self.consumer = Consumer::steady(self.relay, self.settings)?;
                self.suspects = self.partitions.clone();
                self.cursors = None;
            }
            Some(&partition) if has_met_damage => self.skip_one(partition)?,
            Some(_) if has_reached_end || self.resumed_at.elapsed() > SUSPECT_READ_TIME => {
                self.suspects.pop();
            }
            _ => return Ok(()),
        }
        self.suspend()?;
        self.resume()
    }

    /// Moves `positions` past the records that the topic deleted before they were read, and counts those by partition.
    fn skip_deleted(
        &self,
        offsets: &BTreeMap<i32, Vec<i64>>,
        positions: &mut Positions,
    ) -> Result<BTreeMap<i32, u64>, Error> {
        let mut lost = BTreeMap::new();
        for (&partition, &cursor) in self.cursors.iter().flatten() {
            let Some(read) = offsets.get(&partition).filter(|read| !retention::is_gapless(cursor, read))
            else {
                continue;
            };
            let (deleted, count) =
                retention::deleted(cursor, read, self.relay.brokers.first_offset(partition)?);
            if count > 0 {
                let next = positions.entry(partition).or_default();
                *next = deleted.end.max(*next);
                lost.insert(partition, count);
            }
        }
        Ok(lost)
    }

    /// `false` if the database stands before the cursors. A position may too, if the topic was cut short or made anew.
    fn apply(&mut self, events: Vec<Incoming>, mut positions: Positions) -> Result<bool, Error> {
        let Relay { store, clock, metrics, .. } = self.relay;
        let cursors = self.cursors.get_or_insert_default();
        positions.retain(|partition, next| cursors.get(partition).is_some_and(|cursor| cursor != next));
        if events.is_empty() && positions.is_empty() {
            return Ok(true);
        }
        let offsets =
            positions.iter().map(|(&partition, &next)| (partition, cursors[&partition]..next)).collect();
        let batch = EventBatch { offsets, events };
        let applied = Handle::current().block_on(store.apply_events(&self.stream, &batch, clock.now()))?;
        let Some(revoked) = applied else { return Ok(false) };
        if !batch.events.is_empty() {
            metrics.applied.inc_by(batch.events.len() as u64);
            tracing::info!(events = batch.events.len(), revoked, "applied events");
        }
        self.consumer.report(&positions);
        cursors.extend(positions);
        Ok(true)
    }

    /// One offset at a time, since nobody can tell where a damaged batch ends and the good records begin.
    fn skip_one(&mut self, partition: i32) -> Result<(), Error> {
        let cursor = self.cursors.as_ref().map_or(0, |cursors| cursors[&partition]);
        // A partition that was never read starts at its first offset, which need not be 0.
        let first = self
            .relay
            .topic
            .borrow()
            .as_ref()
            .ok()
            .and_then(|topic| topic.partitions.get(&partition).cloned());
        let offset = first.map_or(cursor, |offsets| cursor.max(offsets.start));
        if self.apply(Vec::new(), [(partition, offset + 1)].into())? {
            self.relay.pass_over(partition, offset, &"its batch is damaged on the broker");
        }
        Ok(())
    }

    fn has_gone_back(&mut self) -> Result<bool, Error> {
        if self.checked_at.elapsed() < POSITION_POLL_INTERVAL {
            return Ok(false);
        }
        self.checked_at = Instant::now();
        leave_to_original(self.relay)?;
        let known = self.known_positions()?;
        Ok(self
            .cursors
            .iter()
            .flatten()
            .any(|(partition, cursor)| known.get(partition).unwrap_or(&0) < cursor))
    }

    fn resume(&mut self) -> Result<(), Error> {
        let known = self.known_positions()?;
        let partitions = self.suspects.last().map_or(&self.partitions[..], std::slice::from_ref);
        let cursors =
            Positions::from_iter(partitions.iter().map(|&each| (each, *known.get(&each).unwrap_or(&0))));
        if !cursors.is_empty() {
            self.consumer.start_at(&cursors)?;
        }
        self.cursors = Some(cursors);
        self.resumed_at = Instant::now();
        Ok(())
    }

    fn suspend(&mut self) -> Result<(), Error> {
        match self.cursors.take() {
            Some(cursors) if !cursors.is_empty() => Ok(self.consumer.halt()?),
            _ => Ok(()),
        }
    }

    fn known_positions(&self) -> Result<Positions, Error> {
        Ok(Handle::current().block_on(self.relay.store.event_positions(&self.stream))?)
    }
}

//! Reconciling a database that has gone back with the bucket on request, and reporting what is beyond that.

use std::collections::{HashMap, HashSet};

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use url::Url;
use wb_bucket::Bucket;
use wb_pki::PublicKey;
use wb_protocol::id::{ListId, WalletId};
use wb_protocol::status_list::{AGGREGATION, Bits};
use wb_store::{ListState, Store};

use crate::announced;
use crate::signed::SignedList;

/// In the audit log.
const ACTOR: &str = "wbctl recover";

/// One run of `wbctl recover`. It may be repeated, and the servers may run meanwhile.
pub struct Recovery<'a> {
    /// The restored database.
    pub store: &'a Store,
    /// The bucket as the lost database left it.
    pub bucket: &'a Bucket,
    /// `status.public_url`.
    pub public_url: &'a Url,
    /// The status key in use, which the backup may be too old to know.
    pub key: &'a PublicKey,
    /// `lifetimes.client_status`.
    pub client_status: SignedDuration,
    /// Makes INVALID every entry that no account owns.
    pub invalidate_unowned: bool,
    /// Changes nothing.
    pub dry_run: bool,
}

/// What was done, or in a dry run would be.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    /// Lists that could still give entries, and no longer can.
    pub closed_lists: u64,
    /// Lists that only the bucket knew.
    pub adopted_lists: u64,
    /// Entries that were INVALID in the bucket and not in the database.
    pub restored_entries: u64,
    /// Accounts that were valid, and own an INVALID entry.
    pub revoked_accounts: u64,
    /// VALID entries that no account owns: never used, lapsed, or given after the backup. No revocation reaches them.
    pub unowned_entries: u64,
    /// Those of them that were made INVALID.
    pub invalidated_entries: u64,
    /// Lists that are missing from the bucket, or that no key of ours signed. Nothing was taken from them.
    pub unreadable_lists: Vec<ListId>,
}

struct Tally {
    report: Report,
    /// An account may own entries in several lists.
    revoked: HashSet<WalletId>,
}

/// Why it stopped. It can be run again.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// PostgreSQL.
    #[error(transparent)]
    Database(#[from] wb_store::StoreError),
    /// The object store.
    #[error(transparent)]
    Bucket(#[from] wb_bucket::BucketError),
}

/// The latest that lost commits may have promised: `lifetimes.client_status` from now, rounded up to midnight.
pub fn keep_until(now: Timestamp, client_status: SignedDuration) -> Timestamp {
    now + client_status + SignedDuration::from_hours(24)
}

impl Recovery<'_> {
    /// Runs it.
    pub async fn run(&self, now: Timestamp) -> Result<Report, Error> {
        let keep_until = keep_until(now, self.client_status);
        // The bucket is listed first, so that a list that a publisher adds meanwhile is not taken for a lost one.
        let objects = self.objects().await?;
        let mut lists = self.store.lists().await?;
        lists.retain(|list| list.state.is_live());
        let closed_lists = lists.iter().filter(|list| list.state != ListState::Closed).count() as u64;
        let mut tally =
            Tally { report: Report { closed_lists, ..Report::default() }, revoked: HashSet::new() };
        if !self.dry_run {
            self.store.close_lists(keep_until, now).await?;
        }

        for list in &lists {
            let published = self.read(list.id, &list.object, list.signed_by).await?.map(|signed| signed.bits);
            if published.is_none() && list.published_at.is_some() {
                tally.report.unreadable_lists.push(list.id);
            }
            let known = self.store.list_entries(list.id).await?;
            self.reconcile(list.id, list.size, &known, published.as_ref(), now, &mut tally).await?;
            if list.was_behind && !self.dry_run {
                self.store.mark_recovered(list.id).await?;
            }
        }
        for (id, object) in objects {
            if self.store.list_state(id).await?.is_some() {
                continue;
            }
            let Some(list) = self.read(id, &object, 0).await? else {
                tally.report.unreadable_lists.push(id);
                continue;
            };
            tally.report.adopted_lists += 1;
            if !self.dry_run {
                self.store.adopt_list(list.stored_as(&object), keep_until, now).await?;
            }
            let size = list.bits.size();
            self.reconcile(id, size, &Bits::valid(size), Some(&list.bits), now, &mut tally).await?;
        }
        if !self.dry_run {
            self.store.record_recovery(ACTOR, now).await?;
        }
        Ok(Report { revoked_accounts: tally.revoked.len() as u64, ..tally.report })
    }

    /// Every object that is named like a list. Only the aggregation tells in which folders imported ones are.
    async fn objects(&self) -> Result<Vec<(ListId, String)>, Error> {
        let uris = announced::uris(self.bucket.get(AGGREGATION).await?.as_ref());
        let named: HashMap<_, _> = uris
            .iter()
            .flat_map(|uri| announced::objects(self.public_url, uri))
            .map(|(id, name)| (name, id))
            .collect();
        let listed = self.bucket.list(named.keys().map(String::as_str)).await?;
        let id_of = |name: &String| named.get(name).copied().or_else(|| name.parse().ok());
        let mut objects: Vec<_> =
            listed.into_iter().filter_map(|(name, _)| Some((id_of(&name)?, name))).collect();
        // Of a list's two objects, the one under its id is from a publisher of 0.1.0.
        objects.sort_by_key(|(id, name)| (*id, *name == id.to_string()));
        objects.dedup_by_key(|(id, _)| *id);
        Ok(objects)
    }

    async fn read(&self, id: ListId, object: &str, oldest_key: i32) -> Result<Option<SignedList>, Error> {
        let Some(stored) = self.bucket.get(object).await? else { return Ok(None) };
        Ok(SignedList::read_ours(id, &stored.body, self.key, oldest_key, self.store).await?)
    }

    async fn reconcile(
        &self,
        list: ListId,
        size: u32,
        known: &Bits,
        published: Option<&Bits>,
        now: Timestamp,
        Tally { report, revoked }: &mut Tally,
    ) -> Result<(), Error> {
        let mut invalid = known.clone();
        report.restored_entries += u64::from(published.map_or(0, |published| invalid.merge(published)));
        let mut indexes: Vec<u32> = invalid.without(known).invalid().collect();

        let mut accounted_for = invalid.clone();
        // The bits that fill an imported list's last byte are no entries.
        (size..invalid.size()).for_each(|index| accounted_for.invalidate(index));
        for (index, valid_owner) in self.store.entry_owners(list).await? {
            accounted_for.invalidate(index);
            // A publisher of 0.1.0 may have merged the bit already, without knowing whose it is.
            if let Some(owner) = valid_owner.filter(|_| invalid.is_invalid(index) == Some(true)) {
                revoked.insert(owner);
                indexes.push(index);
            }
        }
        let unowned = accounted_for.size() - accounted_for.count_invalid();
        report.unowned_entries += u64::from(unowned);
        if self.invalidate_unowned {
            report.invalidated_entries += u64::from(unowned);
        }
        if self.dry_run {
            return Ok(());
        }
        self.store.recover_entries(list, &indexes, ACTOR, now).await?;
        if self.invalidate_unowned && unowned > 0 {
            let unowned = Bits::from_bytes(accounted_for.as_bytes().iter().map(|byte| !byte).collect());
            self.store.merge_entries(list, &unowned).await?;
        }
        Ok(())
    }
}

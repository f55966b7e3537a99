//! A country's lists as they are after years of service, and wallets that have entries all over them.

use std::fmt::Write;
use std::time::{Duration, Instant};

use anyhow::ensure;
use tokio::time::sleep;
use wb_dev::Running;
use wb_protocol::id::ListId;
use wb_protocol::random;
use wb_protocol::revocation_code::RevocationCode;
use wb_protocol::status_list::Bits;
use wb_store::Store;

use crate::psql::Psql;

/// Each is in another list.
pub(crate) const ENTRIES_OF_A_WALLET: u32 = 5;

pub(crate) struct Country {
    pub(crate) store: Store,
    /// Each with the entries that are INVALID or belong to a wallet.
    lists: Vec<(ListId, Bits)>,
}

/// A wallet that is there to be revoked.
pub(crate) struct Wallet {
    pub(crate) code: RevocationCode,
    pub(crate) entries: Vec<(ListId, u32)>,
}

impl Country {
    /// It has no lists yet.
    pub(crate) fn new(stack: &Running) -> anyhow::Result<Self> {
        Ok(Self { store: Store::new(&stack.config()?.database, 2)?, lists: Vec::new() })
    }

    pub(crate) fn lists(&self) -> u32 {
        self.lists.len() as u32
    }

    /// Adds full lists until it has so many. The servers must be running, and publish them.
    pub(crate) async fn grow(&mut self, stack: &Running, lists: u32) -> anyhow::Result<()> {
        let status = stack.config()?.status;
        let psql = Psql::new(stack)?.set("count", lists - self.lists()).set("size", status.list_size);
        for id in psql.set("base", &status.public_url).run(include_str!("../sql/lists.sql")).await?.lines() {
            let id = id.parse()?;
            let bits = one_percent_revoked(status.list_size);
            self.store.merge_entries(id, &bits).await?;
            self.lists.push((id, bits));
        }
        settle(stack).await
    }

    pub(crate) async fn add_wallets(&mut self, stack: &Running, count: usize) -> anyhow::Result<Vec<Wallet>> {
        let wallets = Vec::from_iter((0..count).map(|_| self.draw_wallet()));
        let mut rows = String::new();
        for wallet in &wallets {
            let hash = base16ct::lower::encode_string(&wallet.code.hash());
            wallet.entries.iter().try_for_each(|(list, index)| writeln!(rows, "\\x{hash},{list},{index}"))?;
        }
        Psql::new(stack)?.input(&rows)?.run(include_str!("../sql/wallets.sql")).await?;
        Ok(wallets)
    }

    fn draw_wallet(&mut self) -> Wallet {
        let mut entries: Vec<(ListId, u32)> = Vec::new();
        while entries.len() < ENTRIES_OF_A_WALLET as usize {
            let position = below(self.lists()) as usize;
            let (list, taken) = &mut self.lists[position];
            let index = below(taken.size());
            if taken.is_invalid(index) == Some(false) && entries.iter().all(|(other, _)| other != list) {
                taken.invalidate(index);
                entries.push((*list, index));
            }
        }
        Wallet { code: RevocationCode::random(), entries }
    }
}

/// Has every list published whole, so that the next publisher, of any release, starts with nothing to do.
pub(crate) async fn settle(stack: &Running) -> anyhow::Result<()> {
    Psql::new(stack)?.run("UPDATE status_lists SET due_at = now() WHERE live; NOTIFY status_lists").await?;
    let busy = "SELECT FROM status_lists WHERE live AND due_at <= now()";
    let started = Instant::now();
    while Psql::new(stack)?.run(&format!("SELECT EXISTS ({busy})")).await? == "t" {
        ensure!(started.elapsed() < Duration::from_secs(600), "the lists are not being published");
        sleep(Duration::from_millis(100)).await;
    }
    Ok(())
}

pub(crate) fn one_percent_revoked(size: u32) -> Bits {
    let mut bits = Bits::valid(size);
    (0..size / 100).for_each(|_| bits.invalidate(below(size)));
    bits
}

fn below(limit: u32) -> u32 {
    u32::from_ne_bytes(random::bytes()) % limit
}

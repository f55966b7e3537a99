//! Importing a folder: it is copied into temporary tables, checked there, and then written in short transactions.
//!
//! So PostgreSQL does the sorting and joining that would take memory here, and no lock is held for long.

mod batch;
mod change;
mod devices;
mod write;

use std::pin::pin;
use std::sync::atomic::Ordering;

use tokio_postgres::binary_copy::BinaryCopyInWriter;
use tokio_postgres::types::{ToSql, Type};
use wb_protocol::transfer::{
    ACCOUNTS, Account, DEVICES, Device, ENTRIES, Entry, ImportError, LISTS, List, MAX_ERRORS,
};

pub use self::write::{Checked, DeviceCounts, Summary};
use crate::pool::Parameters;
use crate::snapshot::Snapshot;
use crate::{Store, StoreError, unexpected};

/// In the audit log.
const ACTOR: &str = "wbctl import";

/// A folder that is being read. Nothing is written yet.
pub struct Import {
    store: Store,
    snapshot: Snapshot,
    summary: Summary,
}

impl Store {
    /// Begins an import.
    pub async fn import(&self) -> Result<Import, StoreError> {
        // The role's statement_timeout may suit the servers' calls, and no batch.
        self.pool.connector().overrides_settings.store(true, Ordering::Relaxed);
        let snapshot = Snapshot::begin(self).await?;
        snapshot.client().batch_execute(include_str!("import/tables.sql")).await?;
        Ok(Import { store: self.clone(), snapshot, summary: Summary::default() })
    }
}

impl Import {
    /// Takes the lists.
    pub async fn add_lists(&mut self, lists: impl Iterator<Item = List>) -> Result<(), StoreError> {
        let types = [Type::INT4, Type::UUID, Type::TEXT, Type::TEXT, Type::INT4, Type::BYTEA];
        let mut table = pin!(self.copy_to("given_lists", &types).await?);
        for List { line, id, uri, object, size, bits } in lists {
            let row: [&(dyn ToSql + Sync); _] =
                [&line.cast_signed(), &id.0, &uri, &object, &size.cast_signed(), &bits.as_bytes()];
            table.as_mut().write(&row).await?;
        }
        self.summary.lists += table.finish().await?;
        Ok(())
    }

    /// Takes the accounts.
    pub async fn add_accounts(&mut self, accounts: impl Iterator<Item = Account>) -> Result<(), StoreError> {
        const TIME: Type = Type::TIMESTAMPTZ;
        let types = [
            Type::INT4,
            Type::UUID,
            Type::UUID,
            TIME,
            TIME,
            Type::BYTEA,
            Type::BYTEA,
            Type::BYTEA,
            Type::TEXT,
        ];
        let mut table = pin!(self.copy_to("given_accounts", &types).await?);
        for account in accounts {
            let row: [&(dyn ToSql + Sync); _] = [
                &account.line.cast_signed(),
                &account.id.0,
                &account.mdvm_id.map(|id| id.0),
                &account.registered_at,
                &account.revoked_at,
                &&account.key.thumbprint().0[..],
                &&account.key.point()[..],
                &account.code_hash.as_ref().map(|hash| &hash[..]),
                &account.reason,
            ];
            table.as_mut().write(&row).await?;
        }
        self.summary.accounts += table.finish().await?;
        Ok(())
    }

    /// Takes the entries.
    pub async fn add_entries(&mut self, entries: impl Iterator<Item = Entry>) -> Result<(), StoreError> {
        let types = [Type::INT4, Type::UUID, Type::UUID, Type::INT4, Type::TIMESTAMPTZ, Type::UUID];
        let mut table = pin!(self.copy_to("given_entries", &types).await?);
        for Entry { line, wallet, list, idx, expires_at, client_instance } in entries {
            let instance = client_instance.map(|id| id.0);
            let row: [&(dyn ToSql + Sync); _] =
                [&line.cast_signed(), &wallet.0, &list.0, &idx.cast_signed(), &expires_at, &instance];
            table.as_mut().write(&row).await?;
        }
        self.summary.entries += table.finish().await?;
        Ok(())
    }

    /// Takes the devices.
    pub async fn add_devices(&mut self, devices: impl Iterator<Item = Device>) -> Result<(), StoreError> {
        const TIME: Type = Type::TIMESTAMPTZ;
        let types = [
            Type::INT4,
            Type::UUID,
            Type::BYTEA,
            Type::BYTEA,
            Type::TEXT,
            Type::INT8,
            TIME,
            TIME,
            TIME,
            Type::TEXT,
        ];
        let mut table = pin!(self.copy_to("given_devices", &types).await?);
        for device in devices {
            let row: [&(dyn ToSql + Sync); _] = [
                &device.line.cast_signed(),
                &device.id.0,
                &&device.key.thumbprint().0[..],
                &&device.key.point()[..],
                &crate::devices::to_json(&device.facts),
                &i64::from(device.counter),
                &device.registered_at,
                &device.checked_at,
                &device.revoked_at,
                &device.reason,
            ];
            table.as_mut().write(&row).await?;
        }
        self.summary.devices =
            Some(DeviceCounts { devices: table.finish().await?, ..DeviceCounts::default() });
        Ok(())
    }

    /// Looks for rows that conflict with each other or with the database. With `replaces`, an account that the
    /// folder lacks is no conflict for a row with its key or MDVM id, and will be deleted.
    pub async fn check(self, replaces: bool) -> Result<Result<Checked, Vec<ImportError>>, StoreError> {
        let client = self.snapshot.client();
        client
            .batch_execute("ANALYZE given_lists (id), given_accounts, given_entries, given_devices")
            .await?;
        let most = MAX_ERRORS as i32;
        let mut rows =
            client.query_typed(include_str!("import/conflicts.sql"), &[(&most, Type::INT4)]).await?;
        if rows.is_empty() {
            client.batch_execute(include_str!("import/deletions.sql")).await?;
            let parameters: Parameters = &[(&most, Type::INT4), (&replaces, Type::BOOL)];
            rows = client.query_typed(include_str!("import/taken.sql"), parameters).await?;
        }
        if rows.is_empty() {
            return Ok(Ok(Checked(self)));
        }
        let error = |row: &tokio_postgres::Row| {
            let name: &str = row.try_get(0)?;
            let file = [ACCOUNTS, LISTS, ENTRIES, DEVICES].into_iter().find(|&file| file == name);
            let cell = Some((row.try_get::<_, i32>(1)?.cast_unsigned(), row.try_get(2)?));
            Ok(ImportError { file: file.ok_or_else(|| unexpected(name))?, cell, cause: row.try_get(3)? })
        };
        self.snapshot.end().await?;
        rows.iter().map(error).collect::<Result<_, _>>().map(Err)
    }

    async fn copy_to(&self, table: &str, types: &[Type]) -> Result<BinaryCopyInWriter, StoreError> {
        let sink =
            self.snapshot.client().copy_in(&format!("COPY {table} FROM STDIN (FORMAT binary)")).await?;
        Ok(BinaryCopyInWriter::new(sink, types))
    }
}

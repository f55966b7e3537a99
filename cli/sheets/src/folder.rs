//! The files of an import, read row by row. What takes two rows to find wrong is left to the database.

mod table;
mod value;

use std::collections::HashMap;
use std::io::Read;

use anyhow::{Context, ensure};
use jiff::Timestamp;
use url::Url;
use wb_protocol::id::ListId;
use wb_protocol::status_list::{self, MAX_ENTRIES};
use wb_protocol::transfer::{ACCOUNTS, Account, DEVICES, Device, ENTRIES, Entry, ImportError, LISTS, List};

use self::table::{Cells, Table};
use crate::cell;

/// The aggregation names them all, and may have 4 MiB.
const MAX_LISTS: usize = 10_000;

/// Files whose headings are in order.
pub struct Folder<R> {
    accounts: Table<R>,
    lists: Table<R>,
    entries: Table<R>,
    devices: Option<Table<R>>,
    /// The id and size of each list that has been read, by its URI.
    known_lists: HashMap<String, (ListId, u32)>,
}

impl<R: Read + Clone> Folder<R> {
    /// Reads the headings. Each source is cloned to read it again from its start.
    pub fn new(accounts: R, lists: R, entries: R, devices: Option<R>) -> Result<Self, ImportError> {
        let optional = ["revocation_code_hash", "mdvm_wi_id", "registered_at", "revoked_at", "reason"];
        let of_a_device = ["mdvm_wi_id", "public_key", "registered_at", "checked_at", "counter", "facts"];
        let devices = devices.map(|file| Table::new(DEVICES, file, &of_a_device, &["revoked_at", "reason"]));
        Ok(Self {
            accounts: Table::new(ACCOUNTS, accounts, &["wpb_wi_id", "public_key"], &optional)?,
            lists: Table::new(LISTS, lists, &["uri", "size", "bits"], &[])?,
            entries: Table::new(
                ENTRIES,
                entries,
                &["wpb_wi_id", "uri", "idx", "expires_at"],
                &["client_instance_id"],
            )?,
            devices: devices.transpose()?,
            known_lists: HashMap::new(),
        })
    }

    /// Names the columns that are ignored or missing.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        [&self.accounts, &self.lists, &self.entries]
            .into_iter()
            .chain(&self.devices)
            .flat_map(Table::warnings)
    }

    /// The lists, of a backend whose `status.public_url` is `base`. Read them before the entries.
    pub fn lists(&mut self, base: &Url) -> impl Iterator<Item = Result<List, ImportError>> {
        let known = &mut self.known_lists;
        self.lists.rows(move |cells| {
            let (id, uri, object) = cells.required("uri", |uri| {
                ensure!(known.len() < MAX_LISTS, "the file has more than {MAX_LISTS} lists");
                Ok((value::list_id(uri)?, uri.to_owned(), value::object(uri, base)?))
            })?;
            let size = cells.required("size", |size| {
                let size = cell::number(size).filter(|size| (1..=MAX_ENTRIES).contains(size));
                size.with_context(|| format!("expected a whole number from 1 to {MAX_ENTRIES}"))
            })?;
            let bits = cells.required("bits", |bits| value::bits(bits, size))?;
            known.insert(uri.clone(), (id, size));
            Ok(List { line: cells.line, id, uri, object, size, bits })
        })
    }

    /// The accounts.
    pub fn accounts(&self, now: Timestamp) -> impl Iterator<Item = Result<Account, ImportError>> {
        self.accounts.rows(move |cells| {
            let revoked_at = cells.optional("revoked_at", value::time)?;
            Ok(Account {
                line: cells.line,
                id: cells.required("wpb_wi_id", value::id)?,
                key: cells.required("public_key", value::key)?,
                code_hash: cells.optional("revocation_code_hash", value::hash)?,
                mdvm_id: cells.optional("mdvm_wi_id", value::id)?,
                // `wbctl revoke --all` would pass over one from the future.
                registered_at: cells.optional("registered_at", |text| value::past_time(text, now))?,
                revoked_at,
                reason: cells.prose("reason", |text| {
                    ensure!(revoked_at.is_some(), "the account has a reason and no revoked_at");
                    value::reason(text)
                })?,
            })
        })
    }

    /// The devices, if there is a file of them.
    pub fn devices(&self, now: Timestamp) -> Option<impl Iterator<Item = Result<Device, ImportError>>> {
        Some(self.devices.as_ref()?.rows(move |cells| {
            let revoked_at = cells.optional("revoked_at", value::time)?;
            Ok(Device {
                line: cells.line,
                id: cells.required("mdvm_wi_id", value::id)?,
                key: cells.required("public_key", value::key)?,
                facts: cells.required("facts", value::facts)?,
                counter: cells
                    .required("counter", |text| cell::number(text).context("expected a whole number"))?,
                // One from the future would win over every later import.
                registered_at: cells.required("registered_at", |text| value::past_time(text, now))?,
                checked_at: cells.required("checked_at", value::time)?,
                revoked_at,
                reason: cells.prose("reason", |text| {
                    ensure!(revoked_at.is_some(), "the device has a reason and no revoked_at");
                    value::reason(text)
                })?,
            })
        }))
    }

    /// The entries.
    pub fn entries(&self) -> impl Iterator<Item = Result<Entry, ImportError>> {
        self.entries.rows(|cells: &Cells| {
            let &(list, size) = cells.required("uri", |uri| {
                self.known_lists.get(uri).with_context(|| match status_list::id_of(uri) {
                    Some(_) => format!("{LISTS} has no list with this URI"),
                    None => "expected a list's URI, whose last segment is a UUID".into(),
                })
            })?;
            Ok(Entry {
                line: cells.line,
                wallet: cells.required("wpb_wi_id", value::id)?,
                list,
                idx: cells.required("idx", |idx| {
                    let idx = cell::number(idx).filter(|&idx| idx < size);
                    idx.with_context(|| format!("expected a whole number below the list's size, {size}"))
                })?,
                expires_at: cells.required("expires_at", value::time)?,
                client_instance: cells.optional("client_instance_id", value::id)?,
            })
        })
    }
}

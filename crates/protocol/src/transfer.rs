//! What moves in and out of a backend: the rows of `accounts.csv`, `lists.csv`, `entries.csv` and `devices.csv`.

use std::fmt;

use jiff::Timestamp;
use wb_devices::Facts;
use wb_pki::PublicKey;

use crate::id::{ClientInstanceId, ListId, MdvmId, WalletId};
use crate::status_list::Bits;

/// The name of the file of [`Account`]s.
pub const ACCOUNTS: &str = "accounts.csv";
/// The name of the file of [`List`]s.
pub const LISTS: &str = "lists.csv";
/// The name of the file of [`Entry`]s.
pub const ENTRIES: &str = "entries.csv";
/// The name of the file of [`Device`]s, which a folder need not have.
pub const DEVICES: &str = "devices.csv";
/// The most errors that are reported at once.
pub const MAX_ERRORS: usize = 20;

/// A wallet's account.
pub struct Account {
    /// Where it stands in its file.
    pub line: u32,
    /// `wpb_wi_id`.
    pub id: WalletId,
    /// Its possession key.
    pub key: PublicKey,
    /// SHA-256 of its revocation code.
    pub code_hash: Option<[u8; 32]>,
    /// `mdvm_wi_id`.
    pub mdvm_id: Option<MdvmId>,
    /// When it registered.
    pub registered_at: Option<Timestamp>,
    /// When it was revoked.
    pub revoked_at: Option<Timestamp>,
    /// Why it was.
    pub reason: Option<String>,
}

/// A status list.
pub struct List {
    /// Where it stands in its file.
    pub line: u32,
    /// The last segment of its URI.
    pub id: ListId,
    /// Its `sub`.
    pub uri: String,
    /// Its name in the bucket, or `None` if its URI is not below `status.public_url`.
    pub object: Option<String>,
    /// How many entries it has, which need not fill the last byte.
    pub size: u32,
    /// Its entries.
    pub bits: Bits,
}

/// A status entry that a wallet was given.
pub struct Entry {
    /// Where it stands in its file.
    pub line: u32,
    /// Whose it is.
    pub wallet: WalletId,
    /// In which list.
    pub list: ListId,
    /// Which bit.
    pub idx: u32,
    /// The latest `client_status.exp` that names it.
    pub expires_at: Timestamp,
    /// The wallet's name for it.
    pub client_instance: Option<ClientInstanceId>,
}

/// A phone that the backend has checked itself.
pub struct Device {
    /// Where it stands in its file.
    pub line: u32,
    /// `mdvm_wi_id`.
    pub id: MdvmId,
    /// Its possession key.
    pub key: PublicKey,
    /// What its last check found.
    pub facts: Facts,
    /// Of an iPhone's last assertion.
    pub counter: u32,
    /// When it registered.
    pub registered_at: Timestamp,
    /// The day of its last check.
    pub checked_at: Timestamp,
    /// When it was revoked, if it had no wallet then.
    pub revoked_at: Option<Timestamp>,
    /// Why it was.
    pub reason: Option<String>,
}

/// Why a file is refused, and where.
#[derive(Debug)]
pub struct ImportError {
    /// The file's name.
    pub file: &'static str,
    /// The line and the column's name, if the error is in one cell.
    pub cell: Option<(u32, String)>,
    /// What is wrong.
    pub cause: String,
}

impl fmt::Display for ImportError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cell {
            Some((line, column)) => write!(f, "{}, line {line}, column {column}: {}", self.file, self.cause),
            None => write!(f, "{}, {}", self.file, self.cause),
        }
    }
}

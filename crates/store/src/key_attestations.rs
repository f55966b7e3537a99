//! What a key attestation needs to know before it is given its entry.

use std::ops::RangeInclusive;

use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_pki::{PublicKey, Thumbprint};
use wb_protocol::id::{MdvmId, WalletId};

use crate::batcher::Batcher;
use crate::pool::Parameters;
use crate::{Device, Store, StoreError, devices, public_key};

const FIND_PHONES: &str = "SELECT * FROM release.find_phones($1, $2)";

pub(crate) type Phones = Batcher<(WalletId, Thumbprint), Phone>;

/// How a remote signing service knows a wallet.
#[derive(Clone, Copy)]
pub enum WalletName {
    /// By its own or its device's `mdvm_wi_id`.
    MdvmId(MdvmId),
    /// By its possession key.
    Thumbprint(Thumbprint),
}

/// What is known of an account's phone.
pub enum Phone {
    /// The account is valid, and this is its device.
    Checked(Box<Device>),
    /// The account is valid, and has no device.
    Unchecked,
    /// The account is revoked.
    Revoked,
    /// No account has this id and key.
    NoAccount,
}

impl Store {
    /// The id and the possession key of an account, revoked or not.
    pub async fn find_account(&self, name: WalletName) -> Result<Option<(WalletId, PublicKey)>, StoreError> {
        let (mdvm_id, thumbprint) = match &name {
            WalletName::MdvmId(id) => (Some(id.0), None),
            WalletName::Thumbprint(thumbprint) => (None, Some(&thumbprint.0[..])),
        };
        let parameters: Parameters = &[(&mdvm_id, Type::UUID), (&thumbprint, Type::BYTEA)];
        let rows = self.pool.call("SELECT * FROM release.find_account($1, $2)", parameters).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        Ok(Some((WalletId(row.try_get("wallet")?), public_key(row.try_get("point")?)?)))
    }

    /// Reads the device of the account that has this id and key. Under load, calls share a round trip.
    pub async fn find_phone(&self, id: WalletId, key: &PublicKey) -> Result<Phone, StoreError> {
        let pool = self.pool.clone();
        let find = async move |all: Vec<(WalletId, Thumbprint)>| {
            let (ids, thumbprints): (Vec<_>, Vec<_>) =
                all.iter().map(|(id, thumbprint)| (id.0, &thumbprint.0[..])).unzip();
            let parameters: Parameters = &[(&ids, Type::UUID_ARRAY), (&thumbprints, Type::BYTEA_ARRAY)];
            pool.call(FIND_PHONES, parameters).await?.iter().map(phone).collect()
        };
        self.batchers.phones.query((id, key.thumbprint()), FIND_PHONES, find).await
    }

    /// Uses up these counters of the iPhone with this possession key. `false` if another assertion came first.
    pub async fn advance_counter(
        &self,
        key: &PublicKey,
        counters: RangeInclusive<u32>,
    ) -> Result<bool, StoreError> {
        let parameters: Parameters = &[
            (&&key.thumbprint().0[..], Type::BYTEA),
            (&i64::from(*counters.start()), Type::INT8),
            (&i64::from(*counters.end()), Type::INT8),
        ];
        Ok(self.pool.call_one("SELECT release.advance_counter($1, $2, $3)", parameters).await?.try_get(0)?)
    }
}

fn phone(row: &Row) -> Result<Phone, StoreError> {
    Ok(match row.try_get("is_revoked")? {
        None => Phone::NoAccount,
        Some(true) => Phone::Revoked,
        Some(false) => devices::device(row)?.map(Box::new).map_or(Phone::Unchecked, Phone::Checked),
    })
}

//! Creating and deleting accounts.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use wb_pki::PublicKey;
use wb_protocol::id::{MdvmId, WalletId};
use wb_protocol::revocation_code::RevocationCode;

use crate::pool::Parameters;
use crate::{Store, StoreError, unexpected};

/// A wallet that asks for an account.
pub struct Registration<'a> {
    /// Its possession key.
    pub key: &'a PublicKey,
    /// The MDVM's name for it.
    pub mdvm_id: Option<MdvmId>,
    /// Whether the backend must have a device with that name.
    pub needs_device: bool,
    /// The code that will revoke it. Only its hash is stored.
    pub code: &'a RevocationCode,
    /// When the request's challenge was issued, which tells a new attempt from a replay.
    pub challenged_at: Timestamp,
}

/// What became of a registration.
#[derive(Debug, PartialEq, Eq)]
pub enum Registered<Id> {
    /// It has this id: a new one, or that of the unused account whose answer it lost.
    Accepted(Id),
    /// The key or the MDVM id has a record already.
    Taken,
    /// The key or the MDVM id was revoked within the last day.
    Barred,
}

impl Store {
    /// Creates an account. `None` if it needs a device that has been deleted.
    pub async fn create_account(
        &self,
        wallet: Registration<'_>,
        now: Timestamp,
    ) -> Result<Option<Registered<WalletId>>, StoreError> {
        let parameters: Parameters = &[
            (&WalletId::random().0, Type::UUID),
            (&&wallet.key.thumbprint().0[..], Type::BYTEA),
            (&&wallet.key.point()[..], Type::BYTEA),
            (&wallet.mdvm_id.map(|id| id.0), Type::UUID),
            (&&wallet.code.hash()[..], Type::BYTEA),
            (&wallet.needs_device, Type::BOOL),
            (&wallet.challenged_at, Type::TIMESTAMPTZ),
            (&now, Type::TIMESTAMPTZ),
        ];
        let row = self
            .pool
            .call_one("SELECT * FROM release.create_account($1, $2, $3, $4, $5, $6, $7, $8)", parameters)
            .await?;
        match row.try_get("outcome")? {
            "created" => Ok(Some(Registered::Accepted(WalletId(row.try_get("wallet")?)))),
            "taken" => Ok(Some(Registered::Taken)),
            "barred" => Ok(Some(Registered::Barred)),
            "no_device" => Ok(None),
            other => Err(unexpected(other)),
        }
    }

    /// Erases the account that has this id and key, and invalidates its entries. `false` if there is none.
    pub async fn delete_account(
        &self,
        id: WalletId,
        key: &PublicKey,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let parameters: Parameters =
            &[(&id.0, Type::UUID), (&&key.thumbprint().0[..], Type::BYTEA), (&now, Type::TIMESTAMPTZ)];
        Ok(self.pool.call_one("SELECT release.delete_account($1, $2, $3)", parameters).await?.try_get(0)?)
    }
}

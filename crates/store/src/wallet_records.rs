//! A person's requests about one wallet: to see all that is stored, and to have it erased.

use jiff::Timestamp;
use tokio_postgres::Row;
use tokio_postgres::types::Type;
use wb_protocol::id::{MdvmId, WalletId};
use wb_protocol::revocation::{Selector, State};
use wb_protocol::wallet_record::{DeviceRecord, WalletRecord};

use crate::pool::Parameters;
use crate::revocations::Selection;
use crate::{Actor, Store, StoreError, public_key, unexpected};

impl Store {
    /// All that is stored about one wallet. The look-up is written to the audit log.
    pub async fn look_up_wallet(
        &self,
        actor: Actor<'_>,
        wallet: &Selector,
        now: Timestamp,
    ) -> Result<Option<WalletRecord>, StoreError> {
        let selection = Selection::of(std::slice::from_ref(wallet));
        let rest: Parameters =
            &[(&actor.name, Type::TEXT), (&actor.case(), Type::TEXT), (&now, Type::TIMESTAMPTZ)];
        let sql = "SELECT * FROM release.look_up_wallet($1, $2, $3, $4, $5, $6, $7, $8)";
        self.pool.call(sql, &selection.before(rest)).await?.last().map(wallet_record).transpose()
    }

    /// Erases one wallet as [`Self::delete_account`] does, and writes the audit log. `false` if there is none.
    pub async fn erase_wallet(
        &self,
        actor: Actor<'_>,
        wallet: &Selector,
        now: Timestamp,
    ) -> Result<bool, StoreError> {
        let selection = Selection::of(std::slice::from_ref(wallet));
        let rest: Parameters = &[
            (&actor.name, Type::TEXT),
            (&actor.case(), Type::TEXT),
            (&actor.daily_limit.map(i64::from), Type::INT8),
            (&now, Type::TIMESTAMPTZ),
        ];
        let sql = "SELECT release.erase_wallet($1, $2, $3, $4, $5, $6, $7, $8, $9)";
        Ok(self.pool.call_one(sql, &selection.before(rest)).await?.try_get(0)?)
    }
}

fn wallet_record(row: &Row) -> Result<WalletRecord, StoreError> {
    let key = public_key(row.try_get("public_key")?)?;
    let revoked_at: Option<Timestamp> = row.try_get("revoked_at")?;
    Ok(WalletRecord {
        wpb_wi_id: WalletId(row.try_get("id")?),
        state: if revoked_at.is_some() { State::Revoked } else { State::Valid },
        registered_at: row.try_get("registered_at")?,
        revoked_at,
        reason: row.try_get("reason")?,
        barred_until: row.try_get("barred_until")?,
        mdvm_wi_id: row.try_get::<_, Option<_>>("mdvm_id")?.map(MdvmId),
        key_thumbprint: key.thumbprint(),
        public_key: key,
        revocation_code_hash: row.try_get::<_, Option<_>>("code_hash")?.map(base16ct::lower::encode_string),
        entries: serde_json::from_str(row.try_get("entries")?)
            .map_err(|_| unexpected("of damaged entries"))?,
        device: device(row)?,
    })
}

fn device(row: &Row) -> Result<Option<DeviceRecord>, StoreError> {
    let Some(id) = row.try_get::<_, Option<_>>("device_id")? else { return Ok(None) };
    Ok(Some(DeviceRecord {
        mdvm_wi_id: MdvmId(id),
        registered_at: row.try_get("device_registered_at")?,
        checked_at: row.try_get("checked_at")?,
        counter: row.try_get::<_, i64>("counter")?.cast_unsigned(),
        facts: serde_json::from_str(row.try_get("facts")?).map_err(|_| unexpected("of damaged facts"))?,
    }))
}

//! What `wbctl check` asks of the database. It changes nothing.

use jiff::Timestamp;
use tokio_postgres::types::Type;
use tokio_postgres::{Error, Row, Transaction};
use wb_config::ConnectionLimit;
use wb_pki::PublicKey;

use crate::continuity::CONTINUITY;
use crate::pool::Parameters;
use crate::window::BACKLOG;
use crate::{Claim, Continuity, Names, Store, StoreError, name_functions, schema};

/// The state of a database, as it will be once this release has run on it.
pub struct Checkup {
    /// What it would say to a publisher.
    pub claim: Claim,
    /// What it knows of its past.
    pub continuity: Continuity,
    /// Settings that could lose acknowledged revocations.
    pub risks: Vec<String>,
    /// How many connections this user may have.
    pub connection_limit: ConnectionLimit,
    /// Work that the publishers and relays have not finished in time.
    pub overdue_work: Vec<String>,
    /// Clocks that are far from the database's.
    pub wrong_clocks: Vec<String>,
}

/// Each row that it yields is a warning.
const RISKS: &str = "
    SELECT 'a failover could lose acknowledged revocations, since synchronous_standby_names is empty; '
           'that is safe only if the storage itself is replicated synchronously'
    WHERE current_setting('synchronous_standby_names') = ''
    UNION ALL
    SELECT 'a failover after a power cut could lose acknowledged revocations, since synchronous_commit is remote_write'
    WHERE current_setting('synchronous_commit') = 'remote_write'
    UNION ALL
    SELECT 'a power cut could lose acknowledged revocations, since fsync is off' WHERE current_setting('fsync') = 'off'";

const CONNECTION_LIMIT: &str = "
    SELECT source, allowed
    FROM (SELECT 'max_connections', current_setting('max_connections')::integer
                 - current_setting('superuser_reserved_connections')::integer
                 - coalesce(current_setting('reserved_connections', true)::integer, 0)
          UNION ALL
          SELECT 'the user''s CONNECTION LIMIT', rolconnlimit FROM pg_roles WHERE rolname = session_user
          UNION ALL
          SELECT 'the database''s CONNECTION LIMIT', datconnlimit FROM pg_database WHERE datname = current_database()
         ) limits (source, allowed)
    WHERE allowed >= 0 ORDER BY allowed LIMIT 1";

/// Each row is a warning of work that the publishers and relays should have done by now. `$1` is the backlog, in seconds.
const OVERDUE_WORK: &str = "
    SELECT format('a revocation has waited %s to reach the bucket', $1 * interval '1 second') WHERE $1 >= 60
    UNION ALL
    SELECT format('%s lists are overdue for signing', count(*)) FROM status_lists
    WHERE live AND greatest(due_at, published_at) < now() - interval '10 minutes' AND published_at IS NOT NULL
    HAVING count(*) > 0
    UNION ALL
    SELECT format('%s lists have expired or are not valid yet', count(*)) FROM status_lists
    WHERE live AND (token_expires_at < now() OR published_at > now() + release.clock_tolerance())
    HAVING count(*) > 0
    UNION ALL
    SELECT format('the mark has not reached the bucket for %s, so new entries will run out',
                  date_trunc('second', now() - since))
    FROM wb_continuity, greatest(granted_at, created_at) since WHERE since < now() - interval '1 minute'
    UNION ALL
    SELECT format('an event has waited %s for a relay to send it', date_trunc('second', now() - min(occurred_at)))
    FROM wb_unsent_events HAVING min(occurred_at) < now() - interval '1 minute'";

/// Each row is a warning. `$1` is the caller's time.
const WRONG_CLOCKS: &str = "
    SELECT format('the clock of %s is %s %s the database''s', process,
                  justify_hours(abs(seconds) * interval '1 second'),
                  CASE WHEN seconds > 0 THEN 'ahead of' ELSE 'behind' END)
    FROM (SELECT 'this machine', extract(epoch FROM $1 - now())::bigint WHERE NOT release.clocks_agree($1)
          UNION ALL
          SELECT 'one ' || program, seconds_ahead FROM wb_clocks
          WHERE NOT agrees AND release.is_recent_comparison(compared_at)) wrong (process, seconds)";

const CLAIM: &str = "SELECT release.other_owner($1, $2, $3, $4), release.is_replaced($4)";

impl Store {
    /// Whether any release has made its tables.
    pub async fn has_tables(&self) -> Result<bool, StoreError> {
        schema::exists(self.pool.connector()).await
    }

    /// Sees that this user may write and that the schema exists or can be made, and reads the database's state.
    /// `key` is the status key, if it is known yet.
    pub async fn check(
        &self,
        names: &Names,
        key: Option<&PublicKey>,
        now: Timestamp,
    ) -> Result<Checkup, StoreError> {
        let checkup = schema::preview(self.pool.connector(), async |database| {
            let may_write = one(database, "SELECT has_table_privilege('accounts', 'UPDATE')", &[]).await?;
            if !may_write.try_get::<_, bool>(0)? {
                return Ok(None);
            }
            let time: Parameters = &[(&now, Type::TIMESTAMPTZ)];
            let backlog: i64 = one(database, BACKLOG, &[(&self.window, Type::INT4)]).await?.try_get(0)?;
            Ok(Some(Checkup {
                claim: claim(database, names, key).await?,
                continuity: Continuity::read(&one(database, CONTINUITY, time).await?)?,
                risks: texts(database, RISKS, &[]).await?,
                connection_limit: connection_limit(database).await?,
                overdue_work: texts(database, OVERDUE_WORK, &[(&backlog, Type::INT8)]).await?,
                wrong_clocks: texts(database, WRONG_CLOCKS, time).await?,
            }))
        });
        let refusal =
            || StoreError::Failed("this user may not change the tables; make it their owner".into());
        checkup.await?.ok_or_else(refusal)
    }
}

async fn claim(database: &Transaction<'_>, names: &Names, key: Option<&PublicKey>) -> Result<Claim, Error> {
    let parameters: Parameters = &[
        (&names.issuer, Type::TEXT),
        (&names.client_id, Type::TEXT),
        (&names.status_url, Type::TEXT),
        (&key.map(|key| &key.point()[..]), Type::BYTEA),
    ];
    Claim::read(&one(database, CLAIM, parameters).await?)
}

async fn connection_limit(database: &Transaction<'_>) -> Result<ConnectionLimit, Error> {
    let row = one(database, CONNECTION_LIMIT, &[]).await?;
    Ok(ConnectionLimit { source: row.try_get(0)?, allowed: row.try_get::<_, i32>(1)?.cast_unsigned() })
}

async fn one(database: &Transaction<'_>, sql: &str, parameters: Parameters<'_>) -> Result<Row, Error> {
    database.query_typed_one(&name_functions(sql), parameters).await
}

async fn texts(
    database: &Transaction<'_>,
    sql: &str,
    parameters: Parameters<'_>,
) -> Result<Vec<String>, Error> {
    let rows = database.query_typed(&name_functions(sql), parameters).await?;
    rows.iter().map(|row| row.try_get(0)).collect()
}

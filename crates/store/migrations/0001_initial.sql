-- Tables first, then one function for each operation, so that each is one round trip with no state in the
-- connection. Callers pass the time, except for leases, which all follow the database's one clock.
--
-- The functions rely on READ COMMITTED: each statement in them sees what was committed while an earlier
-- one waited for a lock.

CREATE TABLE accounts (
    id             uuid PRIMARY KEY,
    registered_at  timestamptz NOT NULL,
    revoked_at     timestamptz,
    -- Until when an MDVM token from before the latest revocation may be valid.
    barred_until   timestamptz,
    mdvm_id        uuid UNIQUE,
    key_thumbprint bytea NOT NULL UNIQUE,
    public_key     bytea NOT NULL,
    code_hash      bytea NOT NULL UNIQUE,
    reason         text
);

-- Keys and MDVM ids that may not register for now.
CREATE TABLE registration_bars (
    hash       bytea PRIMARY KEY,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON registration_bars (expires_at);

-- Every key that has signed lists, in order of first use.
CREATE TABLE status_keys (
    number     integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    public_key bytea NOT NULL UNIQUE
);

CREATE TABLE status_lists (
    number          integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id              uuid NOT NULL UNIQUE,
    uri             text NOT NULL UNIQUE,
    size            integer NOT NULL,
    permutation_key bytea NOT NULL,
    -- How many positions have been handed to replicas.
    reserved        integer NOT NULL DEFAULT 0,
    state           text NOT NULL
        CHECK (state IN ('new', 'spare', 'open', 'full', 'closed', 'retired', 'removed')),
    live            boolean GENERATED ALWAYS AS (state NOT IN ('retired', 'removed')) STORED,
    -- No client_status.exp that names the list is later.
    promised_until  timestamptz NOT NULL,
    -- The INVALID entries, less those that wait in `invalidations`. NULL is none.
    bits            bytea,
    due_at          timestamptz NOT NULL DEFAULT 'epoch',
    leased_until    timestamptz NOT NULL DEFAULT 'epoch',
    -- Rises with each lease, so that a publisher that lost one can change nothing here.
    fence           bigint NOT NULL DEFAULT 0,
    published_at    timestamptz,
    token_expires_at timestamptz,
    token_digest    bytea,
    signed_by       integer NOT NULL DEFAULT 0,
    -- The bucket had INVALID entries that the database had not: it was restored, or lost commits.
    was_behind      boolean NOT NULL DEFAULT false
);
CREATE INDEX ON status_lists (state, number);
CREATE INDEX ON status_lists (due_at) WHERE live;
CREATE INDEX ON status_lists (signed_by) WHERE live;

-- It has no foreign keys: each insert would lock the one open list's row.
CREATE TABLE status_entries (
    account         uuid NOT NULL,
    client_instance uuid NOT NULL,
    expires_at      timestamptz NOT NULL,
    list            integer NOT NULL,
    idx             integer NOT NULL,
    PRIMARY KEY (list, idx),
    UNIQUE (account, client_instance)
);
CREATE INDEX ON status_entries (expires_at);

-- Entries that are INVALID and not yet published. They name no account.
CREATE TABLE invalidations (
    list       integer NOT NULL,
    idx        integer NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (list, idx)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);
CREATE INDEX ON invalidations (created_at);

CREATE TABLE audit_log (
    id              bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at              timestamptz NOT NULL,
    actor           text NOT NULL,
    action          text NOT NULL,
    reason          text,
    revoked         bigint NOT NULL DEFAULT 0,
    already_revoked bigint NOT NULL DEFAULT 0,
    unknown         bigint NOT NULL DEFAULT 0
);

-- One row: which publisher looks after the lists as a whole.
CREATE TABLE housekeeping (
    singleton    boolean PRIMARY KEY DEFAULT true CHECK (singleton),
    holder       uuid,
    leased_until timestamptz NOT NULL DEFAULT 'epoch',
    -- After a restore, an entry may have been renewed for longer than its row says.
    purge_after  timestamptz NOT NULL DEFAULT 'epoch'
);
INSERT INTO housekeeping DEFAULT VALUES;

----------------------------------------------------------------------------------------------------
-- Accounts

-- Registrations share this lock and bulk revocations take it alone. So no registration slips between
-- "unknown" and the bar, and no two bulk revocations deadlock over their rows.
CREATE FUNCTION registration_lock() RETURNS bigint
LANGUAGE sql IMMUTABLE RETURN x'77625f7265676973'::bigint;

-- An MDVM token counts for 24 hours from an iat that may be a minute ahead.
CREATE FUNCTION bar_period() RETURNS interval
LANGUAGE sql IMMUTABLE RETURN interval '24 hours 1 minute';

CREATE FUNCTION bar(_names bytea[], _until timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO registration_bars AS bar
    SELECT DISTINCT sha256(name), _until FROM unnest(_names) name WHERE name IS NOT NULL
    ON CONFLICT (hash) DO UPDATE SET expires_at = greatest(bar.expires_at, _until);
END $$;

CREATE FUNCTION is_barred(_thumbprint bytea, _mdvm_id uuid, _now timestamptz) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    RETURN EXISTS (SELECT FROM registration_bars
                   WHERE hash IN (sha256(_thumbprint), sha256(uuid_send(_mdvm_id))) AND expires_at > _now);
END $$;

-- Outcomes: created, barred, taken.
CREATE FUNCTION create_account(
    _id uuid, _thumbprint bytea, _public_key bytea, _mdvm_id uuid, _code_hash bytea,
    _challenged_at timestamptz, _now timestamptz, OUT outcome text, OUT wallet uuid)
LANGUAGE plpgsql AS $$
DECLARE
    -- Never before the challenge, so that a replay stays one whichever replica's clock is ahead.
    _at timestamptz := greatest(_now, _challenged_at);
BEGIN
    PERFORM pg_advisory_xact_lock_shared(registration_lock());
    -- The insert comes first: it waits for a deletion in progress, whose bar is then seen.
    INSERT INTO accounts (id, key_thumbprint, public_key, mdvm_id, code_hash, registered_at)
    VALUES (_id, _thumbprint, _public_key, _mdvm_id, _code_hash, _at) ON CONFLICT DO NOTHING;
    IF FOUND THEN
        IF is_barred(_thumbprint, _mdvm_id, _now) THEN
            DELETE FROM accounts WHERE id = _id;
            outcome := 'barred';
        ELSE
            outcome := 'created';
            wallet := _id;
        END IF;
        RETURN;
    END IF;

    -- An app whose answer was lost registers again.
    SELECT id INTO wallet FROM accounts
    WHERE key_thumbprint = _thumbprint AND revoked_at IS NULL
      AND registered_at + interval '5 seconds' <= _challenged_at
    FOR UPDATE;
    IF NOT FOUND THEN
        outcome := 'taken';
    ELSIF EXISTS (SELECT FROM status_entries WHERE account = wallet) THEN
        outcome := 'taken';
    ELSIF is_barred(_thumbprint, _mdvm_id, _now) THEN
        outcome := 'barred';
    ELSE
        BEGIN
            UPDATE accounts SET code_hash = _code_hash, registered_at = _at, mdvm_id = coalesce(_mdvm_id, mdvm_id)
            WHERE id = wallet;
            outcome := 'created';
        EXCEPTION WHEN unique_violation THEN
            outcome := 'taken';
        END;
    END IF;
END $$;

-- The caller holds the accounts' locks from an earlier statement. So this one sees every entry that a
-- racing request inserted, and no more can follow.
CREATE FUNCTION invalidate_entries(_wallets uuid[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO invalidations (list, idx)
    SELECT list, idx FROM status_entries WHERE account = ANY (_wallets) ON CONFLICT DO NOTHING;
    IF FOUND THEN
        NOTIFY status_lists;
    END IF;
END $$;

CREATE FUNCTION delete_account(_id uuid, _thumbprint bytea, _now timestamptz) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
    _account accounts;
BEGIN
    DELETE FROM accounts WHERE id = _id AND key_thumbprint = _thumbprint RETURNING * INTO _account;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    IF _account.revoked_at IS NULL THEN
        PERFORM invalidate_entries(ARRAY[_id]);
    ELSIF _account.barred_until > _now THEN
        PERFORM bar(ARRAY[_thumbprint, uuid_send(_account.mdvm_id)], _account.barred_until);
    END IF;
    DELETE FROM status_entries WHERE account = _id;
    RETURN true;
END $$;

----------------------------------------------------------------------------------------------------
-- Status entries

-- Hands a replica the next positions of the oldest list that has any.
CREATE FUNCTION reserve_block(_length integer, _now timestamptz)
RETURNS TABLE (list_id uuid, list_size integer, key bytea, first integer, past integer)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT id, size, permutation_key, reserved, least(reserved + _length, size)
    INTO list_id, list_size, key, first, past
    FROM status_lists WHERE state IN ('open', 'spare') ORDER BY state, number LIMIT 1 FOR NO KEY UPDATE;
    IF FOUND THEN
        UPDATE status_lists
        SET reserved = past, state = CASE WHEN past = size THEN 'full' ELSE 'open' END,
            promised_until = greatest(promised_until, _now)
        WHERE id = list_id;
        RETURN NEXT;
    END IF;
END $$;

-- Keeps a list from retiring before a time. Times are midnights, so this writes about once a day.
CREATE FUNCTION promise_list(_list integer, _until timestamptz) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE status_lists SET promised_until = greatest(promised_until, _until) WHERE number = _list AND live;
    RETURN FOUND;
END $$;

-- Outcomes: existing, new, unknown, revoked, too_many, and unusable if a new entry is needed and the
-- offered one is NULL, or from a list that has closed since.
CREATE FUNCTION assign_entry(
    _id uuid, _thumbprint bytea, _renewed uuid, _new uuid, _offered_list uuid, _offered_idx integer,
    _until timestamptz, _max_entries integer, _now timestamptz,
    OUT outcome text, OUT instance uuid, OUT list_uri text, OUT list_idx integer)
LANGUAGE plpgsql AS $$
DECLARE
    _revoked_at timestamptz;
    _live bigint;
    _list integer;
    _expires_at timestamptz;
    _promised_until timestamptz;
BEGIN
    -- Held until the entry is committed, so a revocation comes wholly before this or wholly after.
    SELECT revoked_at INTO _revoked_at FROM accounts
    WHERE id = _id AND key_thumbprint = _thumbprint FOR NO KEY UPDATE;
    IF NOT FOUND OR _revoked_at IS NOT NULL THEN
        outcome := CASE WHEN FOUND THEN 'revoked' ELSE 'unknown' END;
        RETURN;
    END IF;

    -- A renewal finds _renewed, and a replay finds _new.
    SELECT count(*), (array_agg(client_instance) FILTER (WHERE client_instance IN (_renewed, _new)))[1]
    INTO _live, instance FROM status_entries WHERE account = _id AND expires_at > _now;
    IF instance IS NOT NULL THEN
        SELECT list, idx, expires_at, uri, promised_until INTO _list, list_idx, _expires_at, list_uri, _promised_until
        FROM status_entries, status_lists WHERE account = _id AND client_instance = instance AND number = list;
        IF FOUND AND (_promised_until >= _until OR promise_list(_list, _until)) THEN
            IF _expires_at < _until THEN
                UPDATE status_entries SET expires_at = _until WHERE list = _list AND idx = list_idx;
            END IF;
            outcome := 'existing';
            RETURN;
        END IF;
    END IF;
    IF _live >= _max_entries THEN
        outcome := 'too_many';
        RETURN;
    END IF;

    outcome := 'unusable';
    SELECT number, uri, promised_until INTO _list, list_uri, _promised_until
    FROM status_lists WHERE id = _offered_list AND (state = 'open' OR state = 'full');
    IF FOUND AND (_promised_until >= _until OR promise_list(_list, _until)) THEN
        INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
        VALUES (_id, _new, _until, _list, _offered_idx) ON CONFLICT (list, idx) DO NOTHING;
        IF FOUND THEN
            outcome := 'new';
            instance := _new;
            list_idx := _offered_idx;
        ELSE
            -- The counter has gone back, as it does in a restore.
            UPDATE status_lists SET state = 'closed', was_behind = true WHERE number = _list;
        END IF;
    END IF;
END $$;

-- Deletes a batch of lapsed entries and bars, and counts them. It waits for no lock.
CREATE FUNCTION purge(_lapsed_before timestamptz, _batch integer, _now timestamptz) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    _bars bigint;
    _entries bigint := 0;
BEGIN
    DELETE FROM registration_bars WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM registration_bars WHERE expires_at <= _now LIMIT _batch FOR UPDATE SKIP LOCKED));
    GET DIAGNOSTICS _bars = ROW_COUNT;
    IF (SELECT purge_after FROM housekeeping WHERE singleton) < _lapsed_before THEN
        DELETE FROM status_entries WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM status_entries WHERE expires_at < _lapsed_before LIMIT _batch FOR UPDATE SKIP LOCKED));
        GET DIAGNOSTICS _entries = ROW_COUNT;
    END IF;
    DELETE FROM invalidations
    WHERE list = ANY (ARRAY(SELECT number FROM status_lists WHERE state IN ('retired', 'removed')));
    RETURN _bars + _entries;
END $$;

----------------------------------------------------------------------------------------------------
-- Revocation

-- Revokes accounts whose locks the caller holds, and counts those that were valid. The others are
-- written too, which renews their bar and makes the answer wait for a synchronous standby.
CREATE FUNCTION revoke_accounts(_wallets uuid[], _reason text, _now timestamptz) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
    _valid uuid[] := ARRAY(SELECT id FROM accounts WHERE id = ANY (_wallets) AND revoked_at IS NULL);
BEGIN
    UPDATE accounts
    SET revoked_at = coalesce(revoked_at, _now), reason = coalesce(reason, _reason),
        barred_until = greatest(barred_until, _now + bar_period())
    WHERE id = ANY (_wallets);
    PERFORM invalidate_entries(_valid);
    RETURN cardinality(_valid);
END $$;

-- Outcomes: revoked, already_revoked, unknown.
CREATE FUNCTION revoke_by_code(_code_hash bytea, _now timestamptz) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    _id uuid;
BEGIN
    SELECT id INTO _id FROM accounts WHERE code_hash = _code_hash FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RETURN 'unknown';
    ELSIF revoke_accounts(ARRAY[_id], 'USER_REVOKE', _now) = 0 THEN
        RETURN 'already_revoked';
    END IF;
    INSERT INTO audit_log (at, actor, action, reason, revoked) VALUES (_now, 'user', 'revoke', 'USER_REVOKE', 1);
    RETURN 'revoked';
END $$;

-- Locks the account that each selector names. A selector that names none has a NULL wallet, and the
-- name to bar if it has one.
CREATE FUNCTION select_wallets(_ids uuid[], _mdvm_ids uuid[], _thumbprints bytea[], _uris text[], _indexes bigint[])
RETURNS TABLE (wallet uuid, name bytea)
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT (SELECT id FROM accounts WHERE id = given FOR NO KEY UPDATE), NULL::bytea
    FROM unnest(_ids) given
    UNION ALL
    SELECT (SELECT id FROM accounts WHERE mdvm_id = given FOR NO KEY UPDATE), uuid_send(given)
    FROM unnest(_mdvm_ids) given
    UNION ALL
    SELECT (SELECT id FROM accounts WHERE key_thumbprint = given FOR NO KEY UPDATE), given
    FROM unnest(_thumbprints) given
    UNION ALL
    SELECT (SELECT id FROM accounts WHERE id = (
                SELECT account FROM status_entries
                WHERE list = (SELECT number FROM status_lists WHERE uri = given.uri) AND idx = given.idx)
            FOR NO KEY UPDATE), NULL
    FROM unnest(_uris, _indexes) given (uri, idx);
END $$;

CREATE FUNCTION revoke_wallets(
    _ids uuid[], _mdvm_ids uuid[], _thumbprints bytea[], _uris text[], _indexes bigint[],
    _actor text, _reason text, _dry_run boolean, _now timestamptz,
    OUT revoked bigint, OUT already_revoked bigint, OUT unknown bigint)
LANGUAGE plpgsql AS $$
DECLARE
    _wallets uuid[];
    _unknown_names bytea[];
BEGIN
    PERFORM pg_advisory_xact_lock(registration_lock());
    SELECT coalesce(array_agg(wallet) FILTER (WHERE wallet IS NOT NULL), '{}'),
           array_agg(name) FILTER (WHERE wallet IS NULL), count(*) FILTER (WHERE wallet IS NULL)
    INTO _wallets, _unknown_names, unknown FROM select_wallets(_ids, _mdvm_ids, _thumbprints, _uris, _indexes);
    IF _dry_run THEN
        SELECT count(*) INTO revoked FROM accounts WHERE id = ANY (_wallets) AND revoked_at IS NULL;
    ELSE
        revoked := revoke_accounts(_wallets, _reason, _now);
        PERFORM bar(_unknown_names, _now + bar_period());
    END IF;
    already_revoked := cardinality(_wallets) - revoked;
    INSERT INTO audit_log (at, actor, action, reason, revoked, already_revoked, unknown)
    VALUES (_now, _actor, CASE WHEN _dry_run THEN 'dry_run' ELSE 'revoke' END, _reason,
            revoked, already_revoked, unknown);
END $$;

CREATE FUNCTION look_up_wallet(
    _ids uuid[], _mdvm_ids uuid[], _thumbprints bytea[], _uris text[], _indexes bigint[],
    _actor text, _now timestamptz)
RETURNS SETOF accounts
LANGUAGE plpgsql AS $$
DECLARE
    _id uuid := (SELECT wallet FROM select_wallets(_ids, _mdvm_ids, _thumbprints, _uris, _indexes));
BEGIN
    INSERT INTO audit_log (at, actor, action, unknown) VALUES (_now, _actor, 'look_up', (_id IS NULL)::integer);
    RETURN QUERY SELECT * FROM accounts WHERE id = _id;
END $$;

-- After a restore: makes entries INVALID, and revokes the accounts that own them.
CREATE FUNCTION recover_entries(_list_id uuid, _indexes integer[], _now timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    _list integer := (SELECT number FROM status_lists WHERE id = _list_id);
    _owners uuid[];
    _revoked bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(registration_lock());
    _owners := ARRAY(
        SELECT id FROM accounts
        WHERE id = ANY (ARRAY(SELECT account FROM status_entries WHERE list = _list AND idx = ANY (_indexes)))
        FOR NO KEY UPDATE);
    _revoked := revoke_accounts(_owners, 'RECOVERED', _now);
    INSERT INTO invalidations (list, idx) SELECT _list, unnest(_indexes) ON CONFLICT DO NOTHING;
    NOTIFY status_lists;
    IF _revoked > 0 THEN
        INSERT INTO audit_log (at, actor, action, reason, revoked)
        VALUES (_now, 'wbctl recover', 'revoke', 'RECOVERED', _revoked);
    END IF;
END $$;

----------------------------------------------------------------------------------------------------
-- Publication

-- Leases the list that most needs signing: one that is long overdue, else one with a revocation, else
-- one that is due, else one signed by a key older than _key.
CREATE FUNCTION lease_list(_key integer, _seconds integer, _now timestamptz)
RETURNS TABLE (list_number integer, list_id uuid, list_uri text, list_size integer, list_fence bigint, last_key integer,
               was_published boolean)
LANGUAGE plpgsql AS $$
DECLARE
    _changed integer[] := ARRAY(
        -- Hops from list to list in the index, however many entries wait in each.
        WITH RECURSIVE changed (list) AS (
            SELECT min(list) FROM invalidations
            UNION ALL
            SELECT (SELECT min(list) FROM invalidations WHERE list > changed.list) FROM changed WHERE list IS NOT NULL)
        SELECT list FROM changed);
BEGIN
    -- A changed list whose upload keeps failing must not starve the others until they expire.
    SELECT number INTO list_number FROM status_lists
    WHERE due_at <= _now - interval '10 minutes' AND live AND leased_until <= now() - interval '10 seconds'
    LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        -- Another publisher may have finished one of them since.
        SELECT number INTO list_number FROM status_lists
        WHERE number = ANY (_changed) AND live AND leased_until <= now()
          AND (SELECT true FROM invalidations WHERE list = number LIMIT 1)
        ORDER BY leased_until LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED;
    END IF;
    IF NOT FOUND THEN
        SELECT number INTO list_number FROM status_lists WHERE due_at <= _now AND live AND leased_until <= now()
        ORDER BY leased_until LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED;
    END IF;
    IF NOT FOUND THEN
        SELECT number INTO list_number FROM status_lists WHERE signed_by < _key AND live AND leased_until <= now()
        LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED;
    END IF;
    IF FOUND THEN
        RETURN QUERY
        UPDATE status_lists SET fence = fence + 1, leased_until = now() + _seconds * interval '1 second'
        WHERE number = list_number RETURNING number, id, uri, size, fence, signed_by, published_at IS NOT NULL;
    END IF;
END $$;

-- Notes an upload, and ends the lease. If the lease was lost, the upload may have overwritten a newer
-- one, so the list is due again. Should the present holder's record undo that, the audit finds it.
CREATE FUNCTION record_publication(
    _list integer, _fence bigint, _bits bytea, _published integer[], _key integer, _digest bytea,
    _expires_at timestamptz, _due_at timestamptz, _now timestamptz) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE status_lists
    SET bits = coalesce(_bits, bits), signed_by = _key, token_digest = _digest, token_expires_at = _expires_at,
        published_at = _now, due_at = _due_at, leased_until = now()
    WHERE number = _list AND fence = _fence;
    IF FOUND THEN
        -- A huge backlog leaves in parts, to keep within the deadline. The rest is published once more.
        DELETE FROM invalidations WHERE list = _list AND idx = ANY (_published[:100000]);
        RETURN true;
    END IF;
    UPDATE status_lists SET due_at = 'epoch' WHERE number = _list;
    NOTIFY status_lists;
    RETURN false;
END $$;

----------------------------------------------------------------------------------------------------
-- A plan that was made while a table was small must not scan it once it is large. The cost that rules
-- scans out would also wake the JIT compiler. These are the entry points; what they call inherits it.
DO $$
DECLARE
    _function regproc;
BEGIN
    FOREACH _function IN ARRAY '{create_account, delete_account, reserve_block, assign_entry, purge, revoke_by_code,
        revoke_wallets, look_up_wallet, recover_entries, lease_list, record_publication}'::regproc[]
    LOOP
        EXECUTE format('ALTER FUNCTION %s SET enable_seqscan = off SET jit = off SET lock_timeout = 3000', _function);
    END LOOP;
END $$;

-- A backend that waits for a lock does not notice that its caller has given up. These callers wait longer.
ALTER FUNCTION revoke_wallets SET lock_timeout = 30000;
ALTER FUNCTION recover_entries SET lock_timeout = 30000;

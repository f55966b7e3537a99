-- Giving status entries to wallets, and making them INVALID.

-- Hands a replica the next positions of the oldest list that has any, as far as they are granted.
CREATE FUNCTION release.reserve_block(_length integer, _now timestamptz)
RETURNS TABLE (list_id uuid, list_size integer, key bytea, first integer, past integer)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    SELECT id, size, permutation_key, reserved INTO list_id, list_size, key, first
    FROM status_lists WHERE state IN ('open', 'spare') ORDER BY state, number LIMIT 1 FOR NO KEY UPDATE;
    -- Only now that the table is locked, and no restore can come between.
    past := least(first + _length, release.granted(list_id));
    IF past > first THEN
        UPDATE status_lists
        SET reserved = past, state = CASE WHEN past = size THEN 'full' ELSE 'open' END,
            promised_until = greatest(promised_until, release.earlier_clock(_now))
        WHERE id = list_id;
        RETURN NEXT;
    END IF;
END $$;

-- Keeps a list from retiring before a time. Times are midnights, so this writes about once a day.
CREATE FUNCTION release.promise_list(_list integer, _until timestamptz) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE status_lists SET promised_until = greatest(promised_until, _until) WHERE number = _list AND live;
    RETURN FOUND;
END $$;

-- Outcomes: unknown, revoked, and those of give_entry.
CREATE FUNCTION release.assign_entry(
    _id uuid, _thumbprint bytea, _renewed uuid, _new uuid, _offered_list uuid, _offered_idx integer,
    _until timestamptz, _max_entries integer, _now timestamptz,
    OUT outcome text, OUT instance uuid, OUT list_uri text, OUT list_idx integer, OUT kept_until timestamptz)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _revoked_at timestamptz;
    _given record;
BEGIN
    PERFORM release.guard();
    -- Held until the entry is committed, so a revocation comes wholly before this or wholly after.
    SELECT revoked_at INTO _revoked_at FROM accounts
    WHERE id = _id AND key_thumbprint = _thumbprint FOR NO KEY UPDATE;
    IF NOT FOUND OR _revoked_at IS NOT NULL THEN
        outcome := CASE WHEN FOUND THEN 'revoked' ELSE 'unknown' END;
        RETURN;
    END IF;
    _given := release.give_entry(_id, _renewed, _new, _offered_list, _offered_idx, _until, _max_entries, true, _now);
    outcome := _given.outcome;
    instance := _given.instance;
    list_uri := _given.list_uri;
    list_idx := _given.list_idx;
    kept_until := _given.kept_until;
END $$;

-- The same for several requests in one transaction, with a row for each. It waits for no lock on an account or a list,
-- so that no request holds up the others. One that might have to has the outcome `alone`.
CREATE FUNCTION release.assign_entries(
    _ids uuid[], _thumbprints bytea[], _renewed uuid[], _new uuid[], _offered_lists uuid[], _offered_indexes integer[],
    _until timestamptz[], _max_entries integer[], _now timestamptz[])
RETURNS TABLE (outcome text, instance uuid, list_uri text, list_idx integer, kept_until timestamptz)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _given record;
BEGIN
    PERFORM release.guard();
    FOR n IN 1..cardinality(_ids) LOOP
        outcome := 'alone';
        PERFORM FROM accounts WHERE id = _ids[n] AND key_thumbprint = _thumbprints[n] AND revoked_at IS NULL
        FOR NO KEY UPDATE SKIP LOCKED;
        IF FOUND THEN
            _given := release.give_entry(_ids[n], _renewed[n], _new[n], _offered_lists[n], _offered_indexes[n],
                                         _until[n], _max_entries[n], false, _now[n]);
            outcome := _given.outcome;
            instance := _given.instance;
            list_uri := _given.list_uri;
            list_idx := _given.list_idx;
            kept_until := _given.kept_until;
        END IF;
        RETURN NEXT;
    END LOOP;
END $$;

-- The caller holds the lock of a valid account. Outcomes: existing, new, too_many; unusable if a new entry is needed
-- and the offered one is NULL, or from a list that has closed since; alone if a list must change and may not.
CREATE FUNCTION release.give_entry(
    _id uuid, _renewed uuid, _new uuid, _offered_list uuid, _offered_idx integer, _until timestamptz,
    _max_entries integer, _may_change_lists boolean, _now timestamptz,
    OUT outcome text, OUT instance uuid, OUT list_uri text, OUT list_idx integer, OUT kept_until timestamptz)
LANGUAGE plpgsql AS $$
DECLARE
    _lapsed_at timestamptz := release.earlier_clock(_now);
    _list integer;
    _expires_at timestamptz;
    _promised_until timestamptz;
BEGIN
    outcome := 'alone';
    -- A renewal finds _renewed, and a replay finds _new. IS TRUE keeps the planner off the index of expiries.
    SELECT client_instance, list, idx, expires_at INTO instance, _list, list_idx, _expires_at FROM status_entries
    WHERE account = _id AND client_instance IN (_renewed, _new) AND (expires_at > _lapsed_at) IS TRUE;
    IF FOUND THEN
        SELECT uri, promised_until INTO list_uri, _promised_until FROM status_lists WHERE number = _list;
        IF FOUND AND _promised_until < _until AND NOT _may_change_lists THEN
            RETURN;
        ELSIF FOUND AND (_promised_until >= _until OR release.promise_list(_list, _until)) THEN
            IF _expires_at < _until THEN
                UPDATE status_entries SET expires_at = _until WHERE list = _list AND idx = list_idx;
            END IF;
            outcome := 'existing';
            kept_until := greatest(_expires_at, _until);
            RETURN;
        END IF;
    END IF;
    IF (SELECT count(*) FROM status_entries WHERE account = _id AND (expires_at > _lapsed_at) IS TRUE) >= _max_entries
    THEN
        outcome := 'too_many';
        RETURN;
    END IF;

    SELECT number, uri, promised_until INTO _list, list_uri, _promised_until
    FROM status_lists WHERE id = _offered_list AND (state = 'open' OR state = 'full');
    IF FOUND AND _promised_until < _until AND NOT _may_change_lists THEN
        RETURN;
    ELSIF FOUND AND (_promised_until >= _until OR release.promise_list(_list, _until)) THEN
        INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
        VALUES (_id, _new, _until, _list, _offered_idx) ON CONFLICT (list, idx) DO NOTHING;
        IF FOUND THEN
            outcome := 'new';
            instance := _new;
            list_idx := _offered_idx;
            kept_until := _until;
            RETURN;
        ELSIF NOT _may_change_lists THEN
            RETURN;
        END IF;
        -- The counter has gone back unnoticed.
        UPDATE status_lists SET state = 'closed', was_behind = true WHERE number = _list;
    END IF;
    outcome := 'unusable';
END $$;

-- The caller holds the accounts' locks from an earlier statement. So this one sees every entry that a
-- racing request inserted, and no more can follow.
CREATE FUNCTION release.invalidate_entries(_wallets uuid[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    _at timestamptz;
BEGIN
    PERFORM pg_advisory_xact_lock_shared(release.invalidation_lock());
    _at := clock_timestamp();
    -- Each wallet has a microsecond of its own, by which the wallets in a window are counted.
    INSERT INTO invalidations (list, idx, created_at)
    SELECT list, idx, _at + dense_rank() OVER (ORDER BY account) * interval '1 microsecond'
    FROM status_entries WHERE account = ANY (_wallets) ON CONFLICT DO NOTHING;
    IF FOUND THEN
        NOTIFY status_lists;
    END IF;
END $$;

-- Deleting records that the configuration says are too old. Each call does a little, and waits for no lock.

-- Looks at the _batch oldest records, and counts those that it deleted for being older than _seconds.
-- Those that a wrong clock has dated in the future do not hold up the rest.
CREATE FUNCTION release.expire_audit_log(_seconds bigint, _batch integer, _now timestamptz, OUT deleted bigint)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _before timestamptz := release.deletion_cutoff(_seconds, _now);
BEGIN
    PERFORM release.guard();
    DELETE FROM audit_log WHERE id = ANY (ARRAY(
        SELECT id FROM audit_log
        WHERE id = ANY (ARRAY(SELECT id
                              FROM (SELECT id, at FROM audit_log WHERE at <= now() ORDER BY id LIMIT _batch) oldest
                              WHERE at < _before))
        FOR UPDATE SKIP LOCKED));
    GET DIAGNOSTICS deleted = ROW_COUNT;
END $$;

-- Looks at the next pages of accounts, round and round the table, so that no index need be kept for it.
-- An account stays while it has an entry or a bar, and while the database may have gone back.
CREATE FUNCTION release.expire_accounts(_seconds bigint, _pages integer, _now timestamptz, OUT deleted bigint)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _before timestamptz := release.deletion_cutoff(_seconds, _now);
    _page bigint;
    _first tid;
    _past tid;
BEGIN
    PERFORM release.guard();
    deleted := 0;
    SELECT accounts_page INTO _page FROM wb_progress WHERE singleton FOR UPDATE SKIP LOCKED;
    IF NOT FOUND OR _before IS NULL OR NOT release.owns_bucket() THEN
        RETURN;
    END IF;
    _first := format('(%s,0)', _page);
    _past := format('(%s,0)', _page + _pages);
    DELETE FROM accounts WHERE id = ANY (ARRAY(
        SELECT id FROM accounts
        WHERE ctid >= _first AND ctid < _past AND revoked_at < _before
          AND barred_until > release.earlier_clock(_now) IS NOT TRUE
          AND (SELECT true FROM status_entries WHERE account = accounts.id LIMIT 1) IS NULL
        FOR UPDATE SKIP LOCKED));
    GET DIAGNOSTICS deleted = ROW_COUNT;
    -- A wrong clock dated these revocations in the future, which would keep the accounts for that much longer.
    UPDATE accounts SET revoked_at = least(revoked_at, now()), barred_until = now() + release.bar_period()
    WHERE id = ANY (ARRAY(
        SELECT id FROM accounts
        WHERE ctid >= _first AND ctid < _past
          AND barred_until > now() + release.clock_tolerance() + release.bar_period()
        FOR NO KEY UPDATE SKIP LOCKED));
    UPDATE wb_progress
    SET accounts_page = CASE WHEN (_page + _pages) * current_setting('block_size')::integer
                                  < pg_relation_size('accounts') THEN _page + _pages ELSE 0 END
    WHERE singleton;
END $$;

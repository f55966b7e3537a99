-- Counting the wallets, a page at a time, so that neither a scrape nor a registration has to.

-- A valid wallet is active while it has a live entry, and idle otherwise. next_after is NULL after the last page.
CREATE FUNCTION release.count_wallets(
    _after uuid, _limit integer, _now timestamptz,
    OUT active bigint, OUT idle bigint, OUT revoked bigint, OUT next_after uuid)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _present timestamptz := release.earlier_clock(_now);
BEGIN
    WITH page AS MATERIALIZED (
        -- IS TRUE keeps the planner off the index of expiries.
        SELECT id, CASE WHEN revoked_at IS NOT NULL THEN 'revoked'
                        WHEN (SELECT true FROM status_entries
                              WHERE account = accounts.id AND (expires_at > _present) IS TRUE LIMIT 1) THEN 'active'
                        ELSE 'idle' END AS state
        FROM accounts
        WHERE id >= coalesce(_after, '00000000-0000-0000-0000-000000000000') AND id IS DISTINCT FROM _after
        ORDER BY id LIMIT _limit)
    SELECT count(*) FILTER (WHERE state = 'active'), count(*) FILTER (WHERE state = 'idle'),
           count(*) FILTER (WHERE state = 'revoked'), (array_agg(id ORDER BY id))[_limit]
    INTO active, idle, revoked, next_after FROM page;
END $$;

CREATE FUNCTION release.store_wallet_counts(_active bigint, _idle bigint, _revoked bigint) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    INSERT INTO wb_wallet_counts VALUES (true, now(), _active, _idle, _revoked)
    ON CONFLICT (singleton) DO UPDATE SET counted_at = now(), active = _active, idle = _idle, revoked = _revoked;
END $$;

-- No row before the first count. A count that a wrong clock has dated in the future is as old as it is ahead.
CREATE FUNCTION release.wallet_counts() RETURNS TABLE (active bigint, idle bigint, revoked bigint, age_seconds bigint)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    RETURN QUERY SELECT c.active, c.idle, c.revoked, abs(extract(epoch FROM now() - counted_at))::bigint
    FROM wb_wallet_counts c WHERE singleton;
END $$;

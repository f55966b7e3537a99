-- Reconciling a restored database with the bucket.

-- After a restore: makes entries INVALID, and revokes the accounts that own them.
CREATE FUNCTION release.recover_entries(_list_id uuid, _indexes integer[], _now timestamptz) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '30s' AS $$
DECLARE
    _list integer := (SELECT number FROM status_lists WHERE id = _list_id);
    _owners uuid[];
    _revoked bigint;
BEGIN
    PERFORM pg_advisory_xact_lock(release.registration_lock());
    _owners := ARRAY(
        SELECT id FROM accounts
        WHERE id = ANY (ARRAY(SELECT account FROM status_entries WHERE list = _list AND idx = ANY (_indexes)))
        FOR NO KEY UPDATE);
    _revoked := release.revoke_accounts(_owners, 'RECOVERED', _now);
    INSERT INTO invalidations (list, idx) SELECT _list, unnest(_indexes) ON CONFLICT DO NOTHING;
    NOTIFY status_lists;
    IF _revoked > 0 THEN
        INSERT INTO audit_log (at, actor, action, reason, revoked)
        VALUES (_now, 'wbctl recover', 'revoke', 'RECOVERED', _revoked);
    END IF;
END $$;

-- Leasing a list, and recording its upload.

-- Leases the list that most needs signing: one that is long overdue, else one with a revocation, else
-- one that is due, else one signed by a key older than _key.
CREATE FUNCTION release.lease_list(_key integer, _seconds integer, _now timestamptz)
RETURNS TABLE (list_number integer, list_id uuid, list_uri text, list_size integer, list_fence bigint, last_key integer,
               was_published boolean)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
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
CREATE FUNCTION release.record_publication(
    _list integer, _fence bigint, _bits bytea, _published integer[], _key integer, _digest bytea,
    _expires_at timestamptz, _due_at timestamptz, _now timestamptz) RETURNS boolean
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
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

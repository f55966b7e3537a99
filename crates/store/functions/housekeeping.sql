-- Removing what has lapsed.

-- Deletes a batch of lapsed entries and bars, and counts them. It waits for no lock.
CREATE FUNCTION release.purge(_lapsed_before timestamptz, _batch integer, _now timestamptz) RETURNS bigint
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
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

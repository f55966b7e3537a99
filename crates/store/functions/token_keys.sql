-- The keys with which api-servers sign, so that each knows the others' through a rotation.

-- Notes that an api-server signs tokens of one kind with this key, and whether anybody takes that kind's keys from it.
-- Returns the keys whose tokens may still be in force.
CREATE FUNCTION release.share_token_key(
    _kind text, _public_key bytea, _has_readers boolean, _token_seconds bigint, _now timestamptz)
RETURNS TABLE (point bytea, was_read boolean, seconds_shared double precision)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _precision CONSTANT interval := '1 minute';
    _trusted_for CONSTANT interval := _token_seconds * interval '1 second' + 2 * _precision;
    _used_since timestamptz := release.earlier_clock(_now) - _trusted_for;
BEGIN
    PERFORM release.guard();
    PERFORM FROM wb_token_keys
    WHERE kind = _kind AND public_key = _public_key AND used_at > now() - _precision AND has_readers >= _has_readers;
    IF NOT FOUND THEN
        INSERT INTO wb_token_keys AS known VALUES (_kind, _public_key, now(), now(), _has_readers)
        ON CONFLICT (kind, public_key) DO UPDATE SET used_at = now(), has_readers = known.has_readers OR _has_readers;
    END IF;
    -- A clock that is set back would trust these again.
    IF release.clocks_agree(_now) THEN
        DELETE FROM wb_token_keys WHERE kind = _kind AND public_key = ANY (ARRAY(
            SELECT public_key FROM wb_token_keys WHERE kind = _kind AND used_at <= _used_since FOR UPDATE SKIP LOCKED));
    END IF;
    -- A clock that was ahead would keep a retired key trusted for that much longer.
    UPDATE wb_token_keys SET used_at = now(), shared_at = least(shared_at, now())
    WHERE kind = _kind AND public_key = ANY (ARRAY(
        SELECT public_key FROM wb_token_keys WHERE kind = _kind AND used_at > release.lease_horizon()
        FOR NO KEY UPDATE SKIP LOCKED));
    RETURN QUERY
    SELECT public_key, has_readers, extract(epoch FROM now() - shared_at)::double precision
    FROM (SELECT * FROM wb_token_keys WHERE kind = _kind AND used_at > _used_since ORDER BY used_at DESC LIMIT 32) newest
    ORDER BY public_key;
END $$;

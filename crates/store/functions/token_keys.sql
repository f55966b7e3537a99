-- The keys with which api-servers sign, so that each knows the others' through a rotation.

-- Notes that an api-server signs tokens of one kind with this key, and whether anybody takes that kind's keys from it.
-- Returns the keys whose tokens may still be in force.
CREATE FUNCTION release.share_token_key(
    _kind text, _public_key bytea, _has_readers boolean, _token_seconds bigint, _now timestamptz)
RETURNS TABLE (public_key bytea, has_readers boolean, seconds_shared double precision)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    PERFORM release.note_token_key(_kind, _public_key, _has_readers, _token_seconds * interval '1 second');
    PERFORM release.tidy_token_keys(_kind, _now);
    RETURN QUERY
    SELECT newest.public_key, newest.has_readers, extract(epoch FROM now() - shared_at)::double precision
    FROM (SELECT * FROM wb_token_keys WHERE kind = _kind AND used_at + trusted_for > release.earlier_clock(_now)
          ORDER BY used_at DESC LIMIT 32) newest
    ORDER BY newest.public_key;
END $$;

-- It writes about once a minute.
CREATE FUNCTION release.note_token_key(_kind text, _public_key bytea, _has_readers boolean, _token_lifetime interval)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    _precision CONSTANT interval := '1 minute';
    _trusted_for CONSTANT interval := _token_lifetime + 2 * _precision;
BEGIN
    PERFORM FROM wb_token_keys
    WHERE kind = _kind AND public_key = _public_key
      AND used_at > now() - _precision AND trusted_for >= _trusted_for AND (has_readers OR NOT _has_readers);
    IF NOT FOUND THEN
        INSERT INTO wb_token_keys AS known (kind, public_key, shared_at, used_at, trusted_for, has_readers)
        VALUES (_kind, _public_key, now(), now(), _trusted_for, _has_readers)
        ON CONFLICT (kind, public_key) DO UPDATE
        -- Tokens from before a lifetime was shortened keep their time.
        SET trusted_for = greatest(least(known.used_at, now()) + known.trusted_for - now(), _trusted_for),
            used_at = now(), has_readers = known.has_readers OR _has_readers;
    END IF;
END $$;

-- Makes sure that no wrong clock keeps a retired key trusted.
CREATE FUNCTION release.tidy_token_keys(_kind text, _now timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    -- A clock that is set back would trust these again.
    IF release.clocks_agree(_now) THEN
        DELETE FROM wb_token_keys WHERE kind = _kind AND public_key = ANY (ARRAY(
            SELECT public_key FROM wb_token_keys
            WHERE kind = _kind AND used_at + trusted_for <= release.earlier_clock(_now) FOR UPDATE SKIP LOCKED));
    END IF;
    -- A clock that was ahead has dated these.
    UPDATE wb_token_keys SET used_at = least(used_at, now()), shared_at = least(shared_at, now())
    WHERE kind = _kind AND public_key = ANY (ARRAY(
        SELECT public_key FROM wb_token_keys
        WHERE kind = _kind AND greatest(used_at, shared_at) > release.lease_horizon() FOR NO KEY UPDATE SKIP LOCKED));
END $$;

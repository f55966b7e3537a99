-- Keys and MDVM ids that may not register for now.

-- Registrations share this lock and bulk revocations take it alone. So no registration slips between
-- "unknown" and the bar, and no two bulk revocations deadlock over their rows.
CREATE FUNCTION release.registration_lock() RETURNS bigint
LANGUAGE sql IMMUTABLE RETURN x'77625f7265676973'::bigint;

-- An MDVM token counts for 24 hours from an iat that may be a minute ahead.
CREATE FUNCTION release.bar_period() RETURNS interval
LANGUAGE sql IMMUTABLE RETURN interval '24 hours 1 minute';

CREATE FUNCTION release.bar(_names bytea[], _until timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO registration_bars AS bar
    SELECT DISTINCT sha256(name), _until FROM unnest(_names) name WHERE name IS NOT NULL
    ON CONFLICT (hash) DO UPDATE SET expires_at = greatest(bar.expires_at, _until);
END $$;

-- A device that was revoked before it had an account bars its key for as long as its record exists.
CREATE FUNCTION release.is_barred(_thumbprint bytea, _mdvm_id uuid, _now timestamptz) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
    RETURN EXISTS (SELECT FROM registration_bars
                   WHERE hash IN (sha256(_thumbprint), sha256(uuid_send(_mdvm_id)))
                     AND expires_at > release.earlier_clock(_now))
        OR EXISTS (SELECT FROM wb_devices WHERE key_thumbprint = _thumbprint AND revoked_at IS NOT NULL);
END $$;

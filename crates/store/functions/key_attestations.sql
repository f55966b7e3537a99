-- What a key attestation needs to know before it is given its entry.

-- The account that a remote signing service names, by one of the two.
CREATE FUNCTION release.find_account(_mdvm_id uuid, _thumbprint bytea) RETURNS TABLE (wallet uuid, point bytea)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    RETURN QUERY
    SELECT id, public_key FROM accounts
    WHERE key_thumbprint = coalesce(_thumbprint, (SELECT key_thumbprint FROM accounts WHERE mdvm_id = _mdvm_id),
                                    (SELECT key_thumbprint FROM wb_devices WHERE id = _mdvm_id));
END $$;

-- A row for each account, in order. One with no device has no public key, and is_revoked is NULL unless an account has
-- this id and key.
CREATE FUNCTION release.find_phones(_ids uuid[], _thumbprints bytea[])
RETURNS TABLE (public_key bytea, facts text, counter bigint, is_revoked boolean)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    FOR n IN 1..cardinality(_ids) LOOP
        SELECT d.public_key, d.facts, d.counter, a.revoked_at IS NOT NULL INTO public_key, facts, counter, is_revoked
        FROM accounts a LEFT JOIN wb_devices d USING (key_thumbprint)
        WHERE a.id = _ids[n] AND a.key_thumbprint = _thumbprints[n];
        RETURN NEXT;
    END LOOP;
END $$;

-- Stores the last of a request's counters, unless another assertion has reached the first.
CREATE FUNCTION release.advance_counter(_thumbprint bytea, _first bigint, _last bigint) RETURNS boolean
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    UPDATE wb_devices SET counter = _last WHERE key_thumbprint = _thumbprint AND counter < _first;
    RETURN FOUND;
END $$;

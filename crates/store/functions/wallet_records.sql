-- A person's requests about one wallet: to see all that is stored, and to have it erased.

-- The entries are JSON, as the admin API gives them. A wallet with no device has NULL in the device's columns.
CREATE FUNCTION release.look_up_wallet(
    _ids uuid[], _mdvm_ids uuid[], _thumbprints bytea[], _uris text[], _indexes bigint[],
    _actor text, _case text, _now timestamptz)
RETURNS TABLE (
    id uuid, mdvm_id uuid, public_key bytea, code_hash bytea, registered_at timestamptz, revoked_at timestamptz,
    reason text, barred_until timestamptz, entries text,
    device_id uuid, device_registered_at timestamptz, checked_at timestamptz, counter bigint, facts text)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _id uuid;
BEGIN
    PERFORM release.guard();
    _id := (SELECT wallet FROM release.select_wallets(_ids, _mdvm_ids, _thumbprints, _uris, _indexes));
    PERFORM release.add_audit_record(_actor, 'look_up', NULL, _now, _unknown => (_id IS NULL)::integer, _case => _case);
    RETURN QUERY
    SELECT a.id, a.mdvm_id, a.public_key, CASE WHEN length(a.code_hash) = 32 THEN a.code_hash END,
           a.registered_at, a.revoked_at, a.reason, a.barred_until,
           coalesce(held.entries, '[]')::text, d.id, d.registered_at, d.checked_at, d.counter, d.facts::text
    FROM accounts a LEFT JOIN wb_devices d USING (key_thumbprint),
         (SELECT json_agg(json_build_object('status', json_build_object('uri', e.uri, 'idx', e.idx),
                     'client_instance_id', e.client_instance, 'expires_at', e.expires_at)) AS entries
          FROM (SELECT s.*, (SELECT uri FROM status_lists WHERE number = s.list) FROM status_entries s
                WHERE s.account = _id ORDER BY s.client_instance) e
          WHERE e.uri IS NOT NULL) held
    WHERE a.id = _id;
END $$;

-- As Delete Account does. A device that has no account is erased by its own names. False if nothing matches.
CREATE FUNCTION release.erase_wallet(
    _ids uuid[], _mdvm_ids uuid[], _thumbprints bytea[], _uris text[], _indexes bigint[],
    _actor text, _case text, _limit bigint, _now timestamptz) RETURNS boolean
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _wallet uuid;
    _name bytea;
    _device uuid;
    _is_erased boolean;
BEGIN
    PERFORM release.guard();
    PERFORM pg_advisory_xact_lock(release.registration_lock());
    PERFORM release.charge(_actor, _limit, 1, false, _now);
    SELECT wallet, name INTO _wallet, _name FROM release.select_wallets(_ids, _mdvm_ids, _thumbprints, _uris, _indexes);
    IF _wallet IS NOT NULL THEN
        _is_erased := release.delete_account(_wallet, (SELECT key_thumbprint FROM accounts WHERE id = _wallet), _now);
    ELSE
        _device := (release.select_devices(ARRAY[_name]))[1];
        _is_erased := release.delete_device(_device, (SELECT key_thumbprint FROM wb_devices WHERE id = _device), _now);
    END IF;
    PERFORM release.add_audit_record(_actor, 'erase', NULL, _now, _unknown => (NOT _is_erased)::integer, _case => _case);
    RETURN _is_erased;
END $$;

-- Creating and deleting accounts.

-- Outcomes: created, barred, taken, no_device. With _needs_device the token is our own, and may have outlived its device.
-- No review would find a wallet without one.
CREATE FUNCTION release.create_account(
    _id uuid, _thumbprint bytea, _public_key bytea, _mdvm_id uuid, _code_hash bytea,
    _needs_device boolean, _challenged_at timestamptz, _now timestamptz, OUT outcome text, OUT wallet uuid)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _clocks_agree boolean := release.clocks_agree(_now);
    -- Never before the challenge, so that a replay stays one whichever replica's clock is a little ahead.
    -- But never far in the future, where revoking all wallets would not reach it.
    _at timestamptz := CASE WHEN _clocks_agree THEN greatest(_now, _challenged_at) ELSE release.earlier_clock(_now) END;
BEGIN
    PERFORM release.guard();
    PERFORM pg_advisory_xact_lock_shared(release.registration_lock());
    -- The insert comes first: it waits for a deletion in progress, whose bar is then seen.
    INSERT INTO accounts (id, key_thumbprint, public_key, mdvm_id, code_hash, registered_at)
    VALUES (_id, _thumbprint, _public_key, _mdvm_id, _code_hash, _at) ON CONFLICT DO NOTHING;
    IF FOUND THEN
        outcome := 'created';
        IF _needs_device THEN
            PERFORM FROM wb_devices WHERE id = _mdvm_id FOR KEY SHARE;
            IF NOT FOUND THEN
                outcome := 'no_device';
            END IF;
        END IF;
        IF release.is_barred(_thumbprint, _mdvm_id, _now) THEN
            outcome := 'barred';
        END IF;
        IF outcome = 'created' THEN
            wallet := _id;
        ELSE
            DELETE FROM accounts WHERE id = _id;
        END IF;
        RETURN;
    END IF;

    -- An app whose answer was lost registers again. With a wrong clock, that cannot be told from a replay.
    SELECT id INTO wallet FROM accounts
    WHERE key_thumbprint = _thumbprint AND revoked_at IS NULL AND _clocks_agree
      AND registered_at + interval '5 seconds' <= _challenged_at
    FOR UPDATE;
    IF NOT FOUND THEN
        outcome := 'taken';
    ELSIF EXISTS (SELECT FROM status_entries WHERE account = wallet) THEN
        outcome := 'taken';
    ELSIF release.is_barred(_thumbprint, _mdvm_id, _now) THEN
        outcome := 'barred';
    ELSE
        BEGIN
            UPDATE accounts SET code_hash = _code_hash, registered_at = _at, mdvm_id = coalesce(_mdvm_id, mdvm_id)
            WHERE id = wallet;
            outcome := 'created';
        EXCEPTION WHEN unique_violation THEN
            outcome := 'taken';
        END;
    END IF;
END $$;

CREATE FUNCTION release.delete_account(_id uuid, _thumbprint bytea, _now timestamptz) RETURNS boolean
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _account accounts;
BEGIN
    PERFORM release.guard();
    DELETE FROM accounts WHERE id = _id AND key_thumbprint = _thumbprint RETURNING * INTO _account;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    IF _account.revoked_at IS NULL THEN
        PERFORM release.invalidate_entries(ARRAY[_id]);
    ELSIF _account.barred_until > release.earlier_clock(_now) THEN
        PERFORM release.bar(ARRAY[_thumbprint, uuid_send(_account.mdvm_id)], _account.barred_until);
    END IF;
    DELETE FROM status_entries WHERE account = _id;
    PERFORM release.erase_device(_thumbprint, _now);
    RETURN true;
END $$;

-- One backend owns a database, and one database owns a bucket.

-- The name of the backend whose database this is, or NULL if it is the caller's or nobody's.
--
-- A backend is known by any status key that it has used. With a new key it must keep two of its three names, so that
-- it can change each of them. A database that has no names on record yet is known by the URL alone.
CREATE FUNCTION release.other_owner(_issuer text, _client_id text, _status_url text, _public_key bytea) RETURNS text
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _owner record;
    _is_unused boolean := NOT EXISTS (SELECT FROM status_keys WHERE number > 0);
    _has_its_key boolean := EXISTS (SELECT FROM status_keys WHERE public_key = _public_key);
    _has_its_url boolean := EXISTS (SELECT FROM status_lists WHERE live AND uri = _status_url || id);
BEGIN
    SELECT issuer, client_id INTO STRICT _owner FROM wb_ownership WHERE singleton;
    IF _is_unused OR _has_its_key THEN
        RETURN NULL;
    ELSIF _owner.issuer IS NULL THEN
        RETURN (SELECT 'the backend that publishes ' || uri FROM status_lists
                WHERE live AND NOT _has_its_url ORDER BY number DESC LIMIT 1);
    ELSIF (_owner.issuer = _issuer)::integer + (_owner.client_id = _client_id)::integer
          + _has_its_url::integer >= 2 THEN
        RETURN NULL;
    END IF;
    RETURN format('the backend %s of %s', _owner.client_id, _owner.issuer);
END $$;

CREATE FUNCTION release.is_replaced(_public_key bytea) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM wb_replaced_keys WHERE public_key = _public_key);
END $$;

-- Records a publisher's names and its key, unless the database is another backend's or the key was replaced.
-- A newer key gets a higher number. An empty database gets no key, which could clash with a restore's.
CREATE FUNCTION release.claim_database(
    _issuer text, _client_id text, _status_url text, _public_key bytea, _now timestamptz,
    OUT other_owner text, OUT is_key_replaced boolean)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _has_key boolean;
    _has_names boolean;
BEGIN
    PERFORM release.guard();
    is_key_replaced := release.is_replaced(_public_key);
    _has_key := EXISTS (SELECT FROM status_keys WHERE public_key = _public_key);
    _has_names := EXISTS (SELECT FROM wb_ownership WHERE singleton AND issuer = _issuer AND client_id = _client_id);
    IF is_key_replaced OR (_has_key AND _has_names) OR release.is_empty(_now) THEN
        RETURN;
    END IF;
    PERFORM FROM wb_ownership WHERE singleton FOR UPDATE;
    other_owner := release.other_owner(_issuer, _client_id, _status_url, _public_key);
    IF other_owner IS NULL THEN
        UPDATE wb_ownership SET issuer = _issuer, client_id = _client_id WHERE singleton;
        INSERT INTO status_keys (public_key) SELECT _public_key WHERE NOT _has_key ON CONFLICT DO NOTHING;
    END IF;
END $$;

CREATE FUNCTION release.replace_keys(_public_keys bytea[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    INSERT INTO wb_replaced_keys SELECT unnest(_public_keys) ON CONFLICT DO NOTHING;
END $$;

-- Notes that another database has written a mark to the bucket that this one owns.
--
-- The rival may be a copy that goes on from the limits which it knew. So those rise no further, and the lists close
-- as soon as they have successors.
CREATE FUNCTION release.note_rival(_serial bigint) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    PERFORM FROM wb_continuity WHERE singleton FOR UPDATE;
    IF release.owns_bucket() THEN
        UPDATE wb_continuity SET written_by = pg_current_xact_id()::xid, proposed = granted WHERE singleton;
        UPDATE wb_ownership
        SET rival_serial = _serial, contested_through = coalesce((SELECT max(number) FROM status_lists), 0)
        WHERE singleton;
    END IF;
END $$;

-- Shows a publisher with another bucket that the marks have stopped for an outage, and not for a move.
CREATE FUNCTION release.note_bucket_failure() RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    UPDATE wb_ownership SET bucket_failures = bucket_failures + 1 WHERE singleton;
END $$;

-- Notes a mark that the bucket's owner has written while this database waits for the bucket.
--
-- Twelve marks take two minutes. A database that runs beside the owner for so long is a drill and no replacement,
-- and must not take over when the owner has an outage.
CREATE FUNCTION release.note_owners_mark(_serial bigint) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    UPDATE wb_ownership SET first_seen_serial = _serial, first_seen_in = release.incarnation()
    WHERE singleton AND first_seen_in IS DISTINCT FROM release.incarnation();
    UPDATE wb_ownership SET is_copy = true WHERE singleton AND _serial::numeric - first_seen_serial >= 12;
END $$;

-- Whether this database waits for a bucket whose owner it has seen alive.
CREATE FUNCTION release.runs_beside_owner() RETURNS boolean
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    RETURN NOT release.owns_bucket()
       AND EXISTS (SELECT FROM wb_ownership WHERE singleton AND (is_copy OR first_seen_in = release.incarnation()));
END $$;

-- Whether this database could be a drill's, until a mark of its own has reached the bucket.
CREATE FUNCTION release.may_be_copy() RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
    _history record := release.history();
    _has_gone_back boolean := (SELECT recovered_in = release.incarnation() FROM wb_continuity WHERE singleton);
BEGIN
    RETURN NOT _history.owns_bucket
       AND (_history.may_lack_commits OR _has_gone_back IS TRUE OR release.runs_beside_owner());
END $$;

-- A person's word that this database is to replace the one that it ran beside.
CREATE FUNCTION release.allow_takeover() RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    UPDATE wb_ownership SET is_copy = false, first_seen_in = NULL WHERE singleton;
END $$;

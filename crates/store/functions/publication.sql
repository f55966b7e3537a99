-- Leasing lists, and recording their uploads.
--
-- A list's INVALID entries are its `bits` and its rows in `invalidations`. A row that is published and not yet in
-- `bits` has a created_at of infinity.

-- Some of a list's unpublished entries from before _cutoff.
CREATE FUNCTION release.waiting_entries(_list integer, _cutoff timestamptz, _most integer) RETURNS integer[]
LANGUAGE plpgsql COST 1000 AS $$
BEGIN
    -- Written so that the index of lists is used, and not that of times.
    RETURN ARRAY(SELECT idx FROM invalidations WHERE list = _list AND (created_at < _cutoff) IS TRUE LIMIT _most);
END $$;

-- The lists that may need signing, the most urgent first: those that are long overdue, those with a revocation from
-- before _cutoff, those that are due, and those signed by a key older than _key. A list may come more than once.
CREATE FUNCTION release.queued_lists(_key integer, _window integer, _cutoff timestamptz, _now timestamptz)
RETURNS SETOF integer
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    WITH oldest AS MATERIALIZED (
        SELECT list, created_at FROM invalidations WHERE created_at < _cutoff ORDER BY created_at LIMIT 2000),
    queued (list, rank, since) AS (
        -- Within a window, the order of the uploads must not tell which lists one wallet has changed.
        -- A list whose upload has failed waits anew, or a few such would keep all others out.
        SELECT list, 1, greatest(coalesce(release.window_start(_window, first), first), leased_until)
        FROM (SELECT list, min(created_at) AS first FROM oldest GROUP BY list) changed,
             LATERAL (SELECT leased_until FROM status_lists WHERE number = list LIMIT 1) lease
        UNION ALL
        -- Behind so many, any list may have more.
        SELECT number, 1, greatest(leased_until, (SELECT max(created_at) FROM oldest)) FROM status_lists
        WHERE live AND (SELECT count(*) FROM oldest) = 2000 AND release.waiting_entries(number, _cutoff, 1) <> '{}'
        UNION ALL
        -- A stream of revocations must not starve the other lists until they expire.
        SELECT number, CASE WHEN due_at <= _now - interval '10 minutes'
                             AND leased_until <= now() - interval '10 seconds' THEN 0 ELSE 2 END, leased_until
        FROM status_lists WHERE due_at <= _now AND live
        UNION ALL
        SELECT number, 3, leased_until FROM status_lists WHERE signed_by < _key AND live)
    SELECT list FROM queued ORDER BY rank, since, list;
END $$;

-- Leases up to _count lists, and passes over those in _except. _window is NULL or status.publish_every in seconds.
--
-- `amendments` are all that the recorded token lacks. They are NULL if the list must be read and written whole: when
-- it is due, when they are many, and now and then besides, so that published entries do not pile up.
CREATE FUNCTION release.lease_lists(
    _public_key bytea, _count integer, _except uuid[], _window integer, _seconds integer, _now timestamptz)
RETURNS TABLE (list_number integer, list_id uuid, list_uri text, list_object text, list_size integer, list_fence bigint,
               incarnation text, own_key integer, last_key integer, was_published boolean, digest bytea,
               cutoff timestamptz, amendments integer[])
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _cutoff timestamptz := 'infinity';
    _is_due boolean;
BEGIN
    PERFORM release.guard();
    own_key := (SELECT number FROM status_keys WHERE public_key = _public_key);
    IF own_key IS NULL OR release.is_replaced(_public_key) OR NOT release.owns_bucket() THEN
        RETURN;
    END IF;
    incarnation := release.incarnation();
    IF _window IS NOT NULL THEN
        cutoff := least(coalesce((SELECT window_end FROM wb_progress WHERE singleton), 'epoch'), clock_timestamp());
        _cutoff := cutoff;
    END IF;
    FOR list_number IN SELECT * FROM release.queued_lists(own_key, _window, _cutoff, _now) LOOP
        SELECT due_at <= _now OR (signed_by < own_key) IS TRUE INTO _is_due FROM status_lists
        WHERE number = list_number AND live AND leased_until <= now() AND id <> ALL (_except)
        FOR NO KEY UPDATE SKIP LOCKED;
        CONTINUE WHEN NOT FOUND;
        amendments := CASE WHEN NOT _is_due THEN release.waiting_entries(list_number, _cutoff, 257) END;
        -- Another publisher has finished it since.
        CONTINUE WHEN amendments = '{}';
        UPDATE status_lists SET fence = fence + 1, leased_until = now() + _seconds * interval '1 second'
        WHERE number = list_number
        RETURNING id, uri, size, fence, signed_by, published_at IS NOT NULL, token_digest
        INTO list_id, list_uri, list_size, list_fence, last_key, was_published, digest;
        list_object := coalesce((SELECT object FROM wb_list_objects WHERE list = list_id), list_id::text);
        IF cardinality(amendments) > 256 OR (list_fence + list_number) % 128 = 0 THEN
            amendments := NULL;
        END IF;
        RETURN NEXT;
        _count := _count - 1;
        EXIT WHEN _count = 0;
    END LOOP;
END $$;

-- Makes a lease last so many seconds from now, unless it has passed on.
-- A database that goes back gives the same fences again, so a lease counts only in its own incarnation.
CREATE FUNCTION release.extend_lease(_id uuid, _fence bigint, _incarnation text, _seconds integer) RETURNS boolean
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    UPDATE status_lists SET leased_until = now() + _seconds * interval '1 second'
    WHERE id = _id AND fence = _fence AND _incarnation = release.incarnation();
    RETURN FOUND;
END $$;

-- Notes an upload, and ends the lease after _rest seconds. If the lease was lost, the upload may have overwritten a
-- newer one, so the list is due again. Should the present holder's record undo that, the audit finds it.
--
-- An amendment has no _bits, and never makes its list due later. Its entries stay in `invalidations`, marked as
-- published.
CREATE FUNCTION release.record_publication(
    _id uuid, _fence bigint, _incarnation text, _rest integer, _bits bytea, _published integer[], _key integer,
    _digest bytea, _expires_at timestamptz, _due_at timestamptz, _is_amendment boolean, _now timestamptz)
RETURNS boolean
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _list integer;
BEGIN
    PERFORM release.guard();
    UPDATE status_lists
    SET bits = coalesce(_bits, bits), signed_by = _key, token_digest = _digest, token_expires_at = _expires_at,
        published_at = _now, due_at = CASE WHEN _is_amendment THEN least(due_at, _due_at) ELSE _due_at END,
        leased_until = now() + _rest * interval '1 second'
    WHERE id = _id AND fence = _fence AND _incarnation = release.incarnation() RETURNING number INTO _list;
    IF NOT FOUND THEN
        UPDATE status_lists SET due_at = 'epoch' WHERE id = _id;
        NOTIFY status_lists;
    ELSIF _is_amendment THEN
        UPDATE invalidations SET created_at = 'infinity' WHERE list = _list AND idx = ANY (_published);
    ELSE
        DELETE FROM invalidations WHERE list = _list AND idx = ANY (_published);
    END IF;
    RETURN _list IS NOT NULL;
END $$;

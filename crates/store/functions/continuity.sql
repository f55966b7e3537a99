-- Giving no entry twice, though the database may go back in time.
--
-- Replicas reserve a list's positions only up to a limit. Limits rise in three steps: they are proposed here under
-- a new mark, the mark is uploaded, and they are granted. So while the bucket's mark is one that this row knows,
-- no position beyond the proposed limits was ever given. If it is any other, the lists are closed.
--
-- A run lasts until the database is restarted, promoted or restored. The next grants nothing before its first mark.

-- Differs after a restart, on another server, in a copy of the database and once the tables are made anew.
CREATE FUNCTION release.incarnation() RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN extract(epoch FROM pg_postmaster_start_time()) || ' ' || pg_relation_filepath(to_regclass('status_lists'));
END $$;

-- Within a run: confirmed, unconfirmed. Before one: empty (a restore may be about to fill it), new,
-- restarted (nothing was lost, unless this is a copy), interrupted (the last commits may be lost), reloaded.
CREATE FUNCTION release.standing() RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT CASE
        WHEN run IS NULL THEN CASE WHEN xmin = written_by AND created_at > now() - interval '1 hour'
            AND NOT EXISTS (SELECT FROM status_lists WHERE live)
            -- Closing the lists, as `wbctl recover` does, sets this.
            AND (SELECT purge_after = 'epoch' FROM housekeeping WHERE singleton) THEN 'empty' ELSE 'new' END
        WHEN lists_table <> to_regclass('status_lists') THEN 'reloaded'
        WHEN lists_file <> pg_relation_filepath(lists_table) OR xmin = written_by IS NOT TRUE THEN 'interrupted'
        WHEN started_at = pg_postmaster_start_time() THEN CASE WHEN is_confirmed THEN 'confirmed' ELSE 'unconfirmed' END
        WHEN EXISTS (SELECT FROM wb_clean_shutdown WHERE singleton) THEN 'restarted'
        ELSE 'interrupted' END
    FROM wb_continuity WHERE singleton);
END $$;

-- How far a list's positions may be reserved.
CREATE FUNCTION release.granted(_list uuid, _size integer) RETURNS integer
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT CASE
        -- Only publishers of 0.1.0 run, and they write no marks. They hold their lease under a UUID of version 4.
        WHEN substr(holder::text, 15, 1) = '4' AND leased_until > now() AND proposed_at < now() - interval '1 minute'
            THEN _size
        WHEN release.standing() = 'confirmed' THEN coalesce((granted ->> _list::text)::integer, 0)
        ELSE 0 END
    FROM wb_continuity c, housekeeping h WHERE c.singleton AND h.singleton);
END $$;

-- The limits that would allow half a list, in the order in which lists are used, and a little of each one after that.
-- An interruption wastes what was allowed. So for an hour after one less is, or a crash loop would use lists up.
CREATE FUNCTION release.wanted_limits() RETURNS TABLE (list uuid, position_now integer, position_wanted integer)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    _share numeric := (SELECT least(extract(epoch FROM now() - interrupted_at) / 3600, 1) / 2
                       FROM wb_continuity WHERE singleton);
BEGIN
    RETURN QUERY
    SELECT id, reserved, least(size, reserved + greatest(
               size / 32, _share * size - coalesce(sum(size - reserved) OVER earlier, 0)))::integer
    FROM status_lists WHERE state IN ('open', 'spare', 'new')
    WINDOW earlier AS (ORDER BY state = 'new', state, number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING);
END $$;

-- From when promises may have been lost that could still be running. What lapsed before then cannot have been renewed.
CREATE FUNCTION release.doubted_since(_now timestamptz) RETURNS timestamptz
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT min(lower(doubt)) FROM wb_continuity, unnest(doubts) doubt WHERE singleton AND upper(doubt) > _now);
END $$;

-- A mark is due every 10 s whatever happens, so that its times tell nothing, and sooner if half of a grant is used.
CREATE FUNCTION release.continuity(_now timestamptz)
RETURNS TABLE (standing text, incarnation text, proposed_run uuid, proposed_serial bigint, last_run uuid,
               last_serial bigint, is_due boolean, reservable bigint, doubted_since timestamptz,
               last_recovery timestamptz, has_just_recovered boolean)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
DECLARE
    _is_low boolean;
BEGIN
    standing := release.standing();
    SELECT coalesce(bool_or(release.granted(list, position_wanted) - position_now
                            < (position_wanted - position_now + 1) / 2), false)
    INTO _is_low FROM release.wanted_limits();
    -- A list gives nothing until those before it are full.
    SELECT coalesce(sum(greatest(granted - reserved, 0)) FILTER (WHERE is_reached IS NOT FALSE), 0) INTO reservable
    FROM (SELECT granted, reserved, bool_and(granted = size) OVER earlier AS is_reached
          FROM status_lists, release.granted(id, size) granted WHERE state IN ('open', 'spare')
          WINDOW earlier AS (ORDER BY state, number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)) lists;
    RETURN QUERY
    SELECT standing, release.incarnation(), run, serial, seen_run, seen_serial,
           CASE WHEN standing NOT IN ('confirmed', 'unconfirmed') THEN true
                -- Another publisher's upload may be on its way.
                WHEN serial IS DISTINCT FROM seen_serial THEN abs(extract(epoch FROM now() - proposed_at)) >= 6
                ELSE _is_low OR abs(extract(epoch FROM now() - proposed_at)) >= 10 END,
           reservable, release.doubted_since(_now), recovered_at, release.has_just_recovered(_now)
    FROM wb_continuity WHERE singleton;
END $$;

-- The first step, unless something has changed since the caller read _serial and _incarnation.
-- _found_run is NULL unless the bucket's mark is one that this row knows. With a _cause, the database has gone back.
CREATE FUNCTION release.propose_mark(
    _serial bigint, _incarnation text, _found_run uuid, _found_serial bigint, _cause text,
    _keep_until timestamptz, _now timestamptz)
RETURNS TABLE (mark_run uuid, mark_serial bigint)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _standing text;
BEGIN
    PERFORM release.guard();
    PERFORM FROM wb_continuity WHERE singleton AND serial = _serial FOR UPDATE;
    IF NOT FOUND OR _incarnation <> release.incarnation() THEN
        RETURN;
    END IF;
    _standing := release.standing();
    IF _cause IS NOT NULL AND (_standing = 'confirmed' OR NOT release.has_just_recovered(_now)) THEN
        PERFORM release.record_going_back(_cause, _now);
    END IF;
    IF _cause IS NOT NULL THEN
        PERFORM release.close_lists(_keep_until, _now);
    ELSIF _standing = 'interrupted' THEN
        PERFORM release.skip_proposed(_keep_until, _now);
    END IF;

    IF _cause IS NOT NULL OR _standing NOT IN ('confirmed', 'unconfirmed') THEN
        UPDATE wb_continuity
        SET run = gen_random_uuid(), is_confirmed = false, started_at = pg_postmaster_start_time(),
            lists_table = to_regclass('status_lists'), lists_file = pg_relation_filepath(to_regclass('status_lists'))
        WHERE singleton;
    END IF;
    INSERT INTO wb_clean_shutdown DEFAULT VALUES ON CONFLICT DO NOTHING;
    RETURN QUERY
    UPDATE wb_continuity
    SET written_by = pg_current_xact_id()::xid, proposed_at = now(),
        -- Anybody who can write to the bucket can make its serial huge.
        serial = greatest(serial, least(_found_serial, 1::bigint << 48)) + 1,
        seen_run = coalesce(_found_run, seen_run),
        seen_serial = CASE WHEN _found_run IS NULL THEN seen_serial ELSE _found_serial END,
        proposed = coalesce((
            SELECT jsonb_object_agg(list, greatest(position_wanted, (proposed ->> list::text)::integer))
            FROM release.wanted_limits()), '{}')
    WHERE singleton RETURNING run, serial;
END $$;

-- Passes over every position that lost commits may have reserved, and allows for the promises that they may have made.
CREATE FUNCTION release.skip_proposed(_keep_until timestamptz, _now timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE status_lists
    SET reserved = greatest(reserved, value::integer), promised_until = greatest(promised_until, _keep_until),
        state = CASE WHEN value::integer = size THEN 'full' ELSE state END
    FROM jsonb_each_text((SELECT proposed FROM wb_continuity WHERE singleton))
    WHERE id = key::uuid AND state IN ('open', 'spare', 'new');
    -- In whole days, so that there are few.
    UPDATE wb_continuity
    SET interrupted_at = now(), doubts = ARRAY(
        SELECT doubt FROM unnest(doubts) doubt WHERE upper(doubt) > _now
        UNION SELECT tstzrange(date_trunc('day', least(granted_at, _now), 'UTC'),
                               date_trunc('day', _keep_until, 'UTC') + interval '24 hours'))
    WHERE singleton;
END $$;

-- The last step, once the mark is in the bucket.
CREATE FUNCTION release.grant_limits(_run uuid, _serial bigint) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    PERFORM FROM wb_continuity WHERE singleton FOR UPDATE;
    UPDATE wb_continuity
    SET written_by = pg_current_xact_id()::xid, seen_run = run, seen_serial = serial, granted = proposed,
        granted_at = now(), is_confirmed = true
    WHERE singleton AND run = _run AND serial = _serial AND release.standing() IN ('confirmed', 'unconfirmed');
END $$;

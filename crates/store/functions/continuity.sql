-- Giving no entry twice, though the database may go back in time.
--
-- Replicas reserve a list's positions only up to a limit. Limits rise in three steps: they are proposed here under
-- a new mark, the mark is uploaded, and they are granted. So while the bucket's mark is one that this row knows,
-- no position beyond the proposed limits was ever given. If it is any other, the lists are closed.
--
-- A run lasts until the database is restarted, promoted or restored. The database owns the bucket from the first
-- mark of a run that has reached it. Until then it grants nothing and publishes nothing.

-- Differs after a restart, on another server, in a copy of the database and once the tables are made anew.
CREATE FUNCTION release.incarnation() RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN extract(epoch FROM pg_postmaster_start_time()) || ' ' || pg_relation_filepath(to_regclass('status_lists'));
END $$;

-- What has happened to the database since it proposed its latest mark.
CREATE FUNCTION release.history(
    OUT was_reloaded boolean, OUT may_lack_commits boolean, OUT is_same_run boolean, OUT owns_bucket boolean)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    _last record;
    _has_marked boolean;
    _was_copied boolean;
    _was_restarted boolean;
    _was_replayed boolean;
BEGIN
    SELECT xmin AS writer, * INTO STRICT _last FROM wb_continuity WHERE singleton;
    _has_marked := _last.run IS NOT NULL;
    was_reloaded := _has_marked AND _last.lists_table <> to_regclass('status_lists');
    -- A table's folder is named after its database. Its file is not compared, since VACUUM FULL makes a new one.
    _was_copied := _has_marked AND (
        split_part(_last.lists_file, '/', -2) <> split_part(pg_relation_filepath('status_lists'), '/', -2)
        OR (_last.writer = _last.written_by) IS NOT TRUE);
    _was_restarted := _has_marked AND _last.started_at <> pg_postmaster_start_time();
    -- After a crash, a promotion or a recovery from a backup.
    _was_replayed := _was_restarted AND NOT EXISTS (SELECT FROM wb_clean_shutdown WHERE singleton);

    may_lack_commits := was_reloaded OR _was_copied OR _was_replayed;
    is_same_run := _has_marked AND NOT may_lack_commits AND NOT _was_restarted;
    owns_bucket := is_same_run AND _last.is_confirmed;
END $$;

CREATE FUNCTION release.owns_bucket() RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (release.history()).owns_bucket;
END $$;

-- Whether the tables were made within the hour and are unused, so that a restore may be about to fill them.
CREATE FUNCTION release.is_empty(_now timestamptz) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT run IS NULL AND xmin = written_by AND created_at > release.earlier_clock(_now) - interval '1 hour'
            FROM wb_continuity WHERE singleton)
       AND NOT EXISTS (SELECT FROM status_lists WHERE live)
       -- Closing the lists, as `wbctl recover` does, sets this.
       AND (SELECT purge_after = 'epoch' FROM housekeeping WHERE singleton);
END $$;

-- How far a list's positions may be reserved.
CREATE FUNCTION release.granted(_list uuid) RETURNS integer
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT CASE WHEN release.owns_bucket() THEN coalesce((granted ->> _list::text)::integer, 0) ELSE 0 END
            FROM wb_continuity WHERE singleton);
END $$;

-- The limits that would allow half a list, in the order in which lists are used, and a little of each one after that.
-- An interruption wastes what was allowed. So for an hour after one less is, or a crash loop would use lists up.
CREATE FUNCTION release.wanted_limits() RETURNS TABLE (list uuid, position_now integer, position_wanted integer)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    _share numeric := (SELECT least(extract(epoch FROM now() - interrupted_at) / 3600, 1) / 2
                       FROM wb_continuity WHERE singleton);
    _contested integer := (SELECT contested_through FROM wb_ownership WHERE singleton);
BEGIN
    RETURN QUERY
    SELECT id, reserved, CASE WHEN number <= _contested THEN reserved ELSE least(size, reserved + greatest(
               size / 32, _share * size - coalesce(sum(size - reserved) OVER earlier, 0)))::integer END
    FROM status_lists WHERE state IN ('open', 'spare', 'new')
    WINDOW earlier AS (ORDER BY state = 'new', state, number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING);
END $$;

-- How many entries replicas may reserve without a new mark. A list gives nothing until those before it are full.
CREATE FUNCTION release.reservable() RETURNS bigint
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT coalesce(sum(greatest(granted - reserved, 0)) FILTER (WHERE is_reached IS NOT FALSE), 0)
            FROM (SELECT granted, reserved, bool_and(granted = size) OVER earlier AS is_reached
                  FROM status_lists, release.granted(id) granted WHERE state IN ('open', 'spare')
                  WINDOW earlier AS (ORDER BY state, number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)) lists);
END $$;

-- A mark is due every 10 s whatever happens, so that its times tell nothing, and sooner if half of a grant is used.
CREATE FUNCTION release.is_mark_due() RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
    _age numeric;
    _is_under_way boolean;
BEGIN
    SELECT abs(extract(epoch FROM now() - proposed_at)), serial IS DISTINCT FROM seen_serial
    INTO _age, _is_under_way FROM wb_continuity WHERE singleton;
    IF NOT (release.history()).is_same_run THEN
        RETURN true;
    ELSIF _is_under_way THEN
        RETURN _age >= 6;
    END IF;
    RETURN _age >= 10 OR NOT release.owns_bucket() OR EXISTS (
        SELECT FROM release.wanted_limits()
        WHERE release.granted(list) - position_now < (position_wanted - position_now + 1) / 2);
END $$;

-- From when promises may have been lost that could still be running. What lapsed before then cannot have been renewed.
CREATE FUNCTION release.doubted_since(_now timestamptz) RETURNS timestamptz
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT min(lower(doubt)) FROM wb_continuity, unnest(doubts) doubt
            WHERE singleton AND upper(doubt) > release.earlier_clock(_now));
END $$;

-- How far the write-ahead log is written, and how far it was replayed when this server started. Some hosted services
-- do not say.
CREATE FUNCTION release.log_positions(OUT written_to bigint, OUT replayed_to bigint)
LANGUAGE plpgsql AS $$
BEGIN
    written_to := pg_current_wal_flush_lsn() - '0/0';
    replayed_to := pg_last_wal_replay_lsn() - '0/0';
EXCEPTION WHEN OTHERS THEN
END $$;

-- The fields of `Continuity` in src/continuity.rs, which says what each means.
CREATE FUNCTION release.continuity(_now timestamptz)
RETURNS TABLE (incarnation text, is_empty boolean, was_reloaded boolean, may_lack_commits boolean, owns_bucket boolean,
               proposed_run uuid, proposed_serial bigint, last_run uuid, last_serial bigint, is_due boolean,
               reservable bigint, doubted_since timestamptz, last_recovery timestamptz,
               owner text, rival bigint, contested integer, copied boolean, failures bigint,
               written_to bigint, replayed_to bigint, agreed_time timestamptz, has_agreeing_publisher boolean)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    RETURN QUERY
    SELECT release.incarnation(), release.is_empty(_now), h.was_reloaded, h.may_lack_commits, h.owns_bucket,
           c.run, c.serial, c.seen_run, c.seen_serial, release.is_mark_due(),
           release.reservable(), release.doubted_since(_now), c.recovered_at,
           o.client_id, o.rival_serial, o.contested_through, o.is_copy, o.bucket_failures,
           l.written_to, l.replayed_to, release.deletion_cutoff(0, _now),
           EXISTS (SELECT FROM wb_clocks
                   WHERE program = 'status-publisher' AND agrees AND release.is_recent_comparison(compared_at))
    FROM wb_continuity c, wb_ownership o, release.history() h, release.log_positions() l
    WHERE c.singleton AND o.singleton;
END $$;

-- The first step, unless something has changed since the caller read _serial and _incarnation.
-- _found_run is NULL unless the bucket's mark is one that this row knows. With a _cause, the database has gone back.
-- _was_switched_over says that a publisher saw the last primary shut down, and this server follow it to the end.
CREATE FUNCTION release.propose_mark(
    _serial bigint, _incarnation text, _found_run uuid, _found_serial bigint, _cause text, _was_switched_over boolean,
    _keep_until timestamptz, _now timestamptz)
RETURNS TABLE (mark_run uuid, mark_serial bigint)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _history record;
BEGIN
    PERFORM release.guard();
    PERFORM FROM wb_continuity WHERE singleton AND serial = _serial FOR UPDATE;
    IF NOT FOUND OR _incarnation <> release.incarnation() THEN
        RETURN;
    END IF;
    _history := release.history();
    IF _cause IS NOT NULL THEN
        PERFORM release.note_going_back(_cause, _keep_until, _now);
        PERFORM release.close_lists(_keep_until, _now);
    ELSIF _history.may_lack_commits AND _was_switched_over THEN
        -- The publisher last looked up to a second before the end. No backend reserves this much in that time.
        PERFORM release.skip_proposed(4096);
    ELSIF _history.may_lack_commits THEN
        PERFORM release.skip_proposed(NULL);
        PERFORM release.doubt_promises(_keep_until, _now);
    END IF;

    IF _cause IS NOT NULL OR NOT _history.is_same_run THEN
        UPDATE wb_continuity
        SET run = gen_random_uuid(), is_confirmed = false, started_at = pg_postmaster_start_time(),
            lists_table = to_regclass('status_lists')
        WHERE singleton;
        UPDATE wb_ownership
        SET is_copy = false, rival_serial = CASE WHEN NOT _history.may_lack_commits THEN rival_serial END
        WHERE singleton;
    END IF;
    INSERT INTO wb_clean_shutdown DEFAULT VALUES ON CONFLICT DO NOTHING;
    RETURN QUERY
    UPDATE wb_continuity
    SET written_by = pg_current_xact_id()::xid, proposed_at = now(), lists_file = pg_relation_filepath('status_lists'),
        -- Anybody who can write to the bucket can make its serial huge.
        serial = greatest(serial, least(_found_serial, 1::bigint << 48)) + 1,
        seen_run = coalesce(_found_run, seen_run),
        seen_serial = CASE WHEN _found_run IS NULL THEN seen_serial ELSE _found_serial END,
        proposed = coalesce((
            SELECT jsonb_object_agg(list, greatest(position_wanted, (proposed ->> list::text)::integer))
            FROM release.wanted_limits()), '{}')
    WHERE singleton RETURNING run, serial;
END $$;

-- Passes over the positions that lost commits may have reserved: all that were proposed, or _most of each list.
CREATE FUNCTION release.skip_proposed(_most integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE status_lists SET reserved = greatest(reserved, least(value::integer, reserved + _most))
    FROM jsonb_each_text((SELECT proposed FROM wb_continuity WHERE singleton))
    WHERE id = key::uuid AND state IN ('open', 'spare', 'new');
    UPDATE status_lists SET state = 'full' WHERE state IN ('open', 'spare', 'new') AND reserved = size;
END $$;

-- Allows for the promises that lost commits may have made.
CREATE FUNCTION release.doubt_promises(_keep_until timestamptz, _now timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    _keep_until := release.by_later_clock(_keep_until, _now);
    UPDATE status_lists SET promised_until = greatest(promised_until, _keep_until)
    WHERE live AND (SELECT proposed FROM wb_continuity WHERE singleton) ? id::text;
    -- In whole days, so that there are few.
    UPDATE wb_continuity
    SET interrupted_at = release.later_clock(_now), doubts = ARRAY(
        SELECT doubt FROM unnest(doubts) doubt WHERE upper(doubt) > release.earlier_clock(_now)
        UNION SELECT tstzrange(date_trunc('day', least(granted_at, release.earlier_clock(_now)), 'UTC'),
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
    WHERE singleton AND run = _run AND serial = _serial AND (release.history()).is_same_run;
END $$;

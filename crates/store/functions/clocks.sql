-- Two clocks: the caller's, which it passes as _now, and the database's. Either may be wrong.
--
-- What ends something goes by the earlier of the two, and what must last goes by the later.
-- While they are far apart, nothing is deleted or retired.

CREATE FUNCTION release.clock_tolerance() RETURNS interval
LANGUAGE sql IMMUTABLE RETURN interval '2 minutes';

CREATE FUNCTION release.clocks_agree(_now timestamptz) RETURNS boolean
LANGUAGE sql STABLE AS 'SELECT _now BETWEEN now() - release.clock_tolerance() AND now() + release.clock_tolerance()';

CREATE FUNCTION release.earlier_clock(_now timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE AS 'SELECT least(_now, now())';

CREATE FUNCTION release.later_clock(_now timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE AS 'SELECT greatest(_now, now())';

-- A time that the caller has reckoned from _now, as if it had reckoned from the later clock.
CREATE FUNCTION release.by_later_clock(_time timestamptz, _now timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE AS 'SELECT _time + (release.later_clock(_now) - _now)';

-- The time before which a record is older than _seconds by both clocks. NULL, and so no record, if they disagree.
CREATE FUNCTION release.deletion_cutoff(_seconds bigint, _now timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN release.clocks_agree(_now)
                THEN release.earlier_clock(_now) - _seconds * interval '1 second' END $$;

-- A lease that ends after this was taken before the database's clock was set back.
CREATE FUNCTION release.lease_horizon() RETURNS timestamptz
LANGUAGE sql VOLATILE AS $$ SELECT clock_timestamp() + interval '15 seconds' $$;

-- Tells how far the caller's clock is ahead. It records a disagreement for `wbctl check`, and a publisher's agreement
-- for the publishers that disagree.
CREATE FUNCTION release.compare_clocks(_program text, _now timestamptz, OUT seconds bigint, OUT do_agree boolean)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    seconds := extract(epoch FROM _now - now());
    do_agree := release.clocks_agree(_now);
    IF _program = 'status-publisher' OR NOT do_agree THEN
        INSERT INTO wb_clocks VALUES (_program, do_agree, now(), seconds)
        ON CONFLICT (program, agrees) DO UPDATE SET compared_at = now(), seconds_ahead = seconds;
    END IF;
END $$;

-- Each process compares the clocks every 5 s.
CREATE FUNCTION release.is_recent_comparison(_at timestamptz) RETURNS boolean
LANGUAGE sql STABLE AS 'SELECT abs(extract(epoch FROM now() - _at)) < 15';

-- Puts right the times that a wrong clock has left behind. _keep_until is the latest that a commit may promise now.
CREATE FUNCTION release.correct_times(_keep_until timestamptz, _now timestamptz) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
DECLARE
    _horizon timestamptz := release.lease_horizon();
    _future timestamptz := now() + release.clock_tolerance();
BEGIN
    PERFORM release.guard();
    -- These are by the database's clock alone, and would hold revocations back.
    UPDATE status_lists SET leased_until = now() WHERE number = ANY (ARRAY(
        SELECT number FROM status_lists WHERE live AND leased_until > _horizon FOR NO KEY UPDATE SKIP LOCKED));
    UPDATE invalidations SET created_at = now() WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM invalidations WHERE created_at > _horizon AND created_at < 'infinity'
        LIMIT 10000 FOR UPDATE SKIP LOCKED));
    UPDATE wb_unsent_events SET leased_until = now() WHERE id = ANY (ARRAY(
        SELECT id FROM wb_unsent_events WHERE leased_until > _future FOR UPDATE SKIP LOCKED));
    IF NOT release.clocks_agree(_now) THEN
        RETURN;
    END IF;

    PERFORM FROM wb_continuity WHERE singleton AND greatest(recovered_at, interrupted_at) > _future FOR UPDATE;
    IF FOUND THEN
        PERFORM release.correct_allowances(_keep_until);
    END IF;
    -- A token that is not valid yet, or that expires before its list is due.
    UPDATE status_lists SET due_at = _now WHERE number = ANY (ARRAY(
        SELECT number FROM status_lists
        WHERE live AND due_at > _now AND (published_at > _future OR token_expires_at < due_at)
        FOR NO KEY UPDATE SKIP LOCKED));
    UPDATE registration_bars SET expires_at = now() + release.bar_period() WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM registration_bars WHERE expires_at > _future + release.bar_period()
        LIMIT 10000 FOR UPDATE SKIP LOCKED));
END $$;

-- A crash or a restore was dealt with under a clock that was ahead, and far too much was allowed for lost promises.
CREATE FUNCTION release.correct_allowances(_keep_until timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    UPDATE wb_continuity
    SET recovered_at = CASE WHEN recovered_at > now() THEN now() ELSE recovered_at END,
        interrupted_at = least(interrupted_at, now()),
        doubts = ARRAY(SELECT doubt * tstzrange(NULL, _keep_until) FROM unnest(doubts) doubt),
        written_by = CASE WHEN xmin = written_by THEN pg_current_xact_id()::xid END
    WHERE singleton;
    UPDATE housekeeping SET purge_after = least(purge_after, _keep_until) WHERE singleton;
    -- Locked first, so that the next statement sees every entry for which a list was promised.
    PERFORM FROM status_lists WHERE live AND promised_until > _keep_until FOR NO KEY UPDATE;
    UPDATE status_lists
    SET promised_until = greatest(
        _keep_until, (SELECT max(expires_at) FROM status_entries WHERE expires_at > _keep_until AND list = number))
    WHERE live AND promised_until > _keep_until;
END $$;

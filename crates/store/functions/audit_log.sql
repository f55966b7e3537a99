-- The audit log, beyond what revocations write to it themselves.

CREATE FUNCTION release.audit(_actor text, _action text, _reason text, _now timestamptz) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    INSERT INTO audit_log (at, actor, action, reason) VALUES (release.later_clock(_now), _actor, _action, _reason);
END $$;

-- A page, newest first. The reading is itself recorded.
CREATE FUNCTION release.read_audit_log(_actor text, _before bigint, _limit bigint, _now timestamptz)
RETURNS TABLE (id bigint, at timestamptz, actor text, action text, reason text, revoked bigint, already_revoked bigint,
               unknown bigint)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET lock_timeout = '3s' AS $$
BEGIN
    PERFORM release.guard();
    RETURN QUERY
    SELECT a.id, a.at, a.actor, a.action, a.reason, a.revoked, a.already_revoked, a.unknown
    FROM audit_log a WHERE a.id < _before ORDER BY a.id DESC LIMIT _limit;
    PERFORM release.audit(_actor, 'read_audit_log', NULL, _now);
END $$;

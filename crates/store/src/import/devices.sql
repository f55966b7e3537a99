-- The devices that the database lacks, or has in an earlier state, and those that it skips.
-- With $1, a time, it also finds those that would revoke an account then, which writing finds for itself.
SELECT CASE WHEN is_skipped THEN 'skipped' WHEN is_new THEN 'new' ELSE 'changed' END AS fate,
       g.id, g.key_thumbprint, g.public_key, g.facts, g.counter, g.registered_at, g.checked_at, g.revoked_at, g.reason,
       CASE WHEN $1 IS NULL THEN false
            WHEN NOT EXISTS (SELECT FROM accounts a WHERE a.key_thumbprint = g.key_thumbprint AND a.revoked_at IS NULL)
            THEN false
            ELSE g.revoked_at IS NOT NULL OR release.is_barred(g.key_thumbprint, g.id, $1) END AS revokes_account
FROM given_devices g LEFT JOIN wb_devices d USING (key_thumbprint)
     -- A device goes with its account, whichever side has deleted that.
     LEFT JOIN (SELECT DISTINCT key_thumbprint FROM deleted) deleted USING (key_thumbprint)
     LEFT JOIN (SELECT key_thumbprint FROM given_accounts JOIN skipped ON account = id) skipped USING (key_thumbprint)
     CROSS JOIN LATERAL (SELECT skipped.key_thumbprint IS NOT NULL AS is_skipped,
                                d.id IS NULL OR deleted.key_thumbprint IS NOT NULL AS is_new) compared
WHERE is_skipped OR is_new OR g.revoked_at IS NOT NULL AND d.revoked_at IS NULL
   OR (g.registered_at, g.checked_at, g.counter) > (d.registered_at, d.checked_at, d.counter)
ORDER BY g.key_thumbprint

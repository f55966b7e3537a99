-- What the database lacks, wallet by wallet: a row for each entry, or one for an account that has none to write.
-- With $1, a time, it also finds the accounts that are barred then, which writing finds for itself.
WITH entries AS (
    SELECT g.account, g.list, g.idx, g.expires_at, g.client_instance, e.client_instance AS known_instance
    FROM given_entries g LEFT JOIN status_lists l ON l.id = g.list
         LEFT JOIN status_entries e ON e.list = number AND e.idx = g.idx
    WHERE e.idx IS NULL OR g.expires_at > e.expires_at OR g.client_instance <> e.client_instance)

SELECT wallet,
       CASE WHEN g.id IS NULL AND (a.id IS NULL OR deleted.id IS NOT NULL) THEN 'absent'
            WHEN is_changed THEN 'changed' WHEN a.id IS NOT NULL THEN 'unchanged'
            WHEN skipped.account IS NOT NULL THEN 'skipped' ELSE 'new' END,
       CASE WHEN a.revoked_at IS NOT NULL THEN false WHEN g.revoked_at IS NOT NULL THEN a.id IS NOT NULL
            WHEN $1 IS NULL THEN false
            -- Deleting a revoked account leaves a bar.
            WHEN wallet IN (SELECT claimant FROM taken WHERE barred_until > $1) THEN true
            ELSE (SELECT EXISTS (SELECT FROM registration_bars) OR EXISTS (SELECT FROM wb_devices))
                 AND release.is_barred(g.key_thumbprint, g.mdvm_id, $1) END AS is_revoked,
       g.key_thumbprint, g.public_key, g.code_hash, g.mdvm_id, g.registered_at, g.revoked_at, g.reason,
       list, idx, expires_at, known_instance IS NULL AS is_new_entry,
       coalesce(client_instance, known_instance,
                encode(substr(sha256(uuid_send(list) || int4send(idx)), 1, 16), 'hex')::uuid)
FROM given_accounts g FULL JOIN entries ON entries.account = g.id
     CROSS JOIN LATERAL (SELECT coalesce(g.id, entries.account) AS wallet) named
     LEFT JOIN accounts a ON a.id = wallet
     LEFT JOIN deleted ON deleted.id = wallet LEFT JOIN skipped ON skipped.account = wallet
     CROSS JOIN LATERAL (
         SELECT a.id IS NOT NULL AND (g.registered_at > a.registered_at
                                      OR g.code_hash IS NOT NULL AND length(a.code_hash) <> 32
                                      OR g.mdvm_id IS NOT NULL AND a.mdvm_id IS NULL
                                      OR g.revoked_at IS NOT NULL AND a.revoked_at IS NULL) AS is_changed) compared
WHERE a.id IS NULL OR is_changed OR list IS NOT NULL
ORDER BY wallet

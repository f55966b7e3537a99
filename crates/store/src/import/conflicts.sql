-- The first $1 rows that cannot be true together with another row, or with the database. `taken.sql` finds the rest.
WITH repeated (file, name, first, line) AS (
    SELECT 'lists.csv', 'uri', min(line), max(line) FROM given_lists GROUP BY id HAVING count(*) > 1
    UNION ALL
    SELECT 'accounts.csv', 'wpb_wi_id', min(line), max(line) FROM given_accounts GROUP BY id HAVING count(*) > 1
    UNION ALL
    SELECT 'accounts.csv', 'public_key', min(line), max(line)
    FROM given_accounts GROUP BY key_thumbprint HAVING count(*) > 1
    UNION ALL
    SELECT 'accounts.csv', 'revocation_code_hash', min(line), max(line)
    FROM given_accounts WHERE code_hash IS NOT NULL GROUP BY code_hash HAVING count(*) > 1
    UNION ALL
    SELECT 'accounts.csv', 'mdvm_wi_id', min(line), max(line)
    FROM given_accounts WHERE mdvm_id IS NOT NULL GROUP BY mdvm_id HAVING count(*) > 1
    UNION ALL
    SELECT 'entries.csv', 'idx', min(line), max(line) FROM given_entries GROUP BY idx, list HAVING count(*) > 1
    UNION ALL
    SELECT 'entries.csv', 'client_instance_id', min(line), max(line)
    FROM given_entries WHERE client_instance IS NOT NULL GROUP BY account, client_instance HAVING count(*) > 1
    UNION ALL
    SELECT 'devices.csv', 'mdvm_wi_id', min(line), max(line) FROM given_devices GROUP BY id HAVING count(*) > 1
    UNION ALL
    SELECT 'devices.csv', 'public_key', min(line), max(line)
    FROM given_devices GROUP BY key_thumbprint HAVING count(*) > 1),

conflicts (file, name, line, cause) AS (
    SELECT file, name, line, 'line ' || first || ' has the same' FROM repeated
    UNION ALL
    SELECT 'lists.csv', CASE WHEN is_resized THEN 'size' ELSE 'uri' END, line,
           CASE WHEN is_resized THEN 'the database has this list with the size ' || l.size
                WHEN g.uri <> l.uri THEN 'the database has a list with this UUID under another URI, ' || l.uri
                ELSE 'this list has retired here; remove it and its entries from the folder' END
    FROM given_lists g JOIN status_lists l USING (id),
         -- A list that was adopted from the bucket has whole bytes.
         LATERAL (SELECT l.size NOT IN (g.size, 8 * length(g.bits)) AS is_resized) sizes
    WHERE is_resized OR g.uri <> l.uri OR NOT live
    UNION ALL
    SELECT 'accounts.csv', name, line, 'the database has this wallet with another ' || what
    FROM given_accounts g JOIN accounts a USING (id),
         LATERAL (SELECT coalesce(g.registered_at, 'epoch') = a.registered_at AS is_same_registration) times,
         LATERAL (SELECT 'public_key', 'key' WHERE g.key_thumbprint <> a.key_thumbprint
                  UNION ALL
                  SELECT 'revocation_code_hash', 'code'
                  WHERE is_same_registration AND g.code_hash <> a.code_hash AND length(a.code_hash) = 32
                  UNION ALL
                  SELECT 'mdvm_wi_id', 'MDVM id' WHERE is_same_registration AND g.mdvm_id <> a.mdvm_id) other (name, what)
    WHERE (g.key_thumbprint, g.code_hash, g.mdvm_id) <> (a.key_thumbprint, a.code_hash, a.mdvm_id)
    UNION ALL
    SELECT 'accounts.csv', 'revocation_code_hash', line, 'it belongs to another wallet in the database, ' || a.id
    FROM given_accounts g JOIN accounts a USING (code_hash) WHERE g.id <> a.id
    UNION ALL
    SELECT 'entries.csv', 'idx', line, 'it belongs to another wallet in the database, ' || e.account
    FROM given_entries g JOIN status_lists l ON l.id = g.list JOIN status_entries e ON e.list = number AND e.idx = g.idx
    WHERE g.account <> e.account
    UNION ALL
    SELECT 'entries.csv', 'client_instance_id', line, 'it belongs to another entry of this wallet in the database'
    FROM given_entries g JOIN status_entries e USING (account, client_instance) JOIN status_lists l ON number = e.list
    WHERE (g.list, g.idx) <> (l.id, e.idx)
    UNION ALL
    SELECT 'devices.csv', 'public_key', line, 'the database has this device with another key'
    FROM given_devices g JOIN wb_devices d USING (id) WHERE g.key_thumbprint <> d.key_thumbprint)

SELECT file, line, name, cause FROM conflicts ORDER BY file, line, name LIMIT $1

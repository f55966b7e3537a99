-- The accounts that one side has deleted. Neither keeps a record of that, but a deletion makes the entries INVALID.

-- The folder's bits and the database's, in pieces small enough to look at for each entry.
CREATE TEMPORARY TABLE pieces AS
SELECT list, number, piece, substr(theirs, piece * 256 + 1, 256) AS theirs, substr(ours, piece * 256 + 1, 256) AS ours
-- Adding nothing unpacks each value once.
FROM (SELECT id AS list, number, g.size, g.bits || '' AS theirs, l.bits || '' AS ours
      FROM given_lists g LEFT JOIN status_lists l USING (id) OFFSET 0) lists,
     generate_series(0, (size - 1) / 2048) piece;
ANALYZE pieces;

CREATE TEMPORARY TABLE invalid_owners AS
SELECT account, bool_or(is_theirs) AS in_folder, bool_or(NOT is_theirs) AS only_here
FROM (SELECT account, get_bit(theirs, e.idx % 2048) = 1
      FROM given_entries e JOIN pieces p ON p.list = e.list AND piece = e.idx / 2048
           LEFT JOIN invalidations i ON i.list = number AND i.idx = e.idx
      WHERE get_bit(theirs, e.idx % 2048) = 1 OR get_bit(ours, e.idx % 2048) = 1 OR i.idx IS NOT NULL
      UNION ALL
      SELECT account, true FROM status_entries e JOIN pieces ON number = e.list AND piece = idx / 2048
      WHERE get_bit(theirs, idx % 2048) = 1) entries (account, is_theirs)
GROUP BY account;
ANALYZE invalid_owners;

-- Deleted here. They are not brought back.
CREATE TEMPORARY TABLE skipped AS
SELECT account FROM invalid_owners WHERE only_here AND NOT EXISTS (SELECT FROM accounts WHERE id = account);
ANALYZE skipped;

-- Deleted at the source since an earlier import.
CREATE TEMPORARY TABLE deleted AS
SELECT id, key_thumbprint FROM invalid_owners JOIN accounts ON id = account
WHERE in_folder AND revoked_at IS NULL AND NOT EXISTS (SELECT FROM given_accounts WHERE id = account);
ANALYZE deleted;

-- The rows whose key or MDVM id belongs to some other account. The source may have deleted that one too, if the folder
-- lacks it and it is not the younger of the two.
CREATE TEMPORARY TABLE taken AS
SELECT claims.line, name, claimant, holder, holders_key, barred_until, listed.id IS NULL AND is_older AS is_replaceable
FROM (SELECT line, 'public_key', g.id, a.id, a.key_thumbprint, a.barred_until,
             a.registered_at <= coalesce(g.registered_at, 'epoch')
      FROM given_accounts g JOIN accounts a USING (key_thumbprint) WHERE g.id <> a.id
      UNION ALL
      SELECT line, 'mdvm_wi_id', g.id, a.id, a.key_thumbprint, a.barred_until,
             a.registered_at <= coalesce(g.registered_at, 'epoch')
      FROM given_accounts g JOIN accounts a USING (mdvm_id) WHERE g.id <> a.id
     ) claims (line, name, claimant, holder, holders_key, barred_until, is_older)
     LEFT JOIN given_accounts listed ON listed.id = holder
WHERE NOT EXISTS (SELECT FROM skipped WHERE account = claimant) AND NOT EXISTS (SELECT FROM deleted WHERE id = holder);

-- The import goes on only if all of these are to be replaced.
INSERT INTO deleted SELECT DISTINCT holder, holders_key FROM taken;
ANALYZE deleted;

-- Writes the export in back/ into the German backend's tables, for "The way back" in docs/guides/move-in.md.
-- It deletes every account that the export lacks. The variable end is ROLLBACK for a rehearsal, or COMMIT.
\set ON_ERROR_STOP on
BEGIN;
SET LOCAL move.lists_url = :'lists_url';
SET LOCAL TimeZone = 'UTC';

CREATE TEMP TABLE back_accounts (wpb_account_id uuid PRIMARY KEY, wi_mdvm_auth_pubk_der bytea,
  wpb_wi_revocation_hash bytea, mdvm_wi_id uuid, registered_at timestamptz, revoked_at timestamptz, reason text);
CREATE TEMP TABLE back_lists (uri text, size integer, bits bytea,
  id uuid GENERATED ALWAYS AS (right(uri, 36)::uuid) STORED,
  CONSTRAINT list_is_under_lists_url CHECK (left(uri, -37) = current_setting('move.lists_url')));
CREATE TEMP TABLE back_entries (account_id uuid, uri text, idx integer, exp timestamptz, client_instance_id uuid,
  list_id uuid GENERATED ALWAYS AS (right(uri, 36)::uuid) STORED);
\copy back_accounts FROM 'back/accounts.csv' CSV HEADER
\copy back_lists FROM 'back/lists.csv' CSV HEADER
\copy back_entries FROM 'back/entries.csv' CSV HEADER
ANALYZE back_accounts, back_lists, back_entries;

-- The RFC 7638 thumbprint of a P-256 key, which releases before 15.5 keep in wi_handle.
CREATE FUNCTION pg_temp.base64url(bytea) RETURNS text LANGUAGE sql
  AS $$ SELECT translate(encode($1, 'base64'), '+/=', '-_') $$;
CREATE FUNCTION pg_temp.thumbprint(bytea) RETURNS text LANGUAGE sql
  AS $$ SELECT pg_temp.base64url(sha256(convert_to(format('{"crv":"P-256","kty":"EC","x":"%s","y":"%s"}',
    pg_temp.base64url(substr($1, 28, 32)), pg_temp.base64url(substr($1, 60, 32))), 'UTF8'))) $$;
CREATE FUNCTION pg_temp.bitwise_or(bytea, bytea) RETURNS bytea LANGUAGE sql
  AS $$ SELECT substr(varbit_send(('x' || encode($1, 'hex'))::varbit | ('x' || encode($2, 'hex'))::varbit), 5) $$;

DELETE FROM wpb_account a WHERE NOT EXISTS (SELECT FROM back_accounts b WHERE b.wpb_account_id = a.wpb_account_id);
\echo :ROW_COUNT accounts deleted
UPDATE wpb_account a
SET revoked_at = coalesce(a.revoked_at, b.revoked_at), wpb_wi_revocation_hash = b.wpb_wi_revocation_hash
FROM back_accounts b
WHERE b.wpb_account_id = a.wpb_account_id
  AND (a.revoked_at IS NULL AND b.revoked_at IS NOT NULL
    OR a.wpb_wi_revocation_hash IS DISTINCT FROM b.wpb_wi_revocation_hash);
\echo :ROW_COUNT accounts revoked or given a new code
-- Rows are inserted by way of JSON, which fills only the columns that this release has.
INSERT INTO wpb_account
SELECT a.* FROM back_accounts b, jsonb_populate_record(NULL::wpb_account, to_jsonb(b)
  || jsonb_build_object('id', gen_random_uuid(), 'wi_handle', pg_temp.thumbprint(b.wi_mdvm_auth_pubk_der))) a
WHERE NOT EXISTS (SELECT FROM wpb_account known WHERE known.wpb_account_id = b.wpb_account_id);
\echo :ROW_COUNT accounts added

-- A cursor at the end keeps the German backend from giving an index twice. A new version changes the ETag.
INSERT INTO status_list (id, pool, bits_per_entry, size, cursor, seed, data, version, created)
SELECT id, 'wpb-wia', 1, size, size, sha256(uuid_send(gen_random_uuid())), bits, 0, now()
FROM back_lists WHERE id NOT IN (SELECT id FROM status_list);
\echo :ROW_COUNT lists added
-- It deletes a list some time after exhausted_at, so that must not come before the list's last expiry.
UPDATE status_list l
SET data = pg_temp.bitwise_or(l.data, b.bits), version = l.version + 1, cursor = l.size,
  exhausted_at = greatest(now(), latest.exp)
FROM back_lists b
  LEFT JOIN (SELECT list_id, max(exp) AS exp FROM back_entries GROUP BY list_id) latest ON latest.list_id = b.id
WHERE b.id = l.id;

UPDATE status_list_entry e SET exp = b.exp
FROM back_entries b WHERE (b.list_id, b.idx) = (e.list_id, e.idx) AND b.exp > e.exp;
\echo :ROW_COUNT entries renewed
INSERT INTO status_list_entry
SELECT e.* FROM back_entries b, jsonb_populate_record(NULL::status_list_entry, to_jsonb(b)
  || jsonb_build_object('id', gen_random_uuid(), 'created', now())) e
WHERE NOT EXISTS (SELECT FROM status_list_entry known WHERE (known.list_id, known.idx) = (b.list_id, b.idx));
\echo :ROW_COUNT entries added
:end;

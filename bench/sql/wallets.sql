-- For psql: adds accounts and their entries. Each line of its input has a code's hash, a list's id and an index.
CREATE TEMPORARY TABLE given (code_hash bytea, list_id uuid, idx integer);
\copy given FROM pstdin WITH CSV
WITH added AS (
    INSERT INTO accounts (id, registered_at, key_thumbprint, public_key, code_hash)
    SELECT gen_random_uuid(), now(), code_hash, code_hash, code_hash FROM given GROUP BY code_hash
    RETURNING id, code_hash)
INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
SELECT added.id, gen_random_uuid(), now() + interval '62 days', number, idx
FROM given JOIN added USING (code_hash) JOIN status_lists ON status_lists.id = list_id;

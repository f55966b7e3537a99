-- For psql: adds the accounts numbered from :first to before :past, out of a round from :from to before :to. Each has one
-- entry in a list that does not exist, and nobody has their keys.
--
-- A round's ids rise evenly through the whole range of ids. So it is quick to index, and real ids fall among them.
WITH made AS (
    SELECT n, encode(key || key, 'hex')::uuid AS id, key || '\x000000000000000000000000000000000000000000000000' AS hash
    FROM generate_series(:first::bigint, :past - 1) n, int8send(((n - :from) << 32) / (:to - :from) << 32 | n) key),
added AS (
    INSERT INTO accounts (id, registered_at, mdvm_id, key_thumbprint, public_key, code_hash)
    SELECT id, now(), id, hash, '\x04' || hash || hash, hash FROM made)
INSERT INTO status_entries (account, client_instance, expires_at, list, idx)
SELECT id, id, now() + interval '62 days', -1000 + (n >> 20), n % 1048576 FROM made;

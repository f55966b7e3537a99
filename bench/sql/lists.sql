-- For psql: adds :count full lists of :size entries under the URL :base, and prints their ids.
INSERT INTO status_lists (id, uri, size, reserved, permutation_key, state, promised_until)
SELECT id, :'base' || '/' || id, :size, :size, sha256(uuid_send(id)), 'full', now() + interval '62 days'
FROM (SELECT gen_random_uuid() AS id FROM generate_series(1, :count)) made
RETURNING id;

-- For pgbench: a first WIA's statement, for one of the first :accounts that were seeded. It also needs :list, an open
-- list's id, and :count set to 0. Its indexes are negative, so they meet none that a server gives.
\set n random(0, :accounts - 1)
\set key (((:n << 32) / :accounts) << 32) | :n
\set count :count + 1
\set idx -1 * (:count * 256 + :client_id)
SELECT * FROM release.assign_entry(
    encode(int8send(:key) || int8send(:key), 'hex')::uuid,
    int8send(:key) || '\x000000000000000000000000000000000000000000000000',
    NULL, gen_random_uuid(), :list, :idx, date_trunc('day', now() + interval '62 days'), 10000, now());

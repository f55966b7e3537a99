-- For psql: gives each valid account an Android phone, of a thousand models. Nobody has their keys.
INSERT INTO wb_devices (id, registered_at, checked_at, counter, key_thumbprint, public_key, facts)
SELECT id, now(), now(), 0, key_thumbprint, public_key, json_build_object('android', json_build_object(
           'attested', '{}'::json,
           'claimed', json_build_object('model', 'Model ' || n % 1000, 'product', 'product', 'device', 'device'),
           'os_version', '16.0', 'patch_level', to_char(now(), 'YYYY-MM'), 'app_version', 1,
           'first_issuers', ARRAY[md5(n::text), md5('CA 3'), md5('CA 2')], 'latest_issuers', ARRAY[md5((-n)::text)]))
FROM (SELECT row_number() OVER () AS n, * FROM accounts WHERE revoked_at IS NULL ORDER BY id LIMIT :count) numbered;
VACUUM (ANALYZE) wb_devices;
CHECKPOINT;

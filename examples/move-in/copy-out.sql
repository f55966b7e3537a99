-- Copies the German backend's wallets into the folder wallets/, for docs/guides/move-in.md. It changes nothing.
-- Each \copy must stay on one line. psql expands no variable inside it, so the URL reaches the queries as a setting.
-- The German tables may hold times without a zone. If those are not UTC, name their zone in TimeZone.
-- to_jsonb() reads client_instance_id, which entries have only before release 16.2.
\set ON_ERROR_STOP on
BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
SET LOCAL move.lists_url = :'lists_url';
SET LOCAL TimeZone = 'UTC';
SET LOCAL DateStyle = 'ISO';
SET LOCAL bytea_output = 'hex';
\copy (SELECT wpb_account_id AS wpb_wi_id, wi_mdvm_auth_pubk_der AS public_key, wpb_wi_revocation_hash AS revocation_code_hash, mdvm_wi_id, revoked_at::timestamptz FROM wpb_account) TO 'wallets/accounts.csv' CSV HEADER
\copy (SELECT e.account_id AS wpb_wi_id, current_setting('move.lists_url') || '/' || e.list_id AS uri, e.idx, e.exp::timestamptz AS expires_at, to_jsonb(e) ->> 'client_instance_id' AS client_instance_id FROM status_list_entry e JOIN status_list l ON l.id = e.list_id WHERE l.pool = 'wpb-wia' AND e.exp > now()) TO 'wallets/entries.csv' CSV HEADER
\copy (SELECT current_setting('move.lists_url') || '/' || id AS uri, size, data AS bits FROM status_list WHERE pool = 'wpb-wia') TO 'wallets/lists.csv' CSV HEADER
COMMIT;

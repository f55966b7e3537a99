-- The folder, row for row. These go when the transaction is rolled back.
CREATE TEMPORARY TABLE given_lists (line integer, id uuid, uri text, object text, size integer, bits bytea);
CREATE TEMPORARY TABLE given_accounts (
    line integer, id uuid, mdvm_id uuid, registered_at timestamptz, revoked_at timestamptz, key_thumbprint bytea,
    public_key bytea, code_hash bytea, reason text);
CREATE TEMPORARY TABLE given_entries (
    line integer, account uuid, list uuid, idx integer, expires_at timestamptz, client_instance uuid);
CREATE TEMPORARY TABLE given_devices (
    line integer, id uuid, key_thumbprint bytea, public_key bytea, facts text, counter bigint, registered_at timestamptz,
    checked_at timestamptz, revoked_at timestamptz, reason text);

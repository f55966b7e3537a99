-- The phones that the backend has checked itself. One belongs to the account with the same key, if there is one.
CREATE TABLE wb_devices (
    id             uuid PRIMARY KEY,
    registered_at  timestamptz NOT NULL,
    -- The day of its last check. The time of day would tell when the wallet is used.
    checked_at     timestamptz NOT NULL,
    -- These three are set only for a device with no account. Any other is revoked exactly when its account is.
    revoked_at     timestamptz,
    barred_until   timestamptz,
    reason         text,
    -- Of an iPhone's last assertion.
    counter        bigint NOT NULL,
    key_thumbprint bytea NOT NULL UNIQUE,
    public_key     bytea NOT NULL,
    -- What the rules and a renewal compare.
    facts          json NOT NULL
-- Each renewal writes its row again, and with room on the page that changes no index.
) WITH (fillfactor = 90);

-- The keys with which api-servers sign, so that each knows the others' through a rotation.
CREATE TABLE wb_token_keys (
    -- wia or mdvm.
    kind        text NOT NULL,
    public_key  bytea NOT NULL,
    shared_at   timestamptz NOT NULL,
    -- When an api-server last had it, to within a minute.
    used_at     timestamptz NOT NULL,
    -- For how long after that its tokens may be in force.
    trusted_for interval NOT NULL,
    -- Whether anybody has taken the keys from such a server, and so needs notice of the next.
    has_readers boolean NOT NULL,
    PRIMARY KEY (kind, public_key)
);

-- One row: whose database this is, and what it knows of other databases that use its bucket.
CREATE TABLE wb_ownership (
    singleton         boolean PRIMARY KEY DEFAULT true CHECK (singleton),

    -- provider.issuer and provider.client_id of the backend.
    issuer            text,
    client_id         text,

    -- The status keys up to this number were in use before any key could replace another.
    inherited_keys    integer NOT NULL DEFAULT 0,
    -- Rises while a publisher that knows the right bucket cannot reach it.
    bucket_failures   bigint NOT NULL DEFAULT 0,

    -- The latest mark that another database has written to the bucket, since this one last lost commits.
    rival_serial      bigint,
    -- The rival may give entries from the lists up to this number.
    contested_through integer NOT NULL DEFAULT 0,

    -- While this database waits for the bucket: the serial of the first mark that it saw there, and in which
    -- incarnation.
    first_seen_serial bigint,
    first_seen_in     text,
    -- It ran for so long beside the bucket's owner that it no longer takes the bucket over by itself.
    is_copy           boolean NOT NULL DEFAULT false
);
INSERT INTO wb_ownership (inherited_keys) SELECT coalesce(max(number), 0) FROM status_keys;

-- Status keys that must not sign again.
CREATE TABLE wb_replaced_keys (
    public_key bytea PRIMARY KEY
);

-- For each program, when a process last found that its clock agreed with the database's, and when one last did not.
CREATE TABLE wb_clocks (
    program       text,
    agrees        boolean,
    compared_at   timestamptz NOT NULL,
    seconds_ahead bigint NOT NULL,
    PRIMARY KEY (program, agrees)
);

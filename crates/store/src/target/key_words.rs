//! What becomes of each parameter key word in libpq's manual, up to PostgreSQL 18.

/// Why a parameter is refused, if it is. `docs/reference/database.md` has the same table for users.
pub(super) fn refusal(name: &str, value: &str) -> Option<&'static str> {
    const TLS_VERSIONS: &str = "must be TLSv1.2 or TLSv1.3";
    Some(match (name, value) {
        // Honoured.
        ("host" | "hostaddr" | "port" | "dbname" | "user" | "password" | "options", _)
        | ("application_name" | "fallback_application_name", _)
        | ("sslrootcert" | "sslcert" | "sslkey" | "sslcrl" | "sslsni", _)
        | ("channel_binding", "disable" | "prefer" | "require")
        | ("sslcertmode", "disable" | "allow")
        | ("sslnegotiation", "postgres" | "direct")
        | ("ssl_min_protocol_version", "TLSv1" | "TLSv1.1" | "TLSv1.2" | "TLSv1.3")
        | ("ssl_max_protocol_version", "TLSv1.2" | "TLSv1.3") => return None,

        ("sslmode", "disable") => "turns TLS off; remove it, or set database.dangerously_allow_plaintext",

        // Ignored, since the servers always verify TLS, speak UTF-8 and look for the one primary.
        ("sslmode" | "requiressl" | "sslcompression" | "client_encoding" | "load_balance_hosts", _)
        | ("ssl", "true")
        | ("target_session_attrs", "any" | "read-write" | "primary" | "prefer-standby")
        // Since they have deadlines and keep-alives of their own.
        | ("connect_timeout" | "tcp_user_timeout" | "keepalives", _)
        | ("keepalives_idle" | "keepalives_interval" | "keepalives_count" | "keepalives_retries", _)
        // Since they tune or forbid what is never used.
        | ("krbsrvname" | "gsslib" | "gssdelegation" | "requirepeer" | "max_protocol_version", _)
        | ("gssencmode", "disable" | "prefer")
        | ("min_protocol_version", "3.0")
        | ("replication", "false" | "off" | "no" | "0") => return None,

        ("target_session_attrs", _) => "must allow the primary, to which the servers write",
        ("channel_binding", _) => "must be disable, prefer or require",
        ("sslnegotiation", _) => "must be postgres or direct",
        ("ssl", _) => "must be true",
        ("ssl_min_protocol_version" | "ssl_max_protocol_version", _) => TLS_VERSIONS,
        ("sslcertmode" | "require_auth", _) => {
            "cannot be enforced, as the driver does not tell what the server asked for; \
             channel_binding=require insists on SCRAM"
        }
        ("gssencmode", _) => "needs GSSAPI, which is not supported; the connection uses TLS",
        ("min_protocol_version", _) => "is too high, as the driver speaks version 3.0",
        ("replication", _) => "asks for a replication connection, which cannot serve wallets",
        ("service", _) => "needs a service file, which is not read; put its settings into the URL",
        ("passfile", _) => "is not read; put the password alone into database.password_file",
        ("sslpassword", _) => "is not supported; give an unencrypted key, as from `openssl pkey`",
        ("sslcrldir", _) => "is not read; put the CRLs into one file, and name it with sslcrl",
        ("sslkeylogfile", _) => "would write the connection's secrets to a file",
        ("scram_client_key" | "scram_server_key", _) => "is for middleware; set database.password_file",
        ("oauth_issuer" | "oauth_client_id" | "oauth_client_secret" | "oauth_scope", _) => {
            "needs OAuth, which is not supported; use a password or a client certificate"
        }
        _ => "is not a parameter of libpq; remove it",
    })
}

//! This release's SQL functions, under names that no other version of them has. See `functions/README.md`.

use std::sync::LazyLock;

use sha2::{Digest, Sha256};

/// What stands before a function's name in the source.
pub(crate) const PLACEHOLDER: &str = "release.";

const FILES: &[&str] = &[
    // First, since functions in plain SQL are checked when they are created, and others call these.
    include_str!("../functions/clocks.sql"),
    include_str!("../functions/accounts.sql"),
    include_str!("../functions/audit_log.sql"),
    include_str!("../functions/bars.sql"),
    include_str!("../functions/continuity.sql"),
    include_str!("../functions/devices.sql"),
    include_str!("../functions/entries.sql"),
    include_str!("../functions/events.sql"),
    include_str!("../functions/guard.sql"),
    include_str!("../functions/housekeeping.sql"),
    include_str!("../functions/import.sql"),
    include_str!("../functions/key_attestations.sql"),
    include_str!("../functions/ownership.sql"),
    include_str!("../functions/publication.sql"),
    include_str!("../functions/recovery.sql"),
    include_str!("../functions/retention.sql"),
    include_str!("../functions/revocations.sql"),
    include_str!("../functions/token_keys.sql"),
    include_str!("../functions/wallet_counts.sql"),
    include_str!("../functions/wallet_records.sql"),
    include_str!("../functions/window.sql"),
    // It tells an administrator whose functions these are, and shows that they are installed.
    concat!(
        "CREATE FUNCTION release.version() RETURNS text LANGUAGE sql RETURN '",
        env!("CARGO_PKG_VERSION"),
        "';"
    ),
];

static PREFIX: LazyLock<String> = LazyLock::new(|| {
    let [a, b, c, d, ..] = Sha256::digest(FILES.concat()).0;
    format!("wb_{:08x}_", u32::from_be_bytes([a, b, c, d]))
});

/// A statement, with each `release.NAME` replaced by the name that the function has in the database.
pub fn name_functions(sql: &str) -> String {
    sql.replace(PLACEHOLDER, &PREFIX)
}

/// The statements that create them all.
pub(crate) fn definitions() -> String {
    name_functions(&FILES.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_is_installed() {
        for entry in std::fs::read_dir("functions").unwrap() {
            let path = entry.unwrap().path();
            let is_listed = FILES.contains(&&*std::fs::read_to_string(&path).unwrap());
            assert_eq!(is_listed, path.extension().unwrap() == "sql", "{}", path.display());
        }
    }

    #[test]
    fn every_write_passes_the_guard_first() {
        for definition in FILES.concat().split("CREATE FUNCTION ") {
            if definition.contains("SET enable_seqscan") && !definition.contains(" STABLE ") {
                assert!(definition.contains("\nBEGIN\n    PERFORM release.guard();"), "{definition}");
            }
        }
        for path in std::fs::read_dir("src").unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_file() && !path.ends_with("functions.rs") && !path.ends_with("schema.rs") {
                let source = std::fs::read_to_string(&path).unwrap();
                let writes = ["INSERT ", "UPDATE ", "DELETE "].iter().any(|verb| source.contains(verb));
                assert!(!writes, "{} writes outside a function", path.display());
            }
        }
    }

    #[test]
    fn no_function_has_or_calls_a_name_that_another_release_could_have() {
        let source = FILES.concat();
        for definition in source.split("CREATE FUNCTION ").skip(1) {
            let name = definition.split('(').next().unwrap();
            let bare = name.strip_prefix(PLACEHOLDER).expect(name);
            for before in [' ', '('] {
                assert!(
                    !source.contains(&format!("{before}{bare}(")),
                    "{bare} is called without {PLACEHOLDER}"
                );
            }
            // PostgreSQL cuts a longer name short.
            assert!(name_functions(name).len() <= 63, "{name}");
        }
    }
}

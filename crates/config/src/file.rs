//! The files that the configuration names. Each error names the key and the path.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;
use wb_pki::{Chain, Diagnostic};

use crate::ConfigError;

/// The largest file, which leaves room for a long CRL.
pub const MAX_BYTES: usize = 8 << 20;

/// What was said of each file when it was last read.
static DIAGNOSTICS: Mutex<BTreeMap<String, Vec<Diagnostic>>> = Mutex::new(BTreeMap::new());

/// Reads a file and makes something of its bytes.
pub fn parse<T, E: Display>(
    key: &str,
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, E>,
) -> Result<T, ConfigError> {
    let refused = |why: &dyn Display| ConfigError::new(key, format!("cannot use {}: {why}", path.display()));
    let file = File::open(path).map_err(|error| refused(&error))?;
    let bytes = wb_input::read_at_most(file, MAX_BYTES).map_err(|error| refused(&error))?;
    parse(&bytes).map_err(|error| refused(&error))
}

/// Reads text, however it was saved, and makes something of it.
pub fn parse_text<T, E: Display>(
    key: &str,
    path: &Path,
    take: impl FnOnce(&str) -> Result<T, E>,
) -> Result<T, ConfigError> {
    parse(key, path, |bytes| {
        let text = wb_input::decode(bytes).map_err(|error| error.to_string())?;
        take(&text).map_err(|error| error.to_string())
    })
}

/// Reads a file of certificates, keys or CRLs, and [reports](report) what is wrong with it or left in it.
pub fn pki<T, E: Display>(
    key: &str,
    path: &Path,
    take: impl FnOnce(&mut wb_pki::File) -> Result<T, E>,
) -> Result<T, ConfigError> {
    parse(key, path, |bytes| -> Result<T, E> {
        let mut file = wb_pki::File::new(bytes);
        let taken = take(&mut file)?;
        report(key, path, file.diagnostics());
        Ok(taken)
    })
}

/// Reads the chain of a key that signs tokens.
pub fn chain(key: &str, path: &Path) -> Result<Chain, ConfigError> {
    pki(key, path, |file| Chain::read(file, Timestamp::now()))
}

/// Logs the diagnostics on a file that are new, and keeps them for [`take_diagnostics`].
pub fn report(key: &str, path: &Path, diagnostics: Vec<Diagnostic>) {
    let mut all = DIAGNOSTICS.lock().unwrap_or_else(PoisonError::into_inner);
    let known = all.entry(format!("{key}: {}", path.display())).or_default();
    for diagnostic in diagnostics.iter().filter(|diagnostic| !known.contains(diagnostic)) {
        tracing::warn!(key, file = %path.display(), remark = diagnostic.text(), "a file needs a look");
    }
    *known = diagnostics;
}

/// The diagnostics so far, each with its key and path, for a program that has no log.
pub fn take_diagnostics() -> Vec<(String, Diagnostic)> {
    let all = std::mem::take(&mut *DIAGNOSTICS.lock().unwrap_or_else(PoisonError::into_inner));
    all.into_iter().flat_map(|(file, diagnostics)| std::iter::repeat(file).zip(diagnostics)).collect()
}

/// Reads text, however it was saved.
pub fn text(key: &str, path: &Path) -> Result<String, ConfigError> {
    parse(key, path, wb_input::decode)
}

/// Reads a PIN, a password or a key: one line, without its ending.
pub fn secret(key: &str, path: &Path) -> Result<String, ConfigError> {
    parse_text(key, path, one_line)
}

/// A guess at a PIN may lock a partition, so whatever is doubtful is refused.
fn one_line(text: &str) -> Result<String, String> {
    match text.trim_matches('\n') {
        "" => Err("it is empty".into()),
        line if line.contains(char::is_control) => {
            Err("it must hold one line, with no control character".into())
        }
        line if line.trim() != line => Err("it begins or ends with a space; remove that".into()),
        line => Ok(line.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secret_in(bytes: &[u8]) -> Result<String, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        secret("hsm.pin_file", file.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_pin_is_the_same_however_it_was_saved() {
        for bytes in
            [&b"1 2"[..], b"1 2\n", b"1 2\r\n\r\n", b"\xEF\xBB\xBF1 2", b"\xFF\xFE1\0 \x002\0\r\0\n\0"]
        {
            assert_eq!(secret_in(bytes).unwrap(), "1 2");
        }
    }

    #[test]
    fn a_doubtful_pin_is_refused_with_the_cause() {
        for (bytes, cause) in [(&b"\n"[..], "empty"), (b"12 \n", "space"), (b"12\n34", "one line")] {
            assert!(secret_in(bytes).unwrap_err().contains(cause));
        }
    }

    #[test]
    fn an_endless_file_is_refused() {
        assert!(text("key", Path::new("/dev/zero")).unwrap_err().problem.contains("larger than 8 MiB"));
    }
}

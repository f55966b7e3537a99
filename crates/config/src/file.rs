//! The files that the configuration names. Each error names the key and the path.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;
use wb_pki::{Chain, Remark};

use crate::ConfigError;

/// The largest file, which leaves room for a long CRL.
pub const MAX_BYTES: u64 = 8 << 20;

/// What was said of each file when it was last read.
static REMARKS: Mutex<BTreeMap<String, Vec<Remark>>> = Mutex::new(BTreeMap::new());

/// Reads a file and makes something of its bytes.
pub fn parse<T, E: Display>(
    key: &str,
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, E>,
) -> Result<T, ConfigError> {
    let refused = |why: &dyn Display| ConfigError::new(key, format!("cannot use {}: {why}", path.display()));
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 > MAX_BYTES => Err(refused(&"it is larger than 8 MiB")),
        Ok(_) => parse(&bytes).map_err(|error| refused(&error)),
        Err(error) => Err(refused(&error)),
    }
}

/// Reads a file of certificates, keys or CRLs, and [reports](report) what is wrong with it or left in it.
pub fn pki<T, E: Display>(
    key: &str,
    path: &Path,
    take: impl FnOnce(&mut wb_pki::File) -> Result<T, E>,
) -> Result<T, ConfigError> {
    parse(key, path, |bytes| {
        let mut file = wb_pki::File::new(bytes);
        take(&mut file).inspect(|_| report(key, path, file.remarks()))
    })
}

/// Reads the chain of a key that signs tokens.
pub fn chain(key: &str, path: &Path) -> Result<Chain, ConfigError> {
    pki(key, path, |file| Chain::read(file, Timestamp::now()))
}

/// Logs the remarks on a file that are new, and keeps them for [`take_remarks`].
pub fn report(key: &str, path: &Path, remarks: Vec<Remark>) {
    let mut all = REMARKS.lock().unwrap_or_else(PoisonError::into_inner);
    let known = all.entry(format!("{key}: {}", path.display())).or_default();
    for remark in remarks.iter().filter(|remark| !known.contains(remark)) {
        tracing::warn!(key, file = %path.display(), remark = remark.text(), "a file needs a look");
    }
    *known = remarks;
}

/// The remarks so far, each with its key and path, for a program that has no log.
pub fn take_remarks() -> Vec<(String, Remark)> {
    let all = std::mem::take(&mut *REMARKS.lock().unwrap_or_else(PoisonError::into_inner));
    all.into_iter().flat_map(|(file, remarks)| std::iter::repeat(file).zip(remarks)).collect()
}

/// Reads text, however it was saved.
pub fn text(key: &str, path: &Path) -> Result<String, ConfigError> {
    parse(key, path, wb_text::decode)
}

/// Reads a PIN, a password or a key: one line, without its ending.
pub fn secret(key: &str, path: &Path) -> Result<String, ConfigError> {
    parse(key, path, |bytes| one_line(&wb_text::decode(bytes).map_err(|error| error.to_string())?))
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

//! The client of a configured HTTPS URL.

use std::path::Path;
use std::time::Duration;

use wb_config::{ConfigError, file};

/// For the URL in `STEM_url`, whose server's CAs may be in `STEM_ca_file`. It follows no redirect.
pub(crate) fn client(
    stem: &str,
    ca_file: Option<&Path>,
    deadline: Duration,
) -> Result<reqwest::Client, ConfigError> {
    wb_config::tls::choose_provider();
    let mut client = wb_fetch::client().https_only(true).timeout(deadline);
    if let Some(path) = ca_file {
        let roots = file::pki(&format!("{stem}_ca_file"), path, wb_pki::tls::authorities)?;
        client =
            client.tls_certs_only(roots.iter().filter_map(|der| reqwest::Certificate::from_der(der).ok()));
    }
    let client = client.redirect(reqwest::redirect::Policy::none()).build();
    client.map_err(|error| ConfigError::new(format!("{stem}_url"), wb_display::causes(&error)))
}

//! The database URL as psql reads it, including the TLS parameters that tokio-postgres does not.

use std::path::PathBuf;

use tokio_postgres::config::Host;
use wb_config::{ConfigError, Database, file};

/// Where and how to connect.
#[derive(Debug)]
pub(crate) struct Target {
    pub(crate) hosts: Vec<(String, u16)>,
    /// The user, the database and the options of the session.
    pub(crate) session: tokio_postgres::Config,
    /// `None` is plain text.
    pub(crate) tls: Option<TlsFiles>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TlsFiles {
    pub(crate) ca: PathBuf,
    /// The certificate and its key.
    pub(crate) identity: Option<(PathBuf, PathBuf)>,
}

impl Target {
    pub(crate) fn new(config: &Database) -> Result<Self, ConfigError> {
        let refused = |problem: &str| ConfigError::new("database.url", problem);
        let (base, query) = config.url.split_once('?').unwrap_or((&config.url, ""));
        if !base.starts_with("postgres://") && !base.starts_with("postgresql://") {
            return Err(refused("must look like postgres://user@host:5432/database"));
        }
        let (ssl, rest): (Vec<_>, Vec<_>) =
            query.split('&').filter(|pair| !pair.is_empty()).partition(|pair| pair.starts_with("ssl"));
        let mut session: tokio_postgres::Config = format!("{base}?{}", rest.join("&"))
            .parse()
            .map_err(|error| refused(&crate::describe(&error)))?;
        if session.get_user().is_none() {
            return Err(refused("must name a user, as in postgres://user@host/database"));
        }
        if !session.get_hostaddrs().is_empty() {
            return Err(refused("has hostaddr, which is not supported; remove it"));
        }
        if let Some(path) = &config.password_file {
            session.password(file::secret("database.password_file", path)?);
        }
        if session.get_application_name().is_none() {
            session.application_name("wallet-backend");
        }
        let hosts = hosts(&session)
            .ok_or_else(|| refused("must name its hosts by name or address, not by socket"))?;
        Ok(Self { hosts, session, tls: tls_files(config, &ssl)? })
    }
}

fn hosts(session: &tokio_postgres::Config) -> Option<Vec<(String, u16)>> {
    let ports = session.get_ports();
    let host = |(position, host): (usize, &Host)| match host {
        Host::Tcp(name) => Some((name.clone(), *ports.get(position).or(ports.first()).unwrap_or(&5432))),
        Host::Unix(_) => None,
    };
    session
        .get_hosts()
        .iter()
        .enumerate()
        .map(host)
        .collect::<Option<Vec<_>>>()
        .filter(|hosts| !hosts.is_empty())
}

fn tls_files(config: &Database, parameters: &[&str]) -> Result<Option<TlsFiles>, ConfigError> {
    if config.dangerously_allow_plaintext {
        return Ok(None);
    }
    let (mut ca, mut certificate, mut key) =
        (config.ca_file.clone(), config.certificate_file.clone(), config.key_file.clone());
    // In libpq's URLs a plus is a plus.
    for (name, value) in url::form_urlencoded::parse(parameters.join("&").replace('+', "%2B").as_bytes()) {
        let place = match (&*name, &*value) {
            ("sslrootcert", _) => &mut ca,
            ("sslcert", _) => &mut certificate,
            ("sslkey", _) => &mut key,
            ("sslmode", "disable") => {
                let problem = "has sslmode=disable; remove that, or set database.dangerously_allow_plaintext";
                return Err(ConfigError::new("database.url", problem));
            }
            ("sslmode", _) => continue,
            _ => {
                return Err(ConfigError::new(
                    "database.url",
                    format!("has {name}, which is not supported; remove it"),
                ));
            }
        };
        place.get_or_insert_with(|| value.into_owned().into());
    }
    let ca = ca.ok_or_else(|| {
        ConfigError::new("database.ca_file", "is missing; set it, or sslrootcert in the URL")
    })?;
    match (certificate, key) {
        (Some(_), None) => {
            Err(ConfigError::new("database.key_file", "is missing, and a certificate needs its key"))
        }
        (None, Some(_)) => {
            Err(ConfigError::new("database.certificate_file", "is missing, though a key is set"))
        }
        (certificate, key) => Ok(Some(TlsFiles { ca, identity: certificate.zip(key) })),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn target(url: &str) -> Result<Target, ConfigError> {
        Target::new(&Database {
            url: url.into(),
            password_file: None,
            ca_file: None,
            certificate_file: None,
            key_file: None,
            connections: 1,
            dangerously_allow_plaintext: false,
        })
    }

    #[test]
    fn a_url_for_psql_is_read_whole() {
        let query =
            "sslmode=verify-full&sslrootcert=/a%20b&sslcert=/c+d&sslkey=/e&target_session_attrs=read-write";
        let target = target(&format!("postgresql://me@one:1,[::1]:2,three/db?{query}")).unwrap();
        assert_eq!(target.hosts, [("one".into(), 1), ("::1".into(), 2), ("three".into(), 5432)]);
        assert_eq!(
            target.tls,
            Some(TlsFiles { ca: "/a b".into(), identity: Some(("/c+d".into(), "/e".into())) })
        );
    }

    #[test]
    fn a_url_that_would_not_be_safe_is_refused_by_its_key() {
        for (url, key) in [
            ("postgres://me@host/db", "database.ca_file"),
            ("postgres://me@host/db?sslmode=disable", "database.url"),
            ("postgres://me@host/db?sslrootcert=a&sslcrl=b", "database.url"),
            ("postgres://me@host/db?sslrootcert=a&sslcert=b", "database.key_file"),
            ("postgres://host/db?sslrootcert=a", "database.url"),
            ("host=here", "database.url"),
        ] {
            assert_eq!(target(url).unwrap_err().key, key, "{url}");
        }
    }
}

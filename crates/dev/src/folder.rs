//! The dev stack's folder: ports, certificates, the SoftHSM token and the servers' configuration.
//!
//! Each file is made only if it is missing, so an interrupted start is finished by the next, and edits stay.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};
use tokio::process::Command;
use url::{Url, form_urlencoded};
use wb_client::private_file::save;
use wb_client::stack::Stack;
use wb_config::Config;
use wb_protocol::challenge::ChallengeKey;
use wb_protocol::random;

use crate::authority::Authority;
use crate::process;

const MDVM_ISSUER: &str = "https://mdvm.example.org";
const SOFTHSM: [&str; 4] = [
    "/usr/lib/softhsm/libsofthsm2.so",
    "/usr/lib64/pkcs11/libsofthsm2.so",
    "/usr/lib/pkcs11/libsofthsm2.so",
    "/usr/local/lib/softhsm/libsofthsm2.so",
];

/// A stack's folder, which no other process has while this exists.
pub struct Folder {
    path: PathBuf,
    pub(crate) ports: Ports,
    _lock: File,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Ports {
    pub(crate) api: u16,
    pub(crate) status: u16,
    admin: u16,
    api_monitoring: u16,
    status_monitoring: u16,
    pub(crate) database: u16,
}

impl Folder {
    /// Takes the folder for this process. A new one gets free ports: the usual ones, if `prefers_usual_ports`.
    pub fn open(path: &Path, prefers_usual_ports: bool) -> anyhow::Result<Self> {
        fs::create_dir_all(path.join("log")).with_context(|| format!("cannot create {}", path.display()))?;
        let path = path.canonicalize()?;
        let lock = File::create(path.join("dev.lock"))?;
        if lock.try_lock().is_err() {
            bail!("a stack is running in {} already", path.display());
        }
        let _ = fs::remove_file(path.join("stack.json"));
        let file = path.join("ports.json");
        if !file.exists() {
            save(&file, serde_json::to_vec_pretty(&Ports::pick(prefers_usual_ports))?)?;
        }
        let ports = serde_json::from_slice(&fs::read(&file)?)
            .with_context(|| format!("{} is damaged", file.display()))?;
        Ok(Self { path, ports, _lock: lock })
    }

    /// The path of a file in it.
    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Makes whatever is missing.
    pub(crate) async fn provision(&self) -> anyhow::Result<()> {
        self.provision_with(async |label, subject| self.generate_key(label, subject).await).await
    }

    /// Returns its CSR. It runs `wbctl`, since that needs the HSM's environment.
    pub(crate) async fn generate_key(&self, label: &str, subject: &str) -> anyhow::Result<String> {
        let mut command = Command::new(process::sibling("wbctl")?);
        command.args(["keys", "csr", "--generate", label, "--subject", subject, "--config"]);
        process::output("wbctl keys", command.arg(self.file("config.toml"))).await
    }

    /// Makes whatever is missing. `request` generates a key in the HSM, given its label and `CN=NAME`, and returns its CSR.
    pub async fn provision_with(
        &self,
        request: impl AsyncFn(&str, &str) -> anyhow::Result<String>,
    ) -> anyhow::Result<()> {
        self.ports.wait_until_free().await?;
        let tls = Authority::open(&self.file("tls/ca"), "Dev TLS CA")?;
        tls.issue(&self.file("tls/database"), "database", &["localhost"])?;
        tls.issue(&self.file("tls/database-client"), "wallet", &[])?;
        tls.issue(&self.file("tls/admin-server"), "admin API", &["localhost", "127.0.0.1"])?;
        for role in ["admin", "mdvm", "pid-provider", "support"] {
            tls.issue(&self.file(&format!("tls/{role}")), role, &[])?;
        }
        Authority::open(&self.file("mdvm/ca"), "Dev MDVM CA")?.issue(
            &self.file("mdvm/signer"),
            "Dev MDVM",
            &[],
        )?;
        self.provide("challenge-key", || Ok(ChallengeKey::generate_secret()))?;
        self.provide("hsm/pin", || Ok(u64::from_ne_bytes(random::bytes()).to_string()))?;
        self.provide("config.toml", || self.configuration())?;
        self.provision_hsm(request).await
    }

    /// With the addresses that `config` has.
    pub(crate) fn stack(&self, config: &Config) -> Stack {
        let admin_port = config.admin.as_ref().map_or(self.ports.admin, |admin| admin.listen.port());
        Stack {
            api_url: config.api.public_url.as_str().trim_end_matches('/').into(),
            status_url: config.status.public_url.as_str().trim_end_matches('/').into(),
            tls_ca: None,
            trust_anchor: self.file("signing/ca.crt"),
            mdvm_issuer: MDVM_ISSUER.into(),
            mdvm_key: self.file("mdvm/signer.key"),
            mdvm_chain: self.file("mdvm/signer.crt"),
            admin_url: format!("https://localhost:{admin_port}"),
            admin_ca: self.file("tls/ca.crt"),
            admin_cert: self.file("tls/admin.crt"),
            admin_key: self.file("tls/admin.key"),
            database_url: Some(self.database_url()),
            config: Some(self.file("config.toml")),
            api_pid: None,
            publisher_pid: None,
            phones: self.phones(config),
            key_service: self.key_service(config),
        }
    }

    async fn provision_hsm(
        &self,
        request: impl AsyncFn(&str, &str) -> anyhow::Result<String>,
    ) -> anyhow::Result<()> {
        let tokens = self.file("hsm/tokens");
        let settings = self.file("hsm/softhsm2.conf");
        save(&settings, format!("directories.tokendir = {}\nlog.level = ERROR\n", tokens.display()))?;
        if !self.file("signing/wia.crt").exists() && !self.file("signing/status.crt").exists() {
            // No key is certified yet, so whatever is here is from an interrupted start.
            let _ = fs::remove_dir_all(&tokens);
            fs::create_dir(&tokens)?;
            let pin = fs::read_to_string(self.file("hsm/pin"))?;
            let mut command = Command::new("softhsm2-util");
            command.args(["--init-token", "--free", "--label", "wallet", "--pin", &pin, "--so-pin", &pin]);
            process::output("softhsm2-util", command.env("SOFTHSM2_CONF", &settings)).await?;
        }
        self.certify_key("wia", "CN=Dev WIA signer", &request).await?;
        self.certify_key("status", "CN=Dev status list signer", &request).await
    }

    /// Makes `signing/LABEL.crt` and its key, unless that exists.
    pub(crate) async fn certify_key(
        &self,
        label: &str,
        subject: &str,
        request: impl AsyncFn(&str, &str) -> anyhow::Result<String>,
    ) -> anyhow::Result<()> {
        let authority = Authority::open(&self.file("signing/ca"), "Dev Wallet Provider CA")?;
        let certificate = self.file(&format!("signing/{label}.crt"));
        if certificate.exists() {
            Ok(())
        } else {
            save(&certificate, authority.certify(&request(label, subject).await?)?)
        }
    }

    pub(crate) fn provide(
        &self,
        name: &str,
        content: impl FnOnce() -> anyhow::Result<String>,
    ) -> anyhow::Result<()> {
        if self.file(name).exists() { Ok(()) } else { save(&self.file(name), content()?) }
    }

    fn configuration(&self) -> anyhow::Result<String> {
        let Ports { api, status, admin, api_monitoring, status_monitoring, database } = self.ports;
        let module = SOFTHSM.iter().find(|path| Path::new(path).exists());
        let module =
            module.context("SoftHSM is not installed; on Debian and Ubuntu it is the package softhsm2")?;
        let bucket =
            Url::from_file_path(self.file("bucket")).ok().context("the folder's path is not absolute")?;
        let softhsm = toml::Value::from(self.file("hsm/softhsm2.conf").to_string_lossy().as_ref());
        Ok(format!(
            include_str!("config.toml.in"),
            api = api,
            status = status,
            admin = admin,
            api_monitoring = api_monitoring,
            status_monitoring = status_monitoring,
            database = database,
            mdvm_issuer = MDVM_ISSUER,
            module = module,
            softhsm = softhsm,
            bucket = bucket,
        ))
    }

    fn database_url(&self) -> String {
        let mut url =
            format!("postgres://wallet@localhost:{}/postgres?sslmode=verify-full", self.ports.database);
        for (name, file) in
            [("sslrootcert", "ca.crt"), ("sslcert", "database-client.crt"), ("sslkey", "database-client.key")]
        {
            let path: String =
                form_urlencoded::byte_serialize(self.file("tls").join(file).as_os_str().as_encoded_bytes())
                    .collect();
            url += &format!("&{name}={}", path.replace('+', "%20").replace("%2F", "/"));
        }
        url
    }
}

impl Ports {
    fn pick(prefers_usual: bool) -> Self {
        let mut taken = Vec::new();
        let [api, status, admin, api_monitoring, status_monitoring, database] =
            [8080, 8081, 8443, 9090, 9091, 5433].map(|usual| {
                // Below the range from which the kernel gives ports to outgoing connections.
                let others = std::iter::repeat_with(|| 10_000 + u16::from_ne_bytes(random::bytes()) % 22_000);
                let mut candidates =
                    Some(usual).filter(|_| prefers_usual).into_iter().chain(others.take(1000));
                let port = candidates.find(|port| !taken.contains(port) && is_free(*port)).unwrap_or(usual);
                taken.push(port);
                port
            });
        Self { api, status, admin, api_monitoring, status_monitoring, database }
    }

    /// The servers of a stack that was killed take a moment to go.
    async fn wait_until_free(&self) -> anyhow::Result<()> {
        let all =
            [self.api, self.status, self.admin, self.api_monitoring, self.status_monitoring, self.database];
        for remaining in (0..200).rev() {
            match all.into_iter().find(|&port| !is_free(port)) {
                Some(port) if remaining == 0 => {
                    bail!("another program has port {port}, which this stack keeps")
                }
                Some(_) => tokio::time::sleep(Duration::from_millis(50)).await,
                None => break,
            }
        }
        Ok(())
    }
}

fn is_free(port: u16) -> bool {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
}

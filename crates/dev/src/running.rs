//! Starting, watching and stopping a stack's processes.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use rustix::process::Signal;
use tokio::time::sleep;
use wb_client::private_file;
use wb_client::stack::Stack;
use wb_config::Config;
use wb_protocol::status_list;
use wb_store::{List, ListState, Store};

use crate::folder::Folder;
use crate::gateway::Gateway;
use crate::postgres;
use crate::process::{self, Process};
use crate::sandbox::{Sandbox, Variables};

const START_DEADLINE: Duration = Duration::from_secs(120);

/// The processes of a stack. They stop in the reverse of the order in which they started.
pub struct Running {
    /// Where it keeps its state.
    pub folder: Folder,
    processes: Vec<Process>,
    /// They override the configuration.
    variables: Variables,
    gateway: Option<Gateway>,
}

impl Running {
    /// None is started yet.
    pub fn new(folder: Folder) -> Self {
        Self { folder, processes: Vec::new(), variables: Variables::new(), gateway: None }
    }

    /// Makes whatever the folder lacks, and starts PostgreSQL with these further settings.
    pub async fn start_database(&mut self, settings: &[&str]) -> anyhow::Result<()> {
        self.folder.provision().await?;
        self.processes.push(postgres::start(&self.folder, settings).await?);
        let store = Store::new(&self.config()?.database, 1)?;
        self.wait_for("PostgreSQL", async || Ok(store.migrate().await?)).await
    }

    /// Admits a developer's apps, and serves where their phones can reach. It comes before the servers.
    pub async fn open_to(&mut self, sandbox: &Sandbox) -> anyhow::Result<()> {
        self.variables = sandbox.variables(&self.config()?, &self.folder.ports)?;
        let config = self.config()?;
        if let Some(address) = &sandbox.listen {
            self.gateway = Some(Gateway::start(address, &self.folder, &config).await?);
        }
        Ok(())
    }

    /// Starts both servers with these variables, and waits until they are ready. `programs` is the folder of another
    /// release's.
    pub async fn start_servers(
        &mut self,
        programs: Option<&Path>,
        variables: &[(&str, &str)],
    ) -> anyhow::Result<()> {
        let config = self.config()?;
        for name in ["wb-status-publisher", "wb-api-server"] {
            let program = programs.map_or_else(|| process::sibling(name), |folder| Ok(folder.join(name)))?;
            let mut command = process::command(&program, None, "TERM");
            command.arg("--config").arg(self.folder.file("config.toml"));
            command.envs(self.variables.clone()).envs(variables.iter().copied());
            self.processes.push(Process::start(
                name,
                command,
                &self.folder.file(&format!("log/{name}.log")),
                Signal::TERM,
            )?);
        }
        let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(2)).build()?;
        for (name, address) in [
            ("the publisher", config.status.monitoring_listen),
            ("the api-server", config.api.monitoring_listen),
        ] {
            let is_ready = async || {
                let answer = client.get(format!("http://{address}/readyz")).send().await?;
                if answer.status() == 200 { Ok(()) } else { bail!(answer.text().await?) }
            };
            self.wait_for(name, is_ready).await?;
        }
        Ok(())
    }

    /// After a move to another address, entries come from the old lists for a moment, and nothing serves those there.
    pub async fn wait_for_lists_at_this_address(&mut self) -> anyhow::Result<()> {
        let Config { database, status, .. } = self.config()?;
        let store = Store::new(&database, 1)?;
        let is_stale = |list: &List| {
            let gives_entries = matches!(list.state, ListState::Spare | ListState::Open);
            gives_entries && list.uri != status_list::url(&status.public_url, list.id)
        };
        let have_moved = async || {
            ensure!(!store.lists().await?.iter().any(is_stale), "a list at the old address is still open");
            Ok(())
        };
        self.wait_for("the publisher", have_moved).await
    }

    /// The servers' configuration.
    pub fn config(&self) -> anyhow::Result<Config> {
        Ok(Config::load_with(&self.folder.file("config.toml"), &self.variables)?)
    }

    /// The process id of `postgres`, `wb-api-server` or `wb-status-publisher`.
    pub fn pid(&self, name: &str) -> Option<u32> {
        self.processes.iter().find(|process| process.name == name).and_then(Process::id)
    }

    /// What goes into `stack.json`.
    pub fn stack(&self) -> anyhow::Result<Stack> {
        Ok(Stack {
            tls_ca: self.gateway.as_ref().map(|_| self.folder.file("tls/ca.crt")),
            api_pid: self.pid("wb-api-server"),
            publisher_pid: self.pid("wb-status-publisher"),
            ..self.folder.stack(&self.config()?)
        })
    }

    /// Stops both servers, and leaves the database.
    pub async fn stop_servers(&mut self) {
        let servers = self.processes.split_off(self.processes.len().min(1));
        futures::future::join_all(servers.into_iter().map(Process::stop)).await;
    }

    /// Stops everything.
    pub async fn stop(&mut self) {
        let _ = std::fs::remove_file(self.folder.file("stack.json"));
        self.stop_servers().await;
        if let Some(database) = self.processes.pop() {
            database.stop().await;
        }
    }

    /// Writes `stack.json`, which tells others that the stack is ready.
    pub fn announce(&self) -> anyhow::Result<Stack> {
        let stack = self.stack()?;
        private_file::save(&self.folder.file("stack.json"), serde_json::to_vec_pretty(&stack)?)?;
        Ok(stack)
    }

    /// Waits until one of the processes ends by itself, and says which.
    pub async fn watch(&mut self) -> anyhow::Result<()> {
        loop {
            self.check()?;
            sleep(Duration::from_millis(200)).await;
        }
    }

    fn check(&mut self) -> anyhow::Result<()> {
        self.processes.iter_mut().try_for_each(Process::check)
    }

    async fn wait_for(
        &mut self,
        what: &str,
        is_ready: impl AsyncFn() -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let started = Instant::now();
        loop {
            self.check()?;
            match is_ready().await {
                Err(_) if started.elapsed() < START_DEADLINE => sleep(Duration::from_millis(20)).await,
                outcome => {
                    return outcome.with_context(|| {
                        format!("{what} did not get ready; see {}", self.folder.file("log").display())
                    });
                }
            }
        }
    }
}

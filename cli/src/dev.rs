//! `wbctl dev`: a whole backend on this machine, on its real parts.

mod authority;
mod folder;
mod postgres;
mod process;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use rustix::process::Signal;
use tokio::time::sleep;
use wb_config::Config;
use wb_store::Store;

pub(crate) use self::folder::Folder;
pub(crate) use self::postgres::program as postgres_program;
use self::process::Process;
use crate::output::{self, say};
use crate::stack::{self, Stack};

const START_DEADLINE: Duration = Duration::from_secs(120);

/// Run a whole backend on this machine: PostgreSQL, SoftHSM, a CA, a stand-in MDVM and both servers
#[derive(clap::Args)]
#[command(
    after_help = "It runs until interrupted, and the same folder reopens with its accounts, keys and ports.
When it is ready it writes stack.json there. Variables such as WB_STATUS__LIST_SIZE reach the servers.

Examples:
  wbctl dev --tour
  wbctl dev --dir /tmp/second-stack"
)]
pub(crate) struct Arguments {
    /// The folder for all of its state. With this option, free ports are picked [default: .wallet-backend]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// When ready, take a wallet from registration to revocation
    #[arg(long)]
    tour: bool,
    /// Start all but the two servers, so as to run them yourself
    #[arg(long, conflicts_with = "tour")]
    without_servers: bool,
}

/// The processes of a stack. They stop in the reverse of the order in which they started.
pub(crate) struct Running {
    pub(crate) folder: Folder,
    processes: Vec<Process>,
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let stop = wb_service::stop_on_signal()?;
    let path = arguments.dir.as_deref().unwrap_or(Path::new(stack::DEFAULT_DIR));
    let mut running = Running::new(Folder::open(path, arguments.dir.is_none())?);
    let serve = async {
        running.start_database(&[]).await?;
        if !arguments.without_servers {
            running.start_servers(&[]).await?;
        }
        let stack = running.stack();
        output::save(&running.folder.file("stack.json"), serde_json::to_vec_pretty(&stack)?)?;
        if arguments.tour {
            crate::wallet::tour(&stack).await?;
        }
        match arguments.without_servers {
            true => say(format_args!(
                "Start the servers with --config {:?}. Ctrl-C stops the database.",
                running.folder.file("config.toml")
            )),
            false => welcome(&running.folder, &stack, arguments.dir.is_some()),
        }
        loop {
            running.check()?;
            sleep(Duration::from_millis(200)).await;
        }
    };
    let outcome = stop.run_until_cancelled(serve).await.unwrap_or(Ok(()));
    running.stop().await;
    outcome
}

impl Running {
    pub(crate) fn new(folder: Folder) -> Self {
        Self { folder, processes: Vec::new() }
    }

    /// Makes whatever the folder lacks, and starts PostgreSQL with these further settings.
    pub(crate) async fn start_database(&mut self, settings: &[&str]) -> anyhow::Result<()> {
        self.folder.furnish().await?;
        self.processes.push(postgres::start(&self.folder, settings).await?);
        let store = Store::new(&self.config()?.database, 1)?;
        self.wait_for("PostgreSQL", async || Ok(store.migrate().await?)).await
    }

    /// Starts both servers with these variables, and waits until they are ready.
    pub(crate) async fn start_servers(&mut self, variables: &[(&str, &str)]) -> anyhow::Result<()> {
        let config = self.config()?;
        for name in ["wb-status-publisher", "wb-api-server"] {
            let mut command = process::command(&process::sibling(name)?, None, "TERM");
            command.arg("--config").arg(self.folder.file("config.toml")).envs(variables.iter().copied());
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

    pub(crate) fn config(&self) -> anyhow::Result<Config> {
        Ok(Config::load(&self.folder.file("config.toml"))?)
    }

    pub(crate) fn pid(&self, name: &str) -> Option<u32> {
        self.processes.iter().find(|process| process.name == name).and_then(Process::id)
    }

    pub(crate) fn stack(&self) -> Stack {
        Stack {
            api_pid: self.pid("wb-api-server"),
            publisher_pid: self.pid("wb-status-publisher"),
            ..self.folder.stack()
        }
    }

    pub(crate) async fn stop_servers(&mut self) {
        let servers = self.processes.split_off(self.processes.len().min(1));
        futures::future::join_all(servers.into_iter().map(Process::stop)).await;
    }

    pub(crate) async fn stop(&mut self) {
        let _ = std::fs::remove_file(self.folder.file("stack.json"));
        self.stop_servers().await;
        if let Some(database) = self.processes.pop() {
            database.stop().await;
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

fn welcome(folder: &Folder, stack: &Stack, is_elsewhere: bool) {
    let Stack { api_url, status_url, admin_url, .. } = stack;
    let wbctl = std::env::args().next().unwrap_or_else(|| "wbctl".into());
    let (stack, config, log) = (folder.file("stack.json"), folder.file("config.toml"), folder.file("log"));
    let export = if is_elsewhere {
        format!("\n  export WB_STACK={stack:?} WB_CONFIG={config:?}")
    } else {
        String::new()
    };
    say(format_args!(
        "
The backend is ready. Ctrl-C stops it.

  wallet API       {api_url}/v1/wpb/
  revocation page  {api_url}/revoke
  OpenAPI          {api_url}/openapi.json
  status lists     {status_url}/aggregation
  admin API        {admin_url}
  logs             {log}

Try this in another terminal, in the same folder:
{export}
  {wbctl} wallet register
  {wbctl} wallet attest > wia.jwt
  {wbctl} verify wia.jwt

Then paste the code that `register` printed into the revocation page, and verify again.",
        log = log.display()
    ));
}

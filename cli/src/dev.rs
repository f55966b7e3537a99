//! `wbctl dev`: a whole backend on this machine, on its real parts.

use std::path::{Path, PathBuf};

use wb_client::stack::Stack;
use wb_dev::{Folder, Running, Sandbox};

use crate::defaults;
use crate::output::say;

/// Run a whole backend on this machine: PostgreSQL, SoftHSM, a CA, test roots for phones and both servers
#[derive(clap::Args)]
#[command(
    after_help = "It runs until interrupted, and the same folder reopens with its accounts, keys and ports.
When it is ready it writes stack.json there. Variables such as WB_STATUS__LIST_SIZE reach the servers.

Examples:
  wbctl dev --tour
  wbctl dev --dir /tmp/second-stack
  wbctl dev --listen 192.168.1.20:8444 --allow-emulators"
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
    /// Add no device checks to the folder, so that only a stand-in for an outside MDVM is trusted
    #[arg(long)]
    without_devices: bool,
    #[command(flatten)]
    sandbox: Sandbox,
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let has_sandbox = arguments.sandbox != Sandbox::default();
    anyhow::ensure!(
        !(has_sandbox && arguments.without_servers),
        "the options for real apps need the servers"
    );
    let stop = wb_service::stop_on_signal()?;
    let path = arguments.dir.as_deref().unwrap_or(Path::new(defaults::DIR));
    let mut running = Running::new(Folder::open(path, arguments.dir.is_none())?);
    let serve = async {
        running.start_database(&[]).await?;
        if !arguments.without_devices {
            running.folder.add_device_checks().await?;
            running.folder.add_key_stores()?;
        }
        if !arguments.without_servers {
            running.open_to(&arguments.sandbox).await?;
            running.start_servers(None, &[]).await?;
            running.wait_for_lists_at_this_address().await?;
        }
        let stack = running.announce()?;
        if arguments.tour {
            crate::wallet::tour(&stack, None).await?;
        }
        if arguments.without_servers {
            say(format_args!(
                "Start the servers with --config {:?}. Ctrl-C stops the database.",
                running.folder.file("config.toml")
            ))
        } else {
            welcome(&running.folder, &stack, running.config()?.devices.is_some(), arguments.dir.is_some())
        }
        running.watch().await
    };
    let outcome = stop.run_until_cancelled(serve).await.unwrap_or(Ok(()));
    running.stop().await;
    outcome
}

fn welcome(folder: &Folder, stack: &Stack, checks_devices: bool, is_elsewhere: bool) {
    let Stack { api_url, status_url, admin_url, tls_ca, .. } = stack;
    let devices =
        if checks_devices { format!("\n  device checks    {api_url}/v1/mdvm/") } else { String::new() };
    let ca =
        tls_ca.as_ref().map(|file| format!("\n  CA for phones    {}", file.display())).unwrap_or_default();
    let phone = if stack.phones.is_some() { " --phone android" } else { "" };
    let wbctl = std::env::args().next().unwrap_or_else(|| "wbctl".into());
    let stack = folder.file("stack.json");
    let config = folder.file("config.toml");
    let log = folder.file("log");
    let export = if is_elsewhere {
        format!("\n  export WB_STACK={stack:?} WB_CONFIG={config:?}")
    } else {
        String::new()
    };
    say(format_args!(
        "
The backend is ready. Ctrl-C stops it.

  wallet API       {api_url}/v1/wpb/{devices}
  revocation page  {api_url}/revoke
  OpenAPI          {api_url}/openapi.json
  status lists     {status_url}/aggregation
  admin API        {admin_url}{ca}
  logs             {log}

Try this in another terminal, in the same folder:
{export}
  {wbctl} wallet register{phone}
  {wbctl} wallet attest > wia.jwt
  {wbctl} verify wia.jwt

Then paste the code that `register` printed into the revocation page, and verify again.",
        log = log.display()
    ));
}

//! Child processes that do not outlive this one, however it ends.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tokio::process::{Child, Command};
use tokio::time::timeout;

pub(crate) struct Process {
    pub(crate) name: &'static str,
    child: Child,
    log: PathBuf,
    stop_signal: Signal,
}

/// A command that gets the signal `orphan_signal` if this process dies, and runs as `user` if that is given.
pub(crate) fn command(program: &Path, user: Option<(u32, u32)>, orphan_signal: &str) -> Command {
    let mut command = Command::new("setpriv");
    if let Some((user, group)) = user {
        command
            .args([format!("--reuid={user}"), format!("--regid={group}"), "--clear-groups".into()])
            .current_dir("/");
    }
    // In a group of its own, so that Ctrl-C reaches this process alone, which stops the others in order.
    command.args(["--pdeathsig", orphan_signal]).arg(program).stdin(Stdio::null()).process_group(0);
    command
}

/// Runs a command to its end, and returns what it printed.
pub(crate) async fn output(name: &str, command: &mut Command) -> anyhow::Result<String> {
    let program = command.as_std().get_program().to_owned();
    let output = command.output().await.with_context(|| format!("cannot run {}", program.display()))?;
    ensure!(output.status.success(), "{name} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// One of this project's programs: beside this one, or on the `PATH`.
pub fn sibling(name: &str) -> anyhow::Result<PathBuf> {
    let beside = std::env::current_exe()?.with_file_name(name);
    let found = Some(beside).filter(|path| path.exists()).or_else(|| on_path(name));
    found.with_context(|| format!("{name} is neither beside wbctl nor on the PATH; install it too"))
}

pub(crate) fn on_path(name: &str) -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(name))
        .find(|path| path.exists())
}

impl Process {
    pub(crate) fn start(
        name: &'static str,
        mut command: Command,
        log: &Path,
        stop_signal: Signal,
    ) -> anyhow::Result<Self> {
        let file = std::fs::File::options().create(true).append(true).open(log)?;
        let child = command.stdout(file.try_clone()?).stderr(file).spawn();
        let child = child.with_context(|| format!("cannot start {name} through setpriv, of util-linux"))?;
        Ok(Self { name, child, log: log.into(), stop_signal })
    }

    pub(crate) fn id(&self) -> Option<u32> {
        self.child.id()
    }

    /// Fails if it has ended.
    pub(crate) fn check(&mut self) -> anyhow::Result<()> {
        let Some(status) = self.child.try_wait()? else { return Ok(()) };
        let log = std::fs::read_to_string(&self.log).unwrap_or_default();
        bail!(
            "{} ended with {status}. The last line of {} is: {}",
            self.name,
            self.log.display(),
            log.lines().last().unwrap_or_default()
        )
    }

    pub(crate) async fn stop(mut self) {
        if let Some(pid) = self.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
            let _ = kill_process(pid, self.stop_signal);
        }
        if timeout(Duration::from_secs(60), self.child.wait()).await.is_err() {
            let _ = self.child.kill().await;
        }
    }
}

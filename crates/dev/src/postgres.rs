//! A private PostgreSQL that takes only mutual TLS.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::chown;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use rustix::process::Signal;
use tokio::process::Command;

use crate::folder::Folder;
use crate::process::{self, Process};

const SETTINGS: &str = "listen_addresses = '127.0.0.1'
unix_socket_directories = ''
ssl = on
ssl_ca_file = 'ca.crt'
max_connections = 200
";

/// One of PostgreSQL's programs: from the release on the `PATH`, or else the newest of Debian's, which are not on it.
pub fn program(name: &str) -> anyhow::Result<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let installed =
        versions.map(|version| version.path()).filter(|version| version.join("bin/postgres").exists());
    let newest = installed
        .max_by_key(|version| version.file_name().and_then(|name| name.to_str()?.parse::<u32>().ok()));
    let chosen = process::on_path("postgres").and_then(|_| process::on_path(name));
    let found = chosen.or_else(|| Some(newest?.join("bin").join(name)));
    found.with_context(|| {
        format!("{name} is not installed; on Debian and Ubuntu it is in the package postgresql")
    })
}

pub(crate) async fn start(folder: &Folder, settings: &[&str]) -> anyhow::Result<Process> {
    let data = folder.file("postgres");
    let user = user()?;
    if !data.exists() {
        create(folder, &data, user).await?;
    }
    outlast_predecessor(&data).await;
    let (mut command, _open) = command("postgres", &data, user)?;
    command
        .args(["-p", &folder.ports.database.to_string()])
        .args(settings.iter().flat_map(|&setting| ["-c", setting]));
    Process::start("postgres", command, &folder.file("log/postgres.log"), Signal::INT)
}

async fn create(folder: &Folder, data: &Path, user: Option<(u32, u32)>) -> anyhow::Result<()> {
    let own = |path: &Path| chown(path, user.map(|user| user.0), user.map(|user| user.1));
    let draft = folder.file("postgres.new");
    let _ = fs::remove_dir_all(&draft);
    fs::create_dir(&draft).and_then(|()| own(&draft))?;
    let (mut initdb, _open) = command("initdb", &draft, user)?;
    process::output(
        "initdb",
        initdb.args(["--username=wallet", "--encoding=UTF8", "--no-locale", "--no-sync"]),
    )
    .await?;
    fs::write(
        draft.join("pg_hba.conf"),
        "hostssl all all 127.0.0.1/32 cert\nhostssl replication all 127.0.0.1/32 cert\n",
    )?;
    fs::write(draft.join("postgresql.auto.conf"), SETTINGS)?;
    for (from, to) in
        [("tls/ca.crt", "ca.crt"), ("tls/database.crt", "server.crt"), ("tls/database.key", "server.key")]
    {
        fs::copy(folder.file(from), draft.join(to)).and_then(|_| own(&draft.join(to)))?;
    }
    Ok(fs::rename(draft, data)?)
}

/// The file must stay open until the command has started.
fn command(name: &str, data: &Path, user: Option<(u32, u32)>) -> anyhow::Result<(Command, File)> {
    let mut command = process::command(&program(name)?, user, "INT");
    let open = File::open(data)?;
    if user.is_some() {
        // The other user may be unable to walk the path, as in a private home. An inherited descriptor needs no walk.
        rustix::io::fcntl_setfd(&open, rustix::io::FdFlags::empty())?;
        command.arg("-D").arg(format!("/proc/self/fd/{}", open.as_raw_fd()));
    } else {
        command.arg("-D").arg(data);
    }
    Ok((command, open))
}

/// PostgreSQL refuses to run as root, so root runs it as this user and group.
fn user() -> anyhow::Result<Option<(u32, u32)>> {
    if !rustix::process::geteuid().is_root() {
        return Ok(None);
    }
    let accounts = fs::read_to_string("/etc/passwd")?;
    let ids = |name: &&str| {
        let mut fields =
            accounts.lines().find(|line| line.split(':').next() == Some(name))?.split(':').skip(2);
        Some((fields.next()?.parse().ok()?, fields.next()?.parse().ok()?))
    };
    ["postgres", "nobody"]
        .iter()
        .find_map(ids)
        .map(Some)
        .context("root needs a user called postgres or nobody")
}

/// After `kill -9` the last server may still be shutting down, or its pid may be a zombie's or a stranger's.
async fn outlast_predecessor(data: &Path) {
    let lock = data.join("postmaster.pid");
    let is_running = || {
        let text = fs::read_to_string(&lock).unwrap_or_default();
        let stat = fs::read_to_string(format!("/proc/{}/stat", text.lines().next().unwrap_or("none")))
            .unwrap_or_default();
        stat.contains("(postgres) ") && !stat.contains("(postgres) Z")
    };
    for _ in 0..600 {
        if !is_running() {
            let _ = fs::remove_file(&lock);
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

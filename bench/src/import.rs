//! `wbctl import` into an empty database, against a plain `COPY` of the same rows into the same tables.

mod files;

use std::fmt;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde::Serialize;
use tokio::process::Command;
use tokio::time::timeout;
use wb_dev::Running;

use crate::psql::Psql;
use crate::{Options, usage};

/// Each starts from empty tables, with nothing left to write to disk.
const EMPTY: &str = "TRUNCATE accounts, status_entries, status_lists, invalidations; CHECKPOINT";
const COPY: &str = r"\cd :folder
\copy accounts FROM accounts.rows CSV
\copy status_entries FROM entries.rows CSV";

#[derive(Serialize)]
pub(crate) struct Imports(Vec<Import>);

#[derive(Serialize)]
struct Import {
    wallets: u32,
    seconds: f64,
    copy_seconds: f64,
    peak_mib: f64,
}

/// It leaves the database empty.
pub(crate) async fn measure(stack: &Running, options: &Options) -> anyhow::Result<Imports> {
    let mut imports = Vec::new();
    for &wallets in &options.accounts {
        let folder = tempfile::tempdir()?;
        let bar = crate::driver::progress("writing files", wallets.into());
        files::write(folder.path(), wallets, &stack.config()?.status.public_url, &bar).await?;
        bar.set_message("copying and importing");

        Psql::new(stack)?.run(EMPTY).await?;
        let started = Instant::now();
        Psql::new(stack)?.set("folder", folder.path().display()).run(COPY).await?;
        let copy_seconds = started.elapsed().as_secs_f64();
        let copied = contents(stack).await?;

        Psql::new(stack)?.run(EMPTY).await?;
        let started = Instant::now();
        let peak_mib = import(stack, folder.path()).await?;
        imports.push(Import { wallets, seconds: started.elapsed().as_secs_f64(), copy_seconds, peak_mib });
        ensure!(contents(stack).await? == copied, "the import and the copy have written different rows");
    }
    Psql::new(stack)?.run(EMPTY).await?;
    Ok(Imports(imports))
}

/// Returns its peak memory, as last seen before it ended.
async fn import(stack: &Running, folder: &Path) -> anyhow::Result<f64> {
    let mut command = Command::new(wb_dev::sibling("wbctl")?);
    command.arg("import").arg(folder).arg("--config").arg(stack.folder.file("config.toml"));
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true).spawn()?;
    let pid = child.id().context("the import has ended at once")?;
    let mut peak = 0.0;
    let mut end = std::pin::pin!(child.wait_with_output());
    loop {
        peak = usage::peak_mib(pid).unwrap_or(peak);
        if let Ok(output) = timeout(Duration::from_millis(20), &mut end).await {
            let output = output?;
            ensure!(
                output.status.success(),
                "the import failed: {}",
                String::from_utf8_lossy(&output.stderr)
            );
            return Ok(peak);
        }
    }
}

/// A checksum of both tables, but for the numbers that the database gives to lists.
async fn contents(stack: &Running) -> anyhow::Result<String> {
    let script = "SELECT sum(hash_record(accounts)) FROM accounts;
                  SELECT sum(hash_record((account, client_instance, expires_at, idx))) FROM status_entries";
    Psql::new(stack)?.run(script).await
}

impl fmt::Display for Imports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |import: &Import| {
            [
                import.wallets.to_string(),
                format!("{:.1}", import.seconds),
                format!("{:.1}", import.copy_seconds),
                format!("{:.2}", import.seconds / import.copy_seconds),
                format!("{:.0}", import.peak_mib),
            ]
        };
        let heading = ["wallets imported", "seconds", "of a plain COPY", "ratio", "peak MiB"];
        f.write_str(&wb_display::table(heading, self.0.iter().map(row)))
    }
}

//! `wbctl export`: every wallet, in the files that `wbctl import` reads.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use futures::TryStreamExt;
use indicatif::ProgressBar;
use serde_json::json;
use tempfile::NamedTempFile;
use wb_config::Config;
use wb_protocol::transfer::{ACCOUNTS, DEVICES, ENTRIES, LISTS};
use wb_store::{Export, Lines, Store};

use crate::{ConfigFile, output};

/// Write every account, status list, entry and device to a folder, from one snapshot of the database
#[derive(clap::Args)]
#[command(
    after_help = "The servers may run meanwhile. The files are personal data, and only their owner may read them.

Example:
  wbctl export moving --config config.toml"
)]
pub(crate) struct Arguments {
    /// The folder for accounts.csv, lists.csv, entries.csv and, if there are any, devices.csv. None may exist yet
    folder: PathBuf,
    #[command(flatten)]
    file: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(Arguments { folder, file, json }: Arguments) -> anyhow::Result<()> {
    let store = Store::new(&Config::load(&file.config)?.database, 1)?;
    let paths = [DEVICES, LISTS, ENTRIES, ACCOUNTS].map(|name| folder.join(name));
    for path in &paths {
        ensure!(path.symlink_metadata().is_err(), "{} exists; name a new folder", path.display());
    }
    ensure!(store.has_tables().await?, "the database has no backend's tables");
    let cannot_write = || format!("cannot write to {}", folder.display());
    std::fs::create_dir_all(&folder).with_context(cannot_write)?;

    let stop = wb_service::stop_on_signal()?;
    let export = store.export().await?;
    let files = stop.run_until_cancelled(write_all(&export, &folder)).await.context("interrupted")??;
    let [devices, lists, entries, accounts] = files.each_ref().map(|(_, rows)| *rows);
    // Only now, so that a folder with the last of them is whole. The first is left out if it is empty.
    for ((file, _), path) in files.into_iter().zip(&paths).skip(usize::from(devices == 0)) {
        file.persist_noclobber(path).with_context(cannot_write)?;
    }
    export.finish().await?;
    if json {
        let mut counts = json!({"lists": lists, "accounts": accounts, "entries": entries});
        if devices > 0 {
            counts["devices"] = devices.into();
        }
        output::json(&counts);
    } else {
        let devices = if devices > 0 { format!("{devices} devices, ") } else { String::new() };
        output::say(format_args!(
            "Exported {accounts} accounts, {devices}{lists} lists and {entries} entries."
        ));
    }
    Ok(())
}

async fn write_all(export: &Export, folder: &Path) -> anyhow::Result<[(NamedTempFile, u64); 4]> {
    let bar = output::progress("exporting", export.estimate().await?);
    Ok([
        write(export.devices().await?, folder, &bar).await?,
        write(export.lists().await?, folder, &bar).await?,
        write(export.entries().await?, folder, &bar).await?,
        write(export.accounts().await?, folder, &bar).await?,
    ])
}

/// A file that is deleted unless it is given its name, and the number of its rows.
async fn write(mut lines: Lines, folder: &Path, bar: &ProgressBar) -> anyhow::Result<(NamedTempFile, u64)> {
    let cannot_write = || format!("cannot write to {}", folder.display());
    let file = NamedTempFile::with_prefix_in("unfinished-", folder).with_context(cannot_write)?;
    let mut writer = BufWriter::with_capacity(1 << 16, file.as_file());
    let mut count = 0;
    while let Some(line) = lines.try_next().await? {
        writer.write_all(&line).with_context(cannot_write)?;
        bar.inc(1);
        count += 1;
    }
    writer.flush().and_then(|()| file.as_file().sync_all()).with_context(cannot_write)?;
    drop(writer);
    Ok((file, count - 1))
}

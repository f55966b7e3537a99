//! `wbctl import`: taking over another backend's wallets.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use indicatif::ProgressBar;
use jiff::Timestamp;
use url::Url;
use wb_config::Config;
use wb_lists::reconciliation::keep_until;
use wb_protocol::transfer::{ACCOUNTS, DEVICES, ENTRIES, ImportError, LISTS, List, MAX_ERRORS};
use wb_sheets::folder::Folder;
use wb_store::{DeviceCounts, Import, Store, Summary};

use crate::ConfigFile;
use crate::output::{self, say};

/// Add the wallets, status lists and revocations of another backend
#[derive(clap::Args)]
#[command(
    after_help = "It checks the whole folder first. It may be interrupted and repeated while the servers run,
and a later import adds what is new. docs/guides/move-in.md has the steps.

Examples:
  wbctl import moving --config config.toml --dry-run
  wbctl import moving --config config.toml"
)]
pub(crate) struct Arguments {
    /// The folder with accounts.csv, lists.csv, entries.csv and perhaps devices.csv
    folder: PathBuf,
    #[command(flatten)]
    file: ConfigFile,
    /// Check the folder and report what would be done, and import nothing
    #[arg(long)]
    dry_run: bool,
    /// Delete an account that the folder lacks if a row has its key or MDVM id, as after the wallet deleted it at the
    /// source and registered again
    #[arg(long)]
    replace_deleted: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A place in a file. Its progress is the bar's, after the files before it.
#[derive(Clone)]
struct Source<'a> {
    file: &'a File,
    position: u64,
    before: u64,
    bar: &'a ProgressBar,
}

pub(crate) async fn run(
    Arguments { folder, file, dry_run, replace_deleted, json }: Arguments,
) -> anyhow::Result<()> {
    let config = Config::load(&file.config)?;
    let now = Timestamp::now();
    let files = [open(&folder, LISTS)?, open(&folder, ACCOUNTS)?, open(&folder, ENTRIES)?];
    let has_devices = folder.join(DEVICES).symlink_metadata().is_ok();
    let devices = has_devices.then(|| open(&folder, DEVICES)).transpose()?;
    let bar = output::progress_in_bytes("reading");
    let mut total = 0;
    let mut source = |file, length| {
        total += length;
        Source { file, position: 0, before: total - length, bar: &bar }
    };
    let [lists, accounts, entries] = files.each_ref().map(|(file, length)| source(file, *length));
    let devices = devices.as_ref().map(|(file, length)| source(file, *length));
    bar.set_length(total);
    let mut folder =
        Folder::new(accounts, lists, entries, devices).or_else(|error| refuse(&bar, &[error]))?;
    bar.suspend(|| folder.warnings().for_each(|warning| eprintln!("{warning}")));

    let store = Store::new(&config.database, 1)?;
    store.migrate().await?;
    let mut import = store.import().await?;
    read(&mut folder, &mut import, &config.status.public_url, &bar, now).await?;
    bar.finish_and_clear();

    let waiting = output::waiting("checking");
    let checked = import.check(replace_deleted).await?.or_else(|errors| refuse(&waiting, &errors))?;
    let bar = output::progress(if dry_run { "comparing" } else { "writing" }, checked.accounts());
    let progress = |done| {
        if !waiting.is_finished() {
            waiting.finish_and_clear();
            bar.reset();
        }
        bar.set_position(done);
    };
    let summary = checked.write(dry_run, keep_until(now, &config), now, progress).await;
    let summary = summary.context("the import has stopped; run it again")?;
    drop((waiting, bar));

    if json {
        output::json(&summary);
    } else {
        print(&summary, dry_run);
    }
    if let count @ 1.. = summary.valid_accounts_with_invalid_entries {
        eprintln!(
            "WARNING {count} accounts are valid in {ACCOUNTS} and own an entry that is INVALID in {LISTS}. The import \
             does not revoke them. If the files are not from one snapshot, export them again"
        );
    }
    Ok(())
}

/// With its length. Each is read more than once, so a pipe will not do.
fn open(folder: &Path, name: &str) -> anyhow::Result<(File, u64)> {
    let path = folder.join(name);
    let context = || format!("cannot read {}", path.display());
    let metadata = path.metadata().with_context(context)?;
    ensure!(metadata.is_file(), "{}: it is not a plain file", context());
    Ok((File::open(&path).with_context(context)?, metadata.len()))
}

async fn read(
    folder: &mut Folder<Source<'_>>,
    import: &mut Import,
    base: &Url,
    bar: &ProgressBar,
    now: Timestamp,
) -> anyhow::Result<()> {
    let mut errors = Vec::new();
    let mut elsewhere = Vec::new();
    let note_if_elsewhere = |list: &List| {
        if list.object.is_none() {
            elsewhere.push(list.uri.clone());
        }
    };
    // Not collected, since the bits of each may take megabytes.
    import.add_lists(valid_rows(folder.lists(base), &mut errors).inspect(note_if_elsewhere)).await?;
    let has_valid_lists = errors.is_empty();
    import.add_accounts(valid_rows(folder.accounts(now), &mut errors)).await?;
    // Or each entry of a bad list would be an error too.
    if has_valid_lists {
        import.add_entries(valid_rows(folder.entries(), &mut errors)).await?;
    }
    if let Some(devices) = folder.devices(now) {
        import.add_devices(valid_rows(devices, &mut errors)).await?;
    }
    if !errors.is_empty() {
        return refuse(bar, &errors);
    }
    if let Some(uri) = elsewhere.first() {
        bar.suspend(|| {
            eprintln!(
                "WARNING {} lists, such as {uri}, are not below status.public_url, {base}. Each is stored under its \
                 UUID. Route their URIs to the publishers or to those objects, or issuers will miss revocations",
                elsewhere.len()
            );
        });
    }
    Ok(())
}

/// The rows that have no error, until there are errors enough to report.
fn valid_rows<T>(
    mut rows: impl Iterator<Item = Result<T, ImportError>>,
    errors: &mut Vec<ImportError>,
) -> impl Iterator<Item = T> {
    std::iter::from_fn(move || {
        while errors.len() < MAX_ERRORS {
            match rows.next()? {
                Ok(row) => return Some(row),
                Err(error) => errors.push(error),
            }
        }
        None
    })
}

fn refuse<T>(bar: &ProgressBar, errors: &[ImportError]) -> anyhow::Result<T> {
    bar.finish_and_clear();
    for error in errors {
        eprintln!("{error}");
    }
    let more = if errors.len() == MAX_ERRORS { ", and may have more faults than these" } else { "" };
    bail!("the folder is refused{more}; nothing was imported")
}

fn print(summary: &Summary, dry_run: bool) {
    say(if dry_run { "A dry run. Nothing was imported; a real one would do this:" } else { "Done:" });
    let row = |name: &str, counts: [u64; 4]| {
        let [all, added, changed, skipped] = counts.map(|count| count.to_string());
        [name.into(), all, added, changed, skipped]
    };
    let Summary { lists, accounts, entries, devices, .. } = *summary;
    let devices = devices.map(|DeviceCounts { devices, added_devices, changed_devices, skipped_devices }| {
        row("devices", [devices, added_devices, changed_devices, skipped_devices])
    });
    say(wb_display::table(
        ["", "IN THE FOLDER", "ADDED", "CHANGED", "SKIPPED"],
        [
            row("lists", [lists, summary.added_lists, summary.changed_lists, 0]),
            row(
                "accounts",
                [accounts, summary.added_accounts, summary.changed_accounts, summary.skipped_accounts],
            ),
            row(
                "entries",
                [entries, summary.added_entries, summary.changed_entries, summary.ownerless_entries],
            ),
        ]
        .into_iter()
        .chain(devices),
    ));
    for (count, what) in [
        (summary.revoked_accounts, "accounts that were valid or barred here are revoked"),
        (summary.deleted_accounts, "accounts are deleted, as they were at the source"),
        (summary.skipped_accounts, "accounts are skipped, because they were deleted here"),
        (summary.ownerless_entries, "entries are skipped, because their accounts are gone"),
    ] {
        if count > 0 {
            say(format_args!("{count} {what}."));
        }
    }
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let length = self.file.read_at(buffer, self.position)?;
        self.position += length as u64;
        self.bar.set_position(self.before + self.position);
        Ok(length)
    }
}

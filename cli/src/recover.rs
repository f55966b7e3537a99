//! `wbctl recover`: the report on a database that has gone back, and the decision that is left to a person.

use jiff::Timestamp;
use wb_bucket::Bucket;
use wb_config::{Config, file};
use wb_lists::NotOurs;
use wb_lists::reconciliation::Reconciliation;
use wb_lists::recovery::{Recovery, Report};
use wb_store::{Claim, Names, Store};

use crate::ConfigFile;
use crate::output::{self, say};

/// Reconcile a database that was restored from a backup with the status lists in the bucket
#[derive(clap::Args)]
#[command(after_help = "The publishers do this by themselves, except for --invalidate-unowned.
It may be run again, and needs no HSM. docs/guides/restore.md explains the report.

Examples:
  wbctl recover --config config.toml --dry-run
  wbctl recover --config config.toml")]
pub(crate) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// Report what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also make INVALID, for good, every entry that no account owns, such as those given after the backup
    #[arg(long)]
    invalidate_unowned: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(
    Arguments { file, dry_run, invalidate_unowned, json }: Arguments,
) -> anyhow::Result<()> {
    let config = Config::load(&file.config)?;
    let chain = file::chain("status_key.certificate_file", &config.status_key.certificate_file)?;
    let store = &Store::for_backend(&config, 1)?;
    let bucket = &Bucket::new(&config.bucket)?;
    if let Claim::OtherBackend(name) =
        store.check(&Names::of(&config), Some(chain.key()), Timestamp::now()).await?.claim
    {
        return Err(NotOurs::Database(name).into());
    }
    if !dry_run {
        store.migrate().await?;
    }
    let reconciliation =
        Reconciliation { config: &config, store, bucket, key: chain.key(), actor: "wbctl recover" };
    let recovery = Recovery { reconciliation, invalidate_unowned, dry_run };
    let report = recovery.run(Timestamp::now()).await?;
    if report.has_rival {
        eprintln!(
            "warning: nothing is taken from the bucket, since another database has written there while this one ran on"
        );
    }
    if json {
        output::json(&report)
    } else if dry_run && report.is_healthy && !invalidate_unowned {
        say(
            "All is well: the database has everything that the bucket has, and shows no sign of having gone back.",
        )
    } else {
        print(&report, dry_run)
    }
    Ok(())
}

fn print(report: &Report, dry_run: bool) {
    say(if dry_run { "A dry run. Nothing was changed; a real one would do this:" } else { "Done:" });
    for (count, what) in [
        (report.closed_lists, "lists closed, so that no index is given twice"),
        (report.adopted_lists, "lists adopted from the bucket"),
        (report.restored_entries, "INVALID entries taken back from the bucket"),
        (report.revoked_accounts, "accounts revoked, because they own an INVALID entry"),
        (report.invalidated_entries, "unowned entries made INVALID"),
    ] {
        say(format_args!("{count:>10} {what}"));
    }
    say("Beyond recovery:");
    say("  Accounts made after the backup, whose wallets must register again unless an import is repeated.");
    say("  Deletions after the backup. Those accounts are back, and revoked if they had an entry.");
    say("  Revocations after the backup that were not published, or of wallets that had no entry in it.\n  \
         Ask the MDVM and PID Providers to repeat theirs.");
    if report.unowned_entries > report.invalidated_entries {
        say(format_args!(
            "  The owners of entries given after the backup. They are among {} VALID entries that no account owns, and no\n  \
             revocation reaches them. --invalidate-unowned makes them all INVALID.",
            report.unowned_entries
        ));
    }
    for list in &report.unreadable_lists {
        say(format_args!("  List {list}, which is missing from the bucket or signed by no known key."));
    }
}

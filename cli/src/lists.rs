//! `wbctl lists`: the status lists, as the database has them.

use jiff::Timestamp;
use serde_json::json;
use wb_config::Config;
use wb_store::{List, Store};

use crate::{ConfigFile, output};

/// Show each status list's state, fill, last publication and expiry
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wbctl lists --config /etc/wallet-backend/config.toml")]
pub(crate) struct Arguments {
    #[command(flatten)]
    file: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let lists = Store::new(&Config::load(&arguments.file.config)?.database, 1)?.lists().await?;
    if arguments.json {
        output::json(&lists.iter().map(object).collect::<Vec<_>>());
    } else {
        output::say(wb_display::table(
            ["LIST", "STATE", "SIZE", "FILL", "PUBLISHED", "EXPIRES", "PROMISED UNTIL"],
            lists.iter().map(row),
        ));
    }
    Ok(())
}

fn object(list: &List) -> serde_json::Value {
    json!({
        "id": list.id,
        "uri": list.uri,
        "object": list.object,
        "state": list.state.name(),
        "size": list.size,
        "reserved": list.reserved,
        "published_at": list.published_at,
        "expires_at": list.token_expires_at,
        "promised_until": list.promised_until,
        "needs_recovery": list.was_behind,
    })
}

fn row(list: &List) -> [String; 7] {
    let time = |time: Option<Timestamp>| time.map_or("never".into(), |time| format!("{time:.0}"));
    [
        list.id.to_string(),
        format!("{}{}", list.state.name(), if list.was_behind { ", behind the bucket" } else { "" }),
        list.size.to_string(),
        format!("{:.1}%", 100.0 * f64::from(list.reserved) / f64::from(list.size)),
        time(list.published_at),
        time(list.token_expires_at),
        time(Some(list.promised_until)),
    ]
}

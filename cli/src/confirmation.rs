//! Having a count repeated before that many wallets are revoked.

use anyhow::{Context, ensure};

/// Asks for it, unless it is `given`. `options` is what a script passes in place of an answer.
pub(crate) fn confirm(count: u64, given: Option<u64>, options: &str) -> anyhow::Result<()> {
    if let Some(given) = given {
        ensure!(given == count, "nothing was revoked, since --confirm is not that number; give {options}");
        return Ok(());
    }
    eprint!("Revoking them cannot be undone. Type that number to go on: ");
    let mut typed = String::new();
    std::io::stdin().read_line(&mut typed).context("nothing was revoked")?;
    let is_repeated = typed.trim() == count.to_string();
    ensure!(is_repeated, "nothing was revoked, since that is not the number; a script gives {options}");
    Ok(())
}

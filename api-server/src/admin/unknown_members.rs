//! Reading a call that revokes or erases. Both are final, so a call that may have meant less than it would do is refused.

use std::collections::BTreeSet;

use axum::http::Uri;
use serde::de::DeserializeOwned;
use serde_ignored::Path;

use crate::error::Refusal;
use crate::operations::json;

/// The members of the calls, of a selector and of a status entry.
const MEMBERS: [&str; 14] = [
    "after",
    "dry_run",
    "key_store",
    "policy_version",
    "reason",
    "registered_before",
    "revoke",
    "wallets",
    "key_thumbprint",
    "mdvm_wi_id",
    "status",
    "wpb_wi_id",
    "idx",
    "uri",
];
/// How many ignored members an answer names, and how many characters of each.
const MAX_NAMED: usize = 20;
const MAX_NAME_LENGTH: usize = 100;

/// Reads a call that revokes only the wallets that it names. Returns the members that it ignored too.
pub(super) fn read_tolerantly<T: DeserializeOwned>(
    uri: &Uri,
    body: &[u8],
) -> Result<(T, Vec<String>), Refusal> {
    if uri.query().is_some_and(|query| !query.is_empty()) {
        return Err(Refusal::Malformed(
            "this route takes no query; put dry_run and all else into the body".into(),
        ));
    }
    let call = json(body)?;
    let mut ignored = BTreeSet::new();
    let mut typo = None;
    let note = |path: Path<'_>| {
        let Path::Map { key, .. } = &path else { return };
        if let Some(meant) = meant_by(key) {
            typo.get_or_insert_with(|| {
                format!("{} is not read; is it {meant}?", wb_display::quote(&name_of(&path)))
            });
        } else if ignored.len() < MAX_NAMED {
            ignored.insert(name_of(&path));
        }
    };
    // It has been read once, so this cannot fail.
    let _: Result<T, _> = serde_ignored::deserialize(&mut serde_json::Deserializer::from_slice(body), note);
    match typo {
        Some(typo) => Err(Refusal::Malformed(format!("nothing was done, since the member {typo}"))),
        None => Ok((call, ignored.into_iter().collect())),
    }
}

/// Reads a call that erases, or revokes wallets which it does not name. An unknown member may have been meant to spare some.
pub(super) fn read_strictly<T: DeserializeOwned>(uri: &Uri, body: &[u8]) -> Result<T, Refusal> {
    let (call, ignored) = read_tolerantly(uri, body)?;
    match ignored.first() {
        Some(name) => Err(Refusal::Malformed(format!(
            "nothing was done, since this call has no member {}",
            wb_display::quote(name)
        ))),
        None => Ok(call),
    }
}

/// The known member that an ignored one differs from only in case, `_` or `-`, or the `dry_run` that is out of place.
fn meant_by(name: &str) -> Option<String> {
    let plain_name = normalize(name);
    match MEMBERS.into_iter().find(|member| normalize(member) == plain_name)? {
        "dry_run" => Some("dry_run, beside reason".into()),
        member => (member != name).then(|| member.into()),
    }
}

/// A name without what a typo changes in it.
pub(super) fn normalize(name: &str) -> String {
    name.replace(['_', '-'], "").to_lowercase()
}

/// Such as `wallets[].note`, so that a member of every selector is named once.
fn name_of(path: &Path<'_>) -> String {
    let name = match path {
        Path::Root => String::new(),
        Path::Seq { parent, .. } => format!("{}[]", name_of(parent)),
        Path::Map { parent: Path::Root, key } => key.clone(),
        Path::Map { parent, key } => format!("{}.{key}", name_of(parent)),
        Path::Some { parent } | Path::NewtypeStruct { parent } | Path::NewtypeVariant { parent } => {
            name_of(parent)
        }
    };
    name.chars().take(MAX_NAME_LENGTH).collect()
}

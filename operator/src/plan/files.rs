//! Finding the files that the spec names.

use std::collections::BTreeMap;

use super::Finding;
use crate::api::File;
use crate::kind::Kind;
use crate::observed::{Observed, Source};
use crate::resources::configuration;
use crate::resources::settings::{self, JOB_CONFIG_KEY, SPEC_KEY, key_for};

/// The content of the settings that the spec asks for, or all that is missing for it.
pub(super) fn wanted_settings(seen: &Observed) -> Result<BTreeMap<String, Vec<u8>>, Vec<Finding>> {
    let (spec, mut content, mut missing) = (&seen.backend.spec, BTreeMap::new(), Vec::new());
    for named in settings::copied_files(spec) {
        match file(seen, named.field, &named.file) {
            Ok(bytes) => drop(content.insert(key_for(&named.path), bytes.to_vec())),
            Err(finding) => missing.push(finding),
        }
    }
    for named in settings::copied_secrets(spec) {
        match source(seen, named.field, &(Kind::Secret, named.secret)) {
            Ok(files) => content.extend(
                files.iter().map(|(key, bytes)| (key_for(&format!("{}/{key}", named.folder)), bytes.clone())),
            ),
            Err(finding) => missing.push(finding),
        }
    }
    missing.extend(
        settings::mounted_files(spec).iter().filter_map(|named| file(seen, named.field, &named.file).err()),
    );
    match configuration::file(spec, ["no WIA key", "no status key"]) {
        Ok(toml) => {
            content.extend([(JOB_CONFIG_KEY.into(), toml.into()), (SPEC_KEY.into(), settings::frozen(spec))])
        }
        Err(error) => missing.push(Finding::new(
            "InvalidSpec",
            format!("the servers would refuse their configuration: {error}"),
        )),
    }
    missing.dedup();
    if missing.is_empty() { Ok(content) } else { Err(missing) }
}

pub(super) fn file<'a>(seen: &'a Observed, field: &str, file: &File) -> Result<&'a [u8], Finding> {
    let (kind, name) = file.source();
    let bytes = source(seen, field, &file.source())?.get(&file.key).map(Vec::as_slice);
    let message = || format!("the {kind} {name} has no key {}, which spec.{field} needs; add it", file.key);
    bytes.ok_or_else(|| Finding::new(format!("Missing{kind}"), message()))
}

fn source<'a>(
    seen: &'a Observed,
    field: &str,
    source: &Source,
) -> Result<&'a BTreeMap<String, Vec<u8>>, Finding> {
    let (kind, name) = source;
    let message = || format!("the {kind} {name}, which spec.{field} names, does not exist; create it");
    seen.sources.get(source).ok_or_else(|| Finding::new(format!("Missing{kind}"), message()))
}

//! What goes into a settings Secret: the files that the spec names, the spec, and the Jobs' and relays' configuration.

use std::collections::BTreeMap;

use wb_crd::{BackendSpec, Kind};

use crate::observed::Sources;
use crate::plan::files::{file, source};
use crate::plan::outcome::Notice;
use crate::resources::settings::{self, JOB_CONFIG_KEY, RELAY_CONFIG_KEY, SPEC_KEY, Settings, key_for};
use crate::resources::{configuration, files};

/// A Secret's keys and values.
pub(super) type Content = BTreeMap<String, Vec<u8>>;

/// The content that a spec asks for, or all that is missing for it.
pub(super) fn of(spec: &BackendSpec, sources: &Sources) -> Result<Content, Vec<Notice>> {
    collect(spec, sources, None)
}

/// Likewise, but with the events and the brokers' files of other settings.
pub(super) fn with_events_of(
    other: &Settings<'_>,
    spec: &BackendSpec,
    sources: &Sources,
) -> Result<Content, Vec<Notice>> {
    let spec = BackendSpec { events: other.spec.events.clone(), ..spec.clone() };
    collect(&spec, sources, Some(other.event_files()))
}

fn collect(
    spec: &BackendSpec,
    sources: &Sources,
    event_files: Option<Content>,
) -> Result<Content, Vec<Notice>> {
    let mut to_copy = files::copied_files(spec);
    if event_files.is_some() {
        to_copy.retain(|named| !named.path.starts_with(files::EVENTS_FOLDER));
    }
    let mut content = event_files.unwrap_or_default();
    let mut missing = Vec::new();

    for named in to_copy {
        match file(sources, named.field, &named.file) {
            Ok(bytes) => {
                content.insert(key_for(&named.path), bytes.to_vec());
            }
            Err(notice) => missing.push(notice),
        }
    }
    for named in files::copied_secrets(spec) {
        match source(sources, named.field, &(Kind::Secret, named.secret)) {
            Ok(files) => {
                for (key, bytes) in files {
                    content.insert(key_for(&format!("{}/{key}", named.folder)), bytes.clone());
                }
            }
            Err(notice) => missing.push(notice),
        }
    }
    // These are not copied, but no pod would start without them.
    for named in files::mounted_files(spec) {
        if let Err(notice) = file(sources, named.field, &named.file) {
            missing.push(notice);
        }
    }
    match configuration::without_keys(spec) {
        Ok(config) => {
            content.insert(SPEC_KEY.into(), settings::frozen(spec));
            content.insert(JOB_CONFIG_KEY.into(), config.to_toml().into());
            if let Some(toml) = configuration::relay_file(config) {
                content.insert(RELAY_CONFIG_KEY.into(), toml.into());
            }
        }
        Err(error) => {
            let message = format!("the servers would refuse their configuration: {error}");
            missing.push(Notice::new("InvalidSpec", message));
        }
    }
    missing.dedup();
    if missing.is_empty() { Ok(content) } else { Err(missing) }
}

//! Notice the files that the spec names.

use std::collections::BTreeMap;

use wb_crd::File;

use super::outcome::Notice;
use crate::observed::{Source, Sources};

pub(super) fn file<'a>(sources: &'a Sources, field: &str, file: &File) -> Result<&'a [u8], Notice> {
    let (kind, name) = file.source();
    let bytes = source(sources, field, &file.source())?.get(&file.key).map(Vec::as_slice);
    let message = || format!("the {kind} {name} has no key {}, which spec.{field} needs; add it", file.key);
    bytes.ok_or_else(|| Notice::new(format!("Missing{kind}"), message()))
}

pub(super) fn source<'a>(
    sources: &'a Sources,
    field: &str,
    source: &Source,
) -> Result<&'a BTreeMap<String, Vec<u8>>, Notice> {
    let (kind, name) = source;
    let message = || format!("the {kind} {name}, which spec.{field} names, does not exist; create it");
    sources.get(source).ok_or_else(|| Notice::new(format!("Missing{kind}"), message()))
}

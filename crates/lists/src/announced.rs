//! What the aggregation in the bucket tells of lists that the database may have forgotten.

use url::Url;
use wb_bucket::Object;
use wb_protocol::id::ListId;
use wb_protocol::json;
use wb_protocol::status_list::{self, Aggregation};

/// The URIs in a stored aggregation. One that is missing or damaged has none.
pub fn uris(aggregation: Option<&Object>) -> Vec<String> {
    let read = aggregation.and_then(|stored| json::read::<Aggregation>(&stored.body).ok());
    read.unwrap_or_default().status_lists
}

/// The name that a list has in the bucket if it was imported under `base`, unless that is just its id.
pub fn path(base: &Url, uri: &str) -> Option<String> {
    let id = status_list::id_of(uri)?.to_string();
    status_list::path_below(base, uri).filter(|path| *path != id && status_list::can_name_an_object(path))
}

/// The list that a URI names, with each name that it may have in the bucket: its [`path`], and its id.
pub fn objects(base: &Url, uri: &str) -> Vec<(ListId, String)> {
    let Some(id) = status_list::id_of(uri) else { return Vec::new() };
    path(base, uri).into_iter().chain([id.to_string()]).map(|name| (id, name)).collect()
}

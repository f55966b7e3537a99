//! Whether the database takes all the connections that a backend may open.

use serde::{Deserialize, Serialize};

use crate::Database;

/// The lowest of a database's limits on connections.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ConnectionLimit {
    /// Where it is set, such as `max_connections`.
    pub source: String,
    /// What it leaves to an ordinary user.
    pub allowed: u32,
}

impl ConnectionLimit {
    /// What is wrong, if so many replicas with this `database.connections` and so many relays could exceed it.
    pub fn warning(
        &self,
        connections: u32,
        checks_devices: bool,
        replicas: u32,
        relays: u32,
    ) -> Option<String> {
        let for_devices = if checks_devices { Database::DEVICE_CONNECTIONS } else { 0 };
        let of_a_replica = connections
            + Database::REVOCATION_CONNECTIONS
            + for_devices
            + Database::PUBLISHER_CONNECTIONS
            + 1;
        // A rolling update adds a quarter, and as many that are terminating keep their connections meanwhile.
        let most_replicas = replicas + 2 * replicas.div_ceil(4);
        let most_relays = relays + relays.min(1);
        let needed = most_replicas * of_a_replica + most_relays * Database::RELAY_CONNECTIONS;
        let Self { source, allowed } = self;
        (needed > *allowed).then(|| {
            format!(
                "the servers may open {needed} connections during an update, and {source} allows {allowed}; \
                 raise it, lower database.connections or use a pooler"
            )
        })
    }
}

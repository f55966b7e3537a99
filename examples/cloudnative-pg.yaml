# The database of docs/guides/production.md, for CloudNativePG 1.28 or later. It has no backups yet.
apiVersion: postgresql.cnpg.io/v1
kind: Cluster
metadata:
  name: wallet-db
spec:
  instances: 3
  affinity:
    # One instance to a node.
    podAntiAffinityType: required
  bootstrap:
    initdb: {database: wallet, owner: wallet}
  postgresql:
    # Without this, replication is asynchronous, and a failover can lose revocations that were acknowledged.
    synchronous:
      method: any
      number: 1
      # Writes wait while no standby is in reach.
      dataDurability: required
      # A standby is promoted only if it is known to have every acknowledged commit.
      failoverQuorum: true
    parameters:
      max_connections: "200"
  storage:
    size: 50Gi

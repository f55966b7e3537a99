# The outgoing connections of the servers and Jobs in docs/guides/production.md, which fills in the variables.
# Once it is applied, these pods can reach nothing else, unless another policy allows it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: wallet-egress
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: wallet-backend, app.kubernetes.io/instance: wallet}
  policyTypes: [Egress]
  egress:
    # DNS. A cache on each node, such as NodeLocal DNSCache, needs an ipBlock with its address.
    - to:
        - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: kube-system}}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    # The database.
    - to:
        - podSelector: {matchLabels: {cnpg.io/cluster: wallet-db}}
      ports: [{port: 5432}]
    # The HSM.
    - to:
        - ipBlock: {cidr: "${HSM_NETWORK}"}
      ports:
        - port: ${HSM_PORT}
    # The bucket, Google's status list and an outside MDVM's CRLs. A NetworkPolicy cannot name hosts, so add `to` if you know their networks.
    - ports: [{port: 443}, {port: 80}]

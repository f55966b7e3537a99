# The issuer of docs/guides/production.md, which certifies the signing keys.
# It is no ClusterIssuer, because every namespace could ask one of those for a certificate that can sign WIAs.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: wallet-provider
spec:
  ca:
    secretName: issuing-ca

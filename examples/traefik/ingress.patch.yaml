# A merge patch of a WalletBackend: an Ingress with TLS. docs/guides/ingress.md has the commands for this folder.
spec:
  httpRoute: null
  ingress:
    className: traefik
    tlsSecret: wallet-tls
    annotations:
      traefik.ingress.kubernetes.io/router.entrypoints: websecure
      traefik.ingress.kubernetes.io/router.tls: "true"

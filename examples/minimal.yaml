# The least that a WalletBackend must say. docs/reference/resources.md lists every field.
apiVersion: walletbackend.dev/v1alpha1
kind: WalletBackend
metadata:
  name: wallet
spec:
  image: registry.example.org/wallet-backend:0.3.0
  provider:
    issuer: https://wallet.example.org
    clientId: org.example.wallet
    walletName: Example Wallet
    walletVersion: "1.0"
    walletCertification: https://wallet.example.org/certification
  api:
    publicUrl: https://wallet.example.org
  status:
    publicUrl: https://wallet.example.org/status
  mdvm:
    issuers:
      - issuer: https://mdvm.example.org
        jwksUrl: https://mdvm.example.org/jwks.json
  database:
    url: postgres://wallet@database.example.org/wallet
    ca: {secret: database-client, key: ca.crt}
    tlsSecret: database-client
  hsm:
    moduleImage: registry.example.org/hsm-client:1.0
    module: /opt/hsm/lib/libvendor-pkcs11.so
    tokenLabel: wallet
    pin: {secret: hsm-pin, key: pin}
  bucket:
    url: s3://wallet-status/status
  certificateAuthority:
    secret: staging-ca

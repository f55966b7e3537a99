# The WalletBackend of docs/guides/production.md, which fills in the variables with envsubst and makes each Secret and
# ConfigMap that is named here. docs/reference/resources.md lists every field.
apiVersion: walletbackend.dev/v1alpha1
kind: WalletBackend
metadata:
  name: wallet
spec:
  image: ${REGISTRY}/wallet-backend:${VERSION}
  # Leave this out if an autoscaler sets it.
  replicas: 3

  provider:
    issuer: https://${DOMAIN}
    clientId: "${CLIENT_ID}"
    walletName: "${WALLET_NAME}"
    walletVersion: "${WALLET_VERSION}"
    walletCertification: https://${DOMAIN}/certification
    walletLink: https://${DOMAIN}
  api:
    publicUrl: https://api.${DOMAIN}
  status:
    # WIAs carry this for months, so choose a name that will last.
    publicUrl: https://status.${DOMAIN}/lists
  revocationPage:
    supportUrl: https://${DOMAIN}/support
    imprintUrl: https://${DOMAIN}/imprint
    privacyUrl: https://${DOMAIN}/privacy

  admin:
    tlsSecret: admin-server
    clientCa: {secret: admin-server, key: ca.crt}
    clients:
      - {name: "${ADMIN_CLIENT}", role: admin}
      # - {name: help-desk-1, role: support, dailyLimit: 50}
      # - {name: mdvm.example.org, role: mdvm}
      # - {name: pid.example.org, role: pid-provider}

  devices:
    android:
      roots: [{configMap: trust, key: google-roots.json}]
      packages: ["${ANDROID_PACKAGE}"]
      signers: ["${ANDROID_SIGNER}"]
      statusListUrl: https://android.googleapis.com/attestation/status
    ios:
      roots: [{configMap: trust, key: apple-root.pem}]
      appIds: ["${APPLE_APP_ID}"]
  # Credential Issuers rely on these levels. Raise one only as far as your certification supports.
  keyStores:
    - name: android-tee
      keyStorage: [iso_18045_basic]
      certification: https://${DOMAIN}/certification
    - name: android-strongbox
      keyStorage: [iso_18045_basic]
      certification: https://${DOMAIN}/certification
    - name: ios-secure-enclave
      keyStorage: [iso_18045_basic]
      certification: https://${DOMAIN}/certification

  # CloudNativePG makes this Service and both Secrets for the Cluster in cloudnative-pg.yaml.
  database:
    url: postgres://wallet@wallet-db-rw.wallet.svc/wallet
    password: {secret: wallet-db-app, key: password}
    ca: {secret: wallet-db-ca, key: ca.crt}
  hsm:
    moduleImage: ${REGISTRY}/hsm-client:${HSM_CLIENT_VERSION}
    module: /opt/hsm/${HSM_MODULE}
    tokenLabel: "${HSM_TOKEN_LABEL}"
    pin: {secret: hsm-pin, key: pin}
    secrets: [hsm-config]
    environment:
      LD_LIBRARY_PATH: /opt/hsm/lib
      ${HSM_VARIABLE}: "${HSM_VARIABLE_VALUE}"
  bucket:
    url: ${BUCKET_URL}
    options:
      endpoint: ${BUCKET_ENDPOINT}
      region: ${BUCKET_REGION}
    credentialsSecret: bucket

  certificateAuthority:
    certManager: {kind: Issuer, name: wallet-provider}
    trustAnchor: {configMap: trust, key: root.crt}
  wiaKey:
    rotateAfter: 180d
    # The time that a trust list gets to learn of a new certificate. A backend's first keys do not wait.
    activationDelay: 2d
    destroyAfter: 90d
    certificate:
      subject: ["C=${COUNTRY}", "O=${ORGANIZATION}", "CN=${WALLET_NAME} attestations"]
  statusKey:
    rotateAfter: 180d
    activationDelay: 2d
    destroyAfter: 90d
    certificate:
      subject: ["C=${COUNTRY}", "O=${ORGANIZATION}", "CN=${WALLET_NAME} status lists"]
  mdvmKey:
    destroyAfter: 90d
    certificate:
      subject: ["C=${COUNTRY}", "O=${ORGANIZATION}", "CN=${WALLET_NAME} device checks"]
  # Planned rotations and the destruction of keys wait for hours when people are at work.
  maintenanceWindow:
    days: [Tue, Wed, Thu]
    start: "10:00"
    duration: 4h
    timeZone: Europe/Berlin

  ingress:
    className: traefik
    tlsSecret: wallet-tls
    annotations:
      traefik.ingress.kubernetes.io/router.entrypoints: websecure
      traefik.ingress.kubernetes.io/router.tls: "true"
      # Traefik serves no path until this Middleware of traefik/rate-limits.yaml exists in the namespace `wallet`.
      traefik.ingress.kubernetes.io/router.middlewares: wallet-rate-limit@kubernetescrd
  networkPolicy:
    publicFrom:
      - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: traefik}}
    adminFrom:
      - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: operations}}
    monitoringFrom:
      - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}
      - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: wallet-backend-system}}

  pod:
    imagePullSecrets: [{name: registry}]

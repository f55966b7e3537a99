# NOT FOR PRODUCTION: the HSM is software, every CA's key is in a Secret, and anyone who can read
# the Secret RELEASE-stack can vouch for any wallet.

images:
  backend: localhost/wallet-backend:0.3.0
  evaluation: localhost/wallet-backend-evaluation:0.3.0
  hsmClient: localhost/wallet-backend-hsm-client:0.3.0
# For every pod, as in [{name: registry}].
imagePullSecrets: []

# Set this where a policy assigns each pod's fsGroup. On OpenShift, the chart leaves it out by itself.
omitFsGroup: false

# For the database, the HSM and the bucket, each. Without a class, their data lasts as long as their pods.
storage:
  className: ""
  size: 1Gi

# The device checks and key attestations, under test roots for made-up phones. Without them only a stand-in MDVM vouches for wallets.
devices:
  enabled: true

# Merged over the WalletBackend's spec. A list replaces the chart's, and so does a certificate authority.
backend: {}

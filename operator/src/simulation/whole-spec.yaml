# Added to the simulation's spec. `newField` stands for one that a later Kubernetes has.
replicas: 3
provider: {walletLink: "https://example.org/wallet"}
api: {maxEntriesPerWallet: 50}
revocationPage:
  supportUrl: "tel:123"
  imprintUrl: https://example.org/imprint
  privacyUrl: https://example.org/privacy
  languageFiles: [&file {secret: files, key: file}]
  languages: [de, en]
admin:
  tlsSecret: files
  clientCa: *file
  clients: [{name: desk, role: admin, dailyLimit: 7}, {name: mdvm, role: mdvm}]
  service: {type: LoadBalancer, annotations: {a: b}, loadBalancerSourceRanges: [192.0.2.0/24]}
mdvm:
  issuers:
    - {issuer: chain, cas: [*file, *file], crls: [*file], fetchCrls: true}
    - {issuer: keys, keys: [*file], jwksUrl: "https://example.org/keys", jwksCa: *file}
database:
  password: *file
  ca: *file
  tlsSecret: files
  connections: 12
  dangerouslyAllowPlaintext: false
  dangerouslySkipHostNameCheck: true
hsm: {moduleImage: "module:1", secrets: [files], sessions: 3, environment: {VENDOR: $HOME}}
status: {issuer: lists, formerUrls: ["https://old.example.org/lists"], listSize: 16384, publishEvery: 10m}
bucket: {options: {region: here}, credentialsSecret: files, ca: *file}
events:
  brokers: ["broker:9093"]
  topic: revocations
  group: relays
  ca: *file
  tlsSecret: files
  scramUser: relay
  scramPassword: *file
  scramMechanism: SCRAM-SHA-256
  replicas: 1
  pod:
    annotations: {relay: "yes"}
    serviceAccountAnnotations: {role: relay}
    resources: {limits: {cpu: 1}}
    env: [{name: RELAY, value: "1"}]
    volumes: [{name: socket, emptyDir: {}}]
    volumeMounts: [{name: socket, mountPath: /socket}]
    sidecars: [{name: proxy, image: "proxy:1"}]
lifetimes: {challenge: 2m, wia: 5m, clientStatus: 40d, statusList: 2d, ttl: 10m, backdate: 1m}
retention: {auditLog: 9d, revokedAccounts: 30d}
log: {level: warn}
ingress: {className: public, annotations: {c: d}, tlsSecret: files}
networkPolicy:
  publicFrom: [{namespaceSelector: {matchLabels: {name: ingress}}}]
  adminFrom: [{ipBlock: {cidr: 192.0.2.0/24}, newField: 1}]
pod:
  labels: {team: wallet}
  annotations: {mesh: "off"}
  serviceAccountAnnotations: {role: servers}
  apiServerResources: {requests: {cpu: 1}}
  statusPublisherResources: {requests: {memory: 1Gi}}
  env: [{name: HTTP_PROXY, value: "http://proxy"}]
  volumes: [{name: keys, newField: {}}]
  volumeMounts: [{name: keys, mountPath: /keys}]
  initContainers: [{name: first, image: "first:1"}]
  sidecars: [{name: daemon, image: "daemon:1", newField: true}]
  imagePullSecrets: [{name: pull}]
  securityContext: {runAsUser: 1000}
  nodeSelector: {pool: hsm}
  tolerations: [{key: hsm, operator: Exists}]
  affinity: {nodeAffinity: {}}
  priorityClassName: high

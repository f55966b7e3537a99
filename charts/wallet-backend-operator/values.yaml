# The operator's image. Each WalletBackend names its own, so changing this restarts no backend.
image:
  repository: localhost/wallet-backend
  tag: "" # The chart's appVersion by default.
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One leads, and the others stand by.
replicas: 1

# Empty is the whole cluster. With names here, the chart makes Roles in those namespaces and no ClusterRole.
watchNamespaces: []

crds:
  # Switch this off where an administrator applies crds/, or where another release has them.
  install: true

# These need the Prometheus operator's definitions, and Grafana's dashboard sidecar.
monitoring:
  podMonitor:
    enabled: false
    labels: {}
    interval: 30s
  prometheusRule:
    enabled: false
    labels: {}
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

resources:
  requests: {cpu: 10m, memory: 32Mi}
  limits: {memory: 128Mi}
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

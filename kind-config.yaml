# The cluster that scripts/kind makes. The evaluation chart mounts an image as a volume, for which the
# node image must have Kubernetes 1.35 or later.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
name: wallet-backend
nodes:
  - role: control-plane

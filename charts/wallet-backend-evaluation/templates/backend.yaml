apiVersion: walletbackend.dev/v1alpha1
kind: WalletBackend
metadata:
  name: {{ .Release.Name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "evaluation.labels" . | nindent 4 }}
spec: {{- include "evaluation.spec" . | nindent 2 }}

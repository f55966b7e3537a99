{{- if .Values.monitoring.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "operator.name" . }}-dashboard
  namespace: {{ .Release.Namespace }}
  labels: {{- merge (include "operator.labels" . | fromYaml) .Values.monitoring.dashboard.labels | toYaml | nindent 4 }}
data:
  wallet-backend.json: {{ .Files.Get "files/dashboard.json" | toJson }}
{{- end }}

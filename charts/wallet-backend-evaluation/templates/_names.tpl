{{- define "evaluation.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "evaluation.labels" -}}
{{ include "evaluation.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "evaluation.podSecurity" -}}
runAsNonRoot: true
fsGroup: 65532
seccompProfile: {type: RuntimeDefault}
{{- end }}

{{- define "evaluation.containerSecurity" -}}
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: {drop: [ALL]}
{{- end }}

{{- /* A role of .kind with .rules, bound to the operator. */}}
{{- define "operator.grant" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ .kind }}
metadata: {{- toYaml .metadata | nindent 2 }}
rules: {{- toYaml .rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ .kind }}Binding
metadata: {{- toYaml .metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ .kind }}, name: {{ .metadata.name }}}
subjects:
  - {kind: ServiceAccount, name: {{ include "operator.name" .root }}, namespace: {{ .root.Release.Namespace | quote }}}
{{- end }}

{{- $name := include "operator.name" . }}
{{- $labels := include "operator.labels" . | fromYaml }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- toYaml $labels | nindent 4 }}

{{- $rules := .Files.Get "files/rules.yaml" | fromYamlArray }}
{{- range .Values.watchNamespaces }}
{{- include "operator.grant" (dict "root" $ "kind" "Role" "rules" $rules "metadata" (dict "name" $name "namespace" . "labels" $labels)) }}
{{- else }}
{{- include "operator.grant" (dict "root" $ "kind" "ClusterRole" "rules" $rules "metadata" (dict "name" $name "labels" $labels)) }}
{{- end }}

{{- /* RBAC cannot narrow `create` to a name. */}}
{{- $leases := dict "apiGroups" (list "coordination.k8s.io") "resources" (list "leases") }}
{{- $election := list (merge (dict "verbs" (list "create")) $leases) (merge (dict "verbs" (list "get" "update") "resourceNames" (list $name)) $leases) }}
{{- include "operator.grant" (dict "root" $ "kind" "Role" "rules" $election "metadata" (dict "name" (printf "%s-election" $name) "namespace" .Release.Namespace "labels" $labels)) }}

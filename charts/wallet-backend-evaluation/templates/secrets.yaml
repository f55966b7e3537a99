{{- /* One file, because a value that is generated in one template cannot be seen from another. */}}
{{- $name := .Release.Name }}
{{- $days := 3650 }}

{{- /* The data of each Secret, by the end of its name. What the cluster has already is kept. */}}
{{- $secrets := dict }}
{{- $authorities := list "signing-ca" "tls-ca" "mdvm-ca" }}
{{- $leaves := list "mdvm" "admin-server" "admin-client" "database-server" "database-client" "hsm-server" "hsm-client" }}
{{- if (.Values.devices).enabled }}
{{- $authorities = concat $authorities (list "token-ca" "android-root" "apple-root") }}
{{- $leaves = append $leaves "key-service" }}
{{- end }}
{{- range concat $authorities $leaves (list "hsm-pin" "bucket") }}
{{- $_ := set $secrets . (lookup "v1" "Secret" $.Release.Namespace (printf "%s-%s" $name .)).data }}
{{- end }}

{{- range $authorities }}
{{- if not (get $secrets .) }}
{{- $ca := genCAWithKey (printf "%s %s" $name .) $days (genPrivateKey "ecdsa") }}
{{- $_ := set $secrets . (dict "tls.crt" (b64enc $ca.Cert) "tls.key" (b64enc $ca.Key)) }}
{{- end }}
{{- end }}

{{- $subjects := dict "mdvm" "stand-in MDVM" "admin-client" "admin" "key-service" "key-service" "database-client" "wallet" "hsm-client" "wallet" }}
{{- range $leaves }}
{{- if not (get $secrets .) }}
{{- $issuer := get $secrets (eq . "mdvm" | ternary "mdvm-ca" "tls-ca") }}
{{- $ca := buildCustomCert (get $issuer "tls.crt") (get $issuer "tls.key") }}
{{- $service := printf "%s-%s" $name (trimSuffix "-server" .) }}
{{- $hosts := hasSuffix "-server" . | ternary (list (printf "%s.%s.svc" $service $.Release.Namespace) "localhost") list }}
{{- $leaf := genSignedCertWithKey (get $subjects . | default $service) nil $hosts $days $ca (genPrivateKey "ecdsa") }}
{{- $_ := set $secrets . (dict "tls.crt" (b64enc $leaf.Cert) "tls.key" (b64enc $leaf.Key) "ca.crt" (b64enc $ca.Cert)) }}
{{- end }}
{{- end }}

{{- $_ := set $secrets "hsm-pin" (get $secrets "hsm-pin" | default (dict "pin" (randAlphaNum 24 | b64enc) "so-pin" (randAlphaNum 24 | b64enc))) }}
{{- $_ := set $secrets "bucket" ($secrets.bucket | default (dict "AWS_ACCESS_KEY_ID" (randAlphaNum 20 | b64enc) "AWS_SECRET_ACCESS_KEY" (randAlphaNum 40 | b64enc))) }}

{{- $spec := include "evaluation.spec" . | fromYaml }}
{{- $stack := dict
  "api_url" (trimSuffix "/" $spec.api.publicUrl) "status_url" (trimSuffix "/" $spec.status.publicUrl) "trust_anchor" "trust-anchor.crt"
  "mdvm_issuer" (first $spec.mdvm.issuers).issuer "mdvm_key" "mdvm.key" "mdvm_chain" "mdvm.crt"
  "admin_url" (printf "https://%s-admin.%s.svc:8443" $name .Release.Namespace)
  "admin_ca" "admin-ca.crt" "admin_cert" "admin.crt" "admin_key" "admin.key" }}
{{- $_ := set $secrets "stack" (dict
  "trust-anchor.crt" (index $secrets "signing-ca" "tls.crt")
  "mdvm.key" (index $secrets "mdvm" "tls.key")
  "mdvm.crt" (index $secrets "mdvm" "tls.crt")
  "admin-ca.crt" (index $secrets "admin-client" "ca.crt")
  "admin.crt" (index $secrets "admin-client" "tls.crt")
  "admin.key" (index $secrets "admin-client" "tls.key")) }}
{{- if (.Values.devices).enabled }}
{{- $_ := set $secrets "android-status" (dict "status.json" (dict "entries" dict | toJson | b64enc)) }}
{{- $stack = merge $stack (include "evaluation.app" . | fromYaml) }}
{{- $stack = merge $stack (dict "key_service_cert" "key-service.crt" "key_service_key" "key-service.key" "key_service_store" "remote") }}
{{- $_ := set $secrets.stack "key-service.crt" (index $secrets "key-service" "tls.crt") }}
{{- $_ := set $secrets.stack "key-service.key" (index $secrets "key-service" "tls.key") }}
{{- range list "android" "apple" }}
{{- $root := get $secrets (printf "%s-root" .) }}
{{- $_ := set $stack (printf "%s_root" .) (printf "%s-root.crt" .) }}
{{- $_ := set $stack (printf "%s_root_key" .) (printf "%s-root.key" .) }}
{{- $_ := set $secrets.stack (printf "%s-root.crt" .) (get $root "tls.crt") }}
{{- $_ := set $secrets.stack (printf "%s-root.key" .) (get $root "tls.key") }}
{{- end }}
{{- end }}
{{- $_ := set $secrets.stack "stack.json" (toPrettyJson $stack | b64enc) }}

{{- range $part, $data := $secrets }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-{{ $part }}
  namespace: {{ $.Release.Namespace }}
  labels: {{- include "evaluation.labels" $ | nindent 4 }}
data: {{- toYaml $data | nindent 2 }}
{{- end }}

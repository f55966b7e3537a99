{{- define "evaluation.spec" -}}
{{- $spec := include "evaluation.defaultSpec" . | fromYaml }}
{{- /* Their members exclude each other, so they cannot be merged. */}}
{{- range list "certificateAuthority" "mdvmCertificateAuthority" }}
{{- if get $.Values.backend . }}{{ $spec = omit $spec . }}{{ end }}
{{- end }}
{{- if and $spec.devices (dig "devices" "android" "statusListUrl" "" .Values.backend) }}
{{- $_ := unset $spec.devices.android "statusList" }}
{{- end }}
{{- /* The remote store and its client need each other, so both go if either list is replaced. Each is the last of its list. */}}
{{- if and $spec.keyStores (or (hasKey .Values.backend "keyStores") (dig "admin" "clients" "" .Values.backend)) }}
{{- $_ := set $spec "keyStores" (initial $spec.keyStores) }}
{{- $_ := set $spec.admin "clients" (initial $spec.admin.clients) }}
{{- end }}
{{- /* The chart's maximum may be below the release's own period. */}}
{{- if dig "lifetimes" "clientStatus" "" .Values.backend }}{{ $spec = omit $spec "lifetimes" }}{{ end }}
{{- mergeOverwrite $spec .Values.backend | toYaml }}
{{- end }}

{{- define "evaluation.defaultSpec" -}}
{{- $name := .Release.Name }}
{{- $domain := printf "%s.svc" .Release.Namespace -}}
image: {{ .Values.images.backend }}
replicas: 2
provider:
  issuer: https://wallet.example.org
  clientId: org.example.wallet
  walletName: Example Wallet
  walletVersion: "1.0"
  walletCertification: "not certified: an evaluation"
api:
  publicUrl: http://{{ $name }}.{{ $domain }}:8080
status:
  publicUrl: http://{{ $name }}.{{ $domain }}:8081/status
admin:
  tlsSecret: {{ $name }}-admin-server
  clientCa: {secret: {{ $name }}-admin-server, key: ca.crt}
  clients:
    - {name: admin, role: admin}
    {{- if (.Values.devices).enabled }}
    - {name: key-service, role: key-service, keyStores: [remote]}
    {{- end }}
mdvm:
  issuers:
    - issuer: https://mdvm.example.org
      cas:
        - {secret: {{ $name }}-mdvm, key: ca.crt}
{{- if (.Values.devices).enabled }}
{{ include "evaluation.devices" . }}
{{- end }}
database:
  url: postgres://wallet@{{ $name }}-database.{{ $domain }}/wallet
  ca: {secret: {{ $name }}-database-client, key: ca.crt}
  tlsSecret: {{ $name }}-database-client
hsm:
  moduleImage: {{ .Values.images.hsmClient }}
  module: /opt/hsm/lib/p11-kit-client.so
  tokenLabel: wallet
  pin: {secret: {{ $name }}-hsm-pin, key: pin}
  secrets: [{{ $name }}-hsm-client]
  environment:
    P11_KIT_SERVER_ADDRESS: "|/opt/hsm/bin/hsm-connect {{ $name }}-hsm.{{ $domain }}:1792 /etc/wallet-backend/hsm/{{ $name }}-hsm-client"
bucket:
  url: s3://lists/{{ $name }}
  options:
    endpoint: http://{{ $name }}-bucket.{{ $domain }}:8333
    allow_http: "true"
    region: us-east-1
  credentialsSecret: {{ $name }}-bucket
certificateAuthority:
  secret: {{ $name }}-signing-ca
pod:
  {{- with .Values.imagePullSecrets }}
  imagePullSecrets: {{ toJson . }}
  {{- end }}
  apiServerResources:
    requests: {cpu: 20m, memory: 64Mi}
    limits: {memory: 256Mi}
  statusPublisherResources:
    requests: {cpu: 10m, memory: 64Mi}
    limits: {memory: 256Mi}
{{- end }}

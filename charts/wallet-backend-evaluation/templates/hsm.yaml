{{- $env := dict "secret" "hsm-pin" "keys" (dict "PIN" "pin" "SO_PIN" "so-pin") }}
{{ include "evaluation.server" (dict "root" . "part" "hsm" "port" 1792 "tls" true "env" $env) }}

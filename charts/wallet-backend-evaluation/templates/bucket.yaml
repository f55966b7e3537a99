{{- $env := dict "secret" "bucket" "keys" (dict "AWS_ACCESS_KEY_ID" "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" "AWS_SECRET_ACCESS_KEY") }}
{{ include "evaluation.server" (dict "root" . "part" "bucket" "port" 8333 "env" $env) }}

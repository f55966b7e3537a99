{{ include "evaluation.server" (dict "root" . "part" "database" "port" 5432 "tls" true) }}

{{- /* The app that the made-up phones run. No certificate has this signer. */}}
{{- define "evaluation.app" -}}
android_package: org.example.wallet
android_signer: "{{ repeat 32 "5e" }}"
apple_app_id: EXAMPLE123.org.example.wallet
{{- end }}

{{- define "evaluation.devices" -}}
{{- $name := .Release.Name }}
{{- $app := include "evaluation.app" . | fromYaml -}}
devices:
  android:
    roots:
      - {secret: {{ $name }}-android-root, key: tls.crt}
    packages: [{{ $app.android_package }}]
    signers: [{{ quote $app.android_signer }}]
    statusList: {secret: {{ $name }}-android-status, key: status.json}
  ios:
    roots:
      - {secret: {{ $name }}-apple-root, key: tls.crt}
    appIds: [{{ $app.apple_app_id }}]
mdvmCertificateAuthority:
  secret: {{ $name }}-token-ca
keyStores:
  {{- range list "android-strongbox" "android-tee" "ios-secure-enclave" "remote" }}
  {{- $level := eq . "remote" | ternary "iso_18045_high" "iso_18045_moderate" }}
  - name: {{ . }}
    keyStorage: [{{ $level }}]
    userAuthentication: [{{ $level }}]
    certification: https://wallet.example.org/not-certified
  {{- end }}
lifetimes:
  maxStatus: 400d
{{- end }}

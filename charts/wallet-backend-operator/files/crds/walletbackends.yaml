apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: walletbackends.walletbackend.dev
spec:
  group: walletbackend.dev
  names:
    kind: WalletBackend
    plural: walletbackends
    shortNames:
    - wb
    singular: walletbackend
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=='Ready')].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=='Ready')].reason
      name: Reason
      type: string
    - jsonPath: .status.readyReplicas
      name: Pods
      type: integer
    - jsonPath: .spec.api.publicUrl
      name: URL
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.version
      name: Version
      type: string
    - jsonPath: .spec.suspend
      name: Suspended
      type: boolean
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: "A wallet backend: its servers, their keys and their way in."
        properties:
          spec:
            description: What the backend should be.
            properties:
              admin:
                description: The admin API, on the Service NAME-admin. Without this it is off.
                nullable: true
                properties:
                  clientCa:
                    description: A file with the CAs of client certificates.
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  clients:
                    description: Who may call.
                    items:
                      description: One caller of the admin API.
                      properties:
                        dailyLimit:
                          description: >-
                            The most wallets that it may name in one day, from midnight UTC. Without this
                            there is no limit.
                          format: int32
                          maximum: 2147483647.0
                          minimum: 0.0
                          nullable: true
                          type: integer
                        keyStores:
                          description: >-
                            For the role key-service, the names of the key stores whose keys it may have
                            attested.
                          items:
                            maxLength: 1024
                            minLength: 1
                            type: string
                          maxItems: 16
                          type: array
                        name:
                          description: >-
                            A DNS name or URI in the certificate's subject alternative names, or its common
                            name.
                          type: string
                        role:
                          description: What it may do.
                          enum:
                          - admin
                          - support
                          - mdvm
                          - pid-provider
                          - key-service
                          type: string
                      required:
                      - name
                      - role
                      type: object
                    maxItems: 1000
                    minItems: 1
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  service:
                    description: How the Service is reached. Whatever stands before it must pass TLS through.
                    nullable: true
                    properties:
                      annotations:
                        additionalProperties:
                          type: string
                        default: {}
                        description: Annotations for the load balancer's controller.
                        type: object
                      loadBalancerSourceRanges:
                        default: []
                        description: As in a Service.
                        items:
                          maxLength: 64
                          type: string
                        maxItems: 256
                        type: array
                      type:
                        default: ClusterIP
                        description: As in a Service.
                        enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                        type: string
                    type: object
                    x-kubernetes-validations:
                    - message: loadBalancerSourceRanges needs the type LoadBalancer
                      rule: self.type == 'LoadBalancer' || size(self.loadBalancerSourceRanges) == 0
                  tlsSecret:
                    description: A Secret with the server's tls.crt and tls.key.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of lower-case letters, digits, hyphens and dots
                      rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                required:
                - clientCa
                - clients
                - tlsSecret
                type: object
              api:
                description: The wallet API.
                properties:
                  maxEntriesPerWallet:
                    default: 10000
                    description: The most live status entries of one wallet.
                    format: int32
                    maximum: 100000.0
                    minimum: 1.0
                    type: integer
                  publicUrl:
                    description: The scheme and host that wallets call, with no path.
                    maxLength: 1024
                    type: string
                    x-kubernetes-validations:
                    - message: must be a scheme and a host with no path, such as https://wallet.example.org
                      rule: self.matches(r'^https?://[^/?#@ ]+/?$')
                required:
                - publicUrl
                type: object
              bucket:
                description: Where status lists are stored.
                properties:
                  ca:
                    description: A file with CAs of the store's server, beside the system's.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  credentialsSecret:
                    description: >-
                      A Secret whose keys are secret options, such as AWS_ACCESS_KEY_ID. Workload
                      identity needs none.
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of lower-case letters, digits, hyphens and dots
                      rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                  options:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Options of the object_store crate, such as endpoint and region.
                    type: object
                  url:
                    description: >-
                      s3://bucket/prefix, gs://bucket/prefix, az://container/prefix, or
                      file:///folder on a volume that all pods share.
                    maxLength: 1024
                    type: string
                    x-kubernetes-validations:
                    - message: must be a URL that starts with s3://, gs://, az:// or file://
                      rule: self.matches(r'^(s3|gs|az|file)://.+$')
                required:
                - url
                type: object
              certificateAuthority:
                description: Who certifies the signing keys.
                properties:
                  certManager:
                    description: A cert-manager issuer, which is asked by CertificateRequest.
                    nullable: true
                    properties:
                      group:
                        description: Its API group, cert-manager.io by default.
                        nullable: true
                        type: string
                      kind:
                        description: Its kind, Issuer by default.
                        nullable: true
                        type: string
                      name:
                        description: The issuer's name.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - name
                    type: object
                  offline:
                    default: false
                    description: >-
                      The request waits in the SigningKey's status until someone sets its
                      spec.certificate.
                    type: boolean
                  secret:
                    description: "For evaluation and staging: a Secret with a CA's tls.crt and tls.key, with which the operator signs."
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of lower-case letters, digits, hyphens and dots
                      rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                  trustAnchor:
                    description: >-
                      A file with the certificates to which every chain must lead. With secret, the
                      topmost in its tls.crt by default.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                type: object
                x-kubernetes-validations:
                - message: set exactly one of secret, certManager and offline
                  rule: "[has(self.secret), has(self.certManager), self.offline].exists_one(chosen, chosen)"
                - message: trustAnchor is needed with certManager and with offline
                  rule: has(self.secret) || has(self.trustAnchor)
              challengeKey:
                default:
                  rotateAfter: 30d
                description: The key behind challenges.
                properties:
                  rotateAfter:
                    default: 30d
                    description: How long a key signs before the next one does.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: rotateAfter must be from 1h to 3650d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 3600 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                type: object
              database:
                description: PostgreSQL.
                properties:
                  ca:
                    description: A file with the server's CAs.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  certificate:
                    description: >-
                      A file with the client's certificate chain, in place of tlsSecret, for a Secret
                      whose keys have other names.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  connections:
                    default: 10
                    description: Connections of one api-server. A pod uses 9 more, or 12 with devices.
                    format: int32
                    maximum: 200.0
                    minimum: 1.0
                    type: integer
                  dangerouslyAllowPlaintext:
                    default: false
                    description: Connects without TLS, as to a proxy in the same pod.
                    type: boolean
                  dangerouslySkipHostNameCheck:
                    description: >-
                      Takes any server that the CA has certified, under any name. Safe only if the CA
                      certifies this server alone.
                    type: boolean
                  key:
                    description: A file with its private key.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  password:
                    description: A file with a password, if the server wants one.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  passwordPath:
                    description: >-
                      In its place, the path of a file in the pods that another container keeps
                      fresh, as for a cloud's token.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    type: string
                  tlsSecret:
                    description: A Secret with the client's tls.crt and tls.key.
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of lower-case letters, digits, hyphens and dots
                      rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                  url:
                    description: As psql takes it, with one host or several, and no password.
                    maxLength: 1024
                    type: string
                required:
                - url
                type: object
                x-kubernetes-validations:
                - message: set ca, so that the server's certificate can be checked
                  rule: >-
                    has(self.ca) || self.url.contains('sslrootcert=') ||
                    self.dangerouslyAllowPlaintext
                - message: set only one of password and passwordPath
                  rule: "!has(self.password) || !has(self.passwordPath)"
                - message: set tlsSecret, or both of certificate and key, or none of them
                  rule: >-
                    has(self.certificate) == has(self.key) && !(has(self.key) &&
                    has(self.tlsSecret))
                - fieldPath: .url
                  message: >-
                    must be as in postgres://user@host/database; put a password into a Secret, and
                    name that in password
                  rule: self.url.matches('^postgres(ql)?://[^:@/]+@.+$')
              devices:
                description: >-
                  Checking phones, as the backend's own MDVM. Running pods follow changes to its
                  files. Without this it is off.
                nullable: true
                properties:
                  android:
                    description: Android phones. Without this their routes are off.
                    nullable: true
                    properties:
                      bootKeys:
                        description: >-
                          A file with the boot keys of systems that are admitted though the phone's maker
                          did not sign them, one on each line.
                        nullable: true
                        properties:
                          configMap:
                            description: The ConfigMap's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          key:
                            description: The key in it.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: must be a key of letters, digits, dots, hyphens and underscores
                              rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                          secret:
                            description: The Secret's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        required:
                        - key
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of secret and configMap
                          rule: has(self.secret) != has(self.configMap)
                      leakedSerials:
                        description: >-
                          A file with the serials of further attestation keys that have leaked, one on
                          each line.
                        nullable: true
                        properties:
                          configMap:
                            description: The ConfigMap's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          key:
                            description: The key in it.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: must be a key of letters, digits, dots, hyphens and underscores
                              rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                          secret:
                            description: The Secret's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        required:
                        - key
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of secret and configMap
                          rule: has(self.secret) != has(self.configMap)
                      maxPatchAgeMonths:
                        default: 12
                        description: How many months old the patch level may be.
                        format: int32
                        maximum: 240.0
                        minimum: 0.0
                        type: integer
                      minAppVersion:
                        default: 0
                        description: The lowest version code of the app.
                        format: int64
                        minimum: 0.0
                        type: integer
                      minOsVersion:
                        default: "14.0"
                        description: The oldest Android.
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a version, such as 13 or 17.4
                          rule: self.matches(r'^[0-9]{1,4}([.][0-9]{1,4}){0,2}$')
                      packages:
                        description: The app's package names.
                        items:
                          maxLength: 255
                          type: string
                          x-kubernetes-validations:
                          - message: must be a package name, such as org.example.wallet
                            rule: self.matches(r'^[-\w]+([.][-\w]+)+$')
                        maxItems: 16
                        minItems: 1
                        type: array
                      roots:
                        description: Files with Google's attestation roots.
                        items:
                          description: One key of a Secret or a ConfigMap in the backend's namespace.
                          properties:
                            configMap:
                              description: The ConfigMap's name.
                              maxLength: 253
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: must be a name of lower-case letters, digits, hyphens and dots
                                rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                            key:
                              description: The key in it.
                              maxLength: 253
                              type: string
                              x-kubernetes-validations:
                              - message: must be a key of letters, digits, dots, hyphens and underscores
                                rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                            secret:
                              description: The Secret's name.
                              maxLength: 253
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: must be a name of lower-case letters, digits, hyphens and dots
                                rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          required:
                          - key
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of secret and configMap
                            rule: has(self.secret) != has(self.configMap)
                        maxItems: 16
                        minItems: 1
                        type: array
                      signers:
                        description: The SHA-256 of each certificate that the app may be signed with, in hexadecimal.
                        items:
                          maxLength: 96
                          type: string
                          x-kubernetes-validations:
                          - message: must be a SHA-256 in hexadecimal, with or without colons
                            rule: self.matches(r'^([0-9a-fA-F]{2}:?){32}$')
                        maxItems: 16
                        minItems: 1
                        type: array
                      statusList:
                        description: A file with a copy of Google's status list that you keep fresh.
                        nullable: true
                        properties:
                          configMap:
                            description: The ConfigMap's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          key:
                            description: The key in it.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: must be a key of letters, digits, dots, hyphens and underscores
                              rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                          secret:
                            description: The Secret's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        required:
                        - key
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of secret and configMap
                          rule: has(self.secret) != has(self.configMap)
                      statusListCa:
                        description: A file with the CAs of that URL's server, in place of the system's.
                        nullable: true
                        properties:
                          configMap:
                            description: The ConfigMap's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          key:
                            description: The key in it.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: must be a key of letters, digits, dots, hyphens and underscores
                              rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                          secret:
                            description: The Secret's name.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: must be a name of lower-case letters, digits, hyphens and dots
                              rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        required:
                        - key
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of secret and configMap
                          rule: has(self.secret) != has(self.configMap)
                      statusListUrl:
                        description: "Where Google's status list is fetched: an HTTPS URL."
                        maxLength: 1024
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a URL that starts with https://
                          rule: self.matches(r'^https://[^ ]+$')
                    required:
                    - packages
                    - roots
                    - signers
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of statusListUrl and statusList
                      rule: has(self.statusListUrl) != has(self.statusList)
                  dangerouslyAllowEmulators:
                    default: false
                    description: Lets any caller skip every check, as an app in an emulator asks to.
                    type: boolean
                  ios:
                    description: iPhones. Without this their routes are off.
                    nullable: true
                    properties:
                      appIds:
                        description: Each is the App ID prefix (usually the team id), a dot and the bundle id.
                        items:
                          maxLength: 255
                          type: string
                          x-kubernetes-validations:
                          - message: must be the team id and the bundle id, such as A1B2C3D4E5.org.example.wallet
                            rule: self.matches(r'^[0-9A-Z]{10}([.][-\w]+)+$')
                        maxItems: 16
                        minItems: 1
                        type: array
                      dangerouslyAllowDevelopment:
                        default: false
                        description: >-
                          Admits App Attest's development environment, and builds that the team signs for
                          development or ad hoc.
                        type: boolean
                      minOsVersion:
                        default: "18.0"
                        description: The oldest iOS.
                        maxLength: 32
                        type: string
                        x-kubernetes-validations:
                        - message: must be a version, such as 13 or 17.4
                          rule: self.matches(r'^[0-9]{1,4}([.][0-9]{1,4}){0,2}$')
                      roots:
                        description: Files with Apple's App Attestation root.
                        items:
                          description: One key of a Secret or a ConfigMap in the backend's namespace.
                          properties:
                            configMap:
                              description: The ConfigMap's name.
                              maxLength: 253
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: must be a name of lower-case letters, digits, hyphens and dots
                                rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                            key:
                              description: The key in it.
                              maxLength: 253
                              type: string
                              x-kubernetes-validations:
                              - message: must be a key of letters, digits, dots, hyphens and underscores
                                rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                            secret:
                              description: The Secret's name.
                              maxLength: 253
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: must be a name of lower-case letters, digits, hyphens and dots
                                rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          required:
                          - key
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of secret and configMap
                            rule: has(self.secret) != has(self.configMap)
                        maxItems: 16
                        minItems: 1
                        type: array
                    required:
                    - appIds
                    - roots
                    type: object
                  issuer:
                    description: iss of the MDVM tokens. Without this it is provider.issuer.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    type: string
                  rules:
                    default: []
                    description: Files with rules that name vulnerable phones.
                    items:
                      description: One key of a Secret or a ConfigMap in the backend's namespace.
                      properties:
                        configMap:
                          description: The ConfigMap's name.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be a name of lower-case letters, digits, hyphens and dots
                            rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        key:
                          description: The key in it.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a key of letters, digits, dots, hyphens and underscores
                            rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                        secret:
                          description: The Secret's name.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be a name of lower-case letters, digits, hyphens and dots
                            rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      required:
                      - key
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of secret and configMap
                        rule: has(self.secret) != has(self.configMap)
                    maxItems: 16
                    type: array
                  tokenLifetime:
                    default: 1h
                    description: How long an MDVM token lasts.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: tokenLifetime must be from 1m to under 24h
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 60 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 86399"
                type: object
                x-kubernetes-validations:
                - message: set android, ios or both
                  rule: has(self.android) || has(self.ios)
              events:
                description: >-
                  Revocation events on a Kafka topic, carried by the Deployment NAME-events.
                  Without this there are none.
                nullable: true
                properties:
                  brokers:
                    description: The brokers to ask first, each as host:port.
                    items:
                      maxLength: 260
                      type: string
                      x-kubernetes-validations:
                      - message: must be one host:port, with no scheme
                        rule: self.matches(r'^[^ ,/]+:[0-9]+$')
                    maxItems: 64
                    minItems: 1
                    type: array
                  ca:
                    description: A file with the brokers' CAs, in place of the system's.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  certificate:
                    description: >-
                      A file with the client's certificate chain, in place of tlsSecret, for a Secret
                      whose keys have other names.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  dangerouslyAllowPlaintext:
                    default: false
                    description: Connects without TLS.
                    type: boolean
                  group:
                    default: wpb-wi-revocation
                    description: The consumer group of this backend's relays, and of nothing else.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  key:
                    description: A file with its private key.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  pod:
                    default:
                      annotations: {}
                      serviceAccountAnnotations: {}
                      env: []
                      volumes: []
                      volumeMounts: []
                      sidecars: []
                    description: >-
                      What the relays' pods have in place of the same fields of spec.pod, whose
                      secrets they do not get.
                    properties:
                      annotations:
                        additionalProperties:
                          type: string
                        default: {}
                        description: Further annotations.
                        type: object
                      env:
                        default: []
                        description: Further environment variables, as in a container.
                        items:
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        type: array
                      resources:
                        description: Resources of the relay. By default it requests 50m and 64Mi, and may have 256Mi.
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                      serviceAccountAnnotations:
                        additionalProperties:
                          type: string
                        default: {}
                        description: Annotations on the relays' own service account.
                        type: object
                      sidecars:
                        default: []
                        description: >-
                          Containers that start before the relay and run beside it, such as a proxy for
                          the database.
                        items:
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        type: array
                      volumeMounts:
                        default: []
                        description: Where the relay mounts them.
                        items:
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        type: array
                      volumes:
                        default: []
                        description: Further volumes.
                        items:
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        type: array
                    type: object
                  replicas:
                    default: 2
                    description: How many relays.
                    format: int32
                    maximum: 64.0
                    minimum: 0.0
                    type: integer
                  saslMechanism:
                    description: How to log in to the brokers.
                    enum:
                    - PLAIN
                    - SCRAM-SHA-256
                    - SCRAM-SHA-512
                    - OAUTHBEARER
                    nullable: true
                    type: string
                  saslPassword:
                    description: A file with that user's password, or with the token for OAUTHBEARER.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  saslPasswordPath:
                    description: >-
                      In its place, the path of a file that is kept fresh in the pods. Mount it by
                      both spec.pod and spec.events.pod.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    type: string
                  saslUser:
                    description: The user. OAUTHBEARER needs none.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    type: string
                  scramMechanism:
                    default: SCRAM-SHA-512
                    description: The mechanism that goes with those two.
                    enum:
                    - SCRAM-SHA-256
                    - SCRAM-SHA-512
                    type: string
                  scramPassword:
                    description: The earlier name of saslPassword.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  scramUser:
                    description: The earlier name of saslUser, for SCRAM alone.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    type: string
                  tlsSecret:
                    description: A Secret with the client's tls.crt and tls.key.
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of lower-case letters, digits, hyphens and dots
                      rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                  topic:
                    default: wallet-instance-revocation
                    description: The topic, which must exist.
                    maxLength: 249
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of letters, digits, dots, hyphens and underscores
                      rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                required:
                - brokers
                type: object
                x-kubernetes-validations:
                - message: set both of scramUser and scramPassword, or neither
                  rule: has(self.scramUser) == has(self.scramPassword)
                - message: set saslMechanism too
                  rule: >-
                    has(self.saslMechanism) || !(has(self.saslUser) || has(self.saslPassword) ||
                    has(self.saslPasswordPath))
                - message: set exactly one of saslPassword and saslPasswordPath
                  rule: "!has(self.saslMechanism) || has(self.saslPassword) != has(self.saslPasswordPath)"
                - message: set saslUser too
                  rule: "!has(self.saslMechanism) || self.saslMechanism == 'OAUTHBEARER' || has(self.saslUser)"
                - message: set only one of saslMechanism and scramUser
                  rule: "!has(self.saslMechanism) || !has(self.scramUser)"
                - message: set tlsSecret, or both of certificate and key, or none of them
                  rule: >-
                    has(self.certificate) == has(self.key) && !(has(self.key) &&
                    has(self.tlsSecret))
              hsm:
                description: The PKCS#11 token.
                properties:
                  environment:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Variables that the vendor's library reads.
                    type: object
                  module:
                    description: The path of the vendor's PKCS#11 library in the pod.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  moduleImage:
                    description: An image with that library, mounted at /opt/hsm as an image volume.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    type: string
                  pin:
                    description: A file with the user PIN.
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                  secrets:
                    default: []
                    description: >-
                      Secrets with the vendor's configuration and TLS identity. Each key appears as
                      /etc/wallet-backend/hsm/SECRET/KEY.
                    items:
                      maxLength: 63
                      type: string
                      x-kubernetes-validations:
                      - message: must be a name of lower-case letters, digits, hyphens and dots
                        rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    maxItems: 8
                    type: array
                  sessions:
                    default: 4
                    description: PKCS#11 sessions of one api-server for each of its keys. A pod uses 1 more.
                    format: int32
                    maximum: 256.0
                    minimum: 1.0
                    type: integer
                  tokenLabel:
                    description: The label of the token, or partition.
                    maxLength: 32
                    minLength: 1
                    type: string
                required:
                - module
                - pin
                - tokenLabel
                type: object
              httpRoute:
                description: A Gateway API HTTPRoute for the same.
                nullable: true
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Annotations for the gateway controller.
                    type: object
                  filters:
                    description: Filters for every rule, as in an HTTPRoute, such as a gateway's rate limit.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  parentRefs:
                    description: The Gateways to attach to, as in an HTTPRoute.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                required:
                - parentRefs
                type: object
              image:
                description: The image with the servers and wbctl. Upgrading the operator does not change it.
                maxLength: 1024
                minLength: 1
                type: string
              ingress:
                description: >-
                  An Ingress for the wallet API, the device checks, the revocation page and the
                  lists, at the hosts of the two public URLs.
                nullable: true
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Annotations for the ingress controller.
                    type: object
                  className:
                    description: The ingress class.
                    nullable: true
                    type: string
                  tlsSecret:
                    description: A TLS Secret for the hosts.
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of lower-case letters, digits, hyphens and dots
                      rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                type: object
              keyStores:
                description: >-
                  The key stores whose keys are attested. Without any there are no key
                  attestations.
                items:
                  description: A place that keeps users' keys, and what key attestations say about it.
                  properties:
                    certification:
                      description: A URL that tells how it is certified.
                      maxLength: 1024
                      minLength: 1
                      type: string
                    keyStorage:
                      description: How well it protects its keys, such as iso_18045_high.
                      items:
                        maxLength: 1024
                        minLength: 1
                        type: string
                      maxItems: 16
                      minItems: 1
                      type: array
                    name:
                      description: >-
                        android-tee, android-strongbox, ios-secure-enclave, or your own name for a
                        remote signing service.
                      maxLength: 1024
                      minLength: 1
                      type: string
                    userAuthentication:
                      description: >-
                        How well it makes sure of the user. Without this, attestations say nothing of
                        that.
                      items:
                        maxLength: 1024
                        minLength: 1
                        type: string
                      maxItems: 16
                      type: array
                  required:
                  - certification
                  - keyStorage
                  - name
                  type: object
                maxItems: 16
                type: array
              lifetimes:
                default:
                  challenge: 5m
                  wia: 10m
                  clientStatus: 62d
                  statusList: 1d
                  ttl: 30m
                  backdate: 0s
                description: "How long things last: such as 90s, 1h30m or 62d."
                properties:
                  backdate:
                    default: 0s
                    description: How far iat is set back for verifiers whose clocks are behind.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: backdate must be at most 5m
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 0 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 300"
                  challenge:
                    default: 5m
                    description: A challenge.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: challenge must be from 1s to 1h
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 3600"
                  clientStatus:
                    default: 62d
                    description: A status entry after its last WIA, rounded up to midnight UTC.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: clientStatus must be from 31d to 3650d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                  maxStatus:
                    description: >-
                      The longest that a request may ask for in its place. Without this it is
                      clientStatus.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: maxStatus must be at most 3650d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                  statusList:
                    default: 1d
                    description: A status list token.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: statusList must be from 1s to 30d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 2592000"
                  ttl:
                    default: 30m
                    description: How long Credential Issuers may cache a list, and how often it is signed again.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: ttl must be from 1s to under 15d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 1296000"
                  wia:
                    default: 10m
                    description: A WIA or a key attestation.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: wia must be from 1s to under 24h
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 86399"
                type: object
                x-kubernetes-validations:
                - message: clientStatus must be at least 31d plus wia
                  rule: "!self.clientStatus.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || !self.wia.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.clientStatus.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.clientStatus.substring(self.clientStatus.indexOf('d') + 1)).getSeconds()) >= 31 * 86400 + (int('0' + self.wia.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.wia.substring(self.wia.indexOf('d') + 1)).getSeconds())"
                - message: statusList must be more than twice ttl
                  rule: "!self.statusList.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || !self.ttl.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.statusList.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.statusList.substring(self.statusList.indexOf('d') + 1)).getSeconds()) > 2 * (int('0' + self.ttl.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.ttl.substring(self.ttl.indexOf('d') + 1)).getSeconds())"
              log:
                default:
                  level: info
                description: The servers' log.
                properties:
                  level:
                    default: info
                    description: The least that is logged. Audit records always are.
                    enum:
                    - error
                    - warn
                    - info
                    type: string
                type: object
              maintenanceWindow:
                description: >-
                  When keys are rotated for their age, and destroyed. A rotation for any other
                  cause does not wait. Without this, at any time.
                nullable: true
                properties:
                  days:
                    default: []
                    description: The days on which it opens. Empty is every day.
                    items:
                      enum:
                      - Mon
                      - Tue
                      - Wed
                      - Thu
                      - Fri
                      - Sat
                      - Sun
                      type: string
                    maxItems: 7
                    type: array
                  duration:
                    description: How long it stays open.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: duration must be from 10m to 1d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 600 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 86400"
                  start:
                    description: When it opens, as in 02:00.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a time from 00:00 to 23:59
                      rule: self.matches(r'^([01][0-9]|2[0-3]):[0-5][0-9]$')
                  timeZone:
                    description: The zone of days and start, such as Europe/Berlin. Without this it is UTC.
                    maxLength: 64
                    minLength: 1
                    nullable: true
                    type: string
                required:
                - duration
                - start
                type: object
              mdvm:
                description: The outside MDVMs whose tokens are trusted. With devices there need be none.
                nullable: true
                properties:
                  issuers:
                    description: Each issuer with its own keys. Running pods follow changes to their files.
                    items:
                      properties:
                        cas:
                          default: []
                          description: Files with certificates to which a token's x5c may lead.
                          items:
                            description: One key of a Secret or a ConfigMap in the backend's namespace.
                            properties:
                              configMap:
                                description: The ConfigMap's name.
                                maxLength: 253
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be a name of lower-case letters, digits, hyphens and dots
                                  rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                              key:
                                description: The key in it.
                                maxLength: 253
                                type: string
                                x-kubernetes-validations:
                                - message: must be a key of letters, digits, dots, hyphens and underscores
                                  rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                              secret:
                                description: The Secret's name.
                                maxLength: 253
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be a name of lower-case letters, digits, hyphens and dots
                                  rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                            required:
                            - key
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of secret and configMap
                              rule: has(self.secret) != has(self.configMap)
                          maxItems: 16
                          type: array
                        crls:
                          default: []
                          description: Files with CRLs.
                          items:
                            description: One key of a Secret or a ConfigMap in the backend's namespace.
                            properties:
                              configMap:
                                description: The ConfigMap's name.
                                maxLength: 253
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be a name of lower-case letters, digits, hyphens and dots
                                  rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                              key:
                                description: The key in it.
                                maxLength: 253
                                type: string
                                x-kubernetes-validations:
                                - message: must be a key of letters, digits, dots, hyphens and underscores
                                  rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                              secret:
                                description: The Secret's name.
                                maxLength: 253
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be a name of lower-case letters, digits, hyphens and dots
                                  rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                            required:
                            - key
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of secret and configMap
                              rule: has(self.secret) != has(self.configMap)
                          maxItems: 16
                          type: array
                        fetchCrls:
                          description: >-
                            Fetches the CRLs that a trusted chain names, and refuses a token whose
                            certificates have no current one.
                          type: boolean
                        issuer:
                          description: iss of its tokens.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        jwksCa:
                          description: A file with the CAs of that URL's server, in place of the system's.
                          nullable: true
                          properties:
                            configMap:
                              description: The ConfigMap's name.
                              maxLength: 253
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: must be a name of lower-case letters, digits, hyphens and dots
                                rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                            key:
                              description: The key in it.
                              maxLength: 253
                              type: string
                              x-kubernetes-validations:
                              - message: must be a key of letters, digits, dots, hyphens and underscores
                                rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                            secret:
                              description: The Secret's name.
                              maxLength: 253
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: must be a name of lower-case letters, digits, hyphens and dots
                                rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          required:
                          - key
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of secret and configMap
                            rule: has(self.secret) != has(self.configMap)
                        jwksUrl:
                          description: An HTTPS URL of signing keys.
                          maxLength: 1024
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be a URL that starts with https://
                            rule: self.matches(r'^https://[^ ]+$')
                        keys:
                          default: []
                          description: Files with signing keys, as PEM or JWKS.
                          items:
                            description: One key of a Secret or a ConfigMap in the backend's namespace.
                            properties:
                              configMap:
                                description: The ConfigMap's name.
                                maxLength: 253
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be a name of lower-case letters, digits, hyphens and dots
                                  rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                              key:
                                description: The key in it.
                                maxLength: 253
                                type: string
                                x-kubernetes-validations:
                                - message: must be a key of letters, digits, dots, hyphens and underscores
                                  rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                              secret:
                                description: The Secret's name.
                                maxLength: 253
                                nullable: true
                                type: string
                                x-kubernetes-validations:
                                - message: must be a name of lower-case letters, digits, hyphens and dots
                                  rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                            required:
                            - key
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of secret and configMap
                              rule: has(self.secret) != has(self.configMap)
                          maxItems: 16
                          type: array
                      required:
                      - issuer
                      type: object
                      x-kubernetes-validations:
                      - message: set one of cas, keys and jwksUrl
                        rule: size(self.cas) > 0 || size(self.keys) > 0 || has(self.jwksUrl)
                      - message: crls apply to x5c chains alone, so they need cas
                        rule: size(self.crls) == 0 || size(self.cas) > 0
                      - message: fetchCrls applies to x5c chains alone, so it needs cas
                        rule: "!has(self.fetchCrls) || !self.fetchCrls || size(self.cas) > 0"
                    maxItems: 16
                    minItems: 1
                    type: array
                    x-kubernetes-list-map-keys:
                    - issuer
                    x-kubernetes-list-type: map
                required:
                - issuers
                type: object
              mdvmCertificateAuthority:
                description: >-
                  Another CA for the key that signs MDVM tokens, with the same fields as
                  certificateAuthority.
                nullable: true
                properties:
                  certManager:
                    description: A cert-manager issuer, which is asked by CertificateRequest.
                    nullable: true
                    properties:
                      group:
                        description: Its API group, cert-manager.io by default.
                        nullable: true
                        type: string
                      kind:
                        description: Its kind, Issuer by default.
                        nullable: true
                        type: string
                      name:
                        description: The issuer's name.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - name
                    type: object
                  offline:
                    default: false
                    description: >-
                      The request waits in the SigningKey's status until someone sets its
                      spec.certificate.
                    type: boolean
                  secret:
                    description: "For evaluation and staging: a Secret with a CA's tls.crt and tls.key, with which the operator signs."
                    maxLength: 253
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a name of lower-case letters, digits, hyphens and dots
                      rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                  trustAnchor:
                    description: >-
                      A file with the certificates to which every chain must lead. With secret, the
                      topmost in its tls.crt by default.
                    nullable: true
                    properties:
                      configMap:
                        description: The ConfigMap's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      key:
                        description: The key in it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a key of letters, digits, dots, hyphens and underscores
                          rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                      secret:
                        description: The Secret's name.
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: must be a name of lower-case letters, digits, hyphens and dots
                          rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                    required:
                    - key
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of secret and configMap
                      rule: has(self.secret) != has(self.configMap)
                type: object
                x-kubernetes-validations:
                - message: set exactly one of secret, certManager and offline
                  rule: "[has(self.secret), has(self.certManager), self.offline].exists_one(chosen, chosen)"
                - message: trustAnchor is needed with certManager and with offline
                  rule: has(self.secret) || has(self.trustAnchor)
              mdvmKey:
                default:
                  rotateAfter: 180d
                  renewBefore: 30d
                  activationDelay: 0s
                  certificate:
                    duration: 365d
                    subject: []
                    dnsNames: []
                    uris: []
                    extendedKeyUsages: []
                    extensions: {}
                description: >-
                  The key that signs MDVM tokens, with the same fields as wiaKey. There is none
                  without devices.
                properties:
                  activationDelay:
                    default: 0s
                    description: >-
                      How long a certified key waits, for a trust list to catch up. It is cut short
                      if the active key is compromised or about to expire.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  adopt:
                    description: >-
                      The label of a key in the HSM to use. The operator then makes none, and a new
                      label starts a rotation.
                    maxLength: 255
                    minLength: 1
                    nullable: true
                    type: string
                  certificate:
                    default:
                      duration: 365d
                      subject: []
                      dnsNames: []
                      uris: []
                      extendedKeyUsages: []
                      extensions: {}
                    description: What to ask the CA for.
                    properties:
                      dnsNames:
                        default: []
                        description: DNS names for the subject alternative names.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a DNS name in lower case
                            rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        maxItems: 4
                        type: array
                      duration:
                        default: 365d
                        description: How long it should last. An offline CA decides for itself.
                        maxLength: 64
                        type: string
                        x-kubernetes-validations:
                        - message: >-
                            must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                            or 62d
                          rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                        - message: duration must be from 3d to 3650d
                          rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 259200 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                      extendedKeyUsages:
                        default: []
                        description: Extended key usages, as OIDs.
                        items:
                          maxLength: 64
                          type: string
                          x-kubernetes-validations:
                          - message: must be an OID, such as 1.3.6.1.5.5.7.3.2
                            rule: self.matches(r'^[0-2]([.][0-9]{1,9})+$')
                        maxItems: 4
                        type: array
                      extensions:
                        additionalProperties:
                          type: string
                        default: {}
                        description: "Other extensions: each OID with its DER in base64. The whole request may have 4 KiB in PEM."
                        type: object
                      subject:
                        default: []
                        description: >-
                          The subject's parts in order, each NAME=VALUE with CN, O, OU, C, L, ST,
                          serialNumber, organizationIdentifier or an OID. By default CN is the SigningKey's name.
                        items:
                          maxLength: 128
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be NAME=VALUE with CN, O, OU, C, L, ST, serialNumber,
                              organizationIdentifier or an OID
                            rule: >-
                              self.matches(r'^(CN|O|OU|C|L|ST|serialNumber|organizationIdentifier|[0-2][.0-9]+)=.+$')
                        maxItems: 16
                        type: array
                      uris:
                        default: []
                        description: URIs for the subject alternative names.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a URI in ASCII, with no space
                            rule: self.matches(r'^[a-z][!-~]+$')
                        maxItems: 4
                        type: array
                    type: object
                  destroyAfter:
                    description: >-
                      How long after its retirement a key that the operator made is destroyed.
                      Without it, never.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  renewBefore:
                    default: 30d
                    description: >-
                      How long before its certificate or its CA expires the next key is begun, but at
                      most a third of the time that it had.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  rotateAfter:
                    default: 180d
                    description: How long a key is active before the next one is begun.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: rotateAfter must be from 1m to 3650d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 60 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                type: object
                x-kubernetes-validations:
                - message: activationDelay must be less than renewBefore
                  rule: "!self.activationDelay.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || !self.renewBefore.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.activationDelay.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.activationDelay.substring(self.activationDelay.indexOf('d') + 1)).getSeconds()) < (int('0' + self.renewBefore.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.renewBefore.substring(self.renewBefore.indexOf('d') + 1)).getSeconds())"
              networkPolicy:
                default:
                  enabled: true
                  publicFrom: []
                  adminFrom: []
                  monitoringFrom: []
                description: Who may connect to the pods.
                properties:
                  adminFrom:
                    default: []
                    description: Peers for the admin API. Empty is anyone.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  enabled:
                    default: true
                    description: Whether there is a policy. It limits incoming connections alone.
                    type: boolean
                  extraIngress:
                    description: >-
                      Further rules for the servers' and the relays' pods, as in a NetworkPolicy,
                      such as one for a mesh's port.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  monitoringFrom:
                    default: []
                    description: >-
                      Peers for health and metrics, among which the operator should be. Empty is any
                      pod of the cluster.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  publicFrom:
                    default: []
                    description: Peers for the wallet API and the lists, as in a NetworkPolicy. Empty is anyone.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                type: object
              pod:
                default:
                  labels: {}
                  annotations: {}
                  serviceAccountAnnotations: {}
                  env: []
                  volumes: []
                  volumeMounts: []
                  initContainers: []
                  sidecars: []
                  imagePullSecrets: []
                  nodeSelector: {}
                  tolerations: []
                  topologySpreadConstraints: []
                description: >-
                  Settings for the servers' pods, and for the Jobs that check secrets and make
                  keys.
                properties:
                  affinity:
                    description: As in a pod.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                  annotations:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Further annotations.
                    type: object
                  apiServerResources:
                    description: >-
                      Resources of the api-server. By default it requests 250m and 64Mi, and may have
                      256Mi.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                  env:
                    default: []
                    description: Further environment variables, as in a container.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  imagePullSecrets:
                    default: []
                    description: As in a pod.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  initContainers:
                    default: []
                    description: Containers that run to their end before any other starts.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  labels:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Further labels.
                    type: object
                  nodeSelector:
                    additionalProperties:
                      type: string
                    default: {}
                    description: As in a pod.
                    type: object
                  priorityClassName:
                    description: As in a pod.
                    nullable: true
                    type: string
                  securityContext:
                    description: >-
                      As in a pod, in place of one that sets runAsNonRoot and the default seccomp
                      profile.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                  serviceAccountAnnotations:
                    additionalProperties:
                      type: string
                    default: {}
                    description: >-
                      Annotations on the service account, as workload identity needs. A change is
                      checked and rolled out.
                    type: object
                  sidecars:
                    default: []
                    description: >-
                      Containers that start before ours and run beside them, such as an HSM vendor's
                      daemon.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  statusPublisherResources:
                    description: >-
                      Resources of the status publisher, and of Jobs. By default they request 50m and
                      64Mi, and may have 256Mi.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                  tolerations:
                    default: []
                    description: As in a pod.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  topologySpreadConstraints:
                    default: []
                    description: As in a pod. By default the servers prefer different nodes and zones.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  volumeMounts:
                    default: []
                    description: Where our containers mount them.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                  volumes:
                    default: []
                    description: Further volumes.
                    items:
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    type: array
                type: object
              provider:
                description: Who the backend says it is.
                properties:
                  clientId:
                    description: sub of WIAs.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  issuer:
                    description: iss of WIAs and challenges.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  otherVersions:
                    description: >-
                      Further versions that an app may name in its request. With any, one that names
                      an unlisted version is refused.
                    items:
                      description: A version of the app that is in use beside the default one.
                      properties:
                        certification:
                          description: wallet_solution_certification_information in its WIAs.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        version:
                          description: wallet_version in its WIAs.
                          maxLength: 1024
                          minLength: 1
                          type: string
                      required:
                      - certification
                      - version
                      type: object
                    maxItems: 256
                    type: array
                  walletCertification:
                    description: wallet_solution_certification_information in WIAs.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  walletLink:
                    description: wallet_link in WIAs.
                    maxLength: 1024
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: "must be a URL that starts with https:, http:, mailto: or tel:"
                      rule: self.matches(r'^(https?|mailto|tel):[^ ]+$')
                  walletName:
                    description: wallet_name in WIAs, and the name on the revocation page.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  walletVersion:
                    description: wallet_version in WIAs.
                    maxLength: 1024
                    minLength: 1
                    type: string
                required:
                - clientId
                - issuer
                - walletCertification
                - walletName
                - walletVersion
                type: object
              replicas:
                default: 2
                description: How many pods. An autoscaler may set it through the scale subresource.
                format: int32
                maximum: 1000.0
                minimum: 0.0
                type: integer
              retention:
                description: When old records are deleted. Without this they are kept.
                nullable: true
                properties:
                  auditLog:
                    description: The age at which an audit record is deleted. Without this none is.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: auditLog must be at least 1d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 * 86400"
                  revokedAccounts:
                    description: >-
                      How long after its revocation an account is deleted, once all its entries have
                      lapsed. Without this none is.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: revokedAccounts must be at least 1d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 * 86400"
                  unusedDevices:
                    description: >-
                      How long after its last check or its revocation a device that has no wallet is
                      deleted. Without this none is.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: unusedDevices must be at least 2d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 2 * 86400"
                type: object
              revocationPage:
                default: {}
                description: The links and languages of the revocation page.
                properties:
                  imprintUrl:
                    description: The imprint.
                    maxLength: 1024
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: "must be a URL that starts with https:, http:, mailto: or tel:"
                      rule: self.matches(r'^(https?|mailto|tel):[^ ]+$')
                  languageFiles:
                    description: Files that each add a language, or reword one.
                    items:
                      description: One key of a Secret or a ConfigMap in the backend's namespace.
                      properties:
                        configMap:
                          description: The ConfigMap's name.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be a name of lower-case letters, digits, hyphens and dots
                            rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        key:
                          description: The key in it.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a key of letters, digits, dots, hyphens and underscores
                            rule: self.matches(r'^[-._a-zA-Z0-9]+$')
                        secret:
                          description: The Secret's name.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: must be a name of lower-case letters, digits, hyphens and dots
                            rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      required:
                      - key
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of secret and configMap
                        rule: has(self.secret) != has(self.configMap)
                    maxItems: 32
                    type: array
                  languages:
                    description: "The tags of the languages on offer, the default first. Without this: en, de and those of the files."
                    items:
                      maxLength: 35
                      minLength: 2
                      type: string
                    maxItems: 34
                    type: array
                  privacyUrl:
                    description: The privacy notice.
                    maxLength: 1024
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: "must be a URL that starts with https:, http:, mailto: or tel:"
                      rule: self.matches(r'^(https?|mailto|tel):[^ ]+$')
                  supportUrl:
                    description: Where users get help.
                    maxLength: 1024
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: "must be a URL that starts with https:, http:, mailto: or tel:"
                      rule: self.matches(r'^(https?|mailto|tel):[^ ]+$')
                type: object
              status:
                description: Status lists.
                properties:
                  formerUrls:
                    default: []
                    description: >-
                      Earlier values of publicUrl, which the Ingress or HTTPRoute keeps serving while
                      their lists live.
                    items:
                      maxLength: 1024
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be a URL with a plain path and no query, such as
                          https://wallet.example.org/status
                        rule: self.matches(r'^https?://[^/?#@ ]+(/[-._~a-zA-Z0-9]+)*/?$')
                    maxItems: 8
                    type: array
                  issuer:
                    description: iss of status lists. Without this it is provider.clientId.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    type: string
                  listSize:
                    default: 1048576
                    description: "Entries in a new list: a multiple of 8."
                    format: int32
                    maximum: 16777216.0
                    minimum: 16384.0
                    multipleOf: 8.0
                    type: integer
                  publicUrl:
                    description: >-
                      The URL under which Credential Issuers fetch new lists. Older lists keep the
                      URL that they began with.
                    maxLength: 1024
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a URL with a plain path and no query, such as
                        https://wallet.example.org/status
                      rule: self.matches(r'^https?://[^/?#@ ]+(/[-._~a-zA-Z0-9]+)*/?$')
                  publishEvery:
                    description: |-
                      Holds changes back, and publishes them together at each multiple of this period. Without this each is published
                      at once.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: publishEvery must be from 1s to 12h
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 1 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 43200"
                required:
                - publicUrl
                type: object
              statusKey:
                default:
                  rotateAfter: 180d
                  renewBefore: 30d
                  activationDelay: 0s
                  certificate:
                    duration: 365d
                    subject: []
                    dnsNames: []
                    uris: []
                    extendedKeyUsages: []
                    extensions: {}
                description: The key that signs status lists, with the same fields as wiaKey.
                properties:
                  activationDelay:
                    default: 0s
                    description: >-
                      How long a certified key waits, for a trust list to catch up. It is cut short
                      if the active key is compromised or about to expire.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  adopt:
                    description: >-
                      The label of a key in the HSM to use. The operator then makes none, and a new
                      label starts a rotation.
                    maxLength: 255
                    minLength: 1
                    nullable: true
                    type: string
                  certificate:
                    default:
                      duration: 365d
                      subject: []
                      dnsNames: []
                      uris: []
                      extendedKeyUsages: []
                      extensions: {}
                    description: What to ask the CA for.
                    properties:
                      dnsNames:
                        default: []
                        description: DNS names for the subject alternative names.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a DNS name in lower case
                            rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        maxItems: 4
                        type: array
                      duration:
                        default: 365d
                        description: How long it should last. An offline CA decides for itself.
                        maxLength: 64
                        type: string
                        x-kubernetes-validations:
                        - message: >-
                            must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                            or 62d
                          rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                        - message: duration must be from 3d to 3650d
                          rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 259200 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                      extendedKeyUsages:
                        default: []
                        description: Extended key usages, as OIDs.
                        items:
                          maxLength: 64
                          type: string
                          x-kubernetes-validations:
                          - message: must be an OID, such as 1.3.6.1.5.5.7.3.2
                            rule: self.matches(r'^[0-2]([.][0-9]{1,9})+$')
                        maxItems: 4
                        type: array
                      extensions:
                        additionalProperties:
                          type: string
                        default: {}
                        description: "Other extensions: each OID with its DER in base64. The whole request may have 4 KiB in PEM."
                        type: object
                      subject:
                        default: []
                        description: >-
                          The subject's parts in order, each NAME=VALUE with CN, O, OU, C, L, ST,
                          serialNumber, organizationIdentifier or an OID. By default CN is the SigningKey's name.
                        items:
                          maxLength: 128
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be NAME=VALUE with CN, O, OU, C, L, ST, serialNumber,
                              organizationIdentifier or an OID
                            rule: >-
                              self.matches(r'^(CN|O|OU|C|L|ST|serialNumber|organizationIdentifier|[0-2][.0-9]+)=.+$')
                        maxItems: 16
                        type: array
                      uris:
                        default: []
                        description: URIs for the subject alternative names.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a URI in ASCII, with no space
                            rule: self.matches(r'^[a-z][!-~]+$')
                        maxItems: 4
                        type: array
                    type: object
                  destroyAfter:
                    description: >-
                      How long after its retirement a key that the operator made is destroyed.
                      Without it, never.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  renewBefore:
                    default: 30d
                    description: >-
                      How long before its certificate or its CA expires the next key is begun, but at
                      most a third of the time that it had.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  rotateAfter:
                    default: 180d
                    description: How long a key is active before the next one is begun.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: rotateAfter must be from 1m to 3650d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 60 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                type: object
                x-kubernetes-validations:
                - message: activationDelay must be less than renewBefore
                  rule: "!self.activationDelay.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || !self.renewBefore.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.activationDelay.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.activationDelay.substring(self.activationDelay.indexOf('d') + 1)).getSeconds()) < (int('0' + self.renewBefore.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.renewBefore.substring(self.renewBefore.indexOf('d') + 1)).getSeconds())"
              suspend:
                default: false
                description: Stops the operator from changing anything, keys included. The pods keep serving.
                type: boolean
              wiaKey:
                default:
                  rotateAfter: 180d
                  renewBefore: 30d
                  activationDelay: 0s
                  certificate:
                    duration: 365d
                    subject: []
                    dnsNames: []
                    uris: []
                    extendedKeyUsages: []
                    extensions: {}
                description: The key that signs WIAs and key attestations.
                properties:
                  activationDelay:
                    default: 0s
                    description: >-
                      How long a certified key waits, for a trust list to catch up. It is cut short
                      if the active key is compromised or about to expire.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  adopt:
                    description: >-
                      The label of a key in the HSM to use. The operator then makes none, and a new
                      label starts a rotation.
                    maxLength: 255
                    minLength: 1
                    nullable: true
                    type: string
                  certificate:
                    default:
                      duration: 365d
                      subject: []
                      dnsNames: []
                      uris: []
                      extendedKeyUsages: []
                      extensions: {}
                    description: What to ask the CA for.
                    properties:
                      dnsNames:
                        default: []
                        description: DNS names for the subject alternative names.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a DNS name in lower case
                            rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                        maxItems: 4
                        type: array
                      duration:
                        default: 365d
                        description: How long it should last. An offline CA decides for itself.
                        maxLength: 64
                        type: string
                        x-kubernetes-validations:
                        - message: >-
                            must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                            or 62d
                          rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                        - message: duration must be from 3d to 3650d
                          rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 259200 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                      extendedKeyUsages:
                        default: []
                        description: Extended key usages, as OIDs.
                        items:
                          maxLength: 64
                          type: string
                          x-kubernetes-validations:
                          - message: must be an OID, such as 1.3.6.1.5.5.7.3.2
                            rule: self.matches(r'^[0-2]([.][0-9]{1,9})+$')
                        maxItems: 4
                        type: array
                      extensions:
                        additionalProperties:
                          type: string
                        default: {}
                        description: "Other extensions: each OID with its DER in base64. The whole request may have 4 KiB in PEM."
                        type: object
                      subject:
                        default: []
                        description: >-
                          The subject's parts in order, each NAME=VALUE with CN, O, OU, C, L, ST,
                          serialNumber, organizationIdentifier or an OID. By default CN is the SigningKey's name.
                        items:
                          maxLength: 128
                          type: string
                          x-kubernetes-validations:
                          - message: >-
                              must be NAME=VALUE with CN, O, OU, C, L, ST, serialNumber,
                              organizationIdentifier or an OID
                            rule: >-
                              self.matches(r'^(CN|O|OU|C|L|ST|serialNumber|organizationIdentifier|[0-2][.0-9]+)=.+$')
                        maxItems: 16
                        type: array
                      uris:
                        default: []
                        description: URIs for the subject alternative names.
                        items:
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: must be a URI in ASCII, with no space
                            rule: self.matches(r'^[a-z][!-~]+$')
                        maxItems: 4
                        type: array
                    type: object
                  destroyAfter:
                    description: >-
                      How long after its retirement a key that the operator made is destroyed.
                      Without it, never.
                    maxLength: 64
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  renewBefore:
                    default: 30d
                    description: >-
                      How long before its certificate or its CA expires the next key is begun, but at
                      most a third of the time that it had.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                  rotateAfter:
                    default: 180d
                    description: How long a key is active before the next one is begun.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: >-
                        must be a period in whole days, hours, minutes and seconds, such as 90s, 1h30m
                        or 62d
                      rule: self.matches(r'^\b(\d{1,5}d)?(\d{1,6}h)?(\d{1,7}m)?(\d{1,9}s)?$')
                    - message: rotateAfter must be from 1m to 3650d
                      rule: "!self.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) >= 60 && (int('0' + self.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.substring(self.indexOf('d') + 1)).getSeconds()) <= 315360000"
                type: object
                x-kubernetes-validations:
                - message: activationDelay must be less than renewBefore
                  rule: "!self.activationDelay.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || !self.renewBefore.matches(r'^\\b(\\d{1,5}d)?(\\d{1,6}h)?(\\d{1,7}m)?(\\d{1,9}s)?$') || (int('0' + self.activationDelay.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.activationDelay.substring(self.activationDelay.indexOf('d') + 1)).getSeconds()) < (int('0' + self.renewBefore.find('^[0-9]+d').replace('d', '')) * 86400 + duration('0s' + self.renewBefore.substring(self.renewBefore.indexOf('d') + 1)).getSeconds())"
            required:
            - api
            - bucket
            - certificateAuthority
            - database
            - hsm
            - image
            - provider
            - status
            type: object
            x-kubernetes-validations:
            - message: set only one of ingress and httpRoute
              rule: "!has(self.ingress) || !has(self.httpRoute)"
            - message: set mdvm or devices, or no wallet can register
              rule: has(self.mdvm) || has(self.devices)
            - message: wiaKey.adopt and statusKey.adopt must name different keys
              rule: "!has(self.wiaKey.adopt) || !has(self.statusKey.adopt) || self.wiaKey.adopt != self.statusKey.adopt"
            - message: wiaKey.adopt and mdvmKey.adopt must name different keys
              rule: "!has(self.wiaKey.adopt) || !has(self.mdvmKey.adopt) || self.wiaKey.adopt != self.mdvmKey.adopt"
            - message: statusKey.adopt and mdvmKey.adopt must name different keys
              rule: "!has(self.statusKey.adopt) || !has(self.mdvmKey.adopt) || self.statusKey.adopt != self.mdvmKey.adopt"
            - message: >-
                certificate.extendedKeyUsages cannot be used with
                certificateAuthority.certManager, which refuses usages that it does not know
              rule: "(!has(self.certificateAuthority.certManager) || size(self.wiaKey.certificate.extendedKeyUsages) == 0) && (!has(self.certificateAuthority.certManager) || size(self.statusKey.certificate.extendedKeyUsages) == 0) && (has(self.mdvmCertificateAuthority) ? (!has(self.mdvmCertificateAuthority.certManager) || size(self.mdvmKey.certificate.extendedKeyUsages) == 0) : (!has(self.certificateAuthority.certManager) || size(self.mdvmKey.certificate.extendedKeyUsages) == 0))"
          status:
            default:
              observedGeneration: -1
            description: What the operator last saw.
            nullable: true
            properties:
              challengeKeyRotatedAt:
                description: When the challenge key was made or last rotated.
                format: date-time
                nullable: true
                type: string
              conditions:
                default: []
                description: >-
                  Ready, Reconciling and Stalled, as kstatus reads them; Available, while a pod
                  serves; and RotationBlocked.
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              image:
                description: The image of the last rollout that finished.
                nullable: true
                type: string
              mdvmKey:
                description: The SigningKey that signs MDVM tokens.
                nullable: true
                type: string
              observedGeneration:
                description: The generation of the spec that this describes.
                format: int64
                nullable: true
                type: integer
              readyReplicas:
                description: How many of them serve.
                format: int32
                nullable: true
                type: integer
              replicas:
                description: How many pods there are.
                format: int32
                nullable: true
                type: integer
              selector:
                description: The pods' labels, for an autoscaler.
                nullable: true
                type: string
              statusKey:
                description: The SigningKey that signs status lists.
                nullable: true
                type: string
              version:
                description: The version in that image, if it tells.
                nullable: true
                type: string
              warnings:
                description: What works and is risky, such as too few connections to the database.
                items:
                  type: string
                type: array
              wiaKey:
                description: The SigningKey that signs WIAs.
                nullable: true
                type: string
            type: object
        required:
        - spec
        title: WalletBackend
        type: object
        x-kubernetes-validations:
        - message: "metadata.name must suit a Service: at most 40 lower-case letters, digits and hyphens, starting with a letter"
          rule: self.metadata.name.matches('^[a-z]([-a-z0-9]{0,38}[a-z0-9])?$')
    served: true
    storage: true
    subresources:
      scale:
        labelSelectorPath: .status.selector
        specReplicasPath: .spec.replicas
        statusReplicasPath: .status.replicas
      status: {}

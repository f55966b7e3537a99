metadata:
  labels:
    app.kubernetes.io/component: server
    app.kubernetes.io/instance: wallet
    app.kubernetes.io/managed-by: wb-operator
    app.kubernetes.io/name: wallet-backend
  annotations:
    walletbackend.dev/settings: wallet-settings-304fece90c
    kubectl.kubernetes.io/default-container: api-server
    walletbackend.dev/config: RANDOM
    walletbackend.dev/challenge-keys: RANDOM
    walletbackend.dev/wia-key: test/wallet/wia/1
    walletbackend.dev/status-key: test/wallet/status/1
spec:
  serviceAccountName: wallet
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    seccompProfile:
      type: RuntimeDefault
  volumes:
  - name: configuration
    projected:
      sources:
      - secret:
          name: wallet-settings-304fece90c
          items:
          - key: secrets_hsm-pin
            path: secrets/hsm-pin
      - secret:
          name: RANDOM
  - name: tmp
    emptyDir:
      sizeLimit: 64Mi
  initContainers:
  - name: status-publisher
    image: wallet-backend:1
    command:
    - wb-status-publisher
    env:
    - name: WB_CONFIG
      value: /etc/wallet-backend/config.toml
    volumeMounts:
    - name: configuration
      mountPath: /etc/wallet-backend
      readOnly: true
    - name: tmp
      mountPath: /tmp
    resources:
      requests:
        cpu: 50m
        memory: 64Mi
      limits:
        memory: 256Mi
    terminationMessagePolicy: FallbackToLogsOnError
    securityContext:
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop:
        - ALL
    ports:
    - name: status
      containerPort: 8081
    - name: status-metrics
      containerPort: 9091
    readinessProbe:
      httpGet:
        path: /readyz
        port: 9091
      periodSeconds: 2
      timeoutSeconds: 5
      failureThreshold: 6
    livenessProbe:
      httpGet:
        path: /livez
        port: 9091
      periodSeconds: 10
      timeoutSeconds: 5
      failureThreshold: 6
    restartPolicy: Always
  imagePullSecrets: []
  nodeSelector: {}
  tolerations: []
  topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        app.kubernetes.io/component: server
        app.kubernetes.io/instance: wallet
        app.kubernetes.io/managed-by: wb-operator
        app.kubernetes.io/name: wallet-backend
  - maxSkew: 1
    topologyKey: topology.kubernetes.io/zone
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        app.kubernetes.io/component: server
        app.kubernetes.io/instance: wallet
        app.kubernetes.io/managed-by: wb-operator
        app.kubernetes.io/name: wallet-backend
  terminationGracePeriodSeconds: 45
  containers:
  - name: api-server
    image: wallet-backend:1
    command:
    - wb-api-server
    env:
    - name: WB_CONFIG
      value: /etc/wallet-backend/config.toml
    volumeMounts:
    - name: configuration
      mountPath: /etc/wallet-backend
      readOnly: true
    - name: tmp
      mountPath: /tmp
    resources:
      requests:
        cpu: 250m
        memory: 64Mi
      limits:
        memory: 256Mi
    terminationMessagePolicy: FallbackToLogsOnError
    securityContext:
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop:
        - ALL
    ports:
    - name: api
      containerPort: 8080
    - name: api-metrics
      containerPort: 9090
    readinessProbe:
      httpGet:
        path: /readyz
        port: 9090
      periodSeconds: 2
      timeoutSeconds: 5
      failureThreshold: 6
    livenessProbe:
      httpGet:
        path: /livez
        port: 9090
      periodSeconds: 10
      timeoutSeconds: 5
      failureThreshold: 6
    lifecycle:
      preStop:
        sleep:
          seconds: 5

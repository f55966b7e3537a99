- metadata:
    annotations:
      role: servers
      walletbackend.dev/checked: "true"
      walletbackend.dev/applied: 76f43da683
    name: wallet
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
  automountServiceAccountToken: false
  apiVersion: v1
  kind: ServiceAccount
- metadata:
    annotations:
      walletbackend.dev/applied: dd4cd719ae
    name: wallet
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
  spec:
    type: ClusterIP
    loadBalancerSourceRanges: []
    selector:
      app.kubernetes.io/component: server
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
    ports:
    - name: api
      port: 8080
      targetPort: 8080
      appProtocol: http
    - name: status
      port: 8081
      targetPort: 8081
      appProtocol: http
  apiVersion: v1
  kind: Service
- spec:
    podSelector:
      matchLabels:
        app.kubernetes.io/component: server
        app.kubernetes.io/instance: wallet
        app.kubernetes.io/managed-by: wb-operator
        app.kubernetes.io/name: wallet-backend
    policyTypes:
    - Ingress
    ingress:
    - from:
      - namespaceSelector:
          matchLabels:
            name: ingress
      ports:
      - port: 8080
      - port: 8081
    - from:
      - namespaceSelector: {}
      ports:
      - port: 9090
      - port: 9091
    - from:
      - ipBlock:
          cidr: 192.0.2.0/24
        newField: 1
      ports:
      - port: 8443
  apiVersion: networking.k8s.io/v1
  kind: NetworkPolicy
  metadata:
    name: wallet
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
    annotations:
      walletbackend.dev/applied: 2354fa5095
- spec:
    maxUnavailable: 1
    unhealthyPodEvictionPolicy: AlwaysAllow
    selector:
      matchLabels:
        app.kubernetes.io/component: server
        app.kubernetes.io/instance: wallet
        app.kubernetes.io/managed-by: wb-operator
        app.kubernetes.io/name: wallet-backend
  apiVersion: policy/v1
  kind: PodDisruptionBudget
  metadata:
    name: wallet
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
    annotations:
      walletbackend.dev/applied: 448a29469e
- metadata:
    annotations:
      c: d
      walletbackend.dev/applied: 132faedaf7
    name: wallet
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
  spec:
    ingressClassName: public
    tls:
    - secretName: files
      hosts:
      - example.org
      - old.example.org
    rules:
    - host: example.org
      http:
        paths:
        - path: /revoke
          pathType: Prefix
          backend:
            service:
              name: wallet
              port:
                number: 8080
        - path: /status
          pathType: Prefix
          backend:
            service:
              name: wallet
              port:
                number: 8081
        - path: /v1/wpb
          pathType: Prefix
          backend:
            service:
              name: wallet
              port:
                number: 8080
    - host: old.example.org
      http:
        paths:
        - path: /lists
          pathType: Prefix
          backend:
            service:
              name: wallet
              port:
                number: 8081
  apiVersion: networking.k8s.io/v1
  kind: Ingress
- spec:
    replicas: 3
    selector:
      matchLabels:
        app.kubernetes.io/component: server
        app.kubernetes.io/instance: wallet
        app.kubernetes.io/managed-by: wb-operator
        app.kubernetes.io/name: wallet-backend
    strategy:
      type: RollingUpdate
      rollingUpdate:
        maxUnavailable: 0
        maxSurge: 25%
    progressDeadlineSeconds: 300
    revisionHistoryLimit: 1
    template:
      metadata:
        labels:
          app.kubernetes.io/component: server
          app.kubernetes.io/instance: wallet
          app.kubernetes.io/managed-by: wb-operator
          app.kubernetes.io/name: wallet-backend
          team: wallet
        annotations:
          mesh: "off"
          walletbackend.dev/settings: wallet-settings-e6b6ce4338
          kubectl.kubernetes.io/default-container: api-server
          walletbackend.dev/config: RANDOM
          walletbackend.dev/challenge-keys: RANDOM
          walletbackend.dev/wia-key: test/wallet/wia/1
          walletbackend.dev/status-key: test/wallet/status/1
          walletbackend.dev/placement: "2"
      spec:
        serviceAccountName: wallet
        automountServiceAccountToken: false
        enableServiceLinks: false
        securityContext:
          runAsUser: 1000
        volumes:
        - name: configuration
          projected:
            sources:
            - secret:
                name: wallet-settings-e6b6ce4338
                items:
                - key: admin_ca.crt
                  path: admin/ca.crt
                - key: admin_tls.crt
                  path: admin/tls.crt
                - key: admin_tls.key
                  path: admin/tls.key
                - key: bucket_ca.crt
                  path: bucket/ca.crt
                - key: credentials_file
                  path: credentials/file
                - key: credentials_tls.crt
                  path: credentials/tls.crt
                - key: credentials_tls.key
                  path: credentials/tls.key
                - key: database_ca.crt
                  path: database/ca.crt
                - key: database_password
                  path: database/password
                - key: database_tls.crt
                  path: database/tls.crt
                - key: database_tls.key
                  path: database/tls.key
                - key: events_ca.crt
                  path: events/ca.crt
                - key: events_password
                  path: events/password
                - key: events_tls.crt
                  path: events/tls.crt
                - key: events_tls.key
                  path: events/tls.key
                - key: hsm_files_file
                  path: hsm/files/file
                - key: hsm_files_tls.crt
                  path: hsm/files/tls.crt
                - key: hsm_files_tls.key
                  path: hsm/files/tls.key
                - key: languages_0-file
                  path: languages/0-file
                - key: secrets_hsm-pin
                  path: secrets/hsm-pin
            - secret:
                name: RANDOM
            - secret:
                name: files
                items:
                - key: file
                  path: mdvm/0/ca/0-file
            - secret:
                name: files
                items:
                - key: file
                  path: mdvm/0/ca/1-file
            - secret:
                name: files
                items:
                - key: file
                  path: mdvm/0/crl/0-file
            - secret:
                name: files
                items:
                - key: file
                  path: mdvm/1/key/0-file
            - secret:
                name: files
                items:
                - key: file
                  path: mdvm/1/jwks-ca/0-file
        - name: tmp
          emptyDir:
            sizeLimit: 64Mi
        - name: hsm-module
          image:
            reference: module:1
        - name: keys
          newField: {}
        initContainers:
        - image: first:1
          name: first
        - image: daemon:1
          name: daemon
          newField: true
          restartPolicy: Always
        - name: status-publisher
          image: wallet-backend:1
          command:
          - wb-status-publisher
          env:
          - name: WB_CONFIG
            value: /etc/wallet-backend/config.toml
          - name: HTTP_PROXY
            value: http://proxy
          volumeMounts:
          - name: configuration
            mountPath: /etc/wallet-backend
            readOnly: true
          - name: tmp
            mountPath: /tmp
          - name: hsm-module
            mountPath: /opt/hsm
            readOnly: true
          - mountPath: /keys
            name: keys
          resources:
            requests:
              memory: 1Gi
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
        imagePullSecrets:
        - name: pull
        nodeSelector:
          pool: hsm
        tolerations:
        - key: hsm
          operator: Exists
        affinity:
          podAntiAffinity:
            preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 50
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/component: server
                    app.kubernetes.io/instance: wallet
                    app.kubernetes.io/managed-by: wb-operator
                    app.kubernetes.io/name: wallet-backend
        priorityClassName: high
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
        terminationGracePeriodSeconds: 45
        containers:
        - name: api-server
          image: wallet-backend:1
          command:
          - wb-api-server
          env:
          - name: WB_CONFIG
            value: /etc/wallet-backend/config.toml
          - name: HTTP_PROXY
            value: http://proxy
          volumeMounts:
          - name: configuration
            mountPath: /etc/wallet-backend
            readOnly: true
          - name: tmp
            mountPath: /tmp
          - name: hsm-module
            mountPath: /opt/hsm
            readOnly: true
          - mountPath: /keys
            name: keys
          resources:
            requests:
              cpu: 1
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
          - name: admin
            containerPort: 8443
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
  apiVersion: apps/v1
  kind: Deployment
  metadata:
    name: wallet
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
  status:
    observedGeneration: 1
    replicas: 3
    availableReplicas: 3
    updatedReplicas: 3
- metadata:
    annotations:
      a: b
      walletbackend.dev/applied: 1bd48ed273
    name: wallet-admin
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
  spec:
    type: LoadBalancer
    loadBalancerSourceRanges:
    - 192.0.2.0/24
    selector:
      app.kubernetes.io/component: server
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
    ports:
    - name: admin
      port: 8443
      targetPort: 8443
  apiVersion: v1
  kind: Service
- metadata:
    annotations:
      role: relay
      walletbackend.dev/checked: "true"
      walletbackend.dev/applied: d56173db45
    name: wallet-events
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
  automountServiceAccountToken: false
  apiVersion: v1
  kind: ServiceAccount
- spec:
    podSelector:
      matchLabels:
        app.kubernetes.io/component: event-relay
        app.kubernetes.io/instance: wallet
        app.kubernetes.io/managed-by: wb-operator
        app.kubernetes.io/name: wallet-backend
    policyTypes:
    - Ingress
    ingress:
    - from:
      - namespaceSelector: {}
      ports:
      - port: 9095
  apiVersion: networking.k8s.io/v1
  kind: NetworkPolicy
  metadata:
    name: wallet-events
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend
    annotations:
      walletbackend.dev/applied: 78050f42fe
- spec:
    replicas: 1
    selector:
      matchLabels:
        app.kubernetes.io/component: event-relay
        app.kubernetes.io/instance: wallet
        app.kubernetes.io/managed-by: wb-operator
        app.kubernetes.io/name: wallet-backend
    strategy:
      type: RollingUpdate
      rollingUpdate:
        maxUnavailable: 0
        maxSurge: 1
    revisionHistoryLimit: 1
    template:
      metadata:
        labels:
          app.kubernetes.io/component: event-relay
          app.kubernetes.io/instance: wallet
          app.kubernetes.io/managed-by: wb-operator
          app.kubernetes.io/name: wallet-backend
          team: wallet
        annotations:
          relay: "yes"
          walletbackend.dev/settings: wallet-settings-e6b6ce4338
      spec:
        serviceAccountName: wallet-events
        automountServiceAccountToken: false
        enableServiceLinks: false
        securityContext:
          runAsUser: 1000
        volumes:
        - name: configuration
          projected:
            sources:
            - secret:
                name: wallet-settings-e6b6ce4338
                items:
                - key: database_ca.crt
                  path: database/ca.crt
                - key: database_password
                  path: database/password
                - key: database_tls.crt
                  path: database/tls.crt
                - key: database_tls.key
                  path: database/tls.key
                - key: events_ca.crt
                  path: events/ca.crt
                - key: events_password
                  path: events/password
                - key: events_tls.crt
                  path: events/tls.crt
                - key: events_tls.key
                  path: events/tls.key
                - key: relay.toml
                  path: config.toml
        - name: tmp
          emptyDir:
            sizeLimit: 64Mi
        - emptyDir: {}
          name: socket
        initContainers:
        - image: proxy:1
          name: proxy
          restartPolicy: Always
        imagePullSecrets:
        - name: pull
        nodeSelector:
          pool: hsm
        tolerations:
        - key: hsm
          operator: Exists
        affinity: {}
        priorityClassName: high
        containers:
        - name: event-relay
          image: wallet-backend:1
          command:
          - wb-event-relay
          env:
          - name: WB_CONFIG
            value: /etc/wallet-backend/config.toml
          - name: RELAY
            value: "1"
          volumeMounts:
          - name: configuration
            mountPath: /etc/wallet-backend
            readOnly: true
          - name: tmp
            mountPath: /tmp
          - mountPath: /socket
            name: socket
          resources:
            limits:
              cpu: 1
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
              - ALL
          ports:
          - name: relay-metrics
            containerPort: 9095
          readinessProbe:
            httpGet:
              path: /readyz
              port: 9095
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 6
          livenessProbe:
            httpGet:
              path: /livez
              port: 9095
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
  apiVersion: apps/v1
  kind: Deployment
  metadata:
    name: wallet-events
    labels:
      app.kubernetes.io/instance: wallet
      app.kubernetes.io/managed-by: wb-operator
      app.kubernetes.io/name: wallet-backend

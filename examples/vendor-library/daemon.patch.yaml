# A merge patch of a WalletBackend: a vendor's daemon, which the library reaches through a Unix socket.
spec:
  pod:
    volumes:
      - {name: hsm-socket, emptyDir: {}}
      - {name: hsm-daemon, secret: {secretName: hsm-daemon}}
    # Those of the servers and of wbctl.
    volumeMounts:
      - {name: hsm-socket, mountPath: "${HSM_SOCKET_FOLDER}"}
    sidecars:
      - name: hsm-daemon
        image: ${COMBINED_IMAGE}
        # It must stay in the foreground. Add its arguments here.
        command: ["/opt/hsm/${HSM_DAEMON}"]
        env:
          - {name: LD_LIBRARY_PATH, value: /opt/hsm/lib}
        volumeMounts:
          - {name: hsm-socket, mountPath: "${HSM_SOCKET_FOLDER}"}
          - {name: hsm-daemon, mountPath: /etc/hsm-daemon, readOnly: true}
        # The backend's containers start only when this has passed.
        startupProbe:
          exec: {command: [test, -S, "${HSM_SOCKET_FOLDER}/${HSM_SOCKET}"]}
          periodSeconds: 1
          failureThreshold: 60
        resources:
          requests: {cpu: 10m, memory: 64Mi}
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities: {drop: [ALL]}

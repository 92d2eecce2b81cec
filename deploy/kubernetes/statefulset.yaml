# A StatefulSet, because each replica writes an audit chain of its own.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: line-signer
spec:
  replicas: 2
  serviceName: line-signer-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: line-signer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: line-signer
    spec:
      automountServiceAccountToken: false
      # Service links would set variables that begin with LINE_SIGNER_.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: line-signer
      containers:
        - name: signer
          image: line-signer
          args: [serve]
          env:
            - { name: LINE_SIGNER_CONFIG, value: /etc/line-signer/signer.yaml }
            - { name: LINE_SIGNER_SEAL, value: /run/secrets/line-signer/seal.key }
          ports:
            - { name: api, containerPort: 8443 }
            - { name: ops, containerPort: 9464 }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          startupProbe:
            httpGet: { path: /healthz, port: ops }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: ops }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: ops }
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          lifecycle:
            # Serves on until the Service has stopped sending connections here.
            preStop:
              exec: { command: [sleep, "5"] }
          # No subPath: the kubelet would not update it, and a revocation would never arrive.
          volumeMounts:
            - { name: config, mountPath: /etc/line-signer, readOnly: true }
            - { name: tls, mountPath: /etc/line-signer/tls, readOnly: true }
            - { name: keys, mountPath: /etc/line-signer/keys, readOnly: true }
            - { name: secrets, mountPath: /etc/line-signer/secrets, readOnly: true }
            - { name: seal, mountPath: /run/secrets/line-signer, readOnly: true }
            - { name: audit, mountPath: /var/lib/line-signer }
      # Mode 288 is 0440.
      volumes:
        - name: config
          configMap: { name: line-signer, defaultMode: 288 }
        - name: tls
          secret: { secretName: line-signer-tls, defaultMode: 288 }
        - name: keys
          secret: { secretName: line-signer-keys, defaultMode: 288 }
        - name: secrets
          secret: { secretName: line-signer-secrets, defaultMode: 288, optional: true }
        - name: seal
          secret: { secretName: line-signer-seal, defaultMode: 288 }
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: audit
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }

# An example for one bot, applied apart from the rest: see docs/gateway-deployment.md. The gateway is a pod of its own,
# so the bot shares no file or process with it. Give the bot's pods no service account token, and not the label
# line-signer/bots.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: order-bot-gateway
  namespace: bots
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: order-bot-gateway }
  template:
    metadata:
      labels: { app.kubernetes.io/name: order-bot-gateway, line-signer/bots: "true" }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pause below, and up to 25 seconds for webhooks and the replies to them.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: gateway
          image: registry.example.com/line-signer:0.4.0
          args:
            - gateway
            - --plain-http # stand-in-gateway.yaml replaces the argument in this place
            - shop
            - --url=https://line-signer.line-signer.svc:8443
            - --cert=/client/client.crt
            - --key=/client/client.key
            - --ca=/client/ca.crt
            - --bot-env=/client/bot.env
            - --listen=0.0.0.0:8090
            - --webhook-listen=0.0.0.0:8091
            - --forward=http://order-bot:3000/callback
            - --ops=0.0.0.0:9464
            #- --samples=/samples/samples.jsonl
          # With a small heap, Node collects garbage early.
          env:
            - { name: NODE_OPTIONS, value: "--max-semi-space-size=8 --max-old-space-size=256" }
          ports:
            - { name: calls, containerPort: 8090 }
            - { name: webhooks, containerPort: 8091 }
            - { name: ops, containerPort: 9464 }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          livenessProbe:
            httpGet: { path: /healthz, port: ops }
            initialDelaySeconds: 10
            timeoutSeconds: 5
          # Not /readyz: a gateway that is shut out must still get webhooks, and give the bot its errors.
          readinessProbe:
            httpGet: { path: /healthz, port: webhooks }
            periodSeconds: 5
            timeoutSeconds: 3
          lifecycle:
            preStop:
              exec: { command: [sleep, "5"] }
          volumeMounts:
            - { name: client, mountPath: /client, readOnly: true }
            #- { name: samples, mountPath: /samples }
      # Mode 288 is 0440.
      volumes:
        - name: client
          secret: { secretName: order-bot-gateway, defaultMode: 288 }
        #- { name: samples, emptyDir: { medium: Memory, sizeLimit: 40Mi } }
---
apiVersion: v1
kind: Service
metadata:
  name: order-bot-gateway
  namespace: bots
spec:
  selector: { app.kubernetes.io/name: order-bot-gateway }
  ports:
    - { name: calls, port: 8090, targetPort: calls }
    - { name: webhooks, port: 8091, targetPort: webhooks }
---
# Calls from the bot alone, and webhooks from anywhere. Prometheus needs a policy of its own.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: order-bot-gateway
  namespace: bots
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: order-bot-gateway }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: order-bot }
      ports:
        - { protocol: TCP, port: 8090 }
    - ports:
        - { protocol: TCP, port: 8091 }

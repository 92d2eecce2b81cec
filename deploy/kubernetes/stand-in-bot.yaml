# A patch for the Deployment of a bot whose code names api.line.me. See docs/gateway-deployment.md.
spec:
  template:
    spec:
      # The cluster IP of the gateway's Service. Not a rule in the cluster's DNS: the gateway would see that too.
      hostAliases:
        - { ip: GATEWAY_ADDRESS, hostnames: [api.line.me, api-data.line.me] }
      containers:
        - name: bot # the name of the bot's own container
          env: &trust
            - { name: NODE_EXTRA_CA_CERTS, value: /stand-in/stand-in-ca.crt }
            - { name: SSL_CERT_FILE, value: /stand-in/ca-bundle.crt }
            - { name: REQUESTS_CA_BUNDLE, value: /stand-in/ca-bundle.crt }
            - { name: CURL_CA_BUNDLE, value: /stand-in/ca-bundle.crt }
          volumeMounts: &mounts
            - { name: stand-in, mountPath: /stand-in, readOnly: true }
      # Logs what the bot will find. The bot starts whatever the result.
      initContainers:
        - name: doctor
          image: registry.example.com/line-signer:0.4.0
          command: [sh, -c, "line-signer doctor --stand-in || true"]
          envFrom:
            - secretRef: { name: order-bot-stand-ins }
          env: *trust
          volumeMounts: *mounts
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      volumes:
        - name: stand-in
          configMap: { name: order-bot-stand-in-ca }

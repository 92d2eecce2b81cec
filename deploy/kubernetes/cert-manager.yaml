# Optional, and applied apart from the rest: certificates from cert-manager in place of the built-in CA's.
# Whoever may use the issuer can claim any bot's identity. Keep one CA issuer for this alone, and limit its use.
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: line-signer
  namespace: line-signer
spec:
  secretName: line-signer-tls
  issuerRef: { kind: ClusterIssuer, name: line-signer-ca }
  dnsNames:
    - line-signer.line-signer.svc
    - "*.line-signer-pods.line-signer.svc"
  usages: [digital signature, server auth]
  privateKey: { algorithm: ECDSA, size: 256, rotationPolicy: Always }
  duration: 2160h
---
# One for each bot, with: line-signer client add order-bot --channel shop --dns order-bot.internal
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: order-bot
  namespace: bots
spec:
  secretName: order-bot-tls
  issuerRef: { kind: ClusterIssuer, name: line-signer-ca }
  dnsNames: [order-bot.internal]
  usages: [digital signature, client auth]
  privateKey: { algorithm: ECDSA, size: 256, rotationPolicy: Always }
  duration: 168h

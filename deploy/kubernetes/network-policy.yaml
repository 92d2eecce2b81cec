# In: the API, from pods with the bots' label in namespaces with that label. Out: nothing, not even DNS.
# Prometheus, Redis and a network HSM each need a policy of their own beside this one.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: line-signer
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: line-signer
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { line-signer/bots: "true" }
          podSelector:
            matchLabels: { line-signer/bots: "true" }
      ports:
        - { protocol: TCP, port: 8443 }

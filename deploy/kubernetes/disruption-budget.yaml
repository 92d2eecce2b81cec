apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: line-signer
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: line-signer

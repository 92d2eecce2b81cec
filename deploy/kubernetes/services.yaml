# What bots dial: https://line-signer.line-signer.svc:8443
apiVersion: v1
kind: Service
metadata:
  name: line-signer
spec:
  selector:
    app.kubernetes.io/name: line-signer
  ports:
    - { name: api, port: 8443, targetPort: api }
---
# A name for each replica, such as line-signer-0.line-signer-pods.line-signer.svc
apiVersion: v1
kind: Service
metadata:
  name: line-signer-pods
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: line-signer
  ports:
    - { name: api, port: 8443, targetPort: api }
    - { name: ops, port: 9464, targetPort: ops }

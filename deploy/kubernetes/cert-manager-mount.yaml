# A patch that mounts cert-manager's Secret under the names in signer.yaml.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: line-signer
spec:
  template:
    spec:
      volumes:
        - name: tls
          secret:
            items:
              - { key: tls.crt, path: server.crt }
              - { key: tls.key, path: server.key }
              - { key: ca.crt, path: ca.crt }

# As kustomization.yaml beside gateway.yaml, it makes that gateway answer as api.line.me. See docs/gateway-deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [gateway.yaml]
patches:
  - target: { kind: Deployment }
    patch: |
      - { op: test, path: /spec/template/spec/containers/0/args/1, value: --plain-http }
      - { op: replace, path: /spec/template/spec/containers/0/args/1, value: --tls-cert=/stand-in/stand-in.crt }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-key=/stand-in/stand-in.key }
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: { name: stand-in, mountPath: /stand-in, readOnly: true }
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: stand-in, secret: { secretName: order-bot-stand-in-tls, defaultMode: 288 } }
  # Only the Service has port 443. The pods keep 8090, and need no privilege.
  - target: { kind: Service }
    patch: |
      - { op: test, path: /spec/ports/0/name, value: calls }
      - { op: replace, path: /spec/ports/0/port, value: 443 }

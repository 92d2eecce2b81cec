# The Secrets are made apart from this: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: line-signer
resources:
  - namespace.yaml
  - statefulset.yaml
  - services.yaml
  - disruption-budget.yaml
  - network-policy.yaml
# With cert-manager:
#patches: [{ path: cert-manager-mount.yaml }]
images:
  - name: line-signer
    newName: registry.example.com/line-signer
    newTag: 0.4.0
configMapGenerator:
  - name: line-signer
    files: [signer.yaml]
# A running signer takes up a changed configuration by itself.
generatorOptions:
  disableNameSuffixHash: true

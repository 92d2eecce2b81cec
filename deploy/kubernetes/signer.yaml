# The layout that `line-signer init` makes, with the pods' ports and audit folder. The commands can edit it.
# The seal key comes from LINE_SIGNER_SEAL.
version: 1
listen: 0.0.0.0:8443
ops: 0.0.0.0:9464
tls:
  cert: tls/server.crt
  key: tls/server.key
  clientCa: tls/ca.crt
  caKey: tls/ca-key.jwe # only commands use it, so it stays out of the cluster
audit:
  dir: /var/lib/line-signer/audit
  checkpointKey: keys/checkpoint.jwe
channels: {}
clients: {}
revokedKeys: []

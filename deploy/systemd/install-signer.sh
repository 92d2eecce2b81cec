#!/bin/sh
# As root: installs the signer's user and units, and makes its configuration in /etc/line-signer. It starts nothing.
# The arguments go to `line-signer init`, such as: --host signer.internal
set -eu
cd "$(dirname "$0")"

install -D -m 644 line-signer.sysusers /etc/sysusers.d/line-signer.conf
systemd-sysusers
install -m 644 line-signer.service line-signer.socket line-signer-ops.socket /etc/systemd/system/
install -d -m 700 /etc/credstore
line-signer init /etc/line-signer \
  --seal /etc/credstore/line-signer-seal.key --audit-dir /var/lib/line-signer/audit "$@"
chown -R line-signer: /etc/line-signer

#!/bin/sh
# As root: installs the signer's user and units, and makes its configuration in /etc/line-signer. It starts nothing.
# With no argument, only this host can connect. Otherwise give `--host NAME` for each name that bots connect to.
set -eu
cd "$(dirname "$0")"
units=/etc/systemd/system

if [ -e /etc/line-signer/signer.yaml ]; then
  echo "error: a signer is installed already, and nothing was changed. To upgrade it, see docs/upgrading.md." >&2
  exit 1
fi
if [ $# -eq 0 ]; then address=127.0.0.1:8443; else address=0.0.0.0:8443; fi

install -d -m 700 /etc/credstore
line-signer init /etc/line-signer --listen $address \
  --seal /etc/credstore/line-signer-seal.key --audit-dir /var/lib/line-signer/audit "$@"
install -D -m 644 line-signer.sysusers /etc/sysusers.d/line-signer.conf
systemd-sysusers
chown -R line-signer: /etc/line-signer
install -m 644 line-signer.service line-signer.socket line-signer-ops.socket $units
if [ $# -eq 0 ]; then sed -i "s/^ListenStream=.*/ListenStream=$address/" $units/line-signer.socket; fi
echo "Under systemd, ListenStream in $units/line-signer.socket takes the place of \`listen\`."

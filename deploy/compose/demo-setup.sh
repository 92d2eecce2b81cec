#!/bin/sh
# Sets up Compose's demo profile: a channel, a bot, and the simulator's certificate from a CA of its own.
set -eu

line-signer init /etc/line-signer --host signer --listen 0.0.0.0:8443 --ops 0.0.0.0:9464 \
  --audit-dir /var/lib/line-signer/audit >/dev/null
line-signer init /issued/demo-line --host line --seal /issued/demo-line/seal.key >/dev/null
line-signer channel add shop --id 1234567890 >/dev/null
line-signer key public shop --json >/issued/demo-line/channel.jwk
line-signer key activate shop --kid 00000000-0000-4000-8000-000000000000 >/dev/null
line-signer client add demo-bot --channel shop --out /issued/demo-bot >/dev/null
cp /issued/demo-line/tls/ca.crt /issued/demo-bot/line-ca.crt
echo "The demo is set up. Next: docker compose --profile demo up"

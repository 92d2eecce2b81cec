#!/bin/sh
# Prints a stateless token, with curl and jq. Secrets travel through pipes, so `ps` shows none.
set -eu

assertion=$(jq -n --arg channel "$LINE_SIGNER_CHANNEL" '{channel: $channel, token_exp: 60}' |
  curl -sS --fail-with-body --max-time 10 \
    --cert "$LINE_SIGNER_CERT" --key "$LINE_SIGNER_KEY" --cacert "$LINE_SIGNER_CA" \
    -H 'Content-Type: application/json' --data-binary @- \
    "${LINE_SIGNER_URL%%,*}/v1/assertions") || { printf '%s\n' "$assertion" >&2; exit 1; }

token=$(printf %s "$assertion" | jq -j .client_assertion |
  curl -sS --fail-with-body --max-time 10 \
    -d grant_type=client_credentials \
    -d client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer \
    --data-urlencode client_assertion@- \
    "${LINE_SIGNER_LINE_URL:-https://api.line.me}/oauth2/v3/token") || { printf '%s\n' "$token" >&2; exit 1; }

printf %s "$token" | jq -er .access_token

#!/bin/sh
# Runs each script that arrives on the second serial port as a line of base64, and answers with its outcome.
exec </dev/ttyS1 >/dev/ttyS1
stty raw -echo
echo ready
while read -r script; do
  echo "$script" | base64 -d >/run/script
  bash -e /run/script >/run/output 2>&1 </dev/null
  echo "ended $? $(base64 -w0 /run/output)"
done

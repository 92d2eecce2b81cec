#!/bin/sh
# As root: starts the gateway of the client NAME, and puts the bot in NAME.service behind it from the bot's next start.
# With --stand-in, the gateway answers that bot as api.line.me. Run it again after a change: it keeps every key.
set -eu
cd "$(dirname "$0")"

fail() {
  printf 'error: %s\n' "$1" >&2
  exit 1
}

name=${1:-}
mode=${2:-}
case "$#:$mode" in 1: | 2:--stand-in) ;; *) fail "usage: install-gateway.sh NAME [--stand-in]" ;; esac
case "$name" in "" | [!A-Za-z0-9]* | *[!A-Za-z0-9._-]*) fail "NAME must be a client's name" ;; esac

units=/etc/systemd/system
gateway=line-signer-gateway@$name
settings=/etc/line-signer-gateway/$name
stand_in=/etc/line-signer-stand-in/$name

for file in client.crt client.key ca.crt gateway.env; do
  [ -f "$settings/$file" ] || fail "$settings/$file is missing. docs/first-day.md says how to make it."
done
systemctl cat "$name.service" >/dev/null || fail "there is no $name.service. Give the client the name of the bot's unit."
case "$(systemctl show -P DynamicUser "$name"):$(systemctl show -P User "$name")" in no: | no:root | no:0)
  echo "warning: $name runs as root, so an intruder in it can take the gateway's token. Give its unit a User=." >&2
  ;;
esac
chmod 700 "$settings"

# Copies a drop-in to a unit, with this client's name in it.
add_drop_in() {
  sed "s/order-bot/$name/g" "drop-ins/$1" | install -D -m 644 /dev/stdin "$units/$2.service.d/$1"
}

install -m 644 line-signer-gateway@.service line-signer-gateway@.socket $units
if [ "$mode" ]; then
  install -d -m 755 "$stand_in"
  [ -f "$stand_in/stand-in.crt" ] || line-signer stand-in-cert --out "$stand_in" >/dev/null
  add_drop_in stand-in-gateway.conf "$gateway"
fi
systemctl daemon-reload
if [ -e "$units/$name.service.d/bot.conf" ]; then effect="$name CANNOT SEND"; else effect="$name is unchanged"; fi
advice="See: journalctl -u $gateway -u $gateway.socket"
systemctl restart "$gateway" || fail "the gateway did not start, so $effect. Is its port free? $advice"

# Until LINE has given the gateway a token, the bot stays as it is, and so does the next boot.
invocation=$(systemctl show -P InvocationID "$gateway")
seconds=0
until journalctl "_SYSTEMD_INVOCATION_ID=$invocation" | grep -q '"got a token"'; do
  [ $((seconds += 1)) -le 30 ] || fail "the gateway has no token, so $effect. $advice"
  sleep 1
done
systemctl --quiet enable "$gateway"

if [ "$mode" ]; then
  address=$(systemctl show -P Listen "$gateway.socket" | cut -d : -f 1)
  { echo "$address api.line.me api-data.line.me"; sed -E 's/\sapi(-data)?\.line\.me\b//g' /etc/hosts; } >"$stand_in/hosts"
  sed 's/^hosts:/hosts: files /' /etc/nsswitch.conf >"$stand_in/nsswitch.conf"
  chmod 644 "$stand_in/hosts" "$stand_in/nsswitch.conf"
  add_drop_in stand-in-bot.conf "$name"
fi
add_drop_in bot.conf "$name"
systemctl daemon-reload
echo "The gateway runs, and has a token. Next: systemctl restart $name"

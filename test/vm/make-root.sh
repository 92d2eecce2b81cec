#!/bin/sh
# Installs a Debian system with systemd and Docker into the folder $1.
set -eu
packages=systemd,systemd-sysv,udev,dbus,kmod,linux-image-cloud-amd64,docker.io,docker-compose,apparmor,nftables
packages=$packages,iptables,iproute2,curl,libatomic1,openssl,containernetworking-plugins
packages=$packages,systemd-resolved,libnss-resolve,nscd
mkdir -p "$(dirname "$1")"
rm -rf "$1.partial"
mmdebstrap --quiet --variant=minbase --include="$packages" bookworm "$1.partial"
# Only the gateway's test starts these two. There is no name server.
systemctl --quiet --root="$1.partial" disable systemd-resolved.service nscd.service
rm -f "$1.partial/etc/resolv.conf"
echo 'nameserver 198.51.100.1' >"$1.partial/etc/resolv.conf"
mv "$1.partial" "$1"

#!/bin/sh
# Installs a Debian system with systemd and Docker into the folder $1.
set -eu
packages=systemd,systemd-sysv,udev,dbus,kmod,linux-image-cloud-amd64,docker.io,docker-compose,apparmor,nftables
packages=$packages,iptables,iproute2,curl,libatomic1,openssl,containernetworking-plugins
mkdir -p "$(dirname "$1")"
rm -rf "$1.partial"
mmdebstrap --quiet --variant=minbase --include="$packages" bookworm "$1.partial"
mv "$1.partial" "$1"

#!/bin/sh
# Installs, on Debian, whichever programs the tests need and cannot find.
# It starts no service, and does nothing on a second run.
set -eu

tools="${VIXY_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/vixy-ts/tools}"
PATH="$PATH:/usr/sbin:$tools/debian/usr/bin:$tools/debian/usr/sbin:$tools/conda/bin:$tools/valkey/bin"
download=$(mktemp -d)
trap 'rm -rf "$download"' EXIT
chmod 755 "$download"

has() { command -v "$1" >/dev/null; }
as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }
apt_get() {
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@" >&2
}
update_once() {
  [ -e "$download/updated" ] || apt_get update
  touch "$download/updated"
}
apt_install() {
  update_once
  apt_get install -y --no-install-recommends "$@"
}
# Installing a server's package would start it as a service, so it is only unpacked.
unpack() {
  update_once
  (cd "$download" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$1")
  mkdir -p "$tools/debian"
  dpkg -x "$download/$1"_*.deb "$tools/debian"
}
from_conda() {
  folder="$tools/$1"
  shift
  has micromamba && micromamba create -q -y -p "$folder" --override-channels -c conda-forge "$@" >&2
}

has chromium || apt_install chromium fonts-dejavu-core
has systemd-analyze || apt_install systemd
{ has prometheus && has promtool; } || unpack prometheus

if ! haproxy -v >/dev/null 2>&1; then
  unpack haproxy
  apt_get satisfy -y --no-install-recommends "$(dpkg-deb -f "$download"/haproxy_*.deb Depends)"
fi

# Debian 12 has no Valkey. Its Redis server is the program redis-check-rdb under another name.
if ! has valkey-server && ! has redis-server && ! from_conda valkey valkey-server; then
  apt_install redis-tools
  mkdir -p "$tools/valkey/bin"
  ln -sf /usr/bin/redis-check-rdb "$tools/valkey/bin/redis-server"
fi

# Debian 12 has neither in a current version.
if ! has kubectl || ! { has docker-compose || docker compose version >/dev/null 2>&1; }; then
  from_conda conda kubernetes-client docker-compose ||
    echo 'could not install kubectl and docker-compose with micromamba: their tests may skip' >&2
fi

#!/bin/sh
# Installs, on Debian, whichever programs the tests in this folder need and cannot find.
# It starts no service, and does nothing on a second run.
set -eu

tools="${VIXY_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/vixy-ts/tools}"
PATH="$PATH:$tools/debian/usr/bin:$tools/conda/bin"

has() { command -v "$1" >/dev/null; }
as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }
apt_get() {
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@" >&2
}

packages=''
has chromium || packages="$packages chromium fonts-dejavu-core"
has systemd-analyze || packages="$packages systemd"
# Debian's redis-tools holds the server too, without its service.
valkey="$tools/valkey"
if [ ! -x "$valkey/bin/valkey-server" ] && ! has valkey-server && ! has redis-server &&
  ! { has micromamba &&
    micromamba create -q -y -p "$valkey" --override-channels -c conda-forge valkey-server >&2; }; then
  packages="$packages redis-tools"
fi
unpack=''
{ has prometheus && has promtool; } || unpack=prometheus

if [ -n "$packages$unpack" ]; then apt_get update; fi
# shellcheck disable=SC2086
if [ -n "$packages" ]; then apt_get install -y --no-install-recommends $packages; fi

case "$packages" in *redis-tools*)
  mkdir -p "$valkey/bin"
  ln -sf /usr/bin/redis-check-rdb "$valkey/bin/redis-server"
  ;;
esac

# Installing Prometheus would start it as a service, so its package is only unpacked.
if [ -n "$unpack" ]; then
  download=$(mktemp -d)
  trap 'rm -rf "$download"' EXIT
  chmod 755 "$download"
  (cd "$download" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$unpack")
  mkdir -p "$tools/debian"
  dpkg -x "$download"/*.deb "$tools/debian"
fi

# Debian 12 has neither in a current version. Without them their tests skip.
if ! has kubectl || ! { has docker-compose || docker compose version >/dev/null 2>&1; }; then
  if has micromamba; then
    micromamba create -q -y -p "$tools/conda" --override-channels -c conda-forge \
      kubernetes-client docker-compose >&2 ||
      echo 'could not install kubectl and docker-compose: their tests will skip' >&2
  else
    echo 'no micromamba: the tests that need kubectl or docker-compose may skip' >&2
  fi
fi

#!/bin/sh
# Installs the major version of Node that the Dockerfile names, and prints the folder of its program.
set -eu
major=$(sed -n 's/^FROM node:\([0-9]*\).*/\1/p' "$(dirname "$0")/../Dockerfile" | sort -u)
folder="${VIXY_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/vixy-ts/tools}/node-$major"
is_installed() { "$1/node" --version 2>/dev/null | grep -q "^v$major\."; }

if command -v micromamba >/dev/null; then
  bin="$folder-conda/bin"
  is_installed "$bin" ||
    micromamba create -q -y -p "$folder-conda" --override-channels -c conda-forge "nodejs=$major" >&2
else
  # npm's package `node` only fetches this one, in an install script.
  package=$(node -p '`node-${process.platform}-${process.arch}`')
  bin="$folder/node_modules/$package/bin"
  is_installed "$bin" ||
    npm install --prefix "$folder" --no-save --ignore-scripts --no-audit --no-fund "$package@$major" >&2
fi

is_installed "$bin" || { echo "could not install Node $major into $bin" >&2 && exit 1; }
echo "$bin"
